"""What of an HDF5 dataset is really there. HDF5 gives a fill value, in silence, for what is not."""

import itertools
import math
import re
import uuid
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from fastphase._internal.extras import require
from fastphase._internal.types import Shape
from fastphase.io._contents import Entry, FormatError
from fastphase.io._hdf5_links import follow, open_hdf5, target_of

_MOST_VIRTUAL_DEPTH = 8
# So many numbers after the end of a numbered series are tried, for a file beyond a gap.
_GAP_SEARCH = 16


def inspect(dataset: Any, entry: Entry, resources: ExitStack, mask_unwritten: bool = True) -> None:
    """Refuses a dataset that is missing, masks its unwritten parts, and lists its files."""
    survey = _Survey(resources)
    written = survey.written(dataset, 0)
    entry.files += survey.files
    if written is not None and mask_unwritten:
        entry.add_rule(
            lambda index, values: np.asarray(written[() if index is None else index] != 0),
            "parts of it were never written, and count as unmeasured",
        )


class _Survey:
    """Builds, in memory, a virtual dataset that is 1 where another was written. It mirrors the
    other's own mappings, so HDF5 does the index arithmetic, and a frame at a time."""

    def __init__(self, resources: ExitStack) -> None:
        self._h5py = require("h5py", "io")
        self._resources = resources
        self._scratch: Any = None
        self._names = map(str, itertools.count())
        self.files: list[Path] = []

    def written(self, dataset: Any, depth: int) -> Any:
        """None if all of it was."""
        home = Path(dataset.file.filename)
        self.files += [home, *(home.parent / name for name, *_ in dataset.external or ())]
        properties, h5z = dataset.id.get_create_plist(), self._h5py.h5z
        filters = (properties.get_filter(i)[0] for i in range(properties.get_nfilters()))
        if not all(map(h5z.filter_avail, filters)):
            require("hdf5plugin", "io")
        if dataset.is_virtual:
            if depth > _MOST_VIRTUAL_DEPTH:
                raise FormatError(f"the virtual dataset {dataset.name} refers to itself")
            return self._written_virtual(dataset, depth)
        if dataset.size and not dataset.external and not dataset.id.get_storage_size():
            raise FormatError(f"{dataset.name} has the shape {dataset.shape} but was never written")
        return self._written_chunks(dataset) if dataset.chunks else None

    def _file(self) -> Any:
        if self._scratch is None:
            in_memory = self._h5py.File(uuid.uuid4().hex, "w", driver="core", backing_store=False)
            self._scratch = self._resources.enter_context(in_memory)
        return self._scratch

    def _ones(self, shape: Shape) -> Any:
        chunks = (1,) * len(shape[:-1]) + shape[-1:]
        return self._file().create_dataset(
            next(self._names), shape, "u1", chunks=chunks, fillvalue=1
        )

    def _mapped(self, shape: Shape, mappings: list[tuple[Any, Any, Any]]) -> Any:
        h5py = self._h5py
        properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        properties.set_fill_value(np.zeros(1, np.uint8))
        for place, source, part in mappings:
            properties.set_virtual(place, b".", source.name.encode(), part)
        name, space = next(self._names), h5py.h5s.create_simple(shape)
        h5py.h5d.create(self._file().id, name.encode(), h5py.h5t.NATIVE_UINT8, space, properties)
        return self._file()[name]

    def _block(self, shape: Shape, start: Shape, size: Shape) -> Any:
        space = self._h5py.h5s.create_simple(shape)
        clipped = tuple(min(n, end - at) for n, end, at in zip(size, shape, start, strict=True))
        space.select_hyperslab(start, (1,) * len(shape), block=clipped)
        return space

    def _written_chunks(self, dataset: Any) -> Any:
        shape, chunk = dataset.shape, dataset.chunks
        counts = [-(-n // side) for n, side in zip(shape, chunk, strict=True)]
        if dataset.id.get_num_chunks() >= math.prod(counts):
            return None
        slabs: dict[int, list[Shape]] = defaultdict(list)
        dataset.id.chunk_iter(lambda found: slabs[found.chunk_offset[0]].append(found.chunk_offset))
        whole = sorted(
            first for first, found in slabs.items() if len(found) == math.prod(counts[1:])
        )
        blocks = [
            self._block(shape, start, chunk)
            for first in slabs.keys() - set(whole)
            for start in slabs[first]
        ]
        for _, run in itertools.groupby(enumerate(whole), lambda at: at[1] - at[0] * chunk[0]):
            firsts = [first for _, first in run]
            start = (firsts[0],) + (0,) * len(shape[1:])
            blocks.append(self._block(shape, start, (len(firsts) * chunk[0], *shape[1:])))
        ones = self._ones(shape)
        return self._mapped(shape, [(block, ones, block) for block in blocks])

    def _written_virtual(self, dataset: Any, depth: int) -> Any:
        found, growing = [], False
        for mapping in dataset.virtual_sources():
            for place, file_name, name in self._places(dataset, mapping):
                with ExitStack() as resources:
                    source = _source(dataset, file_name, name, resources)
                    written = self.written(source, depth + 1)
                    part = self._part(source, mapping.src_space, place)
                    # Where the mapping grows with its source, there is no fixed place to mirror.
                    growing |= part is None
                    found.append((place, written, source.shape, part))
        if growing:
            return None
        covered = sum(place.get_select_npoints() for place, *_ in found)
        if covered == dataset.size and all(written is None for _, written, *_ in found):
            return None
        mappings = [
            (place, self._ones(shape) if written is None else written, part)
            for place, written, shape, part in found
        ]
        return self._mapped(dataset.shape, mappings)

    def _part(self, source: Any, part: Any, place: Any) -> Any:
        if self._unlimited_axis(place) is not None:
            return None
        if part.get_select_type() != self._h5py.h5s.SEL_ALL:
            return part
        if source.size < place.get_select_npoints():
            raise FormatError(f"{source.file.filename} holds less than its virtual dataset needs")
        return self._h5py.h5s.create_simple(source.shape)

    def _unlimited_axis(self, space: Any) -> int | None:
        h5s = self._h5py.h5s
        if space.get_select_type() != h5s.SEL_HYPERSLABS or not space.is_regular_hyperslab():
            return None
        _, _, counts, sizes = space.get_regular_hyperslab()
        pairs = enumerate(zip(counts, sizes, strict=True))
        return next((axis for axis, pair in pairs if h5s.UNLIMITED in pair), None)

    def _places(self, dataset: Any, mapping: Any) -> Iterator[tuple[Any, str, str]]:
        """Each %b in a mapping's names is the number of a block along its unlimited axis."""

        def names(block: int) -> tuple[str, str]:
            file_name, name = (
                re.sub("%[b%]", lambda code: "%" if code[0] == "%%" else str(block), text)
                for text in (mapping.file_name, mapping.dset_name)
            )
            return file_name, name

        axis = self._unlimited_axis(mapping.vspace)
        if names(0) == names(1) or axis is None:
            yield mapping.vspace, *names(0)
            return
        start, stride, counts, sizes = map(list, mapping.vspace.get_regular_hyperslab())
        counts[axis] = 1
        blocks = range(start[axis], dataset.shape[axis], stride[axis])
        for block, start[axis] in enumerate(blocks):
            place = self._h5py.h5s.create_simple(dataset.shape)
            place.select_hyperslab(tuple(start), tuple(counts), tuple(stride), tuple(sizes))
            yield place, *names(block)
        # HDF5 ends the dataset at the first file that is missing.
        later = range(len(blocks) + 1, len(blocks) + _GAP_SEARCH)
        files = {names(block)[0] for block in later} - {names(0)[0]}
        if not blocks or any(_located(dataset, name) for name in files):
            raise _missing(dataset, names(len(blocks))[0])


def _missing(virtual: Any, what: str) -> FormatError:
    return FormatError(f"{virtual.name} is a virtual dataset whose source {what} is missing")


def _located(virtual: Any, file_name: str) -> Path | None:
    folder = Path(virtual.file.filename).parent
    places = (folder / file_name, folder / Path(file_name).name)
    return next((place for place in places if place.is_file()), None)


def _source(virtual: Any, file_name: str, name: str, resources: ExitStack) -> Any:
    file = virtual.file
    if file_name != ".":
        if (found := _located(virtual, file_name)) is None:
            raise _missing(virtual, file_name)
        file = open_hdf5(found, resources)
    if (source := follow(file, name)) is None:
        raise _missing(virtual, target_of(file, name))
    return source
