"""Writes measured tables and plots into the docs."""

import os
import platform
import re
import secrets
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from fastphase import _core, plot

ROOT = Path(__file__).parents[1]


def fresh_seeds(count: int) -> range:
    """Seeds that nothing was tuned on. FASTPHASE_SEED repeats a run from its first."""
    first = int(os.environ.get("FASTPHASE_SEED") or 10**6 + secrets.randbelow(10**9))
    return range(first, first + count)


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def _section(page: str, name: str) -> tuple[Path, re.Match[str]]:
    """What stands between the marks <!-- name --> and <!-- end --> of a page."""
    path = ROOT / "docs" / page
    found = re.search(rf"<!-- {name} -->\n(.*?)<!-- end -->", path.read_text(), re.DOTALL)
    if found is None:
        raise ValueError(f"{path} has no section marked {name}")
    return path, found


def write_section(page: str, name: str, text: str) -> None:
    path, found = _section(page, name)
    path.write_text(f"{found.string[: found.start(1)]}{text}\n{found.string[found.end(1) :]}")
    print(text, flush=True)


def update_table(
    page: str, name: str, header: Sequence[str], rows: Iterable[Sequence[str]]
) -> list[Sequence[str]]:
    """Replace the rows that begin as these do, so that a partial run keeps the others."""
    lines = _section(page, name)[1][1].splitlines()[2:]
    merged = {row[0]: row for row in [*(line[2:-2].split(" | ") for line in lines), *rows]}
    write_section(page, name, table(header, merged.values()))
    return list(merged.values())


def new_figure(width: float = 5.5, height: float = 3.6) -> Any:
    return Figure((width, height), layout="constrained")


def write_figure(name: str, figure: Any) -> None:
    plot.save(ROOT / "docs" / "images" / f"{name}.png", figure, overwrite=True)


def hardware() -> str:
    details = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", details.read_text()) if details.exists() else None
    return (
        f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores, "
        f"{_core.instruction_set()} kernels, {_core.fftw_version()}"
    )
