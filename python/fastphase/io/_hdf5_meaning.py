"""What CXI, NeXus and Hawk say about an array: its masks, its kind, its centre and its optics."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from fastphase._internal.types import Array, Center, Mask
from fastphase.io import _metadata
from fastphase.io._contents import Entry, check_size
from fastphase.io._hdf5_links import text_of, walk
from fastphase.io._metadata import Metadata

# Invalid, saturated, hot, dead, shadowed, bad, missing and noisy. The other bits only inform.
_CXI_BAD_BITS = 0x69F
# Before this version bit 0 was set for a valid pixel.
_CXI_INVALID_BIT_SINCE = 150
# NXdetector rejects a pixel for any bit in the lower half.
_NEXUS_BAD_BITS = 0xFFFF
_METRES = {
    **dict.fromkeys(("", "m", "meter", "metre", "meters", "metres"), 1.0),
    "cm": 1e-2,
    "mm": 1e-3,
    **dict.fromkeys(("um", "\N{MICRO SIGN}m", "\N{GREEK SMALL LETTER MU}m", "micron"), 1e-6),
    "nm": 1e-9,
    **dict.fromkeys(
        ("a", "angstrom", "angstroms", "\N{LATIN SMALL LETTER A WITH RING ABOVE}"), 1e-10
    ),
    "pm": 1e-12,
}
_JOULES = {"": 1.0, "j": 1.0, "ev": 1.602176634e-19, "kev": 1.602176634e-16}
_PLANCK_TIMES_LIGHT = 1.98644586e-25
# Hawk names no units, and older files are not in metres. No wavelength in metres is this long.
_LONGEST_HAWK_WAVELENGTH = 1e-5

Group = dict[str, Any]


def is_mask(name: str) -> bool:
    return bool(re.search(r"/(mask|valid|pixel_mask(_\d+)?)$", name))


def _parent(name: str) -> str:
    return name.rpartition("/")[0]


def _is_detector(path: str, group: Group) -> bool:
    return "detector" in path.rpartition("/")[2].lower() or any(
        key.startswith(("pixel_mask", "saturation_value", "underload_value")) for key in group
    )


class Surroundings:
    """The groups that speak of one dataset: those that hold it, and its detector."""

    def __init__(self, datasets: dict[str, Any], name: str, is_hawk: bool) -> None:
        self._is_hawk = is_hawk
        dataset = datasets[name]
        datasets = dict(datasets)
        self._version = datasets.get("/cxi_version")
        homes = [_parent(other) for other, item in datasets.items() if item.id == dataset.id]
        if not any(other.file == dataset.file for other in datasets.values() if other != dataset):
            # It is linked from a file of its own, whose groups are not among those listed.
            prefix = f"/{Path(dataset.file.filename).name}:"
            datasets |= {prefix + other: item for other, item in walk(dataset.file, {})}
            homes.append(prefix + _parent(dataset.name))
        groups: dict[str, Group] = defaultdict(dict)
        for other, item in datasets.items():
            groups[_parent(other)][other.rpartition("/")[2]] = item

        def within(places: Iterable[str]) -> dict[str, Group]:
            starts = tuple(place + "/" for place in places)
            return {path: group for path, group in groups.items() if f"{path}/".startswith(starts)}

        self._homes = {path: groups[path] for path in homes}
        tops = (re.match(r"(/[^/]*:)?(/[^/]*)?", home) for home in homes)
        self._entry = within({top[0] for top in tops if top})
        detectors = {
            path.removesuffix("/detectorSpecific")
            for path, group in self._entry.items()
            if _is_detector(path, group)
        }
        own = [path for path in detectors if path in homes or (_parent(path) or "/") in homes]
        # A detector that holds another array speaks of that one, unless it is the only one.
        spare = [path for path in detectors if len(detectors) == 1 or "data" not in groups[path]]
        chosen = own or (
            spare if len({frozenset(groups[path].values()) for path in spare}) == 1 else []
        )
        self._detector = {
            path: groups[path]
            for base in sorted(chosen)
            for path in (base, f"{base}/detectorSpecific")
            if path in groups
        }

    def attach_masks(self, entry: Entry) -> None:
        def masks_in(groups: dict[str, Group]) -> dict[str, Any]:
            named = (
                (f"{path}/{key}", item) for path in groups for key, item in groups[path].items()
            )
            by_identity = {item.id: (name, item) for name, item in named if is_mask(name)}
            return dict(by_identity.values())

        def fits(mask: Any) -> bool:
            return bool(mask.ndim > 1 and mask.shape == entry.shape[-mask.ndim :])

        tied = masks_in(self._homes | self._detector)
        loose = {name: mask for name, mask in masks_in(self._entry).items() if fits(mask)}
        if not any(map(fits, tied.values())) and len({_parent(name) for name in loose}) > 1:
            entry.doubt(f"the mask {min(loose)} was not used, since the file has several")
        elif not any(map(fits, tied.values())):
            tied |= loose
        for name, mask in tied.items():
            meaning = self._meaning_of(name)
            if not fits(mask):
                entry.doubt(f"the mask {name} was not used, since its shape is {mask.shape}")
            elif meaning is None:
                entry.doubt(
                    f"the mask {name} was not used, since it may mark good pixels or bad ones"
                )
            else:
                _add_mask(entry, name, mask, *meaning)
        self._attach_limits(entry)

    def _meaning_of(self, name: str) -> tuple[Callable[[Array], Mask], str] | None:
        if self._is_hawk or name.endswith("/valid"):
            return (lambda flags: np.asarray(flags != 0)), "good"
        if "pixel_mask" in name.rpartition("/")[2]:
            return (lambda flags: _none_of(flags, _NEXUS_BAD_BITS)), "bad"
        if not re.search(r"(^|:)/entry_\d+/", name):
            return None
        version = _metadata.number(_first(self._version)) or _CXI_INVALID_BIT_SINCE
        if (100 * version if version < 10 else version) < _CXI_INVALID_BIT_SINCE:
            return (lambda flags: ~_none_of(flags, 1) & _none_of(flags, _CXI_BAD_BITS - 1)), "good"
        return (lambda flags: _none_of(flags, _CXI_BAD_BITS)), "bad"

    def _attach_limits(self, entry: Entry) -> None:
        low, high = (
            _metadata.number(_first(_field(self._detector, key)))
            for key in ("underload_value", "saturation_value")
        )
        if entry.dtype.kind == "c":
            return
        if low is not None:
            entry.add_rule(lambda _, values: values >= low, f"values below {low:.10g} are invalid")
        if high is not None and high > 0:
            entry.add_rule(
                lambda _, values: values <= high, f"values above {high:.10g} are saturated"
            )

    def metadata(self, entry: Entry) -> Metadata:
        if self._is_hawk:
            return self._hawk_metadata(entry)
        near = self._homes | self._detector
        if text_of(_first(_field(near, "data_space"))).strip() == "real":
            return Metadata()
        beams = {p: g for p, g in self._entry.items() if re.search("source|beam|monochrom", p)}
        energy = _quantity(_field(beams, "incident_energy") or _cxi_energy(beams), _JOULES)
        wavelength = _quantity(_field(beams, "incident_wavelength", "wavelength"), _METRES)
        sides = [_quantity(_field(near, f"{axis}_pixel_size"), _METRES) for axis in "yx"]
        return Metadata(
            "amplitude" in text_of(_first(_field(near, "data_type"))).lower(),
            _cxi_center(near, entry) or _nexus_center(near, entry, sides),
            wavelength or (energy and _PLANCK_TIMES_LIGHT / energy),
            _quantity(_field(near, "distance", "detector_distance"), _METRES),
            _metadata.pixel_size(*sides),
        )

    def _hawk_metadata(self, entry: Entry) -> Metadata:
        def value(key: str) -> float | None:
            return _metadata.number(_first(_field(self._homes, key)))

        center = (
            "corner"
            if value("shifted")
            else _image_center(self._homes, entry, value("num_dimensions"))
        )
        wavelength, distance, side = (
            _metadata.length(value(key)) for key in ("lambda", "detector_distance", "pixel_size")
        )
        if not wavelength or wavelength > _LONGEST_HAWK_WAVELENGTH:
            return Metadata(bool(value("scaled")), center)
        return Metadata(
            bool(value("scaled")), center, wavelength, distance, _metadata.pixel_size(side, side)
        )


def _none_of(flags: Array, bits: int) -> Mask:
    return np.asarray(np.nan_to_num(flags, nan=1).astype(np.int64) & bits == 0)


def _add_mask(
    entry: Entry, name: str, mask: Any, is_good: Callable[[Array], Mask], marks: str
) -> None:
    per_frame = mask.shape == entry.shape
    kept: list[Mask] = []

    def valid(index: int | None, values: Array) -> Mask:
        if per_frame:
            return is_good(mask[() if index is None else index])
        if not kept:
            kept.append(is_good(mask[()]))
        return kept[0]

    check_size(mask.shape[per_frame:], mask.dtype)
    entry.files.append(Path(mask.file.filename))
    entry.add_rule(valid, f"the mask {name} marks {marks} pixels", is_mask=True)


def _field(groups: dict[str, Group], *keys: str) -> Any:
    return next((group[key] for key in keys for group in groups.values() if key in group), None)


def _first(dataset: Any) -> Any:
    """A field may have a value for each frame."""
    if dataset is None or not dataset.size:
        return None
    return dataset[(0,) * dataset.ndim]


def _quantity(dataset: Any, units: dict[str, float]) -> float | None:
    if dataset is None:
        return None
    unit = units.get(text_of(dataset.attrs.get("units", "")).strip().lower())
    return _metadata.length(_first(dataset), unit)


def _cxi_energy(beams: dict[str, Group]) -> Any:
    """In NeXus a source's energy is that of its electrons."""
    return _field(
        {path: g for path, g in beams.items() if re.search(r"source_\d+$", path)}, "energy"
    )


