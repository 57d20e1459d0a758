"""A field's phase: unwrapping it, and levelling its ground."""

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from fastphase._internal import arguments
from fastphase._internal.extras import require
from fastphase._internal.types import Array, Mask

# Slopes are measured over ever longer steps, each short enough for the last not to have wrapped.
_TILT_STEPS = (1, 4, 16, 64)
# The ground is fitted at about this many points a side.
_POINTS = 96
_REWEIGHTINGS = 8
_HIGHEST_DEGREE = 8


def plane(field: ArrayLike) -> Array:
    values = arguments.host_array("field", field)
    if values.ndim != 2 or min(values.shape) < 2 or values.dtype.kind not in "iufc":
        raise ValueError(f"field is {values.dtype} of shape {values.shape}; give numbers on 2 axes")
    if not np.isfinite(values).all():
        raise ValueError("field holds NaN or infinity")
    return values.astype(np.result_type(values, np.complex64), copy=False)


def _where(valid: ArrayLike | None, values: Array) -> Mask:
    """With no valid pixel there is nothing to prefer, and all count."""
    flags = np.ones(values.shape, bool) if valid is None else arguments.flags("valid", valid)
    if flags.shape != values.shape:
        raise ValueError(f"valid has shape {flags.shape}, but the field has {values.shape}")
    return flags.astype(bool) if flags.any() else np.ones(values.shape, bool)


def _whole_turns(angle: ArrayLike) -> Array:
    return np.asarray(2 * np.pi * np.round(np.divide(angle, 2 * np.pi)))


def unwrap(field: ArrayLike, valid: ArrayLike | None = None) -> Array:
    """Return a field's phase without jumps of 2 pi, and with its median between -pi and pi.

    A real array is taken for a wrapped phase. Pixels at which ``valid`` is false do not guide the
    others, and get the turn that is nearest to their valid neighbour's phase.
    """
    values = plane(field)
    wrapped = np.angle(values if np.iscomplexobj(field) else np.exp(1j * values))
    where = _where(valid, values)
    unwrap_phase = require("skimage.restoration", "hologram").unwrap_phase
    if where.all():
        phase = unwrap_phase(wrapped)
    else:
        ndimage = require("scipy.ndimage", "hologram")
        nearest = tuple(
            ndimage.distance_transform_edt(~where, return_distances=False, return_indices=True)
        )
        phase = np.ma.filled(unwrap_phase(np.ma.MaskedArray(wrapped, ~where)), 0)
        islands, count = ndimage.label(where)
        if count > 1:
            # Each island takes the turn at which it steps least to its neighbours.
            bridged = unwrap_phase(wrapped[nearest])
            shifts = ndimage.mean(bridged - phase, islands, np.arange(count + 1))
            phase = phase + _whole_turns(shifts)[islands]
        phase = wrapped + _whole_turns(phase[nearest] - wrapped)
    return np.asarray(phase - _whole_turns(np.median(phase[where])))


class Follower:
    """Unwraps a stack's fields in turn, each to the turn that is nearest to the one before."""

    def __init__(self) -> None:
        self._before: tuple[Array, Mask] | None = None

    def __call__(self, field: Array, valid: Mask | None) -> Array:
        phase, where = unwrap(field, valid), _where(valid, field)
        if not field.any():
            return phase
        if self._before is not None and (shared := where & self._before[1]).any():
            phase = phase - _whole_turns(np.median((phase - self._before[0])[shared]))
        self._before = phase, where
        return phase


def remove_tilt(field: ArrayLike) -> Array:
    """Return a field without the plane in its phase, so that the ground is level and at zero.

    The ground is whatever has the median slope and phase, so it should be most of the frame.
    """
    values = plane(field)
    for _ in range(2):
        for step in (step for step in _TILT_STEPS if step == 1 or 4 * step <= len(values)):
            slope = np.median(np.angle(values[step:] * np.conj(values[:-step]))) / step
            values = values * np.exp(-1j * slope * np.arange(len(values)))[:, None]
        values = values.T
    values = values * np.exp(-1j * np.angle(values.sum()))
    values = values * np.exp(-1j * np.median(np.angle(values)))
    return np.ascontiguousarray(values, plane(field).dtype)


def _robust_fit(terms: Array, angles: Array) -> Array:
    """The coefficients that most of the angles follow. The others count for less and less."""
    found = np.zeros(terms.shape[1])
    for _ in range(_REWEIGHTINGS if len(angles) else 0):
        miss = np.angle(np.exp(1j * (angles - terms @ found)))
        weighted = terms.T / (1 + (miss / (np.median(np.abs(miss)) + 1e-9)) ** 2)
        found += np.linalg.lstsq(weighted @ terms, weighted @ miss, rcond=1e-10)[0]
    return found


def flatten(field: ArrayLike, degree: int = 2, valid: ArrayLike | None = None) -> Array:
    """Return a field without the polynomial in its ground's phase, so that the ground is at zero.

    Degree 1 takes out a tilt, and 2 a curved reference too. The ground is whatever most of the
    ``valid`` pixels follow; if the sample covers most of the frame, mark only the ground as valid.
    """
    values = plane(field)
    where = _where(valid, values)
    degree = arguments.integer("degree", degree, 0, _HIGHEST_DEGREE)
    down, across = (legendre.legvander(np.linspace(-1, 1, n), degree) for n in values.shape)
    i, j = np.nonzero(np.add.outer(*2 * [np.arange(degree + 1)]) <= degree)
    stride = max(int(np.sqrt(np.count_nonzero(where)) / _POINTS), 1)
    rows, columns = (stride * each for each in np.nonzero(where[::stride, ::stride]))
    here = down[rows][:, i] * across[columns][:, j]
    found = np.zeros(len(i))
    for step in (step for step in _TILT_STEPS if step == 1 or 4 * step <= min(values.shape)):
        terms, products = [], []
        for row, column in ((rows + step, columns), (rows, columns + step)):
            kept = (row < values.shape[0]) & (column < values.shape[1])
            kept[kept] = where[row[kept], column[kept]]
            terms.append(down[row[kept]][:, i] * across[column[kept]][:, j] - here[kept])
            products.append(values[row[kept], column[kept]] * np.conj(values[rows, columns][kept]))
        slopes = np.concatenate(terms)
        found += _robust_fit(slopes, np.angle(np.concatenate(products)) - slopes @ found)
    left = np.angle(values[rows, columns]) - here @ found
    found[0] += np.angle(np.exp(1j * left).sum())
    found += _robust_fit(here, np.angle(values[rows, columns]) - here @ found)
    table = np.zeros((degree + 1, degree + 1))
    table[i, j] = found
    return np.asarray(values * np.exp(-1j * (down @ table @ across.T)), values.dtype)
