"""What a reader makes of a file, and the limits that all readers keep to."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fastphase._internal.types import Array, Mask, Shape

GIB = 2**30
MOST_BYTES_AT_ONCE = 2 * GIB
MOST_FRAMES = 10**7


class FormatError(ValueError):
    """A file is damaged, too large, ambiguous, or not of a kind that holds an image."""


class SeveralArraysError(FormatError):
    """Nothing in the file says which of its arrays is meant."""


@dataclass
class Entry:
    """An array in a file. ``read(None)`` gives it all, and ``read(i)`` its frame ``i``."""

    shape: Shape
    dtype: np.dtype[Any]
    read: Callable[[int | None], Array]
    #: Which pixels the file calls measured, given the index and the values read.
    valid: Callable[[int | None, Array], Mask] | None = None
    #: Raises if the values cannot be trusted. Only the array that is chosen is checked.
    check: Callable[[], None] = lambda: None
    #: Whether ``read(i)`` reads less than everything.
    streams: bool = True
    notes: list[str] = field(default_factory=list)


@dataclass
class Contents:
    entries: dict[str, Entry]
    #: The arrays that the file's own conventions point to.
    defaults: list[str] = field(default_factory=list)
    #: Names that lead nowhere, and why.
    broken: dict[str, str] = field(default_factory=dict)

    @classmethod
    def single(cls, entry: Entry) -> "Contents":
        return cls({"data": entry}, ["data"])


def bytes_in(shape: Shape, dtype: Any) -> int:
    return int(math.prod(shape) * np.dtype(dtype).itemsize)


def check_size(shape: Shape, dtype: Any) -> None:
    if min(shape, default=0) < 0:
        raise FormatError(f"its header declares the impossible shape {shape}")
    if (size := bytes_in(shape, dtype)) > MOST_BYTES_AT_ONCE:
        raise FormatError(
            f"it declares an array of shape {shape}, {size / GIB:.3g} GiB; the limit for one read "
            f"is {MOST_BYTES_AT_ONCE // GIB} GiB"
        )


def check_complete(path: Path, end: int) -> None:
    if (size := path.stat().st_size) < end:
        raise FormatError(f"it is truncated: its header declares {end} bytes but it has {size}")


def whole(shape: Shape, dtype: Any, read: Callable[[], Array]) -> Entry:
    """An array that can only be read in one piece."""
    kept: list[Array] = []

    def read_part(index: int | None) -> Array:
        if index is None:
            return read()
        if not kept:
            kept.append(read())
        return np.array(kept[0][index])

    return Entry(shape, np.dtype(dtype), read_part, streams=False)


def raw(path: Path, offset: int, shape: Shape, dtype: Any) -> Entry:
    """An uncompressed row-major array. It is read, not mapped: mapped pages count as memory."""
    dtype = np.dtype(dtype)
    check_size(shape[1:], dtype)
    check_complete(path, offset + bytes_in(shape, dtype))

    def read(index: int | None) -> Array:
        part = shape if index is None else shape[1:]
        start = offset + (index or 0) * bytes_in(part, dtype)
        return np.fromfile(path, dtype, math.prod(part), offset=start).reshape(part)

    return Entry(shape, dtype, read)


def grey(image: Array) -> Array:
    """An image whose last axis holds grey and alpha, or three equal colours and perhaps alpha."""
    if image.shape[-1] >= 3 and not (image[..., 1:3] == image[..., :1]).all():
        raise FormatError("it is a colour image; save the camera's raw values, or one channel")
    return np.ascontiguousarray(image[..., 0])
