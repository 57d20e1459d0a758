"""npy and npz. Nothing is unpickled."""

import zipfile
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from fastphase._internal.types import Array, Shape
from fastphase.io import _contents
from fastphase.io._contents import Contents, Entry, FormatError

_PICKLED = "it holds pickled Python objects, which are never loaded; save a plain numeric array"


def _header(file: IO[bytes]) -> tuple[Shape, bool, np.dtype[Any]]:
    old = npy.read_magic(file) == (1, 0)
    return (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)


def read_npy(path: Path, resources: ExitStack) -> Contents:
    with path.open("rb") as file:
        shape, fortran, dtype = _header(file)
        offset = file.tell()
    if dtype.hasobject:
        raise FormatError(_PICKLED)
    if not fortran:
        entry = _contents.raw(path, offset, shape, dtype)
        entry.note_surplus(path, offset + _contents.bytes_in(shape, dtype))
        return Contents.single(entry)
    _contents.check_complete(path, offset + _contents.bytes_in(shape, dtype))
    return Contents.single(_contents.whole(shape, dtype, lambda: np.load(path, allow_pickle=False)))


def read_npz(path: Path, resources: ExitStack) -> Contents:
    archive = resources.enter_context(zipfile.ZipFile(path))
    contents = Contents({})
    for member in archive.namelist():
        if member.endswith(".npy"):
            file = resources.enter_context(archive.open(member))
            shape, fortran, dtype = _header(file)
            if dtype.hasobject:
                contents.broken[member[:-4]] = _PICKLED
            else:
                contents.entries[member[:-4]] = _member(file, shape, fortran, dtype)
    return contents


def _member(file: IO[bytes], shape: Shape, fortran: bool, dtype: np.dtype[Any]) -> Entry:
    offset = file.tell()

    def read(index: int | None = None) -> Array:
        part = shape if index is None else shape[1:]
        size = _contents.bytes_in(part, dtype)
        file.seek(offset + (index or 0) * size)
        data = bytearray(file.read(size))
        if len(data) < size:
            raise FormatError("it is truncated: an array is shorter than its header declares")
        return np.frombuffer(data, dtype).reshape(part, order="F" if fortran else "C")

    return _contents.whole(shape, dtype, read) if fortran else Entry(shape, dtype, read)
