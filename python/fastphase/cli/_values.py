"""Turns the words of a command line into shapes, places and arrays."""

import argparse
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from fastphase import io, plot
from fastphase._internal.types import Array, Blur, Center, Mask, Shape
from fastphase.io import _series, _writing
from fastphase.io._channels import NoChannelsError

_LARGEST_DISC_ELEMENTS = 2**30


def shape(text: str) -> Shape:
    if not re.fullmatch(r"\d+([xX\N{MULTIPLICATION SIGN},]\d+)*", text.strip()):
        raise argparse.ArgumentTypeError(f"{text!r} is not like 128x128 or 5,7")
    return tuple(map(int, re.findall(r"\d+", text)))


def center(text: str) -> Center:
    for word in ("corner", "middle", "auto"):
        if text == word:
            return word
    try:
        return tuple(map(float, text.split(",")))
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not corner, middle, auto or like 201,202.5"
        ) from None


def blur(text: str) -> Blur:
    for word in ("pixel", "fit"):
        if text == word:
            return word
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not pixel, fit or a width") from None


def open_named(text: str, intensity: bool = False, channel: str | None = None) -> io.Stack:
    """FILE, or FILE::DATASET. ``channel`` is taken if the file has channels."""
    path, _, dataset = (text, "", "") if Path(text).exists() else text.partition("::")
    try:
        with suppress(NoChannelsError):
            return io.Stack(path, dataset or None, intensity, channel)
        return io.Stack(path, dataset or None, intensity)
    except io.FormatError as error:
        raise io.FormatError(
            str(error).replace("choose a dataset", "write FILE::NAME, with a name")
        ) from None


def array(text: str, rank: int | None = None) -> Array:
    with open_named(text) as source:
        return with_rank(source.read(), rank)


def with_rank(values: Array, rank: int | None) -> Array:
    """Drops axes of length 1, which some formats add, if that gives the rank wanted."""
    return values.squeeze() if values.ndim != rank and values.squeeze().ndim == rank else values


def flags(text: str, rank: int) -> Mask:
    return np.asarray(np.nan_to_num(np.asarray(array(text, rank))) != 0)


def support(text: str, rank: int) -> Shape | Mask | None:
    """``rank`` is that of a frame, without its axes of length 1."""
    if text == "auto":
        return None
    if disc := re.fullmatch(r"dis[ck]:(\d+(\.\d+)?)", text):
        radius = float(disc[1])
        if radius > 2**30 or (2 * radius + 1) ** rank > _LARGEST_DISC_ELEMENTS:
            raise ValueError(f"--support {text} is larger than any frame allows")
        steps = np.arange(-int(radius), int(radius) + 1)
        return np.asarray(sum(np.ix_(*rank * [np.square(steps, dtype=np.float32)])) <= radius**2)
    if Path(text.partition("::")[0]).is_file():
        return flags(text, rank)
    try:
        return shape(text)
    except argparse.ArgumentTypeError:
        raise ValueError(
            f"--support {text} is not like 128x128, disc:RADIUS, auto, or a file that exists"
        ) from None


def add_overwrite(parser: argparse._ActionsContainer) -> None:
    parser.add_argument("--overwrite", action="store_true", help="replace output files that exist")


def add_outputs(parser: argparse.ArgumentParser, formats: str) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("output")
    group.add_argument("-o", "--output", type=Path, help=formats)
    group.add_argument(
        "--plot",
        type=Path,
        metavar="FIG",
        help="a figure (of a stack's first frame): .png, .pdf or .svg",
    )
    add_overwrite(group)
    return group


def check_outputs(
    arrays: list[Path | None], figure: Path | None, overwrite: bool, inputs: list[str | None]
) -> None:
    """Refuses before the work is done, not after."""
    targets = [path for path in (*arrays, figure) if path is not None]
    names = [text.partition("::")[0] for text in inputs if text]
    sources = [path for name in names for path in _series.members(name) or [Path(name)]]
    for number, path in enumerate(targets):
        if path is figure:
            plot.check_format(path)
        else:
            _writing.kind_of(path)
        if any(path.resolve() == other.resolve() for other in (*sources, *targets[:number])):
            raise ValueError(f"{path} is named twice; an output needs a file of its own")
        _writing.check_target(path, overwrite)
