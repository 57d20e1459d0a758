"""What CXI, NeXus and Hawk say of an array's kind, its centre and its optics."""

import re
from typing import Any

import numpy as np

from fastphase._internal.types import Center
from fastphase.io import _metadata, _units
from fastphase.io._contents import Entry
from fastphase.io._hdf5_links import Groups, field_of, first_of, number_in, text_of
from fastphase.io._metadata import Metadata

# Hawk names no units, and older files are not in metres. No wavelength in metres is this long.
_LONGEST_HAWK_WAVELENGTH = 1e-5
# A setting that is stored for each frame counts as one while it varies by less than this share.
_STEADY = 1e-3
_MOST_COMPARED = 10**6


def _unit_of(dataset: Any) -> str:
    return text_of(dataset.attrs.get("units", dataset.attrs.get("unit", ""))).strip()


def _value_of(dataset: Any, entry: Entry) -> Any:
    if dataset.dtype.kind in "iuf" and 1 < (dataset.size or 0) <= _MOST_COMPARED:
        values = np.asarray(dataset[()], float)
        if np.ptp(values) > _STEADY * np.abs(values).max():
            entry.notes.append(f"{dataset.name} varies from frame to frame; the first was taken")
    value = first_of(dataset)
    return text_of(value) if isinstance(value, bytes) else value


def _length(kind: str, dataset: Any, entry: Entry, usual: str = "m") -> float | None:
    if dataset is None:
        return None
    name = str(dataset.name).rpartition("/")[2]
    return _units.stated(
        kind, name, _value_of(dataset, entry), _unit_of(dataset), entry.notes, usual
    )


def _wavelength(groups: Groups, entry: Entry) -> float | None:
    beams = {path: g for path, g in groups.items() if re.search("source|beam|monochrom", path)}
    # In NeXus a source's energy is that of its electrons. CXI's is the photons', in joules.
    sources = {path: g for path, g in beams.items() if re.search(r"source_\d+$", path)}
    monochromators = {path: g for path, g in beams.items() if "monochrom" in path}
    energy = field_of(beams, "incident_energy") or field_of(monochromators, "energy")
    return _length(
        "wavelength", field_of(beams, "incident_wavelength", "wavelength"), entry
    ) or _length("energy", energy or field_of(sources, "energy"), entry, "J")


def stated_metadata(near: Groups, everywhere: Groups, entry: Entry) -> Metadata:
    if text_of(first_of(field_of(near, "data_space"))).strip() == "real":
        return Metadata()
    sides = [_length("pixel", field_of(near, f"{axis}_pixel_size"), entry) for axis in "yx"]
    return Metadata(
        "amplitude" in text_of(first_of(field_of(near, "data_type"))).lower(),
        _cxi_center(near, entry) or _nexus_center(near, entry, sides),
        _wavelength(everywhere, entry),
        _length("distance", field_of(near, "distance", "detector_distance"), entry),
        _metadata.pixel_size(*sides),
    )


def hawk_metadata(groups: Groups, entry: Entry) -> Metadata:
    place = _image_center(groups, entry, number_in(groups, "num_dimensions"))
    center = "corner" if number_in(groups, "shifted") else _inside(place, entry)
    amplitudes = bool(number_in(groups, "scaled"))
    wavelength, distance, side = (
        max(number_in(groups, key) or 0, 0) or None
        for key in ("lambda", "detector_distance", "pixel_size")
    )
    if wavelength and wavelength <= _LONGEST_HAWK_WAVELENGTH:
        return Metadata(amplitudes, center, wavelength, distance, _metadata.pixel_size(side, side))
    if wavelength:
        entry.notes.append(f"its lengths were not used, since {wavelength:g} m is no wavelength")
    return Metadata(amplitudes, center)


def _image_center(groups: Groups, entry: Entry, rank: float | None) -> list[float]:
    """It is stored as x, y, z, and x runs along the last axis."""
    stored = field_of(groups, "image_center")
    if stored is None or stored.dtype.kind not in "iuf" or not 2 <= stored.size <= 3:
        return []
    place = [float(at) for at in np.ravel(stored[()])]
    # A frame is one pixel deep.
    is_deep = any(at not in (0, 0.5) for at in place[2:])
    return place[: min(int(rank or 2 + is_deep), sum(n > 1 for n in entry.shape))][::-1]


def _inside(place: list[float], entry: Entry) -> Center | None:
    lengths = [n for n in entry.shape if n > 1]
    if all(0 <= at <= n - 1 for at, n in zip(place[::-1], lengths[::-1], strict=False)):
        return tuple(place) or None
    entry.notes.append(f"image_center was not used, since {tuple(place)} lies outside the frame")
    return None


def _cxi_center(groups: Groups, entry: Entry) -> Center | None:
    shifted = number_in(groups, "is_fft_shifted")
    if shifted:
        return "corner"
    place = _image_center(groups, entry, number_in(groups, "dimensionality"))
    is_index = all(at.is_integer() for at in place)
    if center := _inside(place if is_index else [at - 0.5 for at in place], entry):
        entry.notes.append(
            "image_center holds whole numbers, and was read as a pixel's index"
            if is_index
            else "image_center was read as CXI defines it, with the first pixel's middle at 0.5"
        )
    return center or (None if shifted is None else "middle")


def _nexus_center(groups: Groups, entry: Entry, sides: list[float | None]) -> Center | None:
    def in_pixels(axis: str, side: float | None) -> float | None:
        stored = field_of(groups, f"beam_center_{axis}")
        if stored is None:
            return None
        value, unit = _metadata.number(_value_of(stored, entry)), _unit_of(stored)
        if value is None or _units.is_pixels(unit):
            return value
        if (size := _units.metres_in(unit)) and side:
            return value * size / side
        why = "a pixel's size is not known" if size else "its unit is unknown"
        entry.notes.append(f"beam_center_{axis} of {value:g} {unit} was not used, since {why}")
        return None

    row, column = in_pixels("y", sides[0]), in_pixels("x", sides[1])
    return _metadata.beam_center(row, column, entry.shape, entry.notes)
