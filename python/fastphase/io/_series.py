"""Several arrays, or several files, as one stack."""

import bisect
import glob
import itertools
import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from fastphase._internal.types import Array, Mask
from fastphase.io._contents import Entry

PathLike = str | os.PathLike[str]
#: A file, a pattern for several, or a list of them.
Source = PathLike | Sequence[PathLike]

_NUMBER_PLACE = re.compile(r"#+|%\d*d")


def natural_order(name: str) -> list[tuple[int, str]]:
    """Puts frame_9 before frame_10."""
    return [(int(p), "") if p.isdecimal() else (-1, p) for p in re.split(r"(\d+)", name)]


def members(source: Source) -> list[Path] | None:
    """The files of a list, a glob, or a name with #### or %04d for a number; None for one file."""
    if not isinstance(source, str | os.PathLike):
        if not source:
            raise ValueError("the list of files is empty")
        return [Path(name) for name in source]
    text = os.fspath(source)
    if os.path.lexists(text):
        return None
    folder, name = os.path.split(text)
    if len(around := _NUMBER_PLACE.split(name)) == 2:
        numbered = re.compile(r"\d+".join(map(re.escape, around)))
        listed = Path(folder).iterdir() if Path(folder).is_dir() else ()
        found = [str(path) for path in listed if numbered.fullmatch(path.name)]
    else:
        # The folder's own name may hold brackets.
        pattern = str(Path(glob.escape(folder), name)) if Path(folder).is_dir() else text
        found = glob.glob(pattern)  # noqa: PTH207
    return [Path(name) for name in sorted(found, key=natural_order)] or None


def gap_in_numbers(paths: list[Path]) -> str | None:
    last_numbers = [re.findall(r"\d+", path.stem)[-1:] for path in paths]
    if not all(last_numbers):
        return None
    numbers = [int(found[0]) for found in last_numbers]
    steps = [after - before for before, after in itertools.pairwise(numbers)]
    usual = min(steps, default=0)
    for path, step in zip(paths, steps, strict=False):
        if 0 < usual < step:
            return f"the numbers of the files skip after {path.name}"
    return None


def concatenated(parts: list[Entry]) -> Entry:
    """Stacks of frames of one shape, end to end."""
    ends = list(itertools.accumulate(part.shape[0] for part in parts))

    def locate(index: int) -> tuple[Entry, int]:
        which = bisect.bisect(ends, index)
        return parts[which], index - ends[which] + parts[which].shape[0]

    def read(index: int | None) -> Array:
        if index is None:
            return np.concatenate([part.read(None) for part in parts])
        part, within = locate(index)
        return part.read(within)

    def valid(index: int | None, values: Array) -> Mask:
        if index is None:
            pieces = zip(parts, np.split(values, ends[:-1]), strict=True)
            return np.concatenate([part.valid(None, piece) for part, piece in pieces])
        part, within = locate(index)
        return part.valid(within, values)

    def prepare() -> None:
        for part in parts:
            part.prepare()
            entry.files += part.files
        entry.notes.append(f"{len(parts)} numbered arrays were joined")
        if ruled := [part for part in parts if part.rules]:
            entry.add_rule(valid, ruled[0].notes[0])

    entry = Entry((ends[-1], *parts[0].shape[1:]), parts[0].dtype, read, preparations=[prepare])
    return entry


def stacked(paths: list[Path], first: Entry, read_file: Callable[[Path], Array]) -> Entry:
    """One frame from each file, which is open only while it is read, and brings its own mask."""

    def read(index: int | None) -> Array:
        if index is not None:
            return read_file(paths[index])
        frames = [read_file(path) for path in paths]
        return np.ma.stack(frames) if any(map(np.ma.isMaskedArray, frames)) else np.stack(frames)

    entry = Entry((len(paths), *first.shape), first.dtype, read, metadata=first.metadata)
    entry.notes = [f"{len(paths)} files, from {paths[0].name} to {paths[-1].name}", *first.notes]
    entry.notes += filter(None, [gap_in_numbers(paths)])
    entry.chosen_channel = first.chosen_channel
    entry.doubts, entry.files = first.doubts, [*paths, *first.files]
    return entry
