"""Notices a pattern that has been fftshifted."""

import numpy as np

from fastphase._types import Array

_SAMPLES = 509
_PEAK_IN_SPREADS = 25


def looks_centered(y: Array) -> bool:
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
    typical = float(sample.mean())
    peak = float(np.fmax.reduce(middle, axis=None)) - typical
    # The middle's own pixels would inflate a mean deviation.
    deviations = np.abs(sample - typical)
    spread = float(np.partition(deviations, sample.size // 2)[sample.size // 2])
    if not peak > _PEAK_IN_SPREADS * spread:
        return False
    corner = y[np.ix_(*(np.arange(-r, r) for r in reach))]
    # Sums, so that one hot pixel is not taken for the peak.
    excess = np.nansum(middle) - np.count_nonzero(middle == middle) * typical
    return bool(peak > 4 * (np.fmax.reduce(corner, axis=None) - typical) and excess > 0)
