"""A plan: everything that stays the same from frame to frame."""

import itertools
import math
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sized
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastphase import _arguments
from fastphase._batch import ordered_map
from fastphase._centering import looks_centered
from fastphase._engines import Engines, Geometry
from fastphase._result import CenterWarning, Progress, Result, Status
from fastphase._types import (
    Center,
    Constraint,
    Index,
    Mask,
    Method,
    Noise,
    Precision,
    Shape,
    SupportLike,
)

Callback = Callable[[Progress], object]

# Up to this size, one frame a thread is faster than all threads on one frame.
_SMALL_FRAME_PIXELS = 2**20


class _Settings(NamedTuple):
    """The arguments of Engine.configure."""

    winding: Shape
    tol: float | None
    max_iter: int | None
    method: str
    noise: str
    noise_level: float | None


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
    ) -> None:
        self._geometry = Geometry.parse(
            _arguments.integers("shape", shape),
            support,
            center=center,
            constraint=constraint,
            precision=precision,
            background=background,
            threads=threads,
            device=device,
        )
        self._settings = _Settings(
            _arguments.winding_index(winding),
            _arguments.optional_number("tol", tol),
            None if max_iter is None else _arguments.integer("max_iter", max_iter, 0),
            _arguments.choice("method", method, Method.__args__),  # type: ignore[attr-defined]
            _arguments.choice("noise", noise, Noise.__args__),  # type: ignore[attr-defined]
            _arguments.optional_number("noise_level", noise_level),
        )
        if callback is not None and not callable(callback):
            raise TypeError(f"callback is {callback!r}; give a function of one argument")
        self._callback = callback
        self._verify = verify
        self._engines = self._find_engines(self._geometry)
        with self._engines.borrow() as engine:
            engine.configure(*self._settings)
        self._valid = _arguments.valid_pixels(valid, self.shape)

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
            settings = settings._replace(winding=_arguments.winding_index(winding))
        return self._solve(self._prepare(y, valid, start), settings)

    def retrieve_batch(
        self, stack: Iterable[ArrayLike], *, warm_start: bool = False
    ) -> list[Result]:
        """Reconstruct the frames along the first axis. A bad frame gets a failed result.

        With ``warm_start`` each frame starts from the last good result.
        """
        return list(self.stream(stack, warm_start=warm_start))

    def stream(self, stack: Iterable[ArrayLike], *, warm_start: bool = False) -> Iterator[Result]:
        """Like :meth:`retrieve_batch`, but reads and yields as it goes, in bounded memory."""
        shape = getattr(stack, "shape", None)
        if shape is not None and tuple(shape[1:]) != self.shape:
            raise ValueError(
                f"stack has shape {tuple(shape)}, but the plan is for frames of shape "
                f"{self.shape}; put the frames on the first axis"
            )
        if not np.iterable(stack):
            raise TypeError(f"stack is {stack!r}; give an array or a sequence of frames")
        workers = min(self.threads, len(stack)) if isinstance(stack, Sized) else self.threads
        if (
            warm_start
            or workers < max(self.threads, 2)
            or self._geometry.pixels > _SMALL_FRAME_PIXELS
        ):
            return self._one_by_one(stack, warm_start)
        # Sources such as cameras reuse their buffer, so each frame is copied before the next is read.
        frames = stack if isinstance(stack, Sized) else map(np.ma.copy, stack)
        return ordered_map(lambda y, stop: self._solve_or_fail(y, None, stop), frames, workers)

    def _one_by_one(self, stack: Iterable[ArrayLike], warm_start: bool) -> Iterator[Result]:
        start = None
        for y in stack:
            result = self._solve_or_fail(y, start, None)
            if warm_start and result.converged:
                start = result.x
            yield result

    def _solve_or_fail(self, y: ArrayLike, start: Any, stop: threading.Event | None) -> Result:
        started = itertools.count()
        try:
            return self._solve(self._prepare(y, None, start), self._settings, stop, started)
        except (ValueError, TypeError) as error:
            # Only what the frame itself caused: not a callback's error, nor a lack of memory.
            if next(started) or isinstance(error, MemoryError):
                raise
            origin = (0,) * len(self.shape)
            message = f"The frame was refused: {error}"
            nothing = np.zeros(self.object_shape, self._dtype)
            return Result(nothing, origin, Status.FAILED, message, math.nan, 0, 1.0)

    @property
    def _dtype(self) -> Any:
        return np.complex64 if self._geometry.single else np.complex128

    def _prepare(self, y: Any, valid: Any, start: Any) -> tuple[Any, Mask | None, Any]:
        array = _arguments.intensity(y)
        if array.shape != self.shape:
            raise ValueError(f"y has shape {array.shape}, but the plan is for {self.shape}")
        measured = _arguments.valid_pixels(valid, self.shape)
        if self._valid is not None:
            measured = self._valid if measured is None else measured & self._valid
        if start is not None:
            start = _arguments.complex_array("start", start, self.object_shape, self._dtype)
        return *_arguments.frame(array, measured), start

    def _solve(
        self,
        frame: tuple[Any, Mask | None, Any],
        settings: _Settings,
        stop: threading.Event | None = None,
        started: Iterator[int] | None = None,
    ) -> Result:
        y, valid, start = frame
        with self._engines.borrow(serial=stop is not None) as engine:
            engine.configure(*settings)
            engine.begin(y, valid, start, 0)
            if started is not None:
                next(started)
            if not self._geometry.center and looks_centered(y):
                warnings.warn(
                    'y has its peak in the middle, but center is "corner"; if zero frequency is '
                    'in the middle, pass center="middle"',
                    CenterWarning,
                    stacklevel=3,
                )
            while engine.step() and not (stop is not None and stop.is_set()):
                if self._callback is not None and _asks_to_stop(self._callback, engine.progress()):
                    break
            x = np.empty(self.object_shape, self._dtype)
            fields = engine.finish(x)
        result = Result(x=x, **{**fields, "status": Status(fields["status"])})
        if self._verify:
            from fastphase._verify import verified

            result = verified(result, y, valid, self._geometry.center)
        return result


def _asks_to_stop(callback: Callback, progress: tuple[int, float, str]) -> bool:
    try:
        answer = callback(Progress(*progress))
    except StopIteration:
        return True
    return answer is True or answer is np.True_
