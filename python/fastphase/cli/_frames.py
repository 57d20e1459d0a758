"""A file's frames, corrected as the command line asks."""

import argparse
import functools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fastphase import io
from fastphase._internal.types import Array, Center, Mask, Shape
from fastphase.cli import _values
from fastphase.cli._report import Report, size_text

# A first axis this many times shorter than the others looks like exposures, not like a volume.
_THIN_STACK = 4


def add_arguments(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    parser.add_argument(
        "input",
        nargs="+",
        help="a file of any format in the manual; for a stack also several, a glob or a_####.tif",
    )
    group = parser.add_argument_group("the measurement")
    add = group.add_argument
    add("--dataset", metavar="NAME", help="which array of the file (fastphase info lists them)")
    add(
        "--channel",
        metavar="NAME|N",
        help="a colour or a threshold; default: the one with the signal",
    )
    add("--valid", metavar="FILE", help="a mask that is non-zero where pixels are measured")
    add("--invalid", metavar="FILE", help="a mask that is non-zero where they are not")
    add("--dark", metavar="FILE|LEVEL", help="subtract a level, a frame or the mean of a stack")
    add("--saturation", type=float, metavar="LEVEL", help="leave out raw values from this one up")
    add("--sum", action="store_true", help="the first axis holds repeated exposures; add them")
    return group


def input_of(options: argparse.Namespace) -> str | list[str]:
    names: list[str] = options.input
    return names[0] if len(names) == 1 else names


def open_input(options: argparse.Namespace) -> io.Stack:
    return io.Stack(input_of(options), options.dataset, True, options.channel)


class Frames:
    """Frames in floating point, with the dark frame taken off and NaN where unmeasured."""

    def __init__(self, source: io.Stack, options: argparse.Namespace, support: str) -> None:
        self._source = source
        self._options = options
        self._by_frame = options.stack or options.sum
        if self._by_frame and source.ndim < 2:
            raise ValueError(
                f"{'--sum' if options.sum else '--stack'} needs frames along a first axis, but "
                f"the shape is {source.shape}"
            )
        if source.dtype.kind == "c":
            raise ValueError(f"{source.path} holds complex values, not an intensity")
        self.count = len(source) if options.stack else 1
        stored = source.shape[self._by_frame :]
        rank = max(sum(length > 1 for length in stored), 1)
        self.support = _values.support(support, rank)
        if self.support is not None:
            rank = len(self.support) if isinstance(self.support, tuple) else self.support.ndim
        self.shape = _values.with_rank(np.broadcast_to(0, stored), rank).shape
        if rank == len(self.shape) - 1 and not self._by_frame:
            raise ValueError(
                f"the input has shape {stored} but the support has rank {rank}; if the first axis "
                "holds frames, pass --stack, or --sum to add them"
            )
        self._exposures = 0  # Counted as they are added.
        self._valid = self._read_valid()
        self._dark = self._read_dark()

    @property
    def linked_files(self) -> list[Path]:
        """Those that the frames, the masks and the dark frame are read from, beside the named."""
        files = list(self._source.files)
        for name in ("support", "valid", "invalid", "dark", "reference", "empty"):
            text = getattr(self._options, name, None)
            if text and Path(text.partition("::")[0]).is_file():
                with _values.open_named(text) as source:
                    files += source.files
        return files

    def center(self, given: Center | None, report: Report) -> Center:
        """Where zero frequency lies: as given, as the file says, or at the corner."""
        stated = self._source.metadata.center
        if isinstance(stated, tuple):
            remaining = iter(stated)
            fits = len(stated) == sum(length > 1 for length in self.shape)
            stated = tuple(next(remaining) if m > 1 else 0 for m in self.shape) if fits else None
        center = given or stated or "corner"
        if center == "auto":
            return center
        places = {"corner": (0,) * len(self.shape), "middle": tuple(m // 2 for m in self.shape)}
        place = places[center] if isinstance(center, str) else center
        text = f"zero frequency at pixel {place}" + (
            f" (the {center})" if isinstance(center, str) else ""
        )
        if stated and stated != center:
            text += f", though the file says {stated}"
        elif stated and not given:
            text += ", as the file says"
        report.add("centre", text, center=place, center_from_file=bool(stated and not given))
        return center

    def like_frames(self, option: str, text: str) -> Iterator[Array]:
        """Another file's frames, with the same corrections, and as bright as a sum of ours."""
        exposures = max(self._exposures, 1) if self._options.sum else 1
        with _values.open_named(text, True, self._source.channel) as source:
            is_stack = source.shape[1:] == self.shape
            for raw in source if is_stack else [_values.with_rank(source.read(), len(self.shape))]:
                yield exposures * self._corrected(self._matching(option, raw))

    @property
    def object_shape(self) -> Shape:
        if self.support is None:
            return tuple((length + 1) // 2 for length in self.shape)
        return self.support if isinstance(self.support, tuple) else self.support.shape

    def _matching(self, option: str, values: Array) -> Array:
        if values.shape != self.shape:
            raise ValueError(f"{option} has shape {values.shape}, but a frame has {self.shape}")
        return values

    def _read_valid(self) -> Mask:
        valid = np.ones(self.shape, bool)
        if self._options.valid:
            valid &= self._matching("--valid", _values.flags(self._options.valid, len(self.shape)))
        if self._options.invalid:
            valid &= ~self._matching(
                "--invalid", _values.flags(self._options.invalid, len(self.shape))
            )
        return valid

    def _read_dark(self) -> Array | float:
        try:
            return float(self._options.dark or 0)
        except ValueError:
            pass
        with _values.open_named(self._options.dark, True, self._source.channel) as darks:
            if darks.shape[1:] == self.shape:
                return np.asarray(sum(map(_floating, darks)) / len(darks))
            return self._matching(
                "--dark", _floating(_values.with_rank(darks.read(), len(self.shape)))
            )

    def _raw(self, index: int) -> Array:
        return (self._source[index] if self._by_frame else self._source.read()).reshape(self.shape)

    def _corrected(self, raw: Array) -> Array:
        frame = _floating(raw)
        if self._options.saturation is not None:
            frame[frame >= self._options.saturation] = np.nan
        frame -= self._dark
        frame[~self._valid] = np.nan
        return frame

    def starting_at(self, first: int) -> Iterator[Array]:
        if self._options.sum:
            return iter([self._total][first:])
        return (self._corrected(self._raw(index)) for index in range(first, self.count))

    @functools.cached_property
    def _total(self) -> Array:
        """A pixel that any exposure lacks is unmeasured, unless that exposure has none at all."""
        frames = (self._corrected(self._raw(index)) for index in range(len(self._source)))
        exposed = (frame for frame in frames if not np.isnan(frame).all())
        total = np.zeros(self.shape)
        for frame in exposed:
            total += frame
            self._exposures += 1
        return total if self._exposures else total + np.nan

    def describe(self, report: Report) -> Array:
        """Says what was read and assumed. Returns the first frame."""
        source, options, raw = self._source, self._options, self._raw(0)
        frame = self._total if options.sum else self._corrected(raw)
        report.add(
            "input",
            f"{source.path} [{source.dataset}]: {self.count} frame(s) of "
            f"{size_text(self.shape)} {source.dtype}",
            input=str(source.path),
            dataset=source.dataset,
            frames=self.count,
            shape=self.shape,
            notes=source.notes,
        )
        for note in source.notes:
            report.add("note", note)

        report.add_metadata(source.metadata, "and were squared")
        if options.sum:
            report.add("sum", f"{len(source)} exposures were added", summed=len(source))
        elif self.support is None and not options.stack and _is_thin(self.shape):
            report.warn(
                f"the input was taken for one volume; if it is {self.shape[0]} frames, "
                "pass --stack, or --sum to add them"
            )

        causes = {
            "by the file": int(np.isnan(_floating(raw)).sum()),
            "by your mask": int((~self._valid).sum()),
            "saturated": 0
            if options.saturation is None
            else int((_floating(raw) >= options.saturation).sum()),
        }
        masked = int(np.isnan(frame).sum())
        detail = ", ".join(f"{count} {cause}" for cause, count in causes.items() if count)
        where = " of the first frame" if options.stack else ""
        report.add(
            "masked",
            f"{masked} of {frame.size} pixels{where}{detail and ': ' + detail}",
            masked_pixels=masked,
        )
        if options.dark:
            report.add("dark", f"{options.dark} subtracted", dark=options.dark)
        return frame


def _is_thin(shape: Shape) -> bool:
    return len(shape) > 2 and 1 < shape[0] <= min(shape[1:]) / _THIN_STACK


def _floating(values: Array) -> Array:
    # float32 stays as it is, so that the solver knows how finely it was rounded.
    dtype = np.float32 if values.dtype == np.float32 else np.float64
    return np.asarray(np.ma.filled(values.astype(dtype), np.nan))
