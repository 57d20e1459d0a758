"""Compares a reconstruction with the truth, up to what ``y`` cannot tell."""

import numpy as np
from numpy.typing import ArrayLike

from fastphase._internal import arguments
from fastphase._internal.types import Array

# A peak is flat to rounding within 2^-26 of an element.
_HALVINGS = 26


def align(x: ArrayLike, truth: ArrayLike, *, translate: bool = False) -> Array:
    """Return ``x`` with the global phase, and the twin, that bring it closest to ``truth``.

    ``translate`` also shifts it circularly, by fractions of an element too, for an object that is
    smaller than its support.
    """
    estimate, target = _pair(x, truth)
    rivals = [estimate, np.flip(estimate).conj()]
    if translate:
        rivals = [shifted for rival in rivals for shifted in _shifts(rival, target)]
    elif estimate.any() and not estimate.all():
        # A support that is off the middle of its array holds its twin in its own bounding box.
        box = arguments.bounding_box(estimate)
        rivals.append(np.zeros_like(estimate))
        rivals[-1][box] = np.flip(estimate[box]).conj()
    unit = np.abs(target).max() or 1.0
    turned = [
        rival * np.exp(1j * np.angle(np.vdot(rival / unit, target / unit))) for rival in rivals
    ]
    closest: Array = min(turned, key=lambda rival: float(np.linalg.norm((rival - target) / unit)))
    return closest


def relative_error(x: ArrayLike, truth: ArrayLike, *, translate: bool = False) -> float:
    """Return the relative error of the aligned ``x``, without the truth's brightest element.

    That element may hold nearly all of the energy, and would hide any error in the rest.
    """
    aligned, target = _pair(align(x, truth, translate=translate), truth)
    spot = np.argmax(np.abs(target))
    rest = np.delete(target.ravel(), spot)
    if not rest.any():
        raise ValueError(
            "truth is zero but for its brightest element, so no error is relative to it"
        )
    unit = np.abs(rest).max()
    error = np.delete(aligned.ravel(), spot) - rest
    return float(np.linalg.norm(error / unit) / np.linalg.norm(rest / unit))


def _pair(x: ArrayLike, truth: ArrayLike) -> tuple[Array, Array]:
    estimate = np.asarray(arguments.host_array("x", x), complex)
    target = np.asarray(arguments.host_array("truth", truth), complex)
    if estimate.shape != target.shape or target.size == 0:
        raise ValueError(
            f"x has shape {estimate.shape} and truth {target.shape}; they must be the same, and "
            "not empty"
        )
    return estimate, target


def _shifts(x: Array, target: Array) -> list[Array]:
    """``x`` at the whole shift, and at the fractional one, that match ``target`` best."""
    spectrum = np.fft.fftn(x / (np.abs(x).max() or 1))
    cross = np.fft.fftn(target / (np.abs(target).max() or 1)) * spectrum.conj()
    whole = np.unravel_index(np.argmax(np.abs(np.fft.ifftn(cross))), x.shape)
    rolled = np.roll(x, tuple(map(int, whole)), tuple(range(x.ndim)))
    shift = _peak_near(cross, np.array(whole, float))
    turns = sum(np.ix_(*(np.fft.fftfreq(n) * s for n, s in zip(x.shape, shift, strict=True))))
    return [rolled, np.fft.ifftn(np.fft.fftn(x) * np.exp(-2j * np.pi * turns))]


def _peak_near(cross: Array, shift: Array) -> Array:
    """Zooms in on the correlation whose spectrum this is, three points an axis at a time."""
    for halving in range(1, _HALVINGS + 1):
        offsets = np.array([0, -1, 1]) * 0.5**halving
        values = cross
        for length, at in zip(cross.shape, shift, strict=True):
            waves = np.exp(2j * np.pi * np.outer(np.fft.fftfreq(length), at + offsets))
            values = np.tensordot(values, waves, (0, 0))
        shift = shift + offsets[list(np.unravel_index(np.argmax(np.abs(values)), values.shape))]
    return shift
