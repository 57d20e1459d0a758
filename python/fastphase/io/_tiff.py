"""TIFF, with the conventions of ImageJ, OME and Pilatus."""

import dataclasses
import logging
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from fastphase._internal.extras import require
from fastphase._internal.types import Array
from fastphase.io import _channels, _contents, _headers, _metadata, _pictures
from fastphase.io._contents import Contents, Entry, FormatError, UnsupportedError

_TIFF_MIN_IS_WHITE = 0
_TIFF_PALETTE = 3
# For each orientation: whether to transpose, and then the steps along rows and columns.
_TIFF_ORIENTATIONS = {
    2: (False, 1, -1), 3: (False, -1, -1), 4: (False, -1, 1),
    5: (True, 1, 1), 6: (True, 1, -1), 7: (True, -1, -1), 8: (True, -1, 1),
}  # fmt: skip
_TIFF_JPEG = (6, 7, 34892)
# Black or white as zero, red, green and blue, a palette, luma and chroma, and a raw mosaic.
_TIFF_COLOUR_SPACES = (0, 1, 2, 3, 6, 32803, 34892)
_TIFF_LUMA_CHROMA = 6
# The bits of NewSubfileType for a reduced copy and for a transparency mask.
_TIFF_NOT_A_FRAME = 0b101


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


def read_tiff(path: Path, resources: ExitStack, **conventions: bool) -> Contents:
    tiff = resources.enter_context(require("tifffile", "io").TiffFile(path, **conventions))
    with logged_errors_raise("tifffile"):
        pages = len(tiff.pages)
        series = tiff.series
    # The chain of pages ends in a zero; one that just stops has lost its end.
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    if not pages or tiff.filehandle.read(tiff.tiff.offsetsize) != bytes(tiff.tiff.offsetsize):
        raise FormatError(f"it is truncated after {pages} page(s)")
    frames = [one for one in series if not one.keyframe.subfiletype & _TIFF_NOT_A_FRAME] or series
    entries = [_as_shown(_series_entry(path, one), one) for one in frames]
    first = entries[0]
    if len(frames) < len(series):
        first.notes.append("pages that are marked as thumbnails or masks were left out")
    elif (
        len(series) == len(series[0].levels) == 1
        and series[0].size < pages * series[0].keyframe.size
    ):
        used = series[0].size // series[0].keyframe.size
        first.notes.append(f"its description counts {used} frame(s) of its {pages} pages")

    alike = all((entry.shape, entry.dtype) == (first.shape, first.dtype) for entry in entries)
    if len(entries) > 1 and alike:
        # Frames that were appended one at a time each count as a series.
        def read(index: int | None, parts: list[Entry] = entries) -> Array:
            if index is None:
                return np.stack([entry.read(None) for entry in parts])
            return parts[index].read(None)

        shape = (len(entries), *first.shape)
        entries = [dataclasses.replace(first, shape=shape, read=read, streams=True)]
    for entry, one in zip(entries, frames, strict=False):
        _offer_channels(entry, one)
    contents = Contents({f"series_{number}": entry for number, entry in enumerate(entries)})
    contents = Contents.single(entries[0]) if len(entries) == 1 else contents
    if tiff.is_ome or tiff.is_mmstack:
        owners = {Path(page.parent.filehandle.path) for one in frames for page in one.pages if page}
        if others := sorted(file for file in owners if not file.samefile(path)):
            entries[0].files += others
            entries[0].notes.append(f"its frames lie in a set of {len(others) + 1} files")
            contents.alone = lambda: read_tiff(path, resources, is_ome=False, is_mmstack=False)
    return contents


def _has_colours(series: Any) -> bool:
    # tifffile itself stores a stack of three or four frames as the planes of a colour image.
    return _has_palette(series) or (
        "S" in series.axes and (series.axes[0] != "S" or series.kind != "shaped")
    )


def _has_palette(series: Any) -> bool:
    return bool(series.keyframe.photometric == _TIFF_PALETTE and series.kind != "imagej")


def _offer_channels(entry: Entry, series: Any) -> None:
    if _has_colours(series):
        page, count = series.keyframe, entry.shape[-3]
        if page.photometric > 1 or count == 2:
            _channels.offer_colours(entry, -3)
        else:
            _channels.offer(entry, list(map(str, range(count))), -3)
    elif "C" in series.axes[:-2]:
        axis = series.axes.index("C") - len(series.axes)
        _channels.offer(entry, list(map(str, range(entry.shape[axis]))), axis, always=False)


def _apply_imagej(entry: Entry, said: dict[str, Any]) -> None:
    """Its calibration 0 is a straight line, which is also how it stores signed values."""
    offset, scale = (_metadata.number(said.get(key)) for key in ("c0", "c1"))
    if said.get("cf") == 0 and scale:
        entry.calibrate((offset or 0) / scale, scale)
    elif "cf" in said:
        entry.notes.append(f"its ImageJ calibration, function {said['cf']}, was not applied")
    if said.get("unit") not in (None, "pixel"):
        entry.notes.append(f"its scale in {said['unit']} may not be the camera's, and was not used")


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
    if page.compression in _TIFF_JPEG:
        entry.notes.append(_pictures.LOSSY)
    if series.kind == "ome" and "PhysicalSizeX" in series.parent.ome_metadata:
        entry.notes.append("its PhysicalSizeX may not be the camera's, and was not used")
    _apply_imagej(entry, series.parent.imagej_metadata or {})
    return entry


def _series_entry(path: Path, series: Any) -> Entry:
    """Any colours come before the rows."""
    shape, dtype, page = tuple(series.shape), series.dtype, series.keyframe
    _contents.check_size(tuple(page.shape), dtype)
    is_luma = page.photometric == _TIFF_LUMA_CHROMA and page.compression not in _TIFF_JPEG
    if page.photometric not in _TIFF_COLOUR_SPACES or is_luma:
        raise UnsupportedError(f"its colour space is {page.photometric!r}; save it as grey or RGB")
    if series.dataoffset is not None and not _has_colours(series):
        return _contents.raw(
            path, series.dataoffset, shape, dtype.newbyteorder(series.parent.byteorder)
        )

    for frame in series.pages:
        if frame is None:
            raise FormatError("it is truncated: a page, or a file of its set, is missing")
        ends = np.add(frame.dataoffsets, frame.databytecounts)
        _contents.check_complete(Path(frame.parent.filehandle.path), int(ends.max(initial=0)))

    place = series.axes.find("S") - len(shape) if _has_colours(series) else None

    def arranged(values: Array) -> Array:
        if _has_palette(series):
            table = (page.colormap >> (8 if dtype.itemsize == 1 else 0)).astype(dtype)
            return np.asarray(np.moveaxis(table[:, values], 0, -3))
        return values if place is None else np.moveaxis(values, place, -3)

    shown = shape
    if _has_palette(series):
        shown = (*shape[:-2], len(page.colormap), *shape[-2:])
    elif place is not None:
        shown = np.moveaxis(np.broadcast_to(0, shape), place, -3).shape
    per_frame, extra = divmod(len(series.pages), shape[0])
    if extra or len(shape) == len(page.shape):
        return _contents.whole(shown, dtype, lambda: arranged(series.asarray()))

    def read(index: int | None) -> Array:
        if index is None:
            return arranged(series.asarray())
        pages = range(index * per_frame, (index + 1) * per_frame)
        return arranged(series.asarray(key=pages).reshape(shape[1:]))

    return Entry(shown, dtype, read)
