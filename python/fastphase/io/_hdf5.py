"""Finds the arrays of an HDF5 file by the conventions of CXI, NeXus, Eiger, Hawk and HyperSpy."""

import functools
import re
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from fastphase._internal.types import Array
from fastphase.io import _hdf5_storage, _nexus, _series
from fastphase.io._contents import Contents, Entry, FormatError
from fastphase.io._hdf5_links import follow, open_hdf5, text_of, walk
from fastphase.io._hdf5_meaning import Surroundings, is_mask

_EIGER_DATA = re.compile(r"/entry\d*/data/data(_\d+|_\*)?")
_PHASED_HAWK = "/real+imag"


def read_hdf5(path: Path, resources: ExitStack) -> Contents:
    file = open_hdf5(path, resources)
    contents = Contents({})
    everything = dict(walk(file, contents.broken))
    # A linked file stays open, and locked, for as long as any of its datasets does.
    for linked in {dataset.file for dataset in everything.values()} - {file}:
        resources.callback(linked.close)
    datasets = {
        name: dataset
        for name, dataset in everything.items()
        if dataset.shape and dataset.dtype.kind in "buifc"
    }
    is_hawk = {"/real", "/mask", "/phased"} <= datasets.keys()

    def flaw_of(mask: Any) -> str:
        try:
            if mask.is_virtual:
                dataset_entry(mask, resources, mask_unwritten=False).prepare()
        except FormatError as error:
            return str(error)
        return ""

    def give_meaning(entry: Entry, name: str) -> None:
        _nexus.offer_channels(entry, file[str(PurePosixPath(name).parent)])
        entry.preparations.append(functools.partial(interpret, entry, name))

    def interpret(entry: Entry, name: str) -> None:
        if _EIGER_DATA.fullmatch(name) and entry.dtype.kind == "u" and entry.dtype.itemsize > 1:
            code = np.iinfo(entry.dtype).max
            entry.add_rule(lambda _, values: values != code, f"{code} marks gaps and bad pixels")
        surroundings = Surroundings(everything, name, is_hawk, entry.chosen_channel)
        surroundings.interpret(entry, contents.broken, flaw_of)

    def entry_of(name: str, with_meaning: bool = True) -> Entry:
        # Writers leave out the chunks of a mask that hold nothing but its fill value.
        flags = is_mask(name) or name.endswith("/support")
        entry = dataset_entry(datasets[name], resources, mask_unwritten=not flags)
        if with_meaning and not flags:
            give_meaning(entry, name)
        return entry

    contents.entries = {name: entry_of(name) for name in datasets}
    numbered = _numbered_parts([*datasets, *contents.broken])
    for joined, parts in numbered.items():
        if lost := [part for part in parts if part in contents.broken]:
            contents.broken[joined] = contents.broken[lost[0]]
        elif len({(datasets[part].shape[1:], datasets[part].dtype) for part in parts}) == 1:
            entry = _series.concatenated([entry_of(part, with_meaning=False) for part in parts])
            give_meaning(entry, parts[0])
            contents.entries[joined] = entry
    if is_hawk and "/imag" in datasets and np.any(datasets["/phased"][:1]):
        contents.entries[_PHASED_HAWK] = _with_imaginary_part(entry_of("/real"), datasets["/imag"])

    known = contents.entries.keys() | contents.broken.keys()
    whole = {part: joined for joined in numbered.keys() & known for part in numbered[joined]}
    found = [whole.get(name, name) for name in _conventional(file, datasets, known, is_hawk)]
    # A virtual `data` beside an Eiger's numbered files holds the same frames.
    found = [name for name in found if name not in numbered or name[:-2] not in found]
    # One array under several names is one candidate.
    unique = {
        datasets[name].id if name in datasets else name: name
        for name in sorted(found, reverse=True)
    }
    contents.defaults = sorted(map(str, unique.values()))
    return contents


def _numbered_parts(names: list[str]) -> dict[str, list[str]]:
    """An Eiger's data_000001, data_000002 and so on, under the name data_*."""
    series: dict[str, list[str]] = {}
    for name in sorted(names, key=_series.natural_order):
        if (found := _EIGER_DATA.fullmatch(name)) and found[1]:
            series.setdefault(name.removesuffix(found[1]) + "_*", []).append(name)
    return {joined: parts for joined, parts in series.items() if len(parts) > 1}


def _conventional(file: Any, datasets: dict[str, Any], known: set[str], is_hawk: bool) -> list[str]:
    def matching(pattern: str | re.Pattern[str]) -> list[str]:
        return [name for name in known if re.fullmatch(pattern, name)]

    conventions: tuple[Callable[[], list[str]], ...] = (
        lambda: [_nexus_default(file)],
        lambda: matching(r"/entry_\d+/data_\d+/data"),
        lambda: [
            _nexus_signal(file, name) for name in {str(PurePosixPath(n).parent) for n in known}
        ],
        # The older mark of NeXus is on the field itself.
        lambda: [
            name for name, item in datasets.items() if text_of(item.attrs.get("signal")) == "1"
        ],
        lambda: matching(_EIGER_DATA),
        lambda: matching(r"/Experiments/[^/]+/data"),
        lambda: [_PHASED_HAWK if _PHASED_HAWK in known else "/real"] if is_hawk else [],
        lambda: [name for name, item in datasets.items() if not is_mask(name) and item.ndim > 1],
    )
    found = ([name for name in convention() if name in known] for convention in conventions)
    return next(filter(None, found), [])


def _nexus_default(file: Any) -> str:
    name = ""
    for _ in range(4):
        group = follow(file, name or "/")
        if group is None or "default" not in group.attrs:
            break
        name = str(PurePosixPath(name or "/", text_of(group.attrs["default"])))
    return _nexus_signal(file, name) if name else ""


def _nexus_signal(file: Any, name: str) -> str:
    group = follow(file, name)
    if group is None or "signal" not in group.attrs:
        return ""
    return str(PurePosixPath(name, text_of(group.attrs["signal"])))


def _with_imaginary_part(entry: Entry, imaginary: Any) -> Entry:
    read_real = entry.read
    entry.dtype = np.result_type(entry.dtype, np.complex64)

    def read(index: int | None) -> Array:
        return np.asarray(
            read_real(index) + 1j * imaginary[() if index is None else index], entry.dtype
        )

    entry.read = read
    return entry


def dataset_entry(dataset: Any, resources: ExitStack, mask_unwritten: bool = True) -> Entry:
    entry = Entry(
        tuple(dataset.shape),
        dataset.dtype,
        lambda index: np.asarray(dataset[() if index is None else index]),
    )
    entry.preparations.append(
        lambda: _hdf5_storage.inspect(dataset, entry, resources, mask_unwritten)
    )
    return entry
