"""What a command says: a summary in words or JSON, progress on a terminal, and an exit code."""

import enum
import json
import math
import sys
import textwrap
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from fastphase._internal.result import Result
from fastphase._internal.types import Shape
from fastphase.io import Metadata
from fastphase.io._results import verdict_of


class Exit(enum.IntEnum):
    OK = 0
    MACHINE = 1
    BAD_INPUT = 2
    NOT_CONVERGED = 3
    INTERRUPTED = 130


def printable(text: str) -> str:
    """Names come from files, and must not be able to steer the terminal or break its encoding."""
    safe = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
    encoding = sys.stdout.encoding or "utf-8"
    return safe.encode(encoding, "backslashreplace").decode(encoding)


def size_text(shape: Shape) -> str:
    return "x".join(map(str, shape))


def metres_text(lengths: Any) -> str:
    return " x ".join(f"{length:.4g}" for length in np.ravel(lengths)) + " m"


class Report:
    def __init__(self) -> None:
        self.code = Exit.OK
        self._lines: list[tuple[str, str]] = []
        self._fields: dict[str, Any] = {}

    def add(self, label: str, text: str, /, **fields: Any) -> None:
        """A line for people, and the fields that say the same to programs."""
        self._lines.append((label, text))
        self._fields.update(fields)

    def add_fields(self, **fields: Any) -> None:
        """For programs alone."""
        self._fields.update(fields)

    def warn(self, text: str) -> None:
        self.add("warning", text, warnings=[*self._fields.get("warnings", []), text])

    def add_verdict(self, result: Result) -> None:
        verdict = verdict_of(result)
        verdict["center"] = self._fields.get("center", verdict["center"])
        self.add(
            "status",
            f"{result.status}. {result.message}",
            converged=result.converged,
            trusted=result.trusted,
            **verdict,
        )
        self.add("spot", f"at {result.winding}, {result.dominance:.3g} times the norm of the rest")
        self.add(
            "fit",
            f"residual {result.residual:.3g} after {result.iterations} iterations; noise "
            f"{result.noise_level:.3g} a pixel"
            + (f"; background {result.background:.3g}" if result.background else "")
            + (f"; blur {result.blur:.3g} pixels" if result.blur else ""),
        )
        if result.outliers is not None:
            count = int(np.count_nonzero(result.outliers))
            self._fields["outliers"] = count
            if count:
                self.add("outliers", f"{count} bad pixel(s) were left out")

    def add_resolution(self, result: Result, sides: tuple[float, ...] | None) -> None:
        if result.prtf is not None:
            length = f" ({metres_text(result.resolution * max(sides))})" if sides else ""
            text = f"falls below 1/e at a full period of {result.resolution:.3g} elements{length}"
            if result.prtf.min() >= 1 / math.e:
                text = f"stays above 1/e to the frame's edge, a period of 2 elements{length}"
            self.add("PRTF", text)

    def add_metadata(self, stated: Metadata, of_amplitudes: str) -> None:
        self._fields["amplitudes"] = stated.amplitudes
        if stated.amplitudes:
            self.add("kind", f"the file says that its values are amplitudes, {of_amplitudes}")
        lengths = {name: getattr(stated, name) for name in ("wavelength", "distance", "pixel_size")}
        if known := {name: value for name, value in lengths.items() if value}:
            words = (
                f"{name.replace('_', ' ')} {metres_text(value)}" for name, value in known.items()
            )
            self.add("optics", ", ".join(words), **known)

    def add_ending(self, paths: list[Path | None], seconds: float) -> None:
        written = [str(path) for path in paths if path]
        self.add(
            "wrote", ", ".join(written) or "nothing; -o and --plot name files", written=written
        )
        self.add("time", f"{seconds:.3g} s", seconds=seconds)

    def text(self) -> str:
        return "\n".join(
            textwrap.fill(
                printable(text),
                100,
                initial_indent=f"{label:<9}",
                subsequent_indent=" " * 9,
                break_long_words=False,
                break_on_hyphens=False,
            )
            for label, text in self._lines
        )

    def json(self) -> str:
        return json.dumps(_strict(self._fields), indent=2)


def _strict(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def aside(line: str) -> None:
    """Prints above any progress bar, and apart from the summary."""
    clear = "\r\x1b[K" if sys.stderr.isatty() else ""
    print(clear + printable(line), file=sys.stderr, flush=True)


@contextmanager
def progress(unit: str, total: int | None = None, done: int = 0) -> Iterator[Callable[[str], None]]:
    """Yields a function that counts one unit, with a note. It shows only on a terminal."""
    try:
        from tqdm import tqdm
    except ImportError:
        yield lambda note: None
        return
    with tqdm(total=total, initial=done, unit=f" {unit}", leave=False, disable=None) as bar:

        def advance(note: str) -> None:
            bar.set_postfix_str(note, refresh=False)
            bar.update()

        yield advance
