"""What NeXus says of an array's frames and values: channels, keys, counts and calibrations."""

from typing import Any

import numpy as np

from fastphase._internal.types import Array, Mask
from fastphase.io import _channels, _contents
from fastphase.io._contents import Entry
from fastphase.io._hdf5_links import Groups, field_of, first_of, follow, number_in, text_of
from fastphase.io._metadata import number

_IMAGE_KEYS = {1: "flat", 2: "dark", 3: "invalid"}
_MOST_CHANNELS = 64


def _texts(value: Any) -> list[str]:
    return [text_of(each) for each in np.ravel(value)]


def _number_on(item: Any, attribute: str) -> float | None:
    return number(first_of(np.ravel(item.attrs.get(attribute, []))))


def offer_channels(entry: Entry, group: Any) -> None:
    """An NXdata group may call one axis "channel", and name the default in its default_slice."""
    axes = _texts(group.attrs.get("axes", []))
    axis = _number_on(group, "channel_indices")
    place = axes.index("channel") if "channel" in axes else None if axis is None else int(axis)
    if place is None or not 0 <= place < len(entry.shape) - 2:
        return
    count, stored = entry.shape[place], follow(group, "channel")
    if count > _MOST_CHANNELS:
        return
    named = getattr(stored, "shape", None) == (count,)
    names = _texts(stored[()]) if named else [str(index) for index in range(count)]
    default = [*_texts(group.attrs.get("default_slice", []))[place:], ""][0]
    if default not in names:
        default = names[int(default) if default.isdecimal() and int(default) < count else 0]
    _channels.offer(entry, names, place, default)


def calibrate(entry: Entry, dataset: Any, homes: Groups, key: str) -> None:
    """NXdata's intensities are (values + offset) * scaling_factor, and netCDF's as it says."""
    is_nxdata = text_of(dataset.parent.attrs.get("NX_class", "")) == "NXdata"
    offset, scale = (
        field_of(homes, f"{key}_{name}", *[name] * is_nxdata)
        for name in ("offset", "scaling_factor")
    )
    if any(each is not None and each.size != 1 for each in (offset, scale)):
        entry.notes.append("its offset and scaling_factor were not applied, since they are arrays")
    elif offset is not None or scale is not None:
        entry.calibrate(number(first_of(offset)) or 0, number(first_of(scale)) or 1)
    else:
        added, factor = (_number_on(dataset, name) for name in ("add_offset", "scale_factor"))
        entry.calibrate((added or 0) / (factor or 1), factor or 1)
    if (fill := _number_on(dataset, "_FillValue")) is not None:
        entry.add_rule(lambda _, values: values != fill, f"_FillValue {fill:.10g} marks gaps")


def note_corrections(entry: Entry, detector: Groups) -> None:
    for correction, flags, table in (
        ("flat field", ("flatfield_applied", "flatfield_correction_applied"), "flatfield"),
        ("count rate", ("countrate_correction_applied",), None),
    ):
        applied = number_in(detector, *flags)
        if applied == 0 or (applied is None and table and field_of(detector, table) is not None):
            entry.notes.append(
                f"no {correction} correction is marked as applied, and none was made"
            )
    each, triggers = (number_in(detector, key) for key in ("nimages", "ntrigger"))
    frames = int(np.prod(entry.shape[:-2]))
    if each and frames != (planned := each * (triggers or 1)):
        entry.notes.append(f"it holds {frames} frame(s), though nimages promises {planned:g}")


def keep_sample_frames(entry: Entry, groups: Groups) -> None:
    """NXtomo's image_key marks the flat, dark and invalid frames among the sample's."""
    stored = field_of(groups, "image_key")
    if stored is None or stored.dtype.kind not in "iuf":
        return
    if len(entry.shape) < 3 or stored.shape != entry.shape[:1]:
        if stored.size > 1 or first_of(stored):
            entry.notes.append("its image_key was not used, since it has no value for each frame")
        return
    _contents.check_size(stored.shape, stored.dtype)
    keys = np.asarray(stored[()])
    kinds, counts = np.unique(keys[keys != 0], return_counts=True)
    others = ", ".join(
        f"{count} {_IMAGE_KEYS.get(kind, 'other')}"
        for kind, count in zip(kinds, counts, strict=True)
    )
    kept = np.flatnonzero(keys == 0)
    if not len(kept):
        entry.notes.append(f"image_key marks no frame as the sample's: {others}")
    if len(kept) in (0, len(keys)):
        return
    entry.notes.append(f"frames that image_key marks were left out: {others}")
    every = Entry(entry.shape, entry.dtype, entry.read, rules=entry.rules)

    def read(index: int | None) -> Array:
        if index is None:
            return np.stack([every.read(int(each)) for each in kept])
        return every.read(int(kept[index]))

    def valid(index: int | None, values: Array) -> Mask:
        if index is None:
            return np.stack([valid(*pair) for pair in enumerate(values)])
        return every.valid(int(kept[index]), values)

    entry.shape, entry.read = (len(kept), *entry.shape[1:]), read
    entry.rules = [valid] if every.rules else []
