"""Writes files so that the final name never holds half of one."""

import errno
import io
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy
from numpy.typing import ArrayLike

from fastphase._internal.extras import require
from fastphase._internal.types import Array, Shape
from fastphase.io._contents import bytes_in
from fastphase.io._series import PathLike

KINDS = {
    ".npy": "npy",
    ".tif": "tiff",
    ".tiff": "tiff",
    ".h5": "cxi",
    ".hdf5": "cxi",
    ".cxi": "cxi",
}
_LIBRARIES = {"tiff": "tifffile", "cxi": "h5py"}
_LARGEST_CLASSIC_TIFF = 2**32 - 2**28


def check_target(path: Path, overwrite: bool) -> None:
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder; give a file name")
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists; choose another name, or ask to overwrite it")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: there is no folder {path.parent}")
    if not os.access(path.parent, os.W_OK):
        raise PermissionError(f"cannot write {path}: its folder is read-only")


def kind_of(path: Path) -> str:
    """The format that a name asks for, once it is known that it can be written."""
    kind = KINDS.get(path.suffix.lower())
    if kind is None:
        raise ValueError(f"cannot write {path}: its extension must be one of {', '.join(KINDS)}")
    if kind in _LIBRARIES:
        require(_LIBRARIES[kind], "io")
    return kind


def open_locked(path: Path) -> BinaryIO:
    """Open or create a file that no other process is writing. The lock ends with the process."""
    import fcntl

    path.touch()
    file = path.open("r+b")
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        file.close()
        raise FileExistsError(f"another run is writing {path}") from None
    except OSError:
        pass  # Some network file systems have no locks.
    return file


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """A write that fails says neither which file it was nor, from numpy, why."""
    try:
        yield
    except OSError as error:
        if error.filename or (not error.errno and type(error) is not OSError):
            raise
        reason = error.strerror or f"it could not be written in full; is the disk full? ({error})"
        raise OSError(error.errno or errno.EIO, reason, str(path)) from None


@contextmanager
def atomic(path: Path, overwrite: bool) -> Iterator[BinaryIO]:
    """A file that takes the name ``path`` once it is whole. What a kill leaves behind is hidden,
    and is reused by the next attempt."""
    check_target(path, overwrite)
    draft = path.with_name(f".{path.name}.tmp")
    file = open_locked(draft)
    try:
        with naming(path), file:
            file.truncate(0)
            yield file
            file.flush()
            os.fsync(file.fileno())
            check_target(path, overwrite)
            draft.replace(path)
    except BaseException:
        draft.unlink(missing_ok=True)
        raise


class _HeldErrors(io.RawIOBase):
    """HDF5 can crash if a write fails under it, so the error is kept for us to raise."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = io.FileIO(file.fileno(), "r+", closefd=False)
        self.error: OSError | None = None

    def write(self, data: Any) -> int:
        remaining = memoryview(data).cast("B")
        size = len(remaining)
        try:
            while remaining and self.error is None:
                remaining = remaining[self._file.write(remaining) :]
        except OSError as error:
            self.error = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return self._file.truncate(size)
        except OSError as error:
            self.error = self.error or error
            return 0

    def readinto(self, buffer: Any) -> int:
        return self._file.readinto(buffer) or 0

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._file.seek(offset, whence)


@contextmanager
def new_cxi(file: BinaryIO) -> Iterator[Any]:
    target = _HeldErrors(file)
    try:
        with require("h5py", "io").File(target, "w") as root:
            root["cxi_version"] = 160
            yield root
    finally:
        if target.error is not None:
            raise target.error


def write_npy(file: BinaryIO, shape: Shape, dtype: Any, parts: Iterable[Array]) -> None:
    header = {"descr": npy.dtype_to_descr(np.dtype(dtype)), "fortran_order": False, "shape": shape}
    npy.write_array_header_1_0(file, header)
    for part in parts:
        file.write(np.ascontiguousarray(part, dtype).data)


def write_tiff(
    file: BinaryIO, shape: Shape, dtype: Any, parts: Iterable[Array], metadata: dict[str, Any]
) -> None:
    page = (1, *shape)[-2:]
    pages = (plane for part in parts for plane in np.asarray(part, dtype).reshape(-1, *page))
    require("tifffile", "io").imwrite(
        file,
        pages,
        shape=shape if len(shape) > 1 else page,
        dtype=dtype,
        photometric="minisblack",
        planarconfig=None,
        metadata=metadata,
        bigtiff=bytes_in(shape, dtype) > _LARGEST_CLASSIC_TIFF,
    )


def save_array(path: PathLike, array: ArrayLike, *, overwrite: bool = False) -> None:
    """Write any array as npy, TIFF or CXI, by extension. Masked pixels become NaN."""
    values = np.asarray(array)
    if isinstance(array, np.ma.MaskedArray) and np.ma.is_masked(array):
        values = np.where(np.ma.getmaskarray(array), np.nan, values)
    if values.dtype.kind not in "buifc" or not values.ndim:
        raise TypeError(
            f"array holds {values.dtype} of shape {values.shape}; give numbers on an axis"
        )
    kind = kind_of(Path(path))
    with atomic(Path(path), overwrite) as file:
        if kind == "npy":
            write_npy(file, values.shape, values.dtype, [values])
        elif kind == "tiff":
            write_tiff(file, values.shape, values.dtype, [values], {})
        else:
            with new_cxi(file) as root:
                root["entry_1/data_1/data"] = values
