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


def _numbers(name: str, value: Any, count: int, form: str) -> tuple[float, ...] | None:
    if value is None:
        return None
    try:
        numbers = tuple(map(float, () if isinstance(value, str) else value))
    except (TypeError, ValueError):
        numbers = ()
    if len(numbers) != count:
        raise TypeError(f"{name} is {value!r}; give {form}")
    return numbers


def _frames_of(empty: Any) -> Iterable[Any]:
    """One frame, or several in an array, a list or anything else that yields them."""
    if isinstance(empty, list | tuple):
        return empty if empty and np.ndim(empty[0]) == 2 else [empty]
    rank = getattr(empty, "ndim", None)
    is_stack = rank == 3 or (rank is None and isinstance(empty, Iterable))
    return empty if is_stack and not isinstance(empty, str) else [empty]


class Plan:
    """The geometry of one set-up, learnt from ``image``. It may be shared between threads.

    The arguments are those of :func:`retrieve`. Each frame is judged by itself, and one whose
    carrier has drifted or whose sideband is wider gets a geometry of its own. With
    ``refine="auto"`` the plan refines its frames only if that promises to help on ``image``.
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
        curvature: Sequence[float] | None = None,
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
            flags,
            _numbers("carrier", carrier, 2, "cycles a pixel as (row, column)"),
            arguments.optional_number("pupil", pupil),
            bool(self_referenced),
            None if isinstance(refine, str) else bool(refine),
            0 if threads is None else arguments.integer("threads", threads, 1, _MOST_THREADS),
            _numbers("curvature", curvature, 3, "cycles a pixel squared as (rr, rc, cc)"),
        )
        for frame in () if empty is None else _frames_of(empty):
            self._compiled.add_empty(_pixels("empty", frame, self.shape))
        row, column = self._compiled.carrier()
        #: These are NaN if ``image`` showed no fringes, and every result then fails.
        self.carrier: tuple[float, float] = row, column
        self.pupil: float = self._compiled.pupil()
        self.curvature: tuple[float, float, float] = tuple(self._compiled.curvature())

    def retrieve(self, image: ArrayLike) -> Result:
        """Reconstruct one frame."""
        pixels = _pixels("image", image, self.shape)
        field, valid = np.empty(self.shape, np.complex64), np.empty(self.shape, bool)
        with self._lock:
            verdict = self._compiled.retrieve(pixels, field, valid)
        verdict["status"] = Status(verdict["status"])
        return Result(field, valid=valid, **verdict)

    def stream(self, frames: Iterable[ArrayLike]) -> Iterator[Result]:
        """Yield each frame's result as it is read. A bad frame gets a failed one."""
        for frame in frames:
            try:
                yield self.retrieve(frame)
            except (ValueError, TypeError) as error:
                field = np.zeros(self.shape, np.complex64)
                yield Result(
                    field,
                    self.carrier,
                    self.pupil,
                    Status.FAILED,
                    str(error),
                    curvature=self.curvature,
                    valid=np.zeros(self.shape, bool),
                )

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
    curvature: Sequence[float] | None = None,
) -> Result:
    """Reconstruct the complex field behind a camera's frame of fringes.

    Args:
        image: The frame, at least 32 pixels a side. NaN and masked pixels are unmeasured.
        empty: A hologram with no sample, by whose field the result is divided. The fields of
            several are averaged, so their fringes may shift.
        carrier: The middle of the sideband, in cycles a pixel as (row, column). If it is not given,
            it is found, with a positive row frequency; its negative gives the conjugate field.
        pupil: The sideband's radius, in cycles a pixel. It is found if it is not given.
        self_referenced: The reference is the sample's own unscattered beam, on the pupil's rim, and
            stays in the field.
        refine: False gives the direct estimate, True the fit of the whole model, and ``"auto"``
            whichever the frame shows to be better.
        valid: True where pixels are measured.
        threads: By default, the CPUs that the process may use.
        curvature: The carrier's slopes across the frame, in cycles a pixel squared as
            (rr, rc, cc). It is found if it is not given. It guides the filter, and stays in the
            field; :func:`flatten` takes it out.
    """
    plan = Plan(image, empty, carrier, pupil, self_referenced, refine, valid, threads, curvature)
    return plan.retrieve(image)
