"""The method's parts, one at a time."""

import dataclasses
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from fastphase._internal import arguments
from fastphase._internal.devices import Device
from fastphase._internal.engines import Geometry, thread_count
from fastphase._internal.exchange import Exchange
from fastphase._internal.frame import Frame, complex_input, shape_of
from fastphase._internal.types import Center, Index, Precision, Shape, SupportLike

if TYPE_CHECKING:
    from fastphase._core import Engine


def measure(
    x: ArrayLike, shape: Index | None = None, *, threads: int | None = None, device: str = "cpu"
) -> Any:
    """Return ``|unitary zero-padded DFT of x|^2``, with zero frequency at index 0.

    ``shape`` is twice that of ``x`` by default.
    """
    place = Device.parse(device)
    exchange = Exchange(x, place, 0)
    array = exchange.take("x", x, (np.complex128,))
    if not array.shape:
        raise ValueError("x has no axes; give an array of one or more dimensions")
    grid = (
        tuple(2 * n for n in array.shape) if shape is None else arguments.integers("shape", shape)
    )
    engine = place.engine_type().for_measuring(
        grid, array.shape, thread_count(threads), place.index
    )
    y = exchange.empty(grid, np.float64)
    engine.measure(complex_input(exchange, "x", array, array.shape, np.complex128), y)
    return exchange.give(y)


def find_center(
    y: ArrayLike, *, valid: ArrayLike | None = None, device: str = "cpu"
) -> tuple[float, ...]:
    """Return where zero frequency lies in ``y``, as ``center="auto"`` finds it.

    That is the point about which ``y`` is most nearly symmetric or, with none, the
    middle.
    """
    geometry = Geometry.parse(shape_of(y), None, center="auto", device=device)
    engine = geometry.make_engine()
    frame = Frame.parse(Exchange(y, geometry.device, 0), y, geometry.y_shape, valid)
    return tuple(engine.center_of(frame.y, frame.valid))


def load(
    y: ArrayLike, support: SupportLike, valid: ArrayLike | None, **options: Any
) -> tuple[Geometry, "Engine", Exchange, Frame]:
    """Check what all the parts take. The engine comes first: it refuses a job that cannot fit."""
    if support is None:
        raise TypeError("support is None; give a shape or a boolean array")
    if arguments.is_auto(options.get("center")):
        options["center"] = find_center(y, valid=valid, device=options.get("device", "cpu"))
    geometry = Geometry.parse(shape_of(y), support, **options)
    engine = geometry.make_engine()
    exchange = Exchange(y, geometry.device, 0)
    return geometry, engine, exchange, Frame.parse(exchange, y, geometry.y_shape, valid)


def winding_number(
    y: ArrayLike,
    support: SupportLike,
    *,
    method: Literal["auto", "likelihood", "edges", "calm", "convolution"] = "auto",
    valid: ArrayLike | None = None,
    center: Center = "corner",
    threads: int | None = None,
    device: str = "cpu",
) -> Shape:
    """Return the index of the object's bright element; of two twins, the first in row-major order.

    ``method`` picks one search: the "likelihood" of the cepstrum, the "edges" of the
    autocorrelation, the "calm" parts of ``y``, or the paper's box "convolution". "auto" gives the
    spot that :func:`retrieve` starts from: where the searches disagree, an audition picks one.
    """
    arguments.choice("method", method, ("auto", "likelihood", "edges", "calm", "convolution"))
    _, engine, _, frame = load(y, support, valid, center=center, threads=threads, device=device)
    return tuple(engine.find_spot(frame.y, frame.valid, method))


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
) -> Any:
    """Return the direct estimate of an object whose bright element is at ``winding``.

    ``resample`` first interpolates ``y`` onto a grid that many times finer, which removes the
    error that aliasing causes.
    """
    factor = arguments.integer("resample", resample, 1, 1024)
    geometry, engine, exchange, frame = load(
        y, support, valid, center=center, precision=precision, threads=threads, device=device
    )
    index = arguments.winding_index(winding) or engine.find_spot(frame.y, frame.valid, "auto")
    if factor > 1:
        shape = tuple(m * factor if m > 1 else 1 for m in geometry.y_shape)
        # The finer y starts at the pixel nearest to zero frequency, which lies a fraction beyond.
        fractions = [(c - np.floor(c + 0.5)) * factor for c in geometry.center]
        finer_center = tuple(c % m for c, m in zip(fractions, shape, strict=False))
        finer = dataclasses.replace(geometry, y_shape=shape, center=finer_center).make_engine()
        resampled = exchange.empty(shape, np.float32 if geometry.single else np.float64)
        engine.resample(frame.y, frame.valid, shape, resampled)
        engine, frame = finer, Frame(resampled, None)
    x = exchange.empty(tuple(engine.object_shape), geometry.dtype)
    engine.estimate(frame.y, frame.valid, index, x)
    return exchange.give(x)
