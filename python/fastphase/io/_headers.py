"""The text headers of Pilatus, CBF and EDF files."""

import re
from collections.abc import Mapping

from fastphase.io import _metadata, _units
from fastphase.io._contents import Entry
from fastphase.io._metadata import Metadata, number

# The least margin about an EDF's dummy value, and its share of a large one.
_DUMMY_MARGIN = 0.1
_DUMMY_SHARE = 1e-4
_QUANTITY = re.compile(r"([-+]?[\d.]+(?:[eE][-+]?\d+)?)[ _]*([^\W\d_]*)")


def apply_pilatus(entry: Entry, header: str, is_mask: bool = False) -> None:
    def values(key: str) -> list[tuple[str | None, str]]:
        line = re.search(rf"^#? *{key}\b(.*)", header, re.MULTILINE)
        found = _QUANTITY.findall(line[1]) if line else []
        return [*((value, "" if unit == "x" else unit) for value, unit in found), *2 * [(None, "")]]

    def length(kind: str, key: str, which: int = 0, usual: str = "m") -> float | None:
        return _units.stated(kind, key, *values(key)[which], entry.notes, usual)

    if entry.dtype.kind != "u" or is_mask:
        note = "negative values are the detector's codes for gaps and bad pixels"
        entry.add_rule(lambda _, part: part >= 0, note, is_mask)
    entry.add_ceiling(number(values("Count_cutoff")[0][0]), "Count_cutoff")
    column, row = (number(value) for value, _ in values("Beam_xy")[:2])
    entry.metadata = Metadata(
        center=_metadata.beam_center(row, column, entry.shape, entry.notes),
        wavelength=length("wavelength", "Wavelength", usual="angstrom"),
        distance=length("distance", "Detector_distance"),
        pixel_size=_metadata.pixel_size(*(length("pixel", "Pixel_size", k) for k in (1, 0))),
    )


def _intensity_items(header: str) -> dict[str, str]:
    """imgCIF's _array_intensities, whether as pairs or as a loop of one row."""
    names = r"((?:\s*_array_intensities\.\w+)+)"
    if loop := re.search(rf"loop_{names}\s+([^_#;]\S*(?:[ \t]+\S+)*)", header):
        return dict(zip(re.findall(r"\.(\w+)", loop[1]), loop[2].split(), strict=False))
    return dict(re.findall(r"_array_intensities\.(\w+)[ \t]+(\S+)", header))


def apply_image_cif(entry: Entry, header: str) -> None:
    items = {key: value.strip("'\"") for key, value in _intensity_items(header).items()}
    if (overload := number(items.get("overload"))) and overload > 0:
        entry.add_rule(lambda _, part: part < overload, f"values from {overload:.10g} overload")
    if (undefined := number(items.get("undefined_value"))) and undefined > 0:
        entry.add_rule(lambda _, part: part != undefined, f"{undefined:.10g} is undefined")
    linearity = items.get("linearity", "linear")
    scale = number(items.get("scaling")) if "scaling" in linearity else None
    offset = number(items.get("offset")) if "offset" in linearity else None
    if linearity in ("offset", "scaling", "scaling_offset"):
        entry.calibrate((offset or 0) / (scale or 1), scale or 1)
    elif linearity not in ("linear", "raw", ".", "?"):
        entry.notes.append(f"its linearity is {linearity}, which was not undone")


def _edf_quantity(header: Mapping[str, str], key: str) -> tuple[str | None, str]:
    """Keys have any case, and a value may be followed by its unit."""
    text = next((str(header[name]).strip() for name in header if name.lower() == key.lower()), "")
    found = _QUANTITY.fullmatch(text)
    return (found[1], found[2]) if found else (text or None, "")


def edf_number(header: Mapping[str, str], key: str) -> float:
    return number(_edf_quantity(header, key)[0]) or 0


def edf_dummy(header: Mapping[str, str]) -> tuple[float, float] | None:
    """The value of invalid pixels, and its margin. A dummy within its margin of 0 is none."""
    dummy = edf_number(header, "Dummy")
    margin = edf_number(header, "DDummy") or max(_DUMMY_MARGIN, _DUMMY_SHARE * abs(dummy))
    return (dummy, margin) if abs(dummy) > margin else None


def apply_edf(entry: Entry, header: Mapping[str, str]) -> None:
    def length(kind: str, key: str) -> float | None:
        return _units.stated(kind, key, *_edf_quantity(header, key), entry.notes)

    def center(axis: str) -> float | None:
        value, unit = _edf_quantity(header, f"Center_{axis}")
        if not _units.is_pixels(unit):
            entry.notes.append(f"Center_{axis} of {value} {unit} was not used; it is not in pixels")
            return None
        # EDF counts from the outer corner of the first pixel, which lies at Offset.
        return at - 0.5 - edf_number(header, f"Offset_{axis}") if (at := number(value)) else None

    entry.metadata = Metadata(
        center=_metadata.beam_center(center("2"), center("1"), entry.shape, entry.notes),
        wavelength=length("wavelength", "WaveLength"),
        distance=length("distance", "SampleDistance"),
        pixel_size=_metadata.pixel_size(*(length("pixel", f"PSize_{axis}") for axis in "21")),
    )
    entry.calibrate(edf_number(header, "DataValueOffset"), 1)
    if (orientation := edf_number(header, "RasterOrientation")) > 1:
        entry.notes.append(f"its RasterOrientation is {orientation:g}, but it was not turned")
