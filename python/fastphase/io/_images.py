"""TIFF, PNG and BMP."""

import logging
import re
import struct
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from fastphase._internal.extras import require
from fastphase._internal.types import Array
from fastphase.io import _contents, _headers
from fastphase.io._contents import Contents, Entry, FormatError

_TIFF_MIN_IS_WHITE = 0
_TIFF_PALETTE = 3
# For each orientation: whether to transpose, and then the steps along rows and columns.
_TIFF_ORIENTATIONS = {
    2: (False, 1, -1), 3: (False, -1, -1), 4: (False, -1, 1),
    5: (True, 1, 1), 6: (True, 1, -1), 7: (True, -1, -1), 8: (True, -1, 1),
}  # fmt: skip
_PNG_HEADER = struct.Struct(">16xIIBB")


@contextmanager
def logged_errors_raise(library: str) -> Iterator[None]:
    """Some libraries only log that a file is damaged, and hand back what there is."""
    errors: list[str] = []

    class Collect(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.levelno >= logging.ERROR:
                errors.append(record.getMessage())

    logger, handler = logging.getLogger(library), Collect()
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
    if errors:
        raise FormatError(f"it is truncated or damaged ({errors[0]})")


def read_tiff(path: Path, resources: ExitStack) -> Contents:
    tiff = resources.enter_context(require("tifffile", "io").TiffFile(path))
    with logged_errors_raise("tifffile"):
        pages = len(tiff.pages)
        series = tiff.series
    # The chain of pages ends in a zero; one that just stops has lost its end.
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    if not pages or tiff.filehandle.read(tiff.tiff.offsetsize) != bytes(tiff.tiff.offsetsize):
        raise FormatError(f"it is truncated after {pages} page(s)")
    entries = [_as_shown(_series_entry(path, one), one) for one in series]

    first = entries[0]
    alike = all((entry.shape, entry.dtype) == (first.shape, first.dtype) for entry in entries)
    if len(entries) > 1 and alike:
        # Frames that were appended one at a time each count as a series.
        def read(index: int | None) -> Array:
            if index is None:
                return np.stack([entry.read(None) for entry in entries])
            return entries[index].read(None)

        stack = Entry((len(entries), *first.shape), first.dtype, read, notes=first.notes)
        stack.rules, stack.metadata = first.rules, first.metadata
        return Contents.single(stack)
    if len(entries) == 1:
        return Contents.single(first)
    return Contents({f"series_{number}": entry for number, entry in enumerate(entries)})


def _as_shown(entry: Entry, series: Any) -> Entry:
    """With light as high values, the first row at the top, and a detector's codes masked."""
    page = series.keyframe
    if page.photometric == _TIFF_MIN_IS_WHITE and "PhotometricInterpretation" in page.tags:
        if series.kind == "imagej" or entry.dtype.kind not in "bu":
            # In ImageJ this is only an inverted colour table.
            entry.notes.append("it is shown with 0 as white, but its values were kept")
        else:
            white = np.array(2**page.bitspersample - 1).astype(entry.dtype)
            entry = _contents.converted(
                entry, lambda part: white ^ part, "0 is white, so it was inverted"
            )
    orientation = int(page.tags.valueof("Orientation", 1))
    if orientation in _TIFF_ORIENTATIONS and len(entry.shape) > 1:
        transposed, down, across = _TIFF_ORIENTATIONS[orientation]

        def turn(part: Array) -> Array:
            upright = part.swapaxes(-1, -2) if transposed else part
            return np.ascontiguousarray(upright[..., ::down, ::across])

        entry = _contents.converted(entry, turn, f"it was turned from orientation {orientation}")
    maker = " ".join(str(page.tags.valueof(tag, "")) for tag in ("Model", "Software"))
    if re.search("pilatus|eiger|dectris", f"{maker} {page.description}", re.IGNORECASE):
        _headers.apply_pilatus(entry, page.description)
    return entry


def _series_entry(path: Path, series: Any) -> Entry:
    shape, dtype, page = tuple(series.shape), series.dtype, series.keyframe
    _contents.check_size(tuple(page.shape), dtype)
    # tifffile itself stores a stack of three or four frames as the planes of a colour image.
    colors = series.axes.find("S") if series.axes[0] != "S" or series.kind != "shaped" else -1
    palette = page.photometric == _TIFF_PALETTE and series.kind != "imagej"
    if series.dataoffset is not None and colors < 0 and not palette:
        return _contents.raw(
            path, series.dataoffset, shape, dtype.newbyteorder(series.parent.byteorder)
        )

    for frame in series.pages:
        if frame is None:
            raise FormatError("it is truncated: a page is missing")
        ends = np.add(frame.dataoffsets, frame.databytecounts)
        _contents.check_complete(path, int(ends.max(initial=0)))

    def to_grey(values: Array, dropped: int = 0) -> Array:
        if palette:
            _contents.grey(page.colormap.T)
            return np.asarray(page.colormap[0][values] >> (8 if dtype.itemsize == 1 else 0), dtype)
        return values if colors < 0 else _contents.grey(np.moveaxis(values, colors - dropped, -1))

    grey_shape = shape if colors < 0 else shape[:colors] + shape[colors + 1 :]
    per_frame, extra = divmod(len(series.pages), shape[0])
    if extra or len(shape) == len(page.shape):
        return _contents.whole(grey_shape, dtype, lambda: to_grey(series.asarray()))

    def read(index: int | None) -> Array:
        if index is None:
            return to_grey(series.asarray())
        pages = range(index * per_frame, (index + 1) * per_frame)
        return to_grey(series.asarray(key=pages).reshape(shape[1:]), 1)

    return Entry(grey_shape, dtype, read)


def read_picture(path: Path, resources: ExitStack) -> Contents:
    with path.open("rb") as file:
        head = file.read(_PNG_HEADER.size)
    if head.startswith(b"\x89PNG"):
        width, height, depth, color_type = _PNG_HEADER.unpack(head)
        _contents.check_size((height, width, 4), f"u{max(depth // 8, 1)}")
        if depth == 16 and color_type != 0:
            # Pillow would keep only the upper eight bits.
            return _picture(require("imagecodecs", "io").png_decode(path.read_bytes()))
    pillow = require("PIL.Image", "io")
    try:
        image = resources.enter_context(pillow.open(path, formats=["PNG", "BMP"]))
    except pillow.DecompressionBombError as error:
        raise FormatError(f"its header declares too many pixels: {error}") from None
    if getattr(image, "n_frames", 1) > 1:
        raise FormatError("it is animated; save the frames as a TIFF stack")
    return _picture(np.array(image.convert("RGB") if image.mode in ("P", "PA") else image))


def _picture(values: Array) -> Contents:
    image = _contents.grey(values) if values.ndim == 3 else values
    return Contents.single(_contents.whole(image.shape, image.dtype, lambda: image))