def _image_center(groups: dict[str, Group], entry: Entry, rank: float | None) -> Center | None:
    """It is stored as x, y, z, and x runs along the last axis."""
    stored = _field(groups, "image_center")
    if stored is None or stored.dtype.kind not in "iuf" or not 2 <= stored.size <= 3:
        return None
    place = [float(at) for at in np.ravel(stored[()])]
    lengths = [n for n in entry.shape if n > 1]
    count = min(int(rank or (3 if any(place[2:]) else 2)), len(lengths), len(place))
    place = place[:count][::-1]
    inside = all(0 <= at <= n - 1 for at, n in zip(place[::-1], lengths[::-1], strict=False))
    return tuple(place) if inside else None


def _cxi_center(groups: dict[str, Group], entry: Entry) -> Center | None:
    shifted = _metadata.number(_first(_field(groups, "is_fft_shifted")))
    if shifted:
        return "corner"
    rank = _metadata.number(_first(_field(groups, "dimensionality")))
    return _image_center(groups, entry, rank) or (None if shifted is None else "middle")


def _nexus_center(
    groups: dict[str, Group], entry: Entry, sides: list[float | None]
) -> Center | None:
    def in_pixels(axis: str, side: float | None) -> float | None:
        stored = _field(groups, f"beam_center_{axis}")
        unit = "" if stored is None else text_of(stored.attrs.get("units", "")).lower()
        if not unit or unit.startswith("pix"):
            return _metadata.number(_first(stored))
        metres = _quantity(stored, _METRES)
        return metres / side if metres and side else None

    return _metadata.beam_center(in_pixels("y", sides[0]), in_pixels("x", sides[1]), entry.shape)
