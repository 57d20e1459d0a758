"""Patterns with no reference: blur, the centre, shrinkwrap by area and the transfer function."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from fastphase._internal.types import Array, Mask


def blurred(y: Array, blur: Literal["pixel"] | float) -> Array:
    """``y`` integrated over its pixels, or under a Gaussian of this many pixels."""
    if not blur:
        return y
    lags = np.fft.ifftn(y)
    for cycles in np.ix_(*map(np.fft.fftfreq, y.shape)):
        lags *= np.sinc(cycles) if blur == "pixel" else np.exp(-2 * (np.pi * blur * cycles) ** 2)
    return np.fft.fftn(lags).real


def symmetry(amplitudes: Array) -> Array:
    """At each ``s``, the correlation of the measured amplitudes with their mirror ``s - p``."""
    measured = ~np.isnan(amplitudes)
    deviations = np.where(measured, amplitudes - np.nanmean(amplitudes), 0)
    mask, first, second = (np.fft.fftn(measured * deviations**power) for power in range(3))
    overlap = np.maximum(np.fft.ifftn(mask * second).real, 0.3 * np.sum(deviations**2))
    return np.asarray(np.fft.ifftn(first**2).real / overlap)


def largest_area(x: Array, blur: float, area: int) -> Mask:
    """The elements at which the blurred magnitude is largest."""
    outline = blurred(np.abs(x), blur)
    return np.asarray(outline >= np.sort(outline, None)[-area])


def transfer_function(y: Array, aligned: Sequence[Array], shells: int) -> Array:
    """The PRTF that very many reconstructions like these would have. ``y`` is not centred."""
    spectra = np.array([np.fft.fftn(x, y.shape, range(y.ndim), "ortho") for x in aligned])
    count = len(spectra)
    power = (count * abs(spectra.mean(0)) ** 2 - np.mean(abs(spectra) ** 2, 0)) / (count - 1)
    radius = np.sqrt(sum(cycles**2 for cycles in np.ix_(*map(np.fft.fftfreq, y.shape))))
    shell = np.floor(radius * 2 * (shells - 1) + 0.5).astype(int)[~np.isnan(y)]
    kept, seen = (np.bincount(shell, each[~np.isnan(y)])[:shells] for each in (power, y))
    return np.sqrt(np.clip(kept / seen, 0, 1))
