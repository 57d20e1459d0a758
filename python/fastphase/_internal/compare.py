"""Compares a reconstruction with the truth, up to what ``y`` cannot tell."""

import numpy as np
from numpy.typing import ArrayLike

from fastphase._internal import arguments
from fastphase._internal.types import Array


def align(x: ArrayLike, truth: ArrayLike, *, translate: bool = False) -> Array:
    """Return ``x`` with the global phase, and the twin, that bring it closest to ``truth``.

    ``translate`` also shifts it circularly, for an object that is smaller than its support.
    """
    estimate, target = _pair(x, truth)
    rivals = [estimate, np.flip(estimate).conj()]
    if translate:
        rivals = [_shifted(rival, target) for rival in rivals]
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


def _shifted(x: Array, target: Array) -> Array:
    correlation = np.fft.ifftn(np.fft.fftn(target) * np.fft.fftn(x).conj())
    shift = np.unravel_index(np.argmax(np.abs(correlation)), x.shape)
    return np.roll(x, tuple(map(int, shift)), tuple(range(x.ndim)))
