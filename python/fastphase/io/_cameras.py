"""FITS, and Gatan's DM3 and DM4."""

import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from fastphase._internal.extras import require
from fastphase._internal.types import Array
from fastphase.io import _channels, _contents, _metadata, _units
from fastphase.io._contents import Contents, Entry
from fastphase.io._metadata import Metadata

# Keywords that change what the values mean, and that cameras use in too many ways to apply.
_NOTED_KEYWORDS = ("PEDESTAL", "BLKLEVEL", "BAYERPAT", "ROWORDER", "WAVELEN", "WAVELNTH")
_FITS_FLAGS = ("DQ", "MASK", "BPM", "FLAGS")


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
            header = unit.header.copy()
            if "BLANK" in header and (header["BITPIX"], header.get("BZERO")) == (8, -128):
                # The library would put NaN into the integers.
                unit = resources.enter_context(fits.open(path, memmap=False, ignore_blank=True))[
                    number
                ]
            entries[name] = _fits_entry(path, unit, header, isinstance(unit, fits.CompImageHDU))
    for flags in entries.keys() & _FITS_FLAGS:
        for name in entries.keys() - _FITS_FLAGS:
            entries[name].doubt(
                f"the mask {flags} was not used, since it may mark good pixels or bad ones"
            )
    return Contents(entries, [name for name in entries if name in ("PRIMARY", "SCI")][:1])


def _fits_entry(path: Path, unit: Any, header: Any, compressed: bool) -> Entry:
    shape = tuple(unit.shape)
    _contents.check_size(shape[-2:], f"u{abs(header['BITPIX']) // 8}")
    if not compressed:
        _contents.check_complete(path, unit.fileinfo()["datLoc"] + unit.size)
    # The type follows from BSCALE, BZERO and BLANK, which the library applies.
    dtype = np.asarray(unit.section[(slice(1),) * len(shape)]).dtype
    entry = Entry(shape, dtype, lambda i: np.asarray(unit.section[... if i is None else i], dtype))
    if "BLANK" in header and dtype.kind in "iu":
        blank = header["BLANK"] + int(header.get("BZERO", 0))
        entry.add_rule(lambda _, values: values != blank, f"{blank} marks undefined pixels")
    if (level := _metadata.number(header.get("SATURATE"))) and level > 0:
        entry.add_rule(lambda _, values: values < level, f"values from {level:.10g} are saturated")
    entry.notes += [
        f"{key} = {header[key]} was not applied" for key in _NOTED_KEYWORDS if header.get(key)
    ]
    kind = str(header.get("IMAGETYP", header.get("FRAMETYP", "")))
    if any(word in kind.lower() for word in ("dark", "bias", "flat", "zero")):
        entry.notes.append(f"it is marked as {kind!r}, and not as a frame of the sample")
    sides = (
        _units.stated("pixel", key, header.get(key), "", entry.notes, "um")
        for key in ("YPIXSZ", "XPIXSZ")
    )
    entry.metadata = Metadata(pixel_size=_metadata.pixel_size(*sides))
    return entry


def _micrograph_entry(signal: dict[str, Any]) -> Entry:
    data = signal["data"]

    def read(index: int | None) -> Array:
        part = data if index is None else data[index]
        return np.array(part.compute(scheduler="synchronous") if hasattr(part, "compute") else part)

    if data.dtype.names:
        entry = _channels.picture(np.stack([data[colour] for colour in "RGB"], axis=-1))
    else:
        entry = Entry(tuple(map(int, data.shape)), data.dtype, read)
    image = signal["original_metadata"]["ImageList"]["TagGroup0"]["ImageData"]
    brightness = image.get("Calibrations", {}).get("Brightness", {})
    origin, scale = (_metadata.number(brightness.get(key)) for key in ("Origin", "Scale"))
    entry.calibrate(0 - (origin or 0), scale or 1)
    across = signal["axes"][-1]
    if isinstance(across.get("units"), str) and across["units"]:
        step = f"{across['scale']:.6g} {across['units']}"
        entry.notes.append(f"its scale of {step} a pixel is not the camera's, and was not used")
    return entry


def read_digital_micrograph(path: Path, resources: ExitStack) -> Contents:
    reader = require("rsciio.digitalmicrograph", "cameras").file_reader
    try:
        signals = reader(str(path), lazy=True)
    except ValueError as error:
        if "RGB" not in str(error):
            raise
        # Colours can only be read whole.
        _contents.check_size((path.stat().st_size,), np.uint8)
        signals = reader(str(path))
    entries = list(map(_micrograph_entry, signals))
    if len(entries) == 1:
        return Contents.single(entries[0])
    return Contents({f"image_{number}": entry for number, entry in enumerate(entries)})
