"""MATLAB's v5 and v7.3 files. Both give arrays with the axes that MATLAB shows."""

import dataclasses
import struct
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from fastphase._internal.extras import require
from fastphase._internal.types import Array
from fastphase.io import _contents, _hdf5
from fastphase.io._contents import Contents, Entry, FormatError
from fastphase.io._hdf5_links import open_hdf5, walk

_TYPES = {"double": "f8", "single": "f4", "logical": "?"} | {
    f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_HEADER_BYTES = 128


def read_matlab(path: Path, resources: ExitStack) -> Contents:
    with path.open("rb") as file:
        is_hdf5 = file.read(16).startswith(b"MATLAB 7.3")
    return _read_v73(path, resources) if is_hdf5 else _read_v5(path)


def _read_v5(path: Path) -> Contents:
    matlab = require("scipy.io", "io")
    _check_variables(path)

    def load(name: str) -> Array:
        return np.asarray(matlab.loadmat(path, variable_names=[name], appendmat=False)[name])

    def entry(name: str, shape: tuple[int, ...], dtype: str) -> Entry:
        def read() -> Array:
            # MATLAB stores whole numbers in the smallest type that holds them.
            values = load(name)
            return values if values.dtype.kind == "c" else values.astype(dtype, copy=False)

        return _contents.whole(shape, dtype, read)

    entries = {}
    for name, shape, kind in matlab.whosmat(path, appendmat=False):
        if kind in _TYPES:
            entries[name] = entry(name, tuple(shape), _TYPES[kind])
        elif kind == "struct" and shape == (1, 1):
            entries.update(_fields(name, load(name)))
    return Contents(entries)


def _check_variables(path: Path) -> None:
    """scipy lists a truncated file's variables as if they were all."""
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
        if not header.startswith(b"MATLAB"):
            raise FormatError("it is not a MATLAB file of version 5 or later")
        tag = struct.Struct(">II" if header.endswith(b"MI") else "<II")
        end = _HEADER_BYTES
        while end != path.stat().st_size:
            _contents.check_complete(path, end + tag.size)
            file.seek(end)
            end += tag.size + tag.unpack(file.read(tag.size))[1]
            _contents.check_complete(path, end)


def _fields(name: str, value: Any) -> Iterator[tuple[str, Entry]]:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(f"{name}/{field}", value[field].item())
    elif value.dtype.kind in "buifc":
        yield name, _contents.whole(value.shape, value.dtype, lambda: value)


def _read_v73(path: Path, resources: ExitStack) -> Contents:
    contents = Contents({})
    for name, dataset in walk(open_hdf5(path, resources), contents.broken):
        kind = dataset.attrs.get("MATLAB_class", b"")
        kind = kind.decode() if isinstance(kind, bytes) else kind
        if kind in _TYPES and not name.startswith("/#") and "MATLAB_empty" not in dataset.attrs:
            contents.entries[name[1:]] = _transposed(dataset, np.dtype(_TYPES[kind]), resources)
    return contents


def _transposed(dataset: Any, dtype: np.dtype[Any], resources: ExitStack) -> Entry:
    is_complex = dataset.dtype.names is not None
    if is_complex:
        dtype = np.result_type(dtype, np.complex64)

    def read(index: int | None) -> Array:
        stored = dataset[() if index is None else (..., index)]
        values = stored["real"] + 1j * stored["imag"] if is_complex else stored
        return np.ascontiguousarray(values.T, dtype)

    # MATLAB takes what was never written for zeros.
    entry = _hdf5.dataset_entry(dataset, resources, mask_unwritten=False)
    return dataclasses.replace(entry, shape=entry.shape[::-1], dtype=dtype, read=read)
