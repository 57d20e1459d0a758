"""What a reader makes of a file, and the limits that all readers keep to."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fastphase._internal.types import Array, Mask, Shape
from fastphase.io._metadata import Metadata

GIB = 2**30
MOST_BYTES_AT_ONCE = 2 * GIB
MOST_FRAMES = 10**7


class FormatError(ValueError):
    """A file is damaged, too large, ambiguous, or not of a kind that holds an image."""


class SeveralArraysError(FormatError):
    """Nothing in the file says which of its arrays is meant."""


class UnsupportedError(FormatError):
    """A file is sound, but of a kind that cannot be read."""


class MaskWarning(UserWarning):
    """A file holds a mask that was not used."""


#: A name, or an index from 0.
Channel = str | int
#: Which pixels the file calls measured, given the index and the values read.
Rule = Callable[[int | None, Array], Mask]


@dataclass
class Entry:
    """An array in a file. ``read(None)`` gives it all, and ``read(i)`` its frame ``i``."""

    shape: Shape
    dtype: np.dtype[Any]
    read: Callable[[int | None], Array]
    #: Whether ``read(i)`` reads less than everything.
    streams: bool = True
    #: These check the array and fill in what follows. Only the one that is chosen is prepared.
    preparations: list[Callable[[], None]] = field(default_factory=list)
    rules: list[Rule] = field(default_factory=list)
    #: What is read is then a masked array even if no pixel is masked.
    has_mask: bool = False
    notes: list[str] = field(default_factory=list)
    #: The notes on masks that were not used.
    doubts: list[str] = field(default_factory=list)
    metadata: Metadata = field(default_factory=Metadata)
    #: Any other files that the values come from.
    files: list[Path] = field(default_factory=list)
    #: Intensities are (values + offset) * scale.
    calibration: tuple[float, float] | None = None
    #: The channel that is asked for, the one that preparing took, and the axis that it removes.
    channel: Channel | None = None
    chosen_channel: str | None = None
    channel_axis: int | None = None

    @property
    def listed_shape(self) -> Shape:
        return tuple(n for axis, n in enumerate(self.shape) if axis != self.channel_axis)

    def prepare(self) -> None:
        while self.preparations:
            self.preparations.pop(0)()

    def add_rule(self, rule: Rule, note: str, is_mask: bool = False) -> None:
        self.rules.append(rule)
        self.notes.append(note)
        self.has_mask |= is_mask

    def add_ceiling(self, highest: float | None, source: str) -> None:
        if highest is not None and highest > 0 and self.dtype.kind != "c":
            note = f"values above {highest:.10g} ({source}) are saturated"
            self.add_rule(lambda _, values: values <= highest, note)

    def calibrate(self, offset: float, scale: float) -> None:
        if (offset, scale) != (0, 1):
            self.calibration = offset, scale
            self.notes.append(
                f"its intensities are the stored values plus an offset of {offset:.10g}, times a "
                f"scale of {scale:.10g}; load_intensity and the commands apply that"
            )

    def note_surplus(self, path: Path, end: int) -> None:
        """A header may count fewer frames than were written."""
        surplus = path.stat().st_size - end
        if surplus >= max(bytes_in(self.shape[-2:], self.dtype), 1):
            self.notes.append(
                f"{surplus} bytes follow the frames that its header counts, and were not read"
            )

    def doubt(self, note: str) -> None:
        self.notes.append(note)
        self.doubts.append(note)

    def valid(self, index: int | None, values: Array) -> Mask:
        valid = np.ones(np.shape(values), np.bool_)
        for rule in self.rules:
            valid &= rule(index, values)
        return valid


@dataclass
class Contents:
    entries: dict[str, Entry]
    #: The arrays that the file's own conventions point to.
    defaults: list[str] = field(default_factory=list)
    #: Names that lead nowhere, and why.
    broken: dict[str, str] = field(default_factory=dict)
    #: For a file that stands for a whole set, gives its own share.
    alone: Callable[[], "Contents"] | None = None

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


def frames(count: int, shape: Shape, dtype: Any, read_frame: Callable[[int], Array]) -> Entry:
    """Frames that are read one at a time. A single one is no stack."""
    if count == 1:
        return whole(shape, dtype, lambda: read_frame(0))

    def read(index: int | None) -> Array:
        return np.stack(list(map(read_frame, range(count)))) if index is None else read_frame(index)

    return Entry((count, *shape), np.dtype(dtype), read)


def converted(entry: Entry, convert: Callable[[Array], Array], note: str) -> Entry:
    """With a function applied that acts on the last two axes at most."""
    sample = convert(np.zeros((1, 2)[-len(entry.shape) :], entry.dtype))
    turned = sample.shape[0] == 2 and sample.ndim == 2
    shape = (*entry.shape[:-2], *entry.shape[:-3:-1]) if turned else entry.shape
    if len(shape) <= 2:
        result = whole(shape, sample.dtype, lambda: convert(entry.read(None)))
    else:
        result = Entry(shape, sample.dtype, lambda i: convert(entry.read(i)), entry.streams)
    result.notes = [*entry.notes, note]
    return result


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
