"""Picks an array from a file, and reads it whole or frame by frame."""

import errno
import math
import operator
import os
import threading
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from fastphase._internal.types import Array, Shape
from fastphase.io import _contents, _formats
from fastphase.io._contents import Contents, FormatError

PathLike = str | os.PathLike[str]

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


class Stack:
    """An array that stays in its file, and is read along its first axis as it is indexed.

    Where the file marks pixels unmeasured, what is read is a masked array. A stack can be pickled,
    and so given to ``dask.array.from_array``, where all workers see the file.
    """

    def __init__(self, path: PathLike, dataset: str | None = None) -> None:
        self.path = Path(path)
        resources = ExitStack()
        self._close = weakref.finalize(self, resources.close)
        self._lock = threading.Lock()
        with blaming(self.path):
            contents = _opened(self.path, resources)
            self.dataset = _choose(contents, dataset)
            entry = self._entry = contents.entries[self.dataset]
            if entry.dtype.kind not in "buifc" or not entry.shape or 0 in entry.shape:
                raise FormatError(f"it holds no image, but {entry.dtype} of shape {entry.shape}")
            entry.check()
            by_frame = entry.streams and len(entry.shape) > 1
            _contents.check_size(entry.shape[by_frame:], entry.dtype)
            if len(entry.shape) > 2 and entry.shape[0] > _contents.MOST_FRAMES:
                raise FormatError(
                    f"it declares {entry.shape[0]} frames; the limit is {_contents.MOST_FRAMES}"
                )
        self.shape: Shape = entry.shape
        self.dtype = entry.dtype.newbyteorder("=")
        #: What was assumed in reading it.
        self.notes = tuple(entry.notes)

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
            join: Any = np.stack if self._entry.valid is None else np.ma.stack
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
            if self._entry.valid is None:
                return values
            return np.ma.MaskedArray(values, ~self._entry.valid(index, values))

    def close(self) -> None:
        self._close()

    def __enter__(self) -> "Stack":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[type["Stack"], tuple[Path, str]]:
        return Stack, (self.path.absolute(), self.dataset)

    def __repr__(self) -> str:
        return f"<Stack {self.dataset!r} of {str(self.path)!r}: {self.dtype} {self.shape}>"


def open_stack(path: PathLike, dataset: str | None = None) -> Stack:
    """Open an array without reading it."""
    return Stack(path, dataset)


def load(path: PathLike, dataset: str | None = None) -> Any:
    """Read an array from a file of any supported format.

    It is a numpy array, masked where the file marks pixels unmeasured. A stack of more than
    256 MiB stays on disk, as a :class:`Stack`. ``dataset`` names one of several arrays.
    """
    stack = Stack(path, dataset)
    if stack.ndim > 2 and _contents.bytes_in(stack.shape, stack.dtype) > _LARGEST_EAGER_STACK:
        return stack
    with stack:
        return stack.read()


def list_datasets(path: PathLike) -> dict[str, tuple[Shape, np.dtype[Any]]]:
    """Return the shape and type of every array in a file."""
    with ExitStack() as resources, blaming(Path(path)):
        entries = _opened(Path(path), resources).entries
        return {name: (entry.shape, entry.dtype) for name, entry in entries.items()}
