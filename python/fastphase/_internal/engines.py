"""Makes engines, lends them out one caller at a time, and caches a few for ``retrieve``."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from fastphase._internal import arguments
from fastphase._internal.devices import Device, cpu_module
from fastphase._internal.types import (
    Array,
    Blur,
    Center,
    Constraint,
    Mask,
    Precision,
    Shape,
    SupportLike,
)

if TYPE_CHECKING:
    from fastphase._core import Engine

_MOST_THREADS = 1024
_CACHED_GEOMETRIES = 4
_CACHED_BYTES = 512 * 2**20
_WORKSPACE_BYTES_PER_PIXEL = 56
_GPU_SPECTRA_BYTES = 32
#: The frames of a batch that share a GPU at once, each on a stream of its own.
GPU_STREAMS = 3


def thread_count(threads: int | None) -> int:
    if threads is None:
        return int(cpu_module().default_threads())
    return arguments.integer("threads", threads, 1, _MOST_THREADS)


@dataclass(frozen=True)
class Geometry:
    """All that an engine is built for."""

    y_shape: Shape
    support: arguments.Support
    center: tuple[float, ...]
    constraint: str
    single: bool
    background: bool
    threads: int
    device: Device
    reference: arguments.Reference | None = None
    find_center: bool = False
    blur: tuple[str, float] = ("none", 0.0)

    @classmethod
    def parse(
        cls,
        y_shape: Shape,
        support: SupportLike | None,
        *,
        center: Center = "corner",
        constraint: Constraint = None,
        precision: Precision = "double",
        background: bool = False,
        threads: int | None = None,
        device: str = "cpu",
        reference: ArrayLike | None = None,
        blur: Blur = None,
    ) -> "Geometry":
        if background not in (True, False):
            raise TypeError(f"background is {background!r}; pass True to fit one, or subtract it")
        where = arguments.Support.parse(support)
        known = None if reference is None else arguments.Reference.parse(reference, where.shape)
        return cls(
            y_shape,
            where if known is None or where.shape else arguments.Support(known.shape),
            () if arguments.is_auto(center) else arguments.center_coordinates(center, y_shape),
            arguments.choice("constraint", constraint, (None, "real", "nonnegative")) or "none",
            arguments.choice("precision", precision, ("double", "single")) == "single",
            bool(background),
            thread_count(threads),
            Device.parse(device),
            known,
            arguments.is_auto(center),
            arguments.blur_model(blur),
        )

    @property
    def pixels(self) -> int:
        return math.prod(self.y_shape)

    @property
    def workspace_bytes(self) -> int:
        return self.pixels * (_WORKSPACE_BYTES_PER_PIXEL + self.device.is_gpu * _GPU_SPECTRA_BYTES)

    @property
    def dtype(self) -> type[np.complex64 | np.complex128]:
        return np.complex64 if self.single else np.complex128

    def make_engine(self, threads: int | None = None) -> "Engine":
        return self.device.engine_type()(
            self.y_shape,
            self.support.shape,
            self.support.mask(),
            self.single,
            self.constraint,
            self.center,
            self.background,
            threads or self.threads,
            self.device.index,
            None if self.reference is None else self.reference.values(),
            self.find_center,
            *self.blur,
        )


class Engines:
    """The idle engines of one geometry. Lists pop and append atomically, so there is no lock that
    a fork could leave held."""

    def __init__(self, geometry: Geometry) -> None:
        self.geometry = geometry
        first = geometry.make_engine()
        self.object_shape = tuple(first.object_shape)
        self._idle: dict[int, list[Engine]] = {1: [], geometry.threads: [first]}
        self._last_support: Mask | None = None

    def support_mask(self, flags: Array | None) -> Mask:
        """A result's support. Frames that have the same one share its memory."""
        if flags is None:
            return np.broadcast_to(np.True_, self.object_shape)
        mask, last = flags.view(np.bool_).reshape(self.object_shape), self._last_support
        if last is not None and np.array_equal(mask, last):
            return last
        mask.flags.writeable = False
        self._last_support = mask
        return mask

    @contextmanager
    def borrow(self, serial: bool = False) -> Iterator["Engine"]:
        threads = 1 if serial else self.geometry.threads
        idle = self._idle[threads]
        try:
            engine = idle.pop()
        except IndexError:
            engine = self.geometry.make_engine(threads)
        try:
            yield engine
        finally:
            if len(idle) < max(self.geometry.threads, GPU_STREAMS):
                idle.append(engine)


_cache: list[Engines] = []


def cached_engines(geometry: Geometry) -> Engines:
    """The engines for a geometry, kept warm for the next call unless they are huge."""
    recent = list(_cache)
    found = next((entry for entry in recent if entry.geometry == geometry), None)
    if found is not None and found is recent[0]:
        return found
    engines = found or Engines(geometry)

    used = geometry.workspace_bytes
    room = geometry.device.memory() / 4
    kept = [engines] if used <= room else []
    for entry in recent:
        if entry is not engines:
            used += entry.geometry.workspace_bytes
            if used <= min(_CACHED_BYTES, room) and len(kept) < _CACHED_GEOMETRIES:
                kept.append(entry)
    _cache[:] = kept
    return engines


def clear_cache() -> None:
    """Free the workspace that ``retrieve`` keeps for its most recent shapes."""
    _cache.clear()
