"""Finds the distance at which a field is sharpest."""

import math
import warnings
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from fastphase._internal.types import Array
from fastphase.hologram._phase import plane
from fastphase.hologram._propagation import OpticsWarning, PixelSize, checked_optics, length

# The spectrum is cut to the band that holds all but this share of the gradient's power.
_LOST_SHARE = 0.01
# The scan takes two steps for each depth of focus, within these bounds.
_FEWEST_STEPS = 24
_MOST_STEPS = 240
# The best step is then halved this many times.
_HALVINGS = 6
# The frame's edges diffract, so this share of each side is not looked at.
_RIM = 0.04


def _sharpness(field: Array) -> float:
    """The Tamura coefficient of the amplitude's gradient, squared (Zhang and others, 2017)."""
    top, left = (int(_RIM * n) for n in field.shape)
    size = np.abs(field[top : len(field) - top, left : field.shape[1] - left])
    slope = np.sqrt(np.diff(size, axis=0)[:, 1:] ** 2 + np.diff(size, axis=1)[1:] ** 2)
    return float(slope.std() / slope.mean()) if slope.any() else 0.0


def _in_band(values: Array) -> tuple[Array, list[Array]]:
    """The spectrum without its empty rim, and its frequencies along each axis."""
    spectrum = np.fft.fft2(values).astype(np.complex64)
    frequencies = [np.fft.fftfreq(n) for n in values.shape]
    power = np.abs(spectrum.astype(complex)) ** 2
    for axis, cycles in enumerate(frequencies):
        order = np.argsort(np.abs(cycles), kind="stable")
        held = np.cumsum((power.sum(1 - axis) * cycles**2)[order])
        # An amplitude has twice its field's band, though little lies so far out.
        count = int(1.5 * np.searchsorted(held, (1 - _LOST_SHARE) * held[-1]))
        kept = np.sort(order[: 32 * (count // 32 + 1)])
        spectrum, frequencies[axis] = np.take(spectrum, kept, axis), cycles[kept]
    return spectrum, frequencies


def _ends(within: Sequence[float] | None, reach: float) -> tuple[float, float]:
    if within is None:
        return -reach, reach
    ends = sorted(length("within", end) for end in np.ravel(np.array(within, object)))
    if len(ends) != 2 or not -math.inf < ends[0] < ends[1] < math.inf:
        raise ValueError(f"within is {within!r}; give two different distances, (nearest, farthest)")
    return ends[0], ends[1]


def _highest(score: Callable[[float], float], distances: Array) -> float:
    best, place = max((score(z), float(z)) for z in distances)
    step = float(distances[1] - distances[0])
    for _ in range(_HALVINGS):
        step /= 2
        inside = (z for z in (place - step, place + step) if distances[0] <= z <= distances[-1])
        best, place = max([(best, place), *((score(z), z) for z in inside)])
    return place


def find_focus(
    field: ArrayLike,
    wavelength: float,
    pixel_size: PixelSize,
    within: Sequence[float] | None = None,
) -> float:
    """Return the distance, for :func:`propagate`, at which the field's edges are sharpest.

    ``within`` holds the two ends of the search, which by default goes as far in both directions as
    the angular spectrum does. A range that lies wholly beyond that is searched with the Fresnel
    transform, as a lensless hologram needs. The sample must absorb or scatter: a smooth phase
    object shows no edges in focus. Flatten a curved field first, since its curvature is a lens.
    """
    values = plane(field)
    wavelength, sides = checked_optics(wavelength, pixel_size)
    if np.ptp(values.real) == np.ptp(values.imag) == 0:
        raise ValueError("field is the same everywhere, and has no focus")
    reach = max(n * side**2 for n, side in zip(values.shape, sides, strict=True)) / wavelength
    low, high = _ends(within, reach)
    values = (values / np.abs(values).max()).astype(np.complex64)
    if low > reach or high < -reach:
        places = [(np.arange(n) - n // 2) * s for n, s in zip(values.shape, sides, strict=True)]
        bend = math.pi / wavelength * np.add.outer(places[0] ** 2, places[1] ** 2)
        turns = float(bend.max()) * (1 / low - 1 / high) / (2 * math.pi)

        def moved(z: float) -> Array:
            return np.fft.fftshift(np.fft.fft2(values * _phasor(bend / z)))
    else:
        spectrum, (down, across) = _in_band(values)
        sine2 = wavelength**2 * np.add.outer((down / sides[0]) ** 2, (across / sides[1]) ** 2)
        lag = -2 * math.pi / wavelength * sine2 / (1 + np.sqrt(np.maximum(1 - sine2, 0)))
        spectrum[sine2 >= 1] = 0
        turns = float(-lag.min()) * (high - low) / (2 * math.pi)

        def moved(z: float) -> Array:
            return np.fft.ifft2(spectrum * _phasor(lag * z))

    steps = int(np.clip(turns / 2, _FEWEST_STEPS, _MOST_STEPS))
    found = _highest(lambda z: _sharpness(moved(z)), np.linspace(low, high, steps + 1))
    if found in (low, high):
        text = f"the field is sharpest at {found:.3g}, where the search ends; widen within"
        warnings.warn(text, OpticsWarning, stacklevel=2)
    return found


def _phasor(angles: Array) -> Array:
    """In single precision, which is several times as fast."""
    turns = angles / (2 * math.pi)
    wrapped = (2 * math.pi * (turns - np.rint(turns))).astype(np.float32)
    return np.asarray(np.cos(wrapped) + 1j * np.sin(wrapped))
