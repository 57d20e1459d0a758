"""Picks an array from a file, and reads it whole or frame by frame."""

import errno
import functools
import math
import operator
import os
import re
import threading
import warnings
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from fastphase._internal.types import Array, Shape
from fastphase.io import _channels, _contents, _formats, _series
from fastphase.io._contents import (
    Channel,
    Contents,
    Entry,
    FormatError,
    MaskWarning,
    UnsupportedError,
)
from fastphase.io._metadata import Metadata
from fastphase.io._series import Source

_LARGEST_EAGER_STACK = 256 * 2**20
_MOST_LISTED = 30
_NOT_THE_FILES_FAULT = (errno.EACCES, errno.EISDIR, errno.ENOENT, errno.ENOSPC, errno.EMFILE)
# How libraries say that they lack a feature, and not that the file lacks its data.
_LACKING = re.compile(
    r"unsupported|not (yet )?(supported|implemented|registered)|requires the", re.I
)


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Libraries fail on a bad file in many ways; all become a FormatError that names it."""
    try:
        yield
    except UnsupportedError as error:
        raise UnsupportedError(f"cannot read {path}: it is unsupported: {error}") from None
    except FormatError as error:
        raise type(error)(f"cannot read {path}: {error}") from None
    except (ImportError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno in _NOT_THE_FILES_FAULT:
            raise
        reason = str(error) or type(error).__name__
        if isinstance(error, NotImplementedError) or _LACKING.search(reason):
            raise UnsupportedError(f"cannot read {path}: it is unsupported: {reason}") from error
        raise FormatError(f"cannot read {path}: it is truncated or damaged ({reason})") from error


def _opened(path: Path, resources: ExitStack) -> Contents:
    if path.exists() and not path.is_file():
        raise FormatError("it is not a regular file")
    return _formats.read_contents(path, resources)


def _listing(contents: Contents, names: list[str]) -> str:
    shapes = {name: entry.listed_shape for name, entry in contents.entries.items()}
    shown = [f"{name!r} {shapes.get(name, '(unreadable)')}" for name in names[:_MOST_LISTED]]
    return ", ".join(shown) + (
        f" and {len(names) - len(shown)} more" if names[len(shown) :] else ""
    )


def _choose(contents: Contents, dataset: str | None) -> str:
    names = [*contents.entries, *contents.broken]
    if dataset is not None:
        wanted = (dataset.strip("/"), dataset.replace(".", "/"))
        found = [name for spelling in wanted for name in names if name.strip("/") == spelling][:1]
        if not found:
            raise FormatError(f"it has no array {dataset!r}; it has {_listing(contents, names)}")
    else:
        # MATLAB gives even a number two axes.
        extents = {
            name: sum(length > 1 for length in entry.shape)
            for name, entry in contents.entries.items()
            if entry.dtype.kind in "buifc"
        }
        images = [name for name, axes in extents.items() if axes > 1]
        found = contents.defaults or images or [n for n, axes in extents.items() if axes]
        found = found or list(contents.broken)[:1]
    if not found:
        raise FormatError("it holds no array of numbers")
    if len(found) > 1:
        raise _contents.SeveralArraysError(
            f"it holds several arrays; choose a dataset from {_listing(contents, found)}"
        )
    if found[0] in contents.broken:
        raise FormatError(contents.broken[found[0]])
    return found[0]


def _prepared(entry: Entry, channel: Channel | None) -> Entry:
    if entry.dtype.kind not in "buifc" or not entry.shape:
        raise FormatError(f"it holds no image, but {entry.dtype} of shape {entry.shape}")
    entry.channel = channel
    entry.prepare()
    if entry.chosen_channel is None and channel not in (None, 0, "0"):
        raise _channels.NoChannelsError(f"it has no channel {channel!r}, but only one")
    by_frame = entry.streams and len(entry.shape) > 1
    if 0 in entry.shape:
        raise FormatError(f"it holds no image, but {entry.dtype} of shape {entry.shape}")
    _contents.check_size(entry.shape[by_frame:], entry.dtype)
    if len(entry.shape) > 2 and entry.shape[0] > _contents.MOST_FRAMES:
        raise FormatError(
            f"it declares {entry.shape[0]} frames; the limit is {_contents.MOST_FRAMES}"
        )
    return entry


class _Member:
    """One file of several, which brings only its own frames."""

    def __init__(self, path: Path) -> None:
        self.path = path


def _read_like(like: "Stack", path: Path) -> Array:
    with Stack(_Member(path), like._wanted, like._intensity, like.channel) as member:
        if (member.shape, member.dtype) != (like.shape, like.dtype):
            raise FormatError(
                f"{path} holds {member.dtype} {member.shape}, "
                f"but the first file {like.dtype} {like.shape}"
            )
        return member.read()


def _head_of(members: list[Path], dataset: str | None) -> Path | None:
    """The file that stands for all the others, as a master or any file of an OME set does."""
    for path in (members[0], members[-1]) if len(members) > 1 else ():
        with suppress(FormatError), Stack(path, dataset) as stack:
            named = {member.resolve() for member in members}
            held = {file.resolve() for file in (path, *stack.files)}
            if named == held or (named < held and not stack._is_of_a_set):
                return path
    return None


def _squared(amplitudes: Array) -> Array:
    # Single precision stays as it is, so that the solver knows how finely it was rounded.
    wide = (
        amplitudes
        if amplitudes.dtype.kind in "fc" and amplitudes.itemsize > 2
        else amplitudes.astype(float)
    )
    squares: Array = np.abs(wide) ** 2
    return squares


class Stack:
    """An array that stays in its file, and is read along its first axis as it is indexed.

    Where the file marks pixels unmeasured, what is read is a masked array. A stack can be pickled,
    and so given to ``dask.array.from_array``, where all workers see the file. With
    ``intensity``, the file's calibration is applied, and amplitudes are squared. ``channel`` is as
    for :func:`load`.
    """

    def __init__(
        self,
        path: Source | _Member,
        dataset: str | None = None,
        intensity: bool = False,
        channel: Channel | None = None,
    ) -> None:
        channel = _channels.checked(channel)
        self._wanted, self._intensity, self._is_of_a_set = dataset, intensity, False
        source = path.path if isinstance(path, _Member) else path
        self._members = None if isinstance(path, _Member) else _series.members(source)
        self.path = Path(source if isinstance(source, str | os.PathLike) else source[0])
        if head := _head_of(self._members or [], dataset):
            self.path, self._members = head, None
        resources = ExitStack()
        self._close = weakref.finalize(self, resources.close)
        self._lock = threading.Lock()
        if self._members:
            with Stack(_Member(self._members[0]), dataset, intensity, channel) as first:
                self.dataset: str = first.dataset
                reader = functools.partial(_read_like, first)
                entry: Entry = _series.stacked(self._members, first._entry, reader)
                entry.dtype = first.dtype
        else:
            with blaming(self.path):
                contents = _opened(self.path, resources)
                self._is_of_a_set = contents.alone is not None
                if contents.alone and isinstance(path, _Member):
                    contents = contents.alone()
                self.dataset = _choose(contents, dataset)
                entry = _prepared(contents.entries[self.dataset], channel)
        self._entry: Entry = entry
        self.shape: Shape = entry.shape
        self.dtype: np.dtype[Any] = self._as_asked(np.zeros(1, entry.dtype.newbyteorder("="))).dtype
        #: The name of the channel that is read, if the file has channels.
        self.channel = entry.chosen_channel
        #: What was assumed in reading it.
        self.notes = tuple(dict.fromkeys(entry.notes))
        #: What the file says of the stored values.
        self.metadata = entry.metadata
        #: The other files that its values or masks come from.
        self.files = tuple(file for file in dict.fromkeys(entry.files) if file != self.path)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Array]:
        return map(self._read, range(len(self)))

    def __getitem__(self, key: Any) -> Any:
        first, *rest = key if isinstance(key, tuple) and key else (key,)
        if isinstance(first, slice):
            frames = [self._read(i) for i in range(len(self))[first]]
            if not frames:
                return np.empty((0, *self.shape[1:]), self.dtype)[(slice(None), *rest)]
            join: Any = np.ma.stack if any(map(np.ma.isMaskedArray, frames)) else np.stack
            return join(frames)[(slice(None), *rest)]
        if isinstance(first, int | np.integer):
            return self._read(range(len(self))[operator.index(first)])[tuple(rest)]
        return self.read()[key]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return self.read() if dtype is None else self.read().astype(dtype)

    def read(self) -> Array:
        """Read all of it."""
        return self._read(None)

    def _read(self, index: int | None) -> Array:
        with self._lock, blaming(self.path):
            if index is None:
                _contents.check_size(self.shape, self.dtype)
            values = self._entry.read(index)
            values = values.astype(values.dtype.newbyteorder("="), copy=False)
            if self._entry.rules:
                valid = self._entry.valid(index, values)
                if self._entry.has_mask or not valid.all():
                    values = np.ma.MaskedArray(values, ~valid)
            return self._as_asked(values)

    def _as_asked(self, values: Array) -> Array:
        # Each of several files has been converted as it says itself.
        if not self._intensity or self._members:
            return values
        if self._entry.calibration:
            offset, scale = self._entry.calibration
            values = (values.astype(np.result_type(values.dtype, float)) + offset) * scale
        return _squared(values) if self._entry.metadata.amplitudes else values

    def close(self) -> None:
        self._close()

    def __enter__(self) -> "Stack":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[type["Stack"], tuple[Source, str, bool, str | None]]:
        members = [path.absolute() for path in self._members or ()]
        return Stack, (members or self.path.absolute(), self.dataset, self._intensity, self.channel)

    def __repr__(self) -> str:
        return f"<Stack {self.dataset!r} of {str(self.path)!r}: {self.dtype} {self.shape}>"


def open_stack(path: Source, dataset: str | None = None, channel: Channel | None = None) -> Stack:
    """Open an array without reading it."""
    return Stack(path, dataset, channel=channel)


def _loaded(stack: Stack) -> Any:
    for doubt in stack._entry.doubts:
        warnings.warn(f"{stack.path}: {doubt}", MaskWarning, stacklevel=3)
    if stack.ndim > 2 and _contents.bytes_in(stack.shape, stack.dtype) > _LARGEST_EAGER_STACK:
        return stack
    with stack:
        return stack.read()


def load(path: Source, dataset: str | None = None, channel: Channel | None = None) -> Any:
    """Read an array, as it is stored, from a file of any supported format.

    It is a numpy array, masked where the file marks pixels unmeasured. A stack of more than
    256 MiB stays on disk, as a :class:`Stack`. ``dataset`` names one of several arrays. A list of
    files, a glob, or a name with ``####`` or ``%04d`` for a number gives a stack of their frames.
    ``channel`` is the name or the index of a colour or of a detector's threshold. By default it is
    the file's default, or else the one that varies most.
    """
    return _loaded(Stack(path, dataset, channel=channel))


def load_intensity(path: Source, dataset: str | None = None, channel: Channel | None = None) -> Any:
    """As :func:`load`, but calibrated as the file says, and squared if it holds amplitudes."""
    return _loaded(Stack(path, dataset, True, channel))


def load_metadata(path: Source, dataset: str | None = None) -> Metadata:
    """Return what a file says of an array: its kind, its centre and its optics."""
    with Stack(path, dataset) as stack:
        return stack.metadata


def list_datasets(path: Source) -> dict[str, tuple[Shape, np.dtype[Any]]]:
    """Return the shape and type of every array in a file."""
    members = _series.members(path)
    first = (
        Path(path) if isinstance(path, str | os.PathLike) and not members else (members or [])[0]
    )
    lead = (len(members),) if members else ()
    with ExitStack() as resources, blaming(first):
        entries = _opened(first, resources).entries
        return {name: (lead + entry.listed_shape, entry.dtype) for name, entry in entries.items()}
