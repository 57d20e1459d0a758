"""FITS, Princeton Instruments' SPE, and Gatan's DM3 and DM4."""

import re
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from fastphase._internal.extras import require
from fastphase._internal.types import Array
from fastphase.io import _contents, _metadata
from fastphase.io._contents import Contents, Entry, FormatError
from fastphase.io._metadata import Metadata

_MICROMETRE = 1e-6
_SPE_HEADER_BYTES = 4100
_LONGEST_SPE_FOOTER = 2**24


def read_fits(path: Path, resources: ExitStack) -> Contents:
    fits = require("astropy.io.fits", "cameras")
    with warnings.catch_warnings():
        # A truncated file is refused below, by name.
        warnings.simplefilter("ignore")
        file = resources.enter_context(path.open("rb"))
        units = resources.enter_context(fits.open(file, memmap=False, lazy_load_hdus=False))
    entries = {}
    for number, unit in enumerate(units):
        if unit.is_image and unit.shape and 0 not in unit.shape:
            name = unit.name if unit.name and unit.name not in entries else f"hdu_{number}"
            entries[name] = _fits_entry(path, unit, isinstance(unit, fits.CompImageHDU))
    return Contents(entries, [name for name in entries if name in ("PRIMARY", "SCI")][:1])


def _fits_entry(path: Path, unit: Any, compressed: bool) -> Entry:
    header, shape = unit.header, tuple(unit.shape)
    _contents.check_size(shape[-2:], f"u{abs(header['BITPIX']) // 8}")
    if not compressed:
        _contents.check_complete(path, unit.fileinfo()["datLoc"] + unit.size)
    # The type follows from BSCALE, BZERO and BLANK, which the library applies.
    dtype = np.asarray(unit.section[(slice(1),) * len(shape)]).dtype
    entry = Entry(shape, dtype, lambda i: np.asarray(unit.section[... if i is None else i], dtype))
    if "BLANK" in header and dtype.kind in "iu":
        blank = header["BLANK"] + int(header.get("BZERO", 0))
        entry.add_rule(lambda _, values: values != blank, f"{blank} marks undefined pixels")
    sides = (_metadata.length(header.get(f"{axis}PIXSZ"), _MICROMETRE) for axis in "YX")
    entry.metadata = Metadata(pixel_size=_metadata.pixel_size(*sides))
    return entry


def read_spe(path: Path, resources: ExitStack) -> Contents:
    _contents.check_complete(path, _SPE_HEADER_BYTES)
    imageio = require("imageio.v3", "cameras")
    file = resources.enter_context(imageio.imopen(path, "r", plugin="SPE", check_filesize=False))
    properties = file.properties(index=...)
    (count, *frame), dtype = map(int, properties.shape), properties.dtype
    shape, size = tuple(frame), _contents.bytes_in(tuple(frame), dtype)
    _contents.check_size(shape, dtype)
    # Version 3 can put time stamps between the frames, which only its footer tells.
    with path.open("rb") as raw:
        raw.seek(min(_SPE_HEADER_BYTES + count * size, path.stat().st_size))
        footer = raw.read(_LONGEST_SPE_FOOTER)
    if len(re.findall(rb'<DataBlock[^>]*type="Region"', footer)) > 1:
        raise FormatError("its frames have several regions of interest; export one of them")
    stated = re.search(rb'<DataBlock(?=[^>]*type="Frame")[^>]*stride="(\d+)"', footer)
    stride = int(stated[1]) if stated else size
    _contents.check_complete(path, _SPE_HEADER_BYTES + count * stride)

    def read_frame(index: int) -> Array:
        return _contents.raw(path, _SPE_HEADER_BYTES + index * stride, shape, dtype).read(None)

    return Contents.single(_contents.frames(count, shape, dtype, read_frame))


def read_digital_micrograph(path: Path, resources: ExitStack) -> Contents:
    try:
        signals = require("rsciio.digitalmicrograph", "cameras").file_reader(str(path), lazy=True)
    except NotImplementedError as error:
        raise FormatError(
            f"it is a colour image, or of another kind that cannot be read ({error})"
        ) from None

    def entry_of(data: Any) -> Entry:
        def read(index: int | None) -> Array:
            part = data if index is None else data[index]
            return np.array(part.compute(scheduler="synchronous"))

        return Entry(tuple(map(int, data.shape)), data.dtype, read)

    entries = [entry_of(signal["data"]) for signal in signals]
    if len(entries) == 1:
        return Contents.single(entries[0])
    return Contents({f"image_{number}": entry for number, entry in enumerate(entries)})
