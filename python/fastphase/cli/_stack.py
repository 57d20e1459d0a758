"""Solves a stack in bounded memory, resuming where an earlier run stopped."""

import argparse
import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from fastphase import Result, Status
from fastphase._internal.extras import require
from fastphase.cli._frames import Frames
from fastphase.cli._report import Exit, Report, progress
from fastphase.io._journal import Journal, path_for

_CONNECT_SECONDS = 15
_FAILURES_SHOWN = 3
# The first journals knew none of these, and still resume if they are not used.
_LATER_SETTINGS = (
    "blur",
    "starts",
    "seed",
    "time_limit",
    "reference",
    "sum",
    "amplitudes",
    "channel",
    "flatten",
    "curvature",
    "propagation",
)


def add_arguments(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("stacks")
    group.add_argument(
        "--stack",
        action="store_true",
        help="the first axis holds frames; repeating an interrupted command resumes it",
    )
    group.add_argument(
        "--scheduler", metavar="ADDRESS", help="solve the frames on this Dask cluster"
    )
    return group


def check_combination(options: argparse.Namespace, more: Iterable[tuple[Any, str]] = ()) -> None:
    several = len(options.input) > 1
    for conflict, reason in (
        (options.scheduler and not options.stack, "--scheduler needs --stack"),
        *more,
        (
            options.stack and options.sum,
            "--stack solves each frame and --sum their sum; choose one",
        ),
        (options.stack and not options.output, "--stack needs an output file: -o"),
        (several and not (options.stack or options.sum), "several inputs need --stack or --sum"),
    ):
        if conflict:
            raise ValueError(reason)


def solve(
    frames: Frames,
    options: argparse.Namespace,
    settings: dict[str, Any],
    report: Report,
    results_from: Callable[[int], Iterator[Result]],
    write: Callable[[Iterator[Result], int], None],
) -> Result:
    """Writes the output, and returns the first frame's result."""
    path = path_for(options.output)
    with closing(_open_journal(path, settings, frames.linked_files, options.overwrite)) as journal:
        resumed = journal.finished
        try:
            with progress("frames", frames.count, resumed) as advance:
                for result in results_from(resumed):
                    journal.append(result)
                    advance(str(result.status))
            write(journal.results(), frames.count)
        except KeyboardInterrupt:
            raise KeyboardInterrupt(
                f"interrupted with {journal.finished} of {frames.count} frames kept in {path}; "
                "repeat the command to resume"
            ) from None
        if resumed:
            report.add("resumed", f"{resumed} frame(s) were finished already", resumed=resumed)
        _summarize(journal.results(), report)
        first = next(journal.results())
        path.unlink()
    return first


def _open_journal(
    path: Path, settings: dict[str, Any], linked: list[Path], restart: bool
) -> Journal:
    job = _job(settings)
    if not linked:
        return Journal(path, job, restart)
    # A journal that does not list the linked files is good if it is newer than all of them.
    newer = path.exists() and all(
        file.stat().st_mtime_ns < path.stat().st_mtime_ns for file in linked
    )
    listed = {**job, "linked": [_identity(file, "") for file in linked]}
    return Journal(path, listed, restart, also=job if newer else None)


def _identity(file: Path, dataset: str) -> list[Any]:
    status = file.stat()
    return [str(file.resolve()), dataset, status.st_size, status.st_mtime_ns]


def _job(settings: dict[str, Any]) -> dict[str, Any]:
    """What must be the same for a run to resume: all that the results depend on."""
    job = {
        name: value
        for name, value in settings.items()
        if name != "threads"
        and (value or name not in _LATER_SETTINGS)
        and (name, value) != ("effort", "normal")
    }
    for name in ("input", "support", "valid", "invalid", "dark", "reference", "empty"):
        text = job.get(name)
        file, _, dataset = (text[0] if isinstance(text, list) else text or "").partition("::")
        if Path(file).is_file():
            job[name] = _identity(Path(file), dataset)
    return job


@contextmanager
def cluster(address: str) -> Iterator[Any]:
    dask = require("dask.distributed", "distributed")
    try:
        client = dask.Client(address, timeout=_CONNECT_SECONDS)
    except OSError as error:
        raise ConnectionError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        try:
            yield client
        except (dask.KilledWorker, dask.CancelledError) as error:
            raise RuntimeError(
                f"the cluster lost a frame ({error}); repeat the command to resume"
            ) from None


def _runs(numbers: list[int]) -> str:
    """Like "3, 7-12"."""
    groups = itertools.groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])
    runs = [[number for _, number in group] for _, group in groups]
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def _summarize(results: Iterator[Result], report: Report) -> None:
    counts: Counter[str] = Counter()
    failed: list[int] = []
    untrusted: list[int] = []
    reasons: list[str] = []
    for index, result in enumerate(results):
        counts[str(result.status)] += 1
        if not result.trusted:
            untrusted.append(index)
        if result.status is Status.FAILED:
            failed.append(index)
            if len(reasons) < _FAILURES_SHOWN:
                reasons.append(f"frame {index}: {result.message}")
    report.add(
        "status",
        ", ".join(f"{count} {status}" for status, count in counts.items()),
        statuses=dict(counts),
        failed_frames=failed,
        converged=not failed,
    )
    report.add_fields(untrusted_frames=untrusted)
    if untrusted:
        report.add("doubt", f"not trusted: frame(s) {_runs(untrusted)}")
    for reason in reasons:
        report.add("failed", reason)
    if failed:
        report.code = Exit.NOT_CONVERGED
