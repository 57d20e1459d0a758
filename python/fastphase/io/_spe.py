"""Princeton Instruments' SPE, versions 2 and 3."""

import re
import struct
from contextlib import ExitStack
from pathlib import Path

from fastphase._internal.types import Array
from fastphase.io import _contents
from fastphase.io._contents import Contents, FormatError, UnsupportedError

_HEADER_BYTES = 4100
_LONGEST_FOOTER = 2**24
_FIELDS = {
    "width": (42, "H"), "type": (108, "h"), "geometry": (600, "H"), "height": (656, "H"),
    "footer": (678, "Q"), "count": (1446, "i"), "regions": (1510, "h"), "version": (1992, "f"),
}  # fmt: skip
_TYPES = {0: "<f4", 1: "<i4", 2: "<i2", 3: "<u2", 5: "<f8", 6: "u1", 8: "<u4"}
# Version 3 can put time stamps of 8 bytes after each frame, up to about so many bytes.
_MOST_STAMP_BYTES = 64


def _stride_without_footer(room: int, count: int, size: int) -> int:
    stride, rest = divmod(room, max(count, 1))
    if rest or not 0 <= stride - size <= _MOST_STAMP_BYTES:
        raise FormatError("it is truncated: its footer, which says where frames lie, is missing")
    return stride


def read_spe(path: Path, resources: ExitStack) -> Contents:
    _contents.check_complete(path, _HEADER_BYTES)
    length = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(_HEADER_BYTES)
        said = {key: struct.unpack_from(f"<{t}", head, at)[0] for key, (at, t) in _FIELDS.items()}
        has_footer = said["version"] >= 3
        end = said["footer"] if has_footer and said["footer"] >= _HEADER_BYTES else length
        file.seek(min(end, length))
        footer = file.read(_LONGEST_FOOTER)
    if said["type"] not in _TYPES:
        raise UnsupportedError(f"its pixels are of the type {said['type']}")
    if len(re.findall(rb'<DataBlock[^>]*type="Region"', footer)) > 1:
        raise UnsupportedError("its frames have several regions of interest; export one of them")
    shape, dtype, count = (said["height"], said["width"]), _TYPES[said["type"]], said["count"]
    _contents.check_size(shape, dtype)
    size, room, notes = _contents.bytes_in(shape, dtype), end - _HEADER_BYTES, []
    if not size:
        raise FormatError(f"its header declares the impossible shape {shape}")

    stated = re.search(rb'<DataBlock(?=[^>]*type="Frame")[^>]*stride="(\d+)"', footer)
    stride = max(int(stated[1]), size) if stated else size
    if has_footer and not stated:
        stride = _stride_without_footer(room, count, size)
        notes.append("its footer is missing, so the frames were spaced evenly over its length")
    _contents.check_complete(path, _HEADER_BYTES + count * stride)
    held, rest = divmod(min(end, length) - _HEADER_BYTES, stride)
    if held > count:
        what = "which were not read" if rest else "and all were read"
        notes.append(f"its header counts {count} frame(s), but there is room for {held}, {what}")
        count = count if rest else held
    if said["regions"] > 1 and not has_footer:
        notes.append(f"its {said['regions']} regions of interest were read as one frame")
    if said["geometry"] and not has_footer:
        notes.append("its header says that the camera's image was turned or flipped")

    def read_frame(index: int) -> Array:
        return _contents.raw(path, _HEADER_BYTES + index * stride, shape, dtype).read(None)

    entry = _contents.frames(max(count, 0), shape, dtype, read_frame)
    entry.notes += notes
    return Contents.single(entry)
