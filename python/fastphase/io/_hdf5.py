"""HDF5, with the conventions of CXI, NeXus and Hawk."""

import re
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from fastphase._internal.extras import require
from fastphase._internal.types import Array, Mask
from fastphase.io._contents import Contents, Entry, FormatError

_MOST_LINKS = 100_000
_MOST_VIRTUAL_DEPTH = 8


def open_hdf5(path: Path, resources: ExitStack) -> Any:
    return resources.enter_context(require("h5py", "io").File(path, "r"))


def walk(file: Any, broken: dict[str, str]) -> Iterator[tuple[str, Any]]:
    """Every dataset under every name, following links. Those that lead nowhere go in ``broken``."""
    h5py = require("h5py", "io")
    pending, links = [("", file, frozenset([file["/"].id]))], 0
    while pending:
        prefix, group, ancestors = pending.pop(0)
        for key in group:
            if (links := links + 1) > _MOST_LINKS:
                raise FormatError(f"it has more than the limit of {_MOST_LINKS} links")
            name = f"{prefix}/{key}"
            item = _follow(group, key)
            if item is None:
                broken[name] = f"{name} links to {_target(group, key)}, which is missing"
            elif isinstance(item, h5py.Dataset):
                yield name, item
            elif isinstance(item, h5py.Group) and item.id not in ancestors:
                pending.append((name, item, ancestors | {item.id}))


def _follow(group: Any, name: str) -> Any:
    try:
        return group.get(name)
    except (RuntimeError, OSError):  # A loop of links.
        return None


def _target(group: Any, name: str) -> str:
    link = group.get(name, getlink=True)
    return str(getattr(link, "filename", None) or getattr(link, "path", name))


def read_hdf5(path: Path, resources: ExitStack) -> Contents:
    file = open_hdf5(path, resources)
    contents = Contents({})
    datasets = {
        name: dataset
        for name, dataset in walk(file, contents.broken)
        if dataset.shape and dataset.dtype.kind in "buifc"
    }
    masks = [name for name in datasets if name.endswith(("/mask", "/pixel_mask", "/valid"))]
    is_hawk = {"/real", "/mask", "/phased"} <= datasets.keys()
    for name, dataset in datasets.items():
        entry = contents.entries[name] = dataset_entry(dataset)
        if name not in masks:
            _attach_mask(entry, name, {mask: datasets[mask] for mask in masks}, is_hawk)

    names = [*datasets, *contents.broken]
    conventions = (
        [_nexus_default(file)],
        [name for name in names if re.fullmatch(r"/entry_\d+/data_\d+/data", name)],
        [_nexus_signal(file, name) for name in {str(PurePosixPath(name).parent) for name in names}],
        [name for name in names if re.fullmatch(r"/entry\d*/data/data(_\d+)?", name)],
        ["/real"] if is_hawk else [],
        [name for name in datasets if name not in masks and datasets[name].ndim > 1],
    )
    found = ([name for name in convention if name in names] for convention in conventions)
    # One array under several names is one candidate.
    unique = {
        datasets[name].id if name in datasets else name: name
        for name in sorted(next(filter(None, found), []), reverse=True)
    }
    contents.defaults = sorted(map(str, unique.values()))
    return contents


def _text(value: Any) -> str:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _nexus_default(file: Any) -> str:
    name = ""
    for _ in range(4):
        group = _follow(file, name or "/")
        if group is None or "default" not in group.attrs:
            break
        name = str(PurePosixPath(name or "/", _text(group.attrs["default"])))
    return _nexus_signal(file, name) if name else ""


def _nexus_signal(file: Any, name: str) -> str:
    group = _follow(file, name)
    if group is None or "signal" not in group.attrs:
        return ""
    return str(PurePosixPath(name, _text(group.attrs["signal"])))


def _attach_mask(entry: Entry, name: str, masks: dict[str, Any], is_hawk: bool) -> None:
    """Use the nearest mask of the right shape, if its name or format says which way round it is."""
    place = PurePosixPath(name)
    fitting = [
        mask
        for mask, dataset in masks.items()
        if len(dataset.shape) > 1 and dataset.shape in (entry.shape, entry.shape[1:])
    ]
    nearby = [mask for mask in fitting if PurePosixPath(mask).parent == place.parent] or [
        mask for mask in fitting if PurePosixPath(mask).parts[:2] == place.parts[:2]
    ]
    if not nearby:
        return
    mask = nearby[0]
    marks_good = is_hawk or mask.endswith("/valid")
    known = marks_good or mask.endswith("/pixel_mask") or re.match(r"/entry_\d+/", mask)
    if len({masks[other].id for other in nearby}) > 1 or not known:
        doubt = "the file has several" if known else "it may mark good pixels or bad ones"
        entry.notes.append(f"the mask {mask} was not used, since {doubt}")
        return

    def valid(index: int | None, values: Array) -> Mask:
        per_frame = index is not None and masks[mask].shape == entry.shape
        flags = masks[mask][index if per_frame else ()] != 0
        return np.broadcast_to(flags == marks_good, values.shape)

    entry.valid = valid
    entry.notes.append(f"the mask {mask} marks {'good' if marks_good else 'bad'} pixels")


def dataset_entry(dataset: Any) -> Entry:
    return Entry(
        tuple(dataset.shape),
        dataset.dtype,
        lambda index: np.asarray(dataset[() if index is None else index]),
        check=lambda: _check_present(dataset, 0),
    )


def _check_present(dataset: Any, depth: int) -> None:
    """HDF5 gives zeros, in silence, for values that are not there."""
    if dataset.is_virtual:
        if depth > _MOST_VIRTUAL_DEPTH:
            raise FormatError(f"the virtual dataset {dataset.name} refers to itself")
        for source in dataset.virtual_sources():
            _check_source(dataset, source.file_name, source.dset_name, depth)
    elif dataset.size and not dataset.external and not dataset.id.get_storage_size():
        raise FormatError(f"{dataset.name} has the shape {dataset.shape} but was never written")

    properties, h5z = dataset.id.get_create_plist(), require("h5py", "io").h5z
    if not all(
        h5z.filter_avail(properties.get_filter(i)[0]) for i in range(properties.get_nfilters())
    ):
        require("hdf5plugin", "io")


def _check_source(virtual: Any, file_name: str, name: str, depth: int) -> None:
    def missing(what: str) -> FormatError:
        return FormatError(f"{virtual.name} is a virtual dataset whose source {what} is missing")

    with ExitStack() as resources:
        file = virtual.file
        if file_name != ".":
            folder = Path(file.filename).parent
            places = [folder / file_name, folder / Path(file_name).name]
            found = next((place for place in places if place.is_file()), None)
            if found is None:
                raise missing(file_name)
            file = open_hdf5(found, resources)
        source = _follow(file, name)
        if source is None:
            raise missing(_target(file, name))
        _check_present(source, depth + 1)
