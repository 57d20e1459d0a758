"""The method's parts, one at a time."""

import dataclasses
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from fastphase import _arguments
from fastphase._devices import Device
from fastphase._engines import Geometry, thread_count
from fastphase._types import Array, Center, Index, Mask, Precision, Shape, SupportLike


def measure(
    x: ArrayLike, shape: Index | None = None, *, threads: int | None = None, device: str = "cpu"
) -> Array:
    """Return ``|unitary zero-padded DFT of x|^2``, with zero frequency at index 0.

    ``shape`` is twice that of ``x`` by default.
    """
    array = _arguments.host_array("x", x)
    if array.ndim == 0:
        raise ValueError("x has no axes; give an array of one or more dimensions")
    grid = (
        tuple(2 * n for n in array.shape) if shape is None else _arguments.integers("shape", shape)
    )
    place = Device.parse(device)
    engine = place.module().Engine.for_measuring(
        grid, array.shape, thread_count(threads), place.index
    )
    y = np.empty(grid)
    engine.measure(_arguments.dense(array, np.complex128), y)
    return y


def load(
    y: ArrayLike,
    support: SupportLike,
    valid: ArrayLike | None,
    center: Center,
    precision: Precision,
    threads: int | None,
    device: str,
) -> tuple[Geometry, Array, Mask | None]:
    """Check what all the parts take."""
    array = _arguments.intensity(y)
    _arguments.Support.require(support)
    geometry = Geometry.parse(
        array.shape, support, center=center, precision=precision, threads=threads, device=device
    )
    geometry.make_engine()  # Refuses a job that cannot fit, before y is converted.
    return geometry, *_arguments.frame(array, _arguments.valid_pixels(valid, array.shape))


def winding_number(
    y: ArrayLike,
    support: SupportLike,
    *,
    method: Literal["auto", "likelihood", "edges", "convolution"] = "auto",
    valid: ArrayLike | None = None,
    center: Center = "corner",
    threads: int | None = None,
    device: str = "cpu",
) -> Shape:
    """Return the index of the object's bright element; of two twins, the first in row-major order.

    ``method`` picks one search: the "likelihood" of the cepstrum, the "edges" of the
    autocorrelation, or the paper's box "convolution". "auto" lets the first two compete.
    """
    _arguments.choice("method", method, ("auto", "likelihood", "edges", "convolution"))
    geometry, pixels, measured = load(y, support, valid, center, "double", threads, device)
    return tuple(geometry.make_engine().find_spot(pixels, measured, method))


def schwarz_estimate(
    y: ArrayLike,
    support: SupportLike,
    winding: Index | None = None,
    *,
    resample: int = 1,
    valid: ArrayLike | None = None,
    center: Center = "corner",
    precision: Precision = "double",
    threads: int | None = None,
    device: str = "cpu",
) -> Array:
    """Return the direct estimate of an object whose bright element is at ``winding``.

    ``resample`` first interpolates ``y`` onto a grid that many times finer, which removes the
    error that aliasing causes.
    """
    factor = _arguments.integer("resample", resample, 1, 1024)
    index = _arguments.winding_index(winding)
    geometry, pixels, measured = load(y, support, valid, center, precision, threads, device)
    engine = geometry.make_engine()
    index = index or tuple(engine.find_spot(pixels, measured, "auto"))
    x = np.empty(engine.object_shape, np.complex64 if geometry.single else np.complex128)
    if factor == 1:
        engine.estimate(pixels, measured, index, x)
        return x

    # The finer y starts at the pixel nearest to zero frequency, and keeps the fraction beyond it.
    shape = tuple(m * factor if m > 1 else 1 for m in geometry.y_shape)
    fractions = [(c - np.floor(c + 0.5)) * factor for c in geometry.center]
    finer_center = tuple(c % m for c, m in zip(fractions, shape, strict=False))
    finer = dataclasses.replace(geometry, y_shape=shape, center=finer_center).make_engine()
    resampled = np.empty(shape, x.real.dtype)
    engine.resample(pixels, measured, shape, resampled)
    # Interpolation spreads the mean over more pixels; each must hold less for x to keep its norm.
    resampled *= pixels.size / resampled.size
    finer.estimate(resampled, None, index, x)
    return x
