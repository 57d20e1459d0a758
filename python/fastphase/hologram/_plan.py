"""Learns a hologram's geometry once, and reconstructs frames with it."""

import threading
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from fastphase._internal import arguments
from fastphase._internal.devices import cpu_module
from fastphase._internal.result import Status
from fastphase._internal.types import Array, Shape
from fastphase.hologram._result import Result

_MOST_THREADS = 1024


def _pixels(name: str, value: Any, shape: Shape | None = None) -> Array:
    """In single precision, with NaN where masked."""
    array = arguments.host_array(name, value)
    if array.dtype.kind not in "buif":
        raise TypeError(f"{name} holds {array.dtype}; a camera's frame is real")
    if shape is not None and array.shape != shape:
        raise ValueError(f"{name} has shape {array.shape}, but the hologram has {shape}")
    with np.errstate(over="ignore"):
        pixels = arguments.dense(array, np.float32)
    if np.ma.is_masked(value):
        pixels = np.ascontiguousarray(
            np.where(np.ma.getmaskarray(value), np.float32("nan"), pixels)
        )
    return pixels


def _frequency(value: Any) -> tuple[float, float] | None:
    if value is None:
        return None
    try:
        row, column = map(float, () if isinstance(value, str) else value)
    except (TypeError, ValueError):
        raise TypeError(f"carrier is {value!r}; give cycles a pixel as (row, column)") from None
    return row, column


class Plan:
    """The geometry of one set-up, learnt from ``image``. It may be shared between threads.

    The arguments are those of :func:`retrieve`. With ``refine="auto"`` the plan refines its frames
    only if that helped on ``image``, so learn from a frame that holds a typical sample.
    """

    def __init__(
        self,
        image: ArrayLike,
        empty: ArrayLike | None = None,
        carrier: Sequence[float] | None = None,
        pupil: float | None = None,
        self_referenced: bool = False,
        refine: bool | Literal["auto"] = "auto",
        valid: ArrayLike | None = None,
        threads: int | None = None,
    ) -> None:
        pixels = _pixels("image", image)
        self.shape: Shape = pixels.shape
        flags = None if valid is None else arguments.flags("valid", valid)
        if flags is not None and flags.shape != self.shape:
            raise ValueError(f"valid has shape {flags.shape}, but the hologram has {self.shape}")
        if not isinstance(refine, bool | np.bool_) and str(refine) != "auto":
            raise ValueError(f'refine is {refine!r}; give "auto", True or False')
        self._lock = threading.Lock()
        self._compiled = cpu_module().HologramPlan(
            pixels,
            None if empty is None else _pixels("empty", empty, self.shape),
            flags,
            _frequency(carrier),
            arguments.optional_number("pupil", pupil),
            bool(self_referenced),
            None if isinstance(refine, str) else bool(refine),
            0 if threads is None else arguments.integer("threads", threads, 1, _MOST_THREADS),
        )
        row, column = self._compiled.carrier()
        #: These are NaN if ``image`` showed no fringes, and every result then fails.
        self.carrier: tuple[float, float] = row, column
        self.pupil: float = self._compiled.pupil()

    def retrieve(self, image: ArrayLike) -> Result:
        """Reconstruct one frame."""
        pixels = _pixels("image", image, self.shape)
        field = np.empty(self.shape, np.complex64)
        with self._lock:
            verdict = self._compiled.retrieve(pixels, field)
        verdict["status"] = Status(verdict["status"])
        return Result(field, self.carrier, self.pupil, **verdict)

    def stream(self, frames: Iterable[ArrayLike]) -> Iterator[Result]:
        """Yield each frame's result as it is read. A bad frame gets a failed one."""
        for frame in frames:
            try:
                yield self.retrieve(frame)
            except (ValueError, TypeError) as error:
                field = np.zeros(self.shape, np.complex64)
                yield Result(field, self.carrier, self.pupil, Status.FAILED, str(error))

    def retrieve_batch(self, frames: Iterable[ArrayLike]) -> list[Result]:
        """Reconstruct all frames, as :meth:`stream` does."""
        return list(self.stream(frames))


def retrieve(
    image: ArrayLike,
    empty: ArrayLike | None = None,
    carrier: Sequence[float] | None = None,
    pupil: float | None = None,
    self_referenced: bool = False,
    refine: bool | Literal["auto"] = "auto",
    valid: ArrayLike | None = None,
    threads: int | None = None,
) -> Result:
    """Reconstruct the complex field behind a camera's frame of fringes.

    Args:
        image: The frame, at least 32 pixels a side. NaN and masked pixels are unmeasured.
        empty: A hologram with no sample, by whose field the result is divided.
        carrier: The middle of the sideband, in cycles a pixel as (row, column). If it is not given,
            it is found, with a positive row frequency; its negative gives the conjugate field.
        pupil: The sideband's radius, in cycles a pixel. It is found if it is not given.
        self_referenced: The reference is the sample's own unscattered beam, on the pupil's rim, and
            stays in the field.
        refine: False gives the direct estimate, True the fit of the whole model, and ``"auto"``
            whichever the frame shows to be better.
        valid: True where pixels are measured.
        threads: By default, the CPUs that the process may use.
    """
    plan = Plan(image, empty, carrier, pupil, self_referenced, refine, valid, threads)
    return plan.retrieve(image)
