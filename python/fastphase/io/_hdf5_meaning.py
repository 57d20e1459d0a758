"""Which groups of an HDF5 file speak of an array, and which of its pixels they call unmeasured."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from fastphase._internal.types import Array, Mask
from fastphase.io import _hdf5_optics, _metadata, _nexus
from fastphase.io._contents import Entry, check_size
from fastphase.io._hdf5_links import first_of, number_in, walk

# Invalid, saturated, hot, dead, shadowed, bad, missing and noisy. The other bits only inform.
_CXI_BAD_BITS = 0x69F
# Before this version bit 0 was set for a valid pixel.
_CXI_INVALID_BIT_SINCE = 150
# NXdetector rejects a pixel for any bit in the lower half.
_NEXUS_BAD_BITS = 0xFFFF
_CUTOFFS = ("saturation_value", "countrate_correction_count_cutoff", "count_cutoff")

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

    def __init__(
        self, datasets: dict[str, Any], name: str, is_hawk: bool, channel: str | None
    ) -> None:
        self._is_hawk, self._name = is_hawk, name
        self._dataset = dataset = datasets[name]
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
        self._tops = {top[0] for top in tops if top}
        # The groups of a detector's other channels say nothing of this one.
        self._entry = {
            path: group
            for path, group in within(self._tops).items()
            if not (channel and path.endswith("_channel")) or path.endswith(f"/{channel}_channel")
        }
        detectors = {
            re.sub(r"/(detectorSpecific(/.*)?|[^/]*_channel)$", "", path)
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
            for path in (f"{base}/{channel}_channel", base, f"{base}/detectorSpecific")
            if path in groups
        }

    def interpret(
        self, entry: Entry, broken: dict[str, str], flaw_of: Callable[[Any], str]
    ) -> None:
        """``flaw_of`` says why a dataset cannot be read, if it cannot."""
        self._attach_masks(entry, flaw_of)
        self._attach_limits(entry)
        self._note_lost(entry, broken)
        near = self._homes | self._detector
        if self._is_hawk:
            entry.metadata = _hdf5_optics.hawk_metadata(self._homes, entry)
            return
        entry.metadata = _hdf5_optics.stated_metadata(near, self._entry, entry)
        _nexus.calibrate(entry, self._dataset, self._homes, self._name.rpartition("/")[2])
        _nexus.note_corrections(entry, self._detector)
        _nexus.keep_sample_frames(entry, near)

    def _note_lost(self, entry: Entry, broken: dict[str, str]) -> None:
        lost = [name for name in broken if name.startswith(tuple(f"{top}/" for top in self._tops))]
        for name in filter(is_mask, lost):
            entry.doubt(f"a mask was not used: {broken[name]}")
        if others := [name for name in lost if not is_mask(name)]:
            more = f", as do {len(others) - 1} more links" if others[1:] else ""
            entry.notes.append(broken[others[0]] + more)

    def _attach_masks(self, entry: Entry, flaw_of: Callable[[Any], str]) -> None:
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
            elif flaw := flaw_of(mask):
                entry.doubt(f"the mask {name} was not used, since {flaw}")
            else:
                _add_mask(entry, name, mask, *meaning)

    def _meaning_of(self, name: str) -> tuple[Callable[[Array], Mask], str] | None:
        if self._is_hawk or name.endswith("/valid"):
            return (lambda flags: np.asarray(flags != 0)), "good"
        if "pixel_mask" in name.rpartition("/")[2]:
            return (lambda flags: _none_of(flags, _NEXUS_BAD_BITS)), "bad"
        if not re.search(r"(^|:)/entry_\d+/", name):
            return None
        version = _metadata.number(first_of(self._version)) or _CXI_INVALID_BIT_SINCE
        if (100 * version if version < 10 else version) < _CXI_INVALID_BIT_SINCE:
            return (lambda flags: ~_none_of(flags, 1) & _none_of(flags, _CXI_BAD_BITS - 1)), "good"
        return (lambda flags: _none_of(flags, _CXI_BAD_BITS)), "bad"

    def _attach_limits(self, entry: Entry) -> None:
        low = number_in(self._detector, "underload_value")
        if low is not None and entry.dtype.kind != "c":
            entry.add_rule(lambda _, values: values >= low, f"values below {low:.10g} are invalid")
        for key in _CUTOFFS:
            entry.add_ceiling(number_in(self._detector, key), key)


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
