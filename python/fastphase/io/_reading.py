"""Picks an array from a file, and reads it whole or frame by frame."""

import errno
import functools
import math
import operator
import os
import threading
import warnings
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from fastphase._internal.types import Array, Shape
from fastphase.io import _contents, _formats, _series
from fastphase.io._contents import Contents, Entry, FormatError, MaskWarning
from fastphase.io._metadata import Metadata
from fastphase.io._series import Source

_LARGEST_EAGER_STACK = 256 * 2**20
_MOST_LISTED = 30
_NOT_THE_FILES_FAULT = (errno.EACCES, errno.EISDIR, errno.ENOENT, errno.ENOSPC, errno.EMFILE)


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Libraries fail on a bad file in many ways; all become a FormatError that names it."""
    try:
        yield
    except FormatError as error:
        raise type(error)(f"cannot read {path}: {error}") from None
    except (ImportError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno in _NOT_THE_FILES_FAULT:
            raise
        reason = str(error) or type(error).__name__
        raise FormatError(f"cannot read {path}: it is truncated or damaged ({reason})") from error


def _opened(path: Path, resources: ExitStack) -> Contents:
    if path.exists() and not path.is_file():
        raise FormatError("it is not a regular file")
    return _formats.read_contents(path, resources)


def _listing(contents: Contents, names: list[str]) -> str:
    shown = [
        f"{name!r} {contents.entries[name].shape if name in contents.entries else '(unreadable)'}"
        for name in names[:_MOST_LISTED]
    ]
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


def _prepared(entry: Entry) -> Entry:
    if entry.dtype.kind not in "buifc" or not entry.shape:
        raise FormatError(f"it holds no image, but {entry.dtype} of shape {entry.shape}")
    by_frame = entry.streams and len(entry.shape) > 1
    entry.prepare()
    if 0 in entry.shape:
        raise FormatError(f"it holds no image, but {entry.dtype} of shape {entry.shape}")
    _contents.check_size(entry.shape[by_frame:], entry.dtype)
    if len(entry.shape) > 2 and entry.shape[0] > _contents.MOST_FRAMES:
        raise FormatError(
            f"it declares {entry.shape[0]} frames; the limit is {_contents.MOST_FRAMES}"
        )
    return entry


def _read_like(dataset: str | None, shape: Shape, dtype: Any, path: Path) -> Array:
    with Stack(path, dataset) as member:
        if (member.shape, member.dtype) != (shape, dtype):
            raise FormatError(
                f"{path} holds {member.dtype} {member.shape}, but the first file {dtype} {shape}"
            )
        return member.read()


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
    ``intensity``, values that the file calls amplitudes are squared.
    """

    def __init__(self, path: Source, dataset: str | None = None, intensity: bool = False) -> None:
        self._members = _series.members(path)
        self.path = Path(path if isinstance(path, str | os.PathLike) else path[0])
        resources = ExitStack()
        self._close = weakref.finalize(self, resources.close)
        self._lock = threading.Lock()
        if self._members:
            with Stack(self._members[0], dataset) as first:
                self.dataset: str = first.dataset
                reader = functools.partial(_read_like, dataset, first.shape, first.dtype)
                entry: Entry = _series.stacked(self._members, first._entry, reader)
        else:
            with blaming(self.path):
                contents = _opened(self.path, resources)
                self.dataset = _choose(contents, dataset)
                entry = _prepared(contents.entries[self.dataset])
        self._entry: Entry = entry
        self._squares = intensity and entry.metadata.amplitudes
        self.shape: Shape = entry.shape
        stored = entry.dtype.newbyteorder("=")
        self.dtype: np.dtype[Any] = _squared(np.zeros(1, stored)).dtype if self._squares else stored
        #: What was assumed in reading it.
        self.notes = tuple(entry.notes)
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
            return _squared(values) if self._squares else values

    def close(self) -> None:
        self._close()

    def __enter__(self) -> "Stack":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[type["Stack"], tuple[Source, str, bool]]:
        members = [path.absolute() for path in self._members or ()]
        return Stack, (members or self.path.absolute(), self.dataset, self._squares)

    def __repr__(self) -> str:
        return f"<Stack {self.dataset!r} of {str(self.path)!r}: {self.dtype} {self.shape}>"


def open_stack(path: Source, dataset: str | None = None) -> Stack:
    """Open an array without reading it."""
    return Stack(path, dataset)


def _loaded(stack: Stack) -> Any:
    for doubt in stack._entry.doubts:
        warnings.warn(f"{stack.path}: {doubt}", MaskWarning, stacklevel=3)
    if stack.ndim > 2 and _contents.bytes_in(stack.shape, stack.dtype) > _LARGEST_EAGER_STACK:
        return stack
    with stack:
        return stack.read()


def load(path: Source, dataset: str | None = None) -> Any:
    """Read an array, as it is stored, from a file of any supported format.

    It is a numpy array, masked where the file marks pixels unmeasured. A stack of more than
    256 MiB stays on disk, as a :class:`Stack`. ``dataset`` names one of several arrays. A list of
    files, a glob, or a name with ``####`` or ``%04d`` for a number gives a stack of their frames.
    """
    return _loaded(Stack(path, dataset))


def load_intensity(path: Source, dataset: str | None = None) -> Any:
    """As :func:`load`, but squared if the file says that it holds amplitudes."""
    return _loaded(Stack(path, dataset, intensity=True))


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
        return {name: (lead + entry.shape, entry.dtype) for name, entry in entries.items()}
