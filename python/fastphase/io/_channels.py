"""Picks one of an array's channels: a colour, or a detector's threshold."""

from collections.abc import Sequence

import numpy as np

from fastphase._internal.types import Array, Mask
from fastphase.io import _contents
from fastphase.io._contents import Channel, Entry, FormatError

COLOURS = ("red", "green", "blue")


class NoChannelsError(FormatError):
    """A channel was asked of an array that has only one."""


def checked(channel: object) -> Channel | None:
    if channel is None or isinstance(channel, str):
        return channel
    if isinstance(channel, bool) or not isinstance(channel, int | np.integer):
        raise TypeError(f"channel is {channel!r}; give a name, or an index from 0")
    return int(channel)


def _index_of(wanted: Channel, names: Sequence[str]) -> int:
    text = str(wanted).strip().lower()
    spellings = [
        {name.lower(), str(index), name[0] if name in COLOURS else name.lower()}
        for index, name in enumerate(names)
    ]
    for index, known in enumerate(spellings):
        if text in known:
            return index
    listing = ", ".join(f"{index} ({name})" for index, name in enumerate(names))
    raise FormatError(f"it has no channel {wanted!r}; it has {listing}")


def _strongest(entry: Entry, axis: int, count: int) -> int | None:
    """The channel that varies most, or None if all are equal. A stack may begin in the dark."""
    is_stack = entry.streams and axis > 0 and len(entry.shape) > 3
    _contents.check_size(entry.shape[is_stack:], entry.dtype)
    indices = {0, entry.shape[0] // 2, entry.shape[0] - 1} if is_stack else [None]
    spreads, differ = np.zeros(count), False
    for index in indices:
        planes = np.moveaxis(entry.read(index), axis - is_stack, 0)[:count]
        differ |= any(not np.array_equal(plane, planes[0]) for plane in planes[1:])
        spreads += [np.nan_to_num(np.var(plane, dtype=float)) for plane in planes]
    return int(spreads.argmax()) if differ else None


def _keep(entry: Entry, axis: int, chosen: int) -> None:
    stored, rules, shape = entry.read, entry.rules, entry.shape
    entry.shape = shape[:axis] + shape[axis + 1 :]
    by_frame = entry.streams and axis > 0 and len(entry.shape) > 2

    def read(index: int | None) -> Array:
        if index is None:
            return np.stack(list(map(read, range(shape[0]))))
        return np.asarray(np.take(stored(index), chosen, axis - 1))

    def valid(index: int | None, values: Array) -> Mask:
        part, place = (shape, axis) if index is None else (shape[1:], axis - 1)
        if index is not None and not by_frame:
            return np.asarray(valid(None, entry.read(None))[index])
        spread = np.broadcast_to(np.expand_dims(values, place), part)
        marks = [np.broadcast_to(rule(index, spread), part) for rule in rules]
        return np.asarray(np.all([np.take(mark, chosen, place) for mark in marks], axis=0))

    whole = _contents.whole(entry.shape, entry.dtype, lambda: np.take(stored(None), chosen, axis))
    entry.read, entry.streams = read if by_frame else whole.read, by_frame
    entry.rules = [valid] if rules else []


def offer(
    entry: Entry, names: Sequence[str], axis: int, default: str | None = None, always: bool = True
) -> Entry:
    """Makes the entry one channel along ``axis``; without ``always``, only if one is asked for.

    The axis may be longer than ``names``, as with an alpha channel.
    """
    axis %= len(entry.shape)

    def choose() -> None:
        listing = ", ".join(names)
        if entry.channel is not None:
            chosen, why = _index_of(entry.channel, names), "as asked"
        elif not always:
            entry.notes.append(f"axis {axis} holds the channels {listing}; channel picks one")
            return
        elif default in names:
            chosen, why = names.index(default), "which is the file's default"
        elif len(names) > 1 and (strongest := _strongest(entry, axis, len(names))) is not None:
            chosen, why = strongest, "which varies most"
        else:
            chosen, why = 0, ""
        if why:
            entry.notes.append(f"of the channels {listing}, {names[chosen]} was read, {why}")
        _keep(entry, axis, chosen)
        entry.channel = entry.chosen_channel = names[chosen]

    entry.preparations.append(choose)
    entry.channel_axis = axis if always else None
    return entry


def offer_colours(entry: Entry, axis: int) -> Entry:
    """Grey and alpha, or three colours and perhaps alpha."""
    return offer(entry, COLOURS if entry.shape[axis] >= len(COLOURS) else ("grey",), axis)


def picture(values: Array) -> Entry:
    """An image in memory, with any colours along its last axis."""
    entry = _contents.whole(values.shape, values.dtype, lambda: values)
    return offer_colours(entry, -1) if values.ndim > 2 else entry
