"""Moves a field along the optical axis."""

import math
import warnings
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from fastphase._internal import arguments
from fastphase._internal.devices import cpu_module
from fastphase._internal.types import Array, Shape
from fastphase.hologram._phase import plane

Method = Literal["auto", "angular", "fresnel"]
PixelSize = float | Sequence[float]

_IS_FRESNEL = {"auto": None, "angular": False, "fresnel": True}
# No microscope samples a wavelength this finely, and nearly all detail would be evanescent.
_MOST_PIXELS_A_WAVELENGTH = 100
# In radians: a larger aberration shows as blur.
_MOST_ABERRATION = 1


class OpticsWarning(UserWarning):
    """The lengths that were given make a propagated field doubtful."""


def length(name: str, value: Any) -> float:
    if value is None:
        raise TypeError(f"{name} must be a number, not None")
    return arguments.optional_number(name, value) or 0.0


def checked_optics(wavelength: Any, pixel_size: Any) -> tuple[float, tuple[float, float]]:
    """The wavelength, and a pixel's height and width."""
    given = (pixel_size,) * 2 if np.ndim(pixel_size) == 0 else tuple(pixel_size)
    if len(given) != 2:
        raise ValueError(f"pixel_size is {pixel_size!r}; give one length, or (height, width)")
    height, width = (length("pixel_size", side) for side in given)
    wave = length("wavelength", wavelength)
    for name, value in (("wavelength", wave), ("pixel_size", height), ("pixel_size", width)):
        if not 0 < value < math.inf:
            raise ValueError(f"{name} is {value}; it must be positive")
    if wave > _MOST_PIXELS_A_WAVELENGTH * max(height, width):
        warnings.warn(
            f"the wavelength is {wave / max(height, width):.3g} pixels long; give all lengths in "
            "one unit, such as metres",
            OpticsWarning,
            stacklevel=3,
        )
    return wave, (height, width)


def _fresnel_pixels(
    shape: Shape, distance: float, wavelength: float, sides: tuple[float, float], method: Method
) -> tuple[float, float] | None:
    """None if the angular spectrum is used."""
    fresnel = _IS_FRESNEL[arguments.choice("method", method, tuple(_IS_FRESNEL))]
    down, across = (wavelength * abs(distance) / (n * s) for n, s in zip(shape, sides, strict=True))
    is_far = down > sides[0] and across > sides[1]
    return (down, across) if fresnel or (fresnel is None and is_far) else None


def _aberration(
    shape: Shape, distance: float, wavelength: float, sides: tuple[float, float]
) -> float:
    """The terms of a path's length that Fresnel leaves out and that blur, at the frame's edge."""
    radius = max(n * side for n, side in zip(shape, sides, strict=True)) / 2
    slope, sine = radius / abs(distance), min(wavelength / (2 * min(sides)), 1)
    return 2 * math.pi * radius / wavelength * slope * (slope * slope / 8 + 3 * sine * sine / 4)


def propagate(
    field: ArrayLike,
    distance: float,
    wavelength: float,
    pixel_size: PixelSize,
    method: Method = "auto",
) -> Array:
    """Return the field at a distance along the axis, which may be negative.

    The lengths are in any one unit, and ``pixel_size`` may be a pair, (height, width).
    ``"angular"``, the angular spectrum, is exact and keeps the pixel size; light that leaves the
    frame is lost. ``"fresnel"``, the Fresnel transform, follows that light, on pixels of the size
    that :func:`propagated_pixel_size` gives. It is paraxial, and warns where that would blur.
    ``"auto"`` takes the first up to a distance of ``n * pixel_size**2 / wavelength`` for a longer
    side of n. The phase that a plane wave would gain is left out.
    """
    values, distance = plane(field), length("distance", distance)
    wavelength, sides = checked_optics(wavelength, pixel_size)
    fresnel = _fresnel_pixels(values.shape, distance, wavelength, sides, method) is not None
    moved = np.array(values, np.complex128, order="C")
    cpu_module().propagate(moved, distance, wavelength, sides, fresnel)
    error = _aberration(values.shape, distance, wavelength, sides) if fresnel else 0
    if error > _MOST_ABERRATION:
        warnings.warn(
            f"the Fresnel transform is paraxial, and at this aperture is off by up to {error:.2g} "
            'rad; the method "angular" is exact',
            OpticsWarning,
            stacklevel=2,
        )
    return moved.astype(values.dtype, copy=False)


def propagated_pixel_size(
    shape: Shape, distance: float, wavelength: float, pixel_size: PixelSize, method: Method = "auto"
) -> tuple[float, float]:
    """Return the sides of a pixel, as (row, column), of what :func:`propagate` returns."""
    wavelength, sides = checked_optics(wavelength, pixel_size)
    return _fresnel_pixels(shape, length("distance", distance), wavelength, sides, method) or sides
