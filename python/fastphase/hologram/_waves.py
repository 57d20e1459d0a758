"""What is done with a field once it is known: levelling, unwrapping and refocusing."""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from fastphase._internal import arguments
from fastphase._internal.devices import cpu_module
from fastphase._internal.extras import require
from fastphase._internal.types import Array, Shape

Method = Literal["auto", "angular", "fresnel"]

_IS_FRESNEL = {"auto": None, "angular": False, "fresnel": True}
# Slopes are measured over ever longer steps, each short enough for the last not to have wrapped.
_TILT_STEPS = (1, 4, 16, 64)


def _plane(field: ArrayLike) -> Array:
    values = arguments.host_array("field", field)
    if values.ndim != 2 or min(values.shape) < 2 or values.dtype.kind not in "iufc":
        raise ValueError(f"field is {values.dtype} of shape {values.shape}; give numbers on 2 axes")
    if not np.isfinite(values).all():
        raise ValueError("field holds NaN or infinity")
    return values.astype(np.result_type(values, np.complex64), copy=False)


def unwrap(field: ArrayLike) -> Array:
    """Return a field's phase without jumps of 2 pi, and with its median between -pi and pi."""
    phase = require("skimage.restoration", "hologram").unwrap_phase(np.angle(_plane(field)))
    return np.asarray(phase - 2 * np.pi * np.round(np.median(phase) / (2 * np.pi)))


def remove_tilt(field: ArrayLike) -> Array:
    """Return a field without the plane in its phase, so that the ground is level and at zero.

    The ground is whatever has the median slope and phase, so it should be most of the frame.
    """
    values = _plane(field)
    for _ in range(2):
        for step in (step for step in _TILT_STEPS if step == 1 or 4 * step <= len(values)):
            slope = np.median(np.angle(values[step:] * np.conj(values[:-step]))) / step
            values = values * np.exp(-1j * slope * np.arange(len(values)))[:, None]
        values = values.T
    values = values * np.exp(-1j * np.angle(values.sum()))
    values = values * np.exp(-1j * np.median(np.angle(values)))
    return np.ascontiguousarray(values, _plane(field).dtype)


def _optics(method: Method, **lengths: Any) -> tuple[float, float, float, bool | None]:
    if missing := [name for name, value in lengths.items() if value is None]:
        raise TypeError(f"{missing[0]} must be a number, not None")
    distance, wavelength, pixel_size = (
        arguments.optional_number(name, value) or 0.0 for name, value in lengths.items()
    )
    fresnel = _IS_FRESNEL[arguments.choice("method", method, tuple(_IS_FRESNEL))]
    return distance, wavelength, pixel_size, fresnel


def propagate(
    field: ArrayLike, distance: float, wavelength: float, pixel_size: float, method: Method = "auto"
) -> Array:
    """Return the field at a distance along the axis. The three lengths are in any one unit.

    ``"angular"``, the angular spectrum, is exact and keeps the pixel size. ``"fresnel"``, the
    Fresnel transform, is for distances at which light leaves the frame; its pixels have the size
    that :func:`propagated_pixel_size` gives. ``"auto"`` takes the first up to a distance of
    ``n * pixel_size**2 / wavelength`` for a longer side of n. The phase that a plane wave would
    gain is left out.
    """
    values = _plane(field)
    moved = np.array(values, np.complex128, order="C")
    optics = _optics(method, distance=distance, wavelength=wavelength, pixel_size=pixel_size)
    cpu_module().propagate(moved, *optics)
    return moved.astype(values.dtype, copy=False)


def propagated_pixel_size(
    shape: Shape, distance: float, wavelength: float, pixel_size: float, method: Method = "auto"
) -> tuple[float, float]:
    """Return the sides of a pixel, as (row, column), of what :func:`propagate` returns."""
    distance, wavelength, pixel_size, fresnel = _optics(
        method, distance=distance, wavelength=wavelength, pixel_size=pixel_size
    )
    down, across = (wavelength * abs(distance) / (n * pixel_size) for n in shape)
    if fresnel or (fresnel is None and min(down, across) > pixel_size):
        return down, across
    return pixel_size, pixel_size
