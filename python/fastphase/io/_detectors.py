"""EDF, CBF and MRC."""

import copy
import re
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from fastphase._internal.extras import require
from fastphase._internal.types import Array
from fastphase.io import _contents
from fastphase.io._contents import Contents, Entry, FormatError
from fastphase.io._images import logged_errors_raise

_CBF_BINARY_MARK = b"\x0c\x1a\x04\xd5"
_LONGEST_CBF_HEADER = 2**20
_MRC_HEADER_BYTES = 1024


def read_edf(path: Path, resources: ExitStack) -> Contents:
    image = resources.enter_context(require("fabio.edfimage", "io").EdfImage())
    with logged_errors_raise("fabio"):
        image.read(str(path))
        count, shape, dtype = image.nframes, tuple(image.shape), np.dtype(image.dtype)
    _contents.check_size(shape, dtype)
    if image.incomplete_file:
        raise FormatError("it is truncated")
    for frame in map(image.get_frame, range(count)):
        if (tuple(frame.shape), frame.dtype) != (shape, dtype):
            raise FormatError("its frames differ in shape or type")
        uncompressed = frame.header.get("Compression", "None").upper().startswith("NO")
        if uncompressed and frame.blobsize < _contents.bytes_in(shape, dtype):
            raise FormatError(f"it is truncated: a frame holds less than its shape {shape} needs")

    def read_frame(index: int) -> Array:
        with logged_errors_raise("fabio"):
            # Through a copy, since fabio keeps whatever a frame has read.
            return np.asarray(copy.copy(image.get_frame(index)).data)

    if count == 1:
        first = read_frame(0)
        return Contents.single(_contents.whole(shape, dtype, lambda: first))
    return Contents.single(
        Entry(
            (count, *shape),
            dtype,
            lambda i: np.stack(list(map(read_frame, range(count)))) if i is None else read_frame(i),
        )
    )


def read_cbf(path: Path, resources: ExitStack) -> Contents:
    with path.open("rb") as file:
        header, mark, _ = file.read(_LONGEST_CBF_HEADER).partition(_CBF_BINARY_MARK)
    fields = dict(re.findall(rb"X-Binary-Size([\w-]*): *(\d+)", header))
    if not mark or not {b"", b"-Second-Dimension", b"-Fastest-Dimension"} <= fields.keys():
        raise FormatError("it is truncated or damaged: its header is incomplete")
    shape = int(fields[b"-Second-Dimension"]), int(fields[b"-Fastest-Dimension"])
    _contents.check_size(shape, np.int32)
    # No compression takes a pixel below one byte.
    stored = max(int(fields[b""]), shape[0] * shape[1])
    _contents.check_complete(path, len(header) + len(mark) + stored)

    with logged_errors_raise("fabio"):
        values = np.asarray(require("fabio.cbfimage", "io").CbfImage().read(str(path)).data)
    entry = _contents.whole(values.shape, values.dtype, lambda: values)
    entry.valid = lambda index, part: part >= 0
    entry.notes.append("negative values are the detector's codes for gaps and bad pixels")
    return Contents.single(entry)


def read_mrc(path: Path, resources: ExitStack) -> Contents:
    utilities = require("mrcfile.utils", "io")
    _contents.check_complete(path, _MRC_HEADER_BYTES)
    with require("mrcfile", "io").open(path, header_only=True) as file:
        header = file.header
        shape = tuple(map(int, utilities.data_shape_from_header(header)))
        dtype = utilities.data_dtype_from_header(header)
        offset = _MRC_HEADER_BYTES + int(header.nsymbt)
    return Contents.single(_contents.raw(path, offset, shape, dtype))
