"""A file's frames, corrected as the command line asks."""

import argparse
from collections.abc import Iterator

import numpy as np

from fastphase import io
from fastphase._internal.types import Array, Mask, Shape
from fastphase.cli import _values
from fastphase.cli._report import Report, size_text


class Frames:
    """Frames in floating point, with the dark frame taken off and NaN where unmeasured."""

    def __init__(self, source: io.Stack, options: argparse.Namespace) -> None:
        self._source = source
        self._options = options
        if options.stack and source.ndim < 2:
            raise ValueError(
                f"--stack needs frames along a first axis, but the shape is {source.shape}"
            )
        if source.dtype.kind == "c":
            raise ValueError(f"{source.path} holds complex values, not an intensity")
        self.count = len(source) if options.stack else 1
        stored = source.shape[options.stack :]
        rank = max(sum(length > 1 for length in stored), 1)
        self.support = _values.support(options.support, rank)
        if self.support is not None:
            rank = len(self.support) if isinstance(self.support, tuple) else self.support.ndim
        self.shape = _values.with_rank(np.broadcast_to(0, stored), rank).shape
        if rank == len(self.shape) - 1 and not options.stack:
            raise ValueError(
                f"the input has shape {stored} but the support has rank {rank}; if the first axis "
                "holds frames, pass --stack"
            )
        self._valid = self._read_valid()
        self._dark = self._read_dark()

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
        with _values.open_named(self._options.dark) as darks:
            if darks.shape[1:] == self.shape:
                return np.asarray(sum(map(_floating, darks)) / len(darks))
            return self._matching(
                "--dark", _floating(_values.with_rank(darks.read(), len(self.shape)))
            )

    def _raw(self, index: int) -> Array:
        return (self._source[index] if self._options.stack else self._source.read()).reshape(
            self.shape
        )

    def _corrected(self, raw: Array) -> Array:
        frame = _floating(raw)
        if self._options.saturation is not None:
            frame[frame >= self._options.saturation] = np.nan
        frame -= self._dark
        frame[~self._valid] = np.nan
        return frame

    def starting_at(self, first: int) -> Iterator[Array]:
        return (self._corrected(self._raw(index)) for index in range(first, self.count))

    def describe(self, report: Report) -> Array:
        """Says what was read and assumed. Returns the first frame."""
        source, options, raw = self._source, self._options, self._raw(0)
        frame = self._corrected(raw)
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

        place = {"corner": (0,) * frame.ndim, "middle": tuple(m // 2 for m in self.shape)}
        center = place.get(options.center, options.center)
        named = f" (the {options.center})" if options.center in place else ""
        report.add("centre", f"zero frequency at pixel {center}{named}", center=center)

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


def _floating(values: Array) -> Array:
    # float32 stays as it is, so that the solver knows how finely it was rounded.
    dtype = np.float32 if values.dtype == np.float32 else np.float64
    return np.asarray(np.ma.filled(values.astype(dtype), np.nan))
