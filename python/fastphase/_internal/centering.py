"""Notices a pattern that has been fftshifted."""

import warnings

import numpy as np

from fastphase._internal.result import CenterWarning
from fastphase._internal.types import Array

_SAMPLES = 509
# Speckle reaches this many median deviations above its median in one pixel of 10^9.
_PEAK_IN_SPREADS = 42


def warn_if_centered(y: Array) -> None:
    if _looks_centered(y):
        warnings.warn(
            'y has its peak in the middle, but center is "corner"; if zero frequency is in the '
            'middle, pass center="middle"',
            CenterWarning,
            stacklevel=4,
        )


def _looks_centered(y: Array) -> bool:
    """Whether y has a peak in its middle that speckle cannot explain and that its corner lacks."""
    if y.size < 64:
        return False
    reach = [min(length // 16 + 1, 32) for length in y.shape]
    middle = y[
        tuple(slice(max(m // 2 - r, 0), m // 2 + r) for m, r in zip(y.shape, reach, strict=True))
    ]
    sample = y.reshape(-1)[:: y.size // _SAMPLES | 1]
    sample = sample[np.isfinite(sample)]
    if sample.size == 0:
        return False
    typical = float(np.partition(sample, sample.size // 2)[sample.size // 2])
    peak = float(np.fmax.reduce(middle, axis=None)) - typical
    deviations = np.abs(sample - typical)
    spread = float(np.partition(deviations, sample.size // 2)[sample.size // 2])
    if not peak > _PEAK_IN_SPREADS * spread:
        return False
    corner = y[np.ix_(*(np.arange(-r, r) for r in reach))]
    return bool(peak > 4 * (np.fmax.reduce(corner, axis=None) - typical))
