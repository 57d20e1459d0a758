"""References wider than an element: where they are, and how strong."""

import numpy as np

from fastphase._internal.types import Array, Mask
from fastphase.reference.transforms import crop, measure

_SMALL_PART = 0.25
_GAIN_FLOOR = 3e-3
_CUTOFF = 0.06
_BLUR = 2
_OF_LARGEST_BLOB = 0.15
_HOLE_REACH = 3


def _parts(mask: Mask) -> list[Mask]:
    """The connected parts, largest first. Each element takes its neighbours' highest label."""
    labels = np.pad(mask * np.arange(1, mask.size + 1).reshape(mask.shape), 1)
    while True:
        near = [np.roll(labels, step, axis) for axis in range(mask.ndim) for step in (-1, 0, 1)]
        grown = np.max(near, axis=0) * (labels > 0)
        if np.array_equal(grown, labels):
            break
        labels = grown
    inner = labels[(slice(1, -1),) * mask.ndim]
    return sorted((inner == label for label in np.unique(inner[mask])), key=np.sum, reverse=True)


def small_parts(mask: Mask) -> Mask:
    """The separate parts of a mask that are small enough to be its reference."""
    parts = _parts(mask)
    small = [part for part in parts if part.sum() <= _SMALL_PART * parts[0].sum()]
    return np.asarray(np.any([np.zeros_like(mask), *small], axis=0))


def fit_gain(y: Array, reference: Array) -> float:
    """The factor on ``reference`` with the least absolute difference of the logarithms from y."""
    own, floor = measure(reference, y.shape), _GAIN_FLOOR * y.mean()
    gains = np.sqrt(y.sum() / own.sum()) * np.geomspace(0.01, 1, 400)
    misfits = [np.abs(np.log((y + floor) / (gain**2 * own + floor))).sum() for gain in gains]
    return float(gains[np.argmin(misfits)])


def separated_support(y: Array) -> Mask:
    """A loose support for a hologram with one window and one hole that lie well apart.

    The window is the largest blob of the autocorrelation beside the central one, as seen from the
    hole at lag 0.
    """
    frequency2 = sum(np.ix_(*(np.fft.fftfreq(m) ** 2 for m in y.shape)))
    lags = np.fft.ifftn(np.nan_to_num(y) * np.expm1(-frequency2 / _CUTOFF**2) ** 2)
    box = np.array([(m + 1) // 2 for m in y.shape])
    energy = np.abs(crop(lags, tuple(2 * box - 1), tuple(box - 1))) ** 2
    for axis in range(y.ndim):
        energy = np.sum([np.roll(energy, step, axis) for step in range(-_BLUR, _BLUR + 1)], axis=0)

    bar = max(12 * np.quantile(energy, 0.3), 1e-6 * energy.max())

    def blobs() -> tuple[Mask, Mask]:
        parts = [*_parts(energy > bar), np.zeros(energy.shape, bool)]
        central = next(part for part in parts if part[tuple(box - 1)])
        return central, next(part for part in parts if part is not central)

    # At first the skirts of the blobs may join.
    while blobs()[0].sum() >= (4 << y.ndim) * blobs()[1].sum() and bar < 1e-2 * energy.max():
        bar *= 12
    for _ in range(3):
        window = blobs()[1]
        window = ~_parts(~window)[0]
        bar = _OF_LARGEST_BLOB * energy[window].mean()
    distance2 = sum(np.ix_(*(np.arange(1 - n, n) ** 2 for n in box)))
    both = window | (distance2 <= _HOLE_REACH * (_HOLE_REACH + 1))
    starts = [(i.min() + i.max() + 1 - n) // 2 for i, n in zip(np.nonzero(both), box, strict=True)]
    return np.asarray(crop(both, tuple(box), tuple(-int(start) for start in starts)))
