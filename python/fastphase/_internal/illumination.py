"""The two-measurement scheme: measure ``|x|``, then light ``x`` so that one element dominates."""

import dataclasses
import itertools
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from fastphase._internal import arguments
from fastphase._internal.api import retrieve
from fastphase._internal.devices import Device
from fastphase._internal.exchange import Exchange, on_host
from fastphase._internal.result import Result, Status
from fastphase._internal.types import Array, Mask, Shape

# Elements below this share of the brightest are left out of the support.
_DARK = 1e-11
_LARGEST_ROUNDING_ERROR = 1e-7
# As in the solver's own verdict.
_LARGEST_EXACT_ERROR = 3e-4
_MAGNITUDE_TOLERANCE = 0.1


def design_illumination(
    magnitude: ArrayLike, kind: Literal["two-level", "exponential"] = "two-level"
) -> Array:
    """Return an illumination ``d`` that makes ``d * x`` a Schwarz object, given ``|x|``.

    ``d`` is 1 at a corner of the object, and elsewhere so dim that this element is twice the sum
    of all other magnitudes. "two-level" is constant there. The paper's "exponential" decays away
    from the corner, and is refused for all but tiny objects, since undoing it magnifies rounding.
    """
    arguments.choice("kind", kind, ("two-level", "exponential"))
    size = _magnitude(magnitude)
    corner = max(_corners(size > _DARK), key=lambda index: size[index])
    rest = size.copy()
    rest[corner] = 0
    allowance = size[corner] / 2
    if kind == "exponential":
        return _exponential(rest, corner, allowance)
    mask = np.full(size.shape, allowance / max(rest.sum(), allowance))
    mask[corner] = 1
    return mask


def retrieve_illuminated(
    y: ArrayLike, magnitude: ArrayLike, illumination: ArrayLike, **options: Any
) -> Result:
    """Recover ``x`` from ``|x|`` and ``y = measure(illumination * x)``.

    The options are those of :func:`retrieve`, but for ``winding``: that is the fully lit element.
    """
    size = _magnitude(magnitude)
    light = arguments.complex_array("illumination", illumination, size.shape, np.complex128)
    support = size > _DARK
    if not np.isfinite(light).all() or not light[support].all():
        raise ValueError("illumination must be finite, and non-zero wherever magnitude is")
    light = np.where(support, light, 1)
    lit = np.abs(light) * size * support
    spot = tuple(map(int, np.unravel_index(np.argmax(lit), size.shape)))
    others = support.copy()
    others[spot] = False

    # The lit object's error is spread evenly, and division magnifies it where the light was dim.
    gain = 1.0
    if others.any():
        dimming = np.sqrt(np.mean(np.abs(light[others]) ** -2.0))
        gain = float(dimming * np.linalg.norm(lit[others]) / np.linalg.norm(size[others]))
    tol = arguments.optional_number("tol", options.pop("tol", None))
    if tol is None:
        tol = 1e-4 if options.get("precision") == "single" else 1e-9
    result = retrieve(y, support, winding=spot, tol=tol / max(gain, 1), **options)

    exchange = Exchange(y, Device.parse(options.get("device", "cpu")))
    lit_object = on_host(exchange.take("x", result.x, (np.complex64, np.complex128)))
    x = (lit_object * (light[spot] / abs(light[spot])) / light).astype(lit_object.dtype)
    x[spot] = abs(x[spot])
    result = dataclasses.replace(result, x=x, error_estimate=min(result.error_estimate * gain, 1))
    if result.converged:
        result = _judge_by_magnitude(result, size)
    return dataclasses.replace(result, x=exchange.give_from_host(x))


def _judge_by_magnitude(result: Result, size: Array) -> Result:
    found = np.abs(result.x / np.abs(result.x).max())
    mismatch = float(np.linalg.norm(found / np.linalg.norm(found) - size / np.linalg.norm(size)))
    error = f"The error is about {result.error_estimate:.3g}."
    if mismatch > _MAGNITUDE_TOLERANCE + 3 * result.error_estimate:
        status = Status.FAILED
        message = (
            f"The result fits y, but its magnitude is off by {mismatch:.3g}. Check that magnitude "
            "and illumination are the ones that y was measured with."
        )
    elif result.status is Status.EXACT and result.error_estimate > _LARGEST_EXACT_ERROR:
        status = Status.AMBIGUOUS
        message = f"Undoing the illumination magnifies rounding; use a two-level one. {error}"
    elif result.status is Status.EXACT or (result.status is Status.AMBIGUOUS and mismatch < 1e-6):
        # In one dimension it is the magnitude that rules out the other objects.
        status, message = Status.EXACT, f"The fit is exact. {error}"
    else:
        return result
    return dataclasses.replace(result, status=status, message=message)


def _magnitude(value: ArrayLike) -> Array:
    """The magnitude over its largest element."""
    array = arguments.host_array("magnitude", value)
    if array.dtype.kind == "c":
        raise TypeError("magnitude is complex; pass abs(x)")
    size = np.asarray(array, float)
    if size.ndim == 0 or not np.isfinite(size).all() or (size < 0).any() or not size.any():
        raise ValueError("magnitude must be an array that is finite, not negative and not all zero")
    return np.asarray(size / size.max())


def _corners(support: Mask) -> list[Shape]:
    """Vertices of the support's hull: a spot there has no overlap with its twin."""
    corners = []
    for first_axis in range(support.ndim):
        order = np.roll(np.arange(support.ndim), -first_axis)
        for flips in itertools.product((False, True), repeat=support.ndim):
            view = np.flip(support, tuple(np.flatnonzero(flips))).transpose(order)
            index = np.empty(support.ndim, int)
            index[order] = np.unravel_index(np.argmax(view), view.shape)
            corners.append(
                tuple(np.where(flips, np.array(support.shape) - 1 - index, index).tolist())
            )
    return corners


def _exponential(rest: Array, corner: Shape, allowance: float) -> Array:
    steps = np.ogrid[tuple(slice(-c, n - c) for c, n in zip(corner, rest.shape, strict=True))]
    distance = np.asarray(sum(np.abs(step) for step in steps))
    shells = np.bincount(distance.ravel(), rest.ravel())
    low, high = 0.0, 1.0
    for _ in range(60):
        base = (low + high) / 2
        low, high = (base, high) if np.polyval(shells[::-1], base) <= allowance else (low, base)

    mask = np.asarray(low**distance)
    # Each element of d * x comes back with an error near eps * spot / sqrt(pixels).
    rounding = np.finfo(float).eps * 2 * allowance / np.sqrt(2**rest.ndim * rest.size)
    dimmest = mask[rest > _DARK].min(initial=1)
    if rest.any() and 2 * rounding > _LARGEST_ROUNDING_ERROR * dimmest * np.linalg.norm(rest):
        raise ValueError(
            f"an exponential illumination for shape {rest.shape} falls to {dimmest:.1e}, so "
            'rounding would ruin the result; use kind="two-level"'
        )
    return mask
