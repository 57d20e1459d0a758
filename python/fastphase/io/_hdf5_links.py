"""Opens an HDF5 file, and follows its links."""

import errno
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from fastphase._internal.extras import require
from fastphase.io._contents import FormatError
from fastphase.io._metadata import number

_MOST_LINKS = 100_000

#: The datasets of each group, by the group's path and their own names.
Groups = dict[str, dict[str, Any]]


class InUseError(FormatError):
    """Another program is writing the file."""


def open_hdf5(path: Path, resources: ExitStack) -> Any:
    try:
        return resources.enter_context(require("h5py", "io").File(path, "r"))
    except OSError as error:
        if error.errno == errno.EAGAIN or "already open for write" in str(error):
            raise InUseError(
                f"{path.name} is in use: another program has it open for writing, or ended without "
                "closing it. Try again once that is done"
            ) from None
        raise


def walk(file: Any, broken: dict[str, str]) -> Iterator[tuple[str, Any]]:
    """Every dataset under every name, following links. Those that lead nowhere go in ``broken``."""
    h5py = require("h5py", "io")
    pending, links = deque([("", file, frozenset([file["/"].id]))]), 0
    while pending:
        prefix, group, ancestors = pending.popleft()
        for key in group:
            if (links := links + 1) > _MOST_LINKS:
                raise FormatError(f"it has more than the limit of {_MOST_LINKS} links")
            name = f"{prefix}/{key}"
            item = follow(group, key)
            if item is None:
                broken[name] = f"{name} links to {_why_broken(group, key)}"
            elif isinstance(item, h5py.Dataset):
                yield name, item
            elif isinstance(item, h5py.Group) and item.id not in ancestors:
                pending.append((name, item, ancestors | {item.id}))


def follow(group: Any, name: str) -> Any:
    try:
        return group.get(name)
    except (RuntimeError, OSError):  # A loop of links.
        return None


def target_of(group: Any, name: str) -> str:
    link = group.get(name, getlink=True)
    return str(getattr(link, "filename", None) or getattr(link, "path", name))


def _why_broken(group: Any, name: str) -> str:
    target = target_of(group, name)
    try:
        with ExitStack() as resources:
            open_hdf5(Path(group.file.filename).parent / target, resources)
    except InUseError as error:
        return f"{target}, and {error}"
    except OSError:
        pass
    return f"{target}, which is missing"


def field_of(groups: Groups, *keys: str) -> Any:
    return next((group[key] for key in keys for group in groups.values() if key in group), None)


def first_of(dataset: Any) -> Any:
    """A field may have a value for each frame."""
    if dataset is None or not dataset.size:
        return None
    return dataset[(0,) * dataset.ndim]


def number_in(groups: Groups, *keys: str) -> float | None:
    return number(first_of(field_of(groups, *keys)))


def text_of(value: Any) -> str:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
