"""EDF, CBF and MRC."""

import copy
import re
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from fastphase._internal.extras import require
from fastphase._internal.types import Array, Mask
from fastphase.io import _contents, _headers
from fastphase.io._contents import Contents, Entry, FormatError, UnsupportedError
from fastphase.io._tiff import logged_errors_raise

_CBF_BINARY_MARK = b"\x0c\x1a\x04\xd5"
_LONGEST_CBF_HEADER = 2**20
_MRC_HEADER_BYTES = 1024
_IMOD_STAMP = 1146047817
_IMOD_STAMP_OFFSET = 152
_MRC_2014 = 20140
_MRC_UNSUPPORTED = {3: "complex integers", 16: "colours", 101: "4 bits"}


def read_edf(path: Path, resources: ExitStack) -> Contents:
    image = resources.enter_context(require("fabio.edfimage", "io").EdfImage())
    with logged_errors_raise("fabio"):
        image.read(str(path))
        count, shape, dtype = image.nframes, tuple(image.shape), np.dtype(image.dtype)
    _contents.check_size(shape, dtype)
    if image.incomplete_file:
        raise FormatError("it is truncated")
    # An image's variance is a block of its own, after it.
    blocks = [str(image.get_frame(i).header.get("EDF_DataBlockID", "")) for i in range(count)]
    kept = [i for i, name in enumerate(blocks) if not name.lower().endswith(".error")] or [0]
    count = len(kept)
    for frame in map(image.get_frame, kept):
        if (tuple(frame.shape), frame.dtype) != (shape, dtype):
            raise UnsupportedError("its frames differ in shape or type")
        uncompressed = frame.header.get("Compression", "None").upper().startswith("NO")
        if uncompressed and frame.blobsize < _contents.bytes_in(shape, dtype):
            raise FormatError(f"it is truncated: a frame holds less than its shape {shape} needs")

    def read_frame(index: int) -> Array:
        with logged_errors_raise("fabio"):
            # Through a copy, since fabio keeps whatever a frame has read.
            return np.asarray(copy.copy(image.get_frame(kept[index])).data)

    entry = _contents.frames(count, shape, dtype, read_frame)
    headers = [image.get_frame(index).header for index in kept]
    dummies = [_headers.edf_dummy(header) for header in headers]

    def valid(index: int | None, values: Array) -> Mask:
        if count > 1 and index is None:
            return np.stack([valid(number, frame) for number, frame in enumerate(values)])
        dummy = dummies[index or 0] if count > 1 else dummies[0]
        if dummy is None:
            return np.ones(values.shape, np.bool_)
        return np.asarray(np.abs(values.astype(float) - dummy[0]) > dummy[1])

    if first := next(filter(None, dummies), None):
        entry.add_rule(valid, f"the dummy value {first[0]:g} marks gaps and bad pixels")
    if count < len(blocks):
        entry.notes.append(f"{len(blocks) - count} block(s) of errors were left out")
    _headers.apply_edf(entry, headers[0])
    if len({_headers.edf_number(header, "DataValueOffset") for header in headers}) > 1:
        entry.notes.append("DataValueOffset varies from frame to frame; the first was taken")
    return Contents.single(entry)


def read_cbf(path: Path, resources: ExitStack) -> Contents:
    with path.open("rb") as file:
        header, mark, _ = file.read(_LONGEST_CBF_HEADER).partition(_CBF_BINARY_MARK)
    fields = dict(re.findall(rb"X-Binary-Size([\w-]*): *(\d+)", header))
    if not mark or not {b"", b"-Second-Dimension", b"-Fastest-Dimension"} <= fields.keys():
        raise FormatError("it is truncated or damaged: its header is incomplete")
    shape = int(fields[b"-Second-Dimension"]), int(fields[b"-Fastest-Dimension"])
    _contents.check_size(shape, np.int32)
    packing = re.search(rb'conversions="?x-CBF_(\w+)', header, re.IGNORECASE)
    if not packing or packing[1].upper() != b"BYTE_OFFSET":
        name = packing[1].decode() if packing else "NONE"
        raise UnsupportedError(f"its compression is {name}, and only BYTE_OFFSET can be read")
    # No compression takes a pixel below one byte.
    stored = max(int(fields[b""]), shape[0] * shape[1])
    _contents.check_complete(path, len(header) + len(mark) + stored)

    with logged_errors_raise("fabio"):
        values = np.asarray(require("fabio.cbfimage", "io").CbfImage().read(str(path)).data)
    entry = _contents.whole(values.shape, values.dtype, lambda: values)
    _headers.apply_pilatus(entry, text := header.decode(errors="replace"), is_mask=True)
    _headers.apply_image_cif(entry, text)
    with path.open("rb") as file:
        file.seek(len(header) + len(mark) + stored)
        if _CBF_BINARY_MARK in file.read(_LONGEST_CBF_HEADER):
            entry.notes.append("it holds further frames, and only the first was read")
    return Contents.single(entry)


def read_mrc(path: Path, resources: ExitStack) -> Contents:
    utilities = require("mrcfile.utils", "io")
    _contents.check_complete(path, _MRC_HEADER_BYTES)
    with require("mrcfile", "io").open(path, header_only=True) as file:
        header = file.header
        if kind := _MRC_UNSUPPORTED.get(int(header.mode)):
            raise UnsupportedError(f"its mode is {header.mode}, of {kind}")
        shape = tuple(map(int, utilities.data_shape_from_header(header)))
        dtype = utilities.data_dtype_from_header(header)
        offset = _MRC_HEADER_BYTES + int(header.nsymbt)
    entry = _contents.raw(path, offset, shape, dtype)
    entry = _mrc_bytes(entry, header) if dtype == np.int8 else entry
    entry.note_surplus(path, offset + _contents.bytes_in(shape, dtype))
    if (order := (int(header.mapc), int(header.mapr), int(header.maps))) not in (
        (1, 2, 3),
        (0, 0, 0),
    ):
        entry.notes.append(f"its axes are in the order {order}, and were read as they are stored")
    if header.mx > 0 and (side := float(header.cella.x) / int(header.mx)) not in (0, 1):
        entry.notes.append(
            f"its voxel size of {side:.6g} angstroms is not a camera's, and was not used"
        )
    return Contents.single(entry)


def _mrc_bytes(entry: Entry, header: Any) -> Entry:
    """Bytes are signed since MRC2014. Before it they were mostly not, and IMOD flags which."""
    stamp, flags = np.frombuffer(header.tobytes(), header.dtype["nx"], 2, _IMOD_STAMP_OFFSET)
    if stamp == _IMOD_STAMP and flags & 1:
        note = "IMOD stores bytes less 128, which was added back"
        return _contents.converted(entry, lambda part: part.view(np.uint8) ^ np.uint8(128), note)
    old = not _MRC_2014 <= header.nversion < 10 * _MRC_2014
    if stamp == _IMOD_STAMP or header.dmax > 127:
        note = "its header says that the bytes are unsigned"
        return _contents.converted(entry, lambda part: part.view(np.uint8), note)
    if old and not header.dmin < header.dmax:
        entry.notes.append("its header does not say whether bytes are signed; they were read so")
    return entry
