"""The unitary zero-padded DFT, and arrays on its periodic grid."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from fastphase._internal.types import Array, Mask, Shape, SupportLike


def support_mask(support: SupportLike) -> Mask:
    """A shape or a boolean array, as a boolean array."""
    array = np.asarray(support)
    return array if array.dtype == bool else np.ones(tuple(np.atleast_1d(array)), bool)


def embed(x: Array, shape: Shape, origin: Shape | None = None) -> Array:
    """Pad ``x`` with zeros, and roll its element ``origin`` to index 0."""
    padded = np.pad(x, [(0, m - n) for m, n in zip(shape, x.shape, strict=True)])
    return padded if origin is None else np.roll(padded, np.negative(origin), range(x.ndim))


def crop(padded: Array, shape: Shape, origin: Shape | None = None) -> Array:
    """Undo :func:`embed`."""
    if origin is not None:
        padded = np.roll(padded, origin, range(padded.ndim))
    return padded[tuple(map(slice, shape))]


def reflect(padded: Array) -> Array:
    """Take index k to -k."""
    return np.roll(np.flip(padded), 1, range(padded.ndim))


def forward(x: Array, shape: Shape) -> Array:
    return np.fft.fftn(x, shape, range(x.ndim), norm="ortho")


def adjoint(spectrum: Array, shape: Shape) -> Array:
    return crop(np.fft.ifftn(spectrum, norm="ortho"), shape)


def measure(
    x: ArrayLike, shape: Shape | None = None, center: Sequence[float] | None = None
) -> Array:
    """``|unitary zero-padded DFT of x|^2``, with zero frequency at ``center``."""
    x = np.asarray(x, complex)
    shape = tuple(2 * n for n in x.shape) if shape is None else tuple(shape)
    if center is not None:
        turns = [(c * np.arange(n) % m) / m for c, n, m in zip(center, x.shape, shape, strict=True)]
        x = x * np.exp(2j * np.pi * sum(np.ix_(*turns)))
    return np.asarray(np.abs(forward(x, shape)) ** 2)


def cepstrum(y: Array) -> Array:
    """The inverse DFT of ``log y``. Pixels at or below zero count as a hundredth of the mean."""
    y = np.asarray(y, float)
    return np.fft.ifftn(np.log(np.where(y > 0, y, 0.01 * y.mean())))


def resample(y: Array, object_shape: Shape, shape: Shape) -> Array:
    """What ``y`` would have been on another grid: the object's autocorrelation says it all."""
    origin = tuple(n - 1 for n in object_shape)
    lags = crop(np.fft.ifftn(y), tuple(2 * n - 1 for n in object_shape), origin)
    return np.asarray(np.fft.fftn(embed(lags, shape, origin)).real * (y.size / np.prod(shape)))
