"""The text headers of Pilatus and EDF files."""

import re
from collections.abc import Mapping

from fastphase._internal.types import Shape
from fastphase.io import _metadata
from fastphase.io._contents import Entry
from fastphase.io._metadata import Metadata, length, number

_ANGSTROM = 1e-10
# The least margin about an EDF's dummy value, and its share of a large one.
_DUMMY_MARGIN = 0.1
_DUMMY_SHARE = 1e-4


def apply_pilatus(entry: Entry, header: str, is_mask: bool = False) -> None:
    def values(key: str) -> list[float | None]:
        line = re.search(rf"^#? *{key}\b(.*)", header, re.MULTILINE)
        found = re.findall(r"[-+]?[\d.]+(?:[eE][-+]?\d+)?", line[1]) if line else []
        return [*map(number, found), None, None][:2]

    if entry.dtype.kind != "u" or is_mask:
        note = "negative values are the detector's codes for gaps and bad pixels"
        entry.add_rule(lambda _, part: part >= 0, note, is_mask)
    (width, height), (column, row) = values("Pixel_size"), values("Beam_xy")
    entry.metadata = Metadata(
        center=_metadata.beam_center(row, column, entry.shape),
        wavelength=length(values("Wavelength")[0], _ANGSTROM),
        distance=length(values("Detector_distance")[0]),
        pixel_size=_metadata.pixel_size(length(height), length(width)),
    )


def _edf_number(header: Mapping[str, str], key: str) -> float | None:
    """Keys have any case, and a value may be followed by its unit, which is the metre."""
    text = next((str(header[name]) for name in header if name.lower() == key), "")
    value, _, unit = text.strip().partition(" ")
    return number(value) if unit.strip() in ("", "m", "pixel") else None


def edf_dummy(header: Mapping[str, str]) -> tuple[float, float] | None:
    """The value of invalid pixels, and its margin. A dummy within its margin of 0 is none."""
    dummy = _edf_number(header, "dummy") or 0
    margin = _edf_number(header, "ddummy") or max(_DUMMY_MARGIN, _DUMMY_SHARE * abs(dummy))
    return (dummy, margin) if abs(dummy) > margin else None


def edf_metadata(header: Mapping[str, str], shape: Shape) -> Metadata:
    # EDF counts from the outer corner of the first pixel.
    row, column = (
        at - 0.5 if at else None for at in (_edf_number(header, f"center_{k}") for k in "21")
    )
    return Metadata(
        center=_metadata.beam_center(row, column, shape),
        wavelength=length(_edf_number(header, "wavelength")),
        distance=length(_edf_number(header, "sampledistance")),
        pixel_size=_metadata.pixel_size(*(length(_edf_number(header, f"psize_{k}")) for k in "21")),
    )
