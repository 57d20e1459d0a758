"""A plan: everything that stays the same from frame to frame."""

import dataclasses
import math
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fastphase._internal import arguments
from fastphase._internal.batch import ordered_map
from fastphase._internal.centering import warn_if_centered
from fastphase._internal.engines import GPU_STREAMS, Engines, Geometry
from fastphase._internal.exchange import Exchange, on_host
from fastphase._internal.frame import Frame, complex_input, frames_of, lasting, valid_pixels
from fastphase._internal.options import Settings
from fastphase._internal.result import Attempt, Progress, Result, Status, pixel_mask
from fastphase._internal.types import (
    Blur,
    Center,
    Constraint,
    Effort,
    Index,
    Method,
    Noise,
    Precision,
    Shape,
    SupportLike,
)
from fastphase._internal.verify import verified

if TYPE_CHECKING:
    from fastphase._core import Engine

Callback = Callable[[Progress], object]

# Up to this size, one frame a thread is faster than all threads on one frame.
_SMALL_FRAME_PIXELS = 2**20


class Plan:
    """FFT plans, workspace and threads for frames of one shape and support.

    The arguments are those of :func:`fastphase.retrieve`. A plan may be used from several threads
    at once, and gives each its own workspace.
    """

    def __init__(
        self,
        shape: Index,
        support: SupportLike | None = None,
        *,
        valid: ArrayLike | None = None,
        center: Center = "corner",
        winding: Index | None = None,
        constraint: Constraint = None,
        precision: Precision = "double",
        tol: float | None = None,
        max_iter: int | None = None,
        threads: int | None = None,
        device: str = "cpu",
        callback: Callback | None = None,
        verify: bool = False,
        method: Method = "auto",
        noise: Noise = "auto",
        noise_level: float | None = None,
        background: bool = False,
        cuda_stream: int | None = None,
        reference: ArrayLike | None = None,
        starts: int | None = None,
        seed: int = 0,
        time_limit: float | None = None,
        blur: Blur = None,
        effort: Effort = "normal",
    ) -> None:
        self._geometry = Geometry.parse(
            arguments.integers("shape", shape),
            support,
            center=center,
            constraint=constraint,
            precision=precision,
            background=background,
            threads=threads,
            device=device,
            reference=reference,
            blur=blur,
        )
        self._settings = Settings.parse(locals())
        if callback is not None and not callable(callback):
            raise TypeError(f"callback is {callback!r}; give a function of one argument")
        self._callback = callback
        self._verify = verify
        self._engines = self._find_engines(self._geometry)
        with self._engines.borrow() as engine:
            engine.configure(*self._settings)
        if cuda_stream is not None:
            cuda_stream = arguments.integer("cuda_stream", cuda_stream, 0)
        self._cuda_stream = cuda_stream
        self._valid: Any = None
        if valid is not None:
            exchange = Exchange(valid, self._geometry.device, cuda_stream)
            self._valid = on_host(valid_pixels(exchange, valid, self.shape)).copy()
            if (place := self._geometry.device).is_gpu:
                self._valid = place.module().DeviceArray.from_numpy(self._valid, place.index)

    @staticmethod
    def _find_engines(geometry: Geometry) -> Engines:
        return Engines(geometry)

    @property
    def shape(self) -> Shape:
        """The shape of ``y``."""
        return self._geometry.y_shape

    @property
    def object_shape(self) -> Shape:
        """The shape of ``x``."""
        return self._engines.object_shape

    @property
    def threads(self) -> int:
        """How many threads a solve uses."""
        return self._geometry.threads

    def retrieve(
        self,
        y: ArrayLike,
        *,
        valid: ArrayLike | None = None,
        winding: Index | None = None,
        start: ArrayLike | None = None,
    ) -> Result:
        """Reconstruct one frame.

        ``valid`` marks further pixels unmeasured beyond the plan's, ``winding`` replaces the
        plan's, and ``start`` is a first guess, such as the previous frame's ``x``.
        """
        settings = self._settings
        if winding is not None:
            settings = settings._replace(winding=arguments.winding_index(winding))
        exchange = self._exchange(y)
        with self._engines.borrow() as engine:
            frame = self._begin(engine, settings, exchange, y, valid, start, exchange.stream)
            return self._run(engine, exchange, frame, None)

    def retrieve_batch(
        self, stack: Iterable[ArrayLike], *, warm_start: bool = False
    ) -> list[Result]:
        """Reconstruct the frames along the first axis. A bad frame gets a failed result.

        With ``warm_start`` each frame starts from the last good result.
        """
        return list(self.stream(stack, warm_start=warm_start))

    def stream(self, stack: Iterable[ArrayLike], *, warm_start: bool = False) -> Iterator[Result]:
        """Like :meth:`retrieve_batch`, but reads and yields as it goes, in bounded memory."""
        frames, count = frames_of(stack, self.shape)
        workers = GPU_STREAMS if self._geometry.device.is_gpu else self.threads
        enough = count is None or count >= workers
        small = self._geometry.pixels <= _SMALL_FRAME_PIXELS
        if warm_start or workers == 1 or not (enough and small):
            return self._one_by_one(frames, warm_start)
        # A library's current stream is that of the calling thread, so it is looked up there.
        jobs = ((y, self._exchange(y)) for y in lasting(frames, stack))
        return ordered_map(lambda job, stop: self._solve_or_fail(*job, None, stop), jobs, workers)

    def _exchange(self, y: ArrayLike) -> Exchange:
        return Exchange(y, self._geometry.device, self._cuda_stream)

    def _one_by_one(self, stack: Iterable[ArrayLike], warm_start: bool) -> Iterator[Result]:
        start = None
        for y in stack:
            result = self._solve_or_fail(y, self._exchange(y), start, None)
            if warm_start and result.converged:
                start = result.x
            yield result

    def _solve_or_fail(
        self, y: ArrayLike, exchange: Exchange, start: Any, stop: threading.Event | None
    ) -> Result:
        stream = exchange.stream if stop is None else exchange.own_stream
        with self._engines.borrow(serial=stop is not None) as engine:
            try:
                frame = self._begin(engine, self._settings, exchange, y, None, start, stream)
            except MemoryError:
                raise
            except (ValueError, TypeError) as error:
                x = exchange.give_from_host(np.zeros(self.object_shape, self._geometry.dtype))
                message = f"The frame was refused: {error}"
                spot, outliers = (0,) * len(self.shape), pixel_mask(self.shape, None)
                return Result(x, spot, Status.FAILED, message, math.nan, 0, 1.0, outliers=outliers)
            return self._run(engine, exchange, frame, stop)

    def _begin(
        self,
        engine: "Engine",
        settings: Settings,
        exchange: Exchange,
        y: Any,
        valid: Any,
        start: Any,
        stream: int,
    ) -> Frame:
        frame = Frame.parse(exchange, y, self.shape, valid, self._valid)
        if start is not None:
            start = complex_input(exchange, "start", start, self.object_shape, self._geometry.dtype)
        engine.configure(*settings)
        engine.begin(frame.y, frame.valid, start, stream)
        at_corner = not (self._geometry.center or self._geometry.find_center)
        if at_corner and isinstance(frame.y, np.ndarray):
            warn_if_centered(frame.y)
        return frame

    def _run(
        self, engine: "Engine", exchange: Exchange, frame: Frame, stop: threading.Event | None
    ) -> Result:
        progress = Progress(0, math.nan, "")
        while engine.step() and not (stop is not None and stop.is_set()):
            if self._callback is not None:
                progress = _progress_of(engine, progress)
                if _asks_to_stop(self._callback, progress):
                    break
        x = exchange.empty(self.object_shape, self._geometry.dtype)
        fields = engine.finish(x)
        del fields["trusted"]
        fields["status"] = Status(fields["status"])
        fields["attempts"] = tuple(Attempt(*row) for row in fields["attempts"])
        fields["outliers"] = pixel_mask(self.shape, fields["outliers"])
        fields["support"] = self._engines.support_mask(fields["support"])
        result = Result(x=x, **fields)
        if self._verify:
            result = verified(result, frame, self._geometry.blur[0] == "pixel")
        return dataclasses.replace(result, x=exchange.give(x))


def _progress_of(engine: "Engine", last: Progress) -> Progress:
    figures = engine.progress()
    progress = Progress(*figures[:3])
    progress.starts, progress.agreement, ended = figures[3:]
    progress.attempts = last.attempts
    if ended != len(last.attempts):
        progress.attempts = tuple(Attempt(*row) for row in engine.attempts())
    return progress


def _asks_to_stop(callback: Callback, progress: Progress) -> bool:
    try:
        answer = callback(progress)
    except StopIteration:
        return True
    return answer is True or answer is np.True_
