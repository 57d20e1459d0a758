"""Solves a stack in bounded memory, resuming where an earlier run stopped."""

import argparse
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from fastphase import Plan, Result, Status, distributed
from fastphase._internal.extras import require
from fastphase.cli._frames import Frames
from fastphase.cli._report import Exit, Report, progress
from fastphase.io._journal import Journal
from fastphase.io._results import write_results

_CONNECT_SECONDS = 15
_FAILURES_SHOWN = 3
# The first journals knew none of these, and still resume if they are not used.
_LATER_SETTINGS = ("starts", "seed", "time_limit", "reference")


def solve(
    frames: Frames,
    options: argparse.Namespace,
    plan_options: dict[str, Any],
    settings: dict[str, Any],
    report: Report,
) -> Result:
    """Writes the output, and returns the first frame's result."""
    output: Path = options.output
    path = output.with_name(output.name + ".partial")
    with closing(Journal(path, _job(settings), options.overwrite)) as journal:
        resumed = journal.finished
        try:
            with progress("frames", frames.count, resumed) as advance:
                for result in _results(frames, resumed, options, plan_options):
                    journal.append(result)
                    advance(str(result.status))
            write_results(output, journal.results(), frames.count, settings, options.overwrite)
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


def _job(settings: dict[str, Any]) -> dict[str, Any]:
    """What must be the same for a run to resume: all that the results depend on."""
    job = {
        name: value
        for name, value in settings.items()
        if name != "threads" and (value or name not in _LATER_SETTINGS)
    }
    for name in ("input", "support", "valid", "invalid", "dark", "reference"):
        file, _, dataset = (job.get(name) or "").partition("::")
        if Path(file).is_file():
            status = Path(file).stat()
            job[name] = [str(Path(file).resolve()), dataset, status.st_size, status.st_mtime_ns]
    return job


def _results(
    frames: Frames, first: int, options: argparse.Namespace, plan_options: dict[str, Any]
) -> Iterator[Result]:
    remaining = frames.starting_at(first)
    if not options.scheduler:
        plan = Plan(frames.shape, frames.support, **plan_options)
        yield from plan.stream(remaining, warm_start=options.warm_start)
        return
    dask = require("dask.distributed", "distributed")
    try:
        client = dask.Client(options.scheduler, timeout=_CONNECT_SECONDS)
    except OSError as error:
        raise ConnectionError(
            f"no Dask scheduler answers at {options.scheduler}: {error}"
        ) from None
    with client:
        try:
            yield from distributed.stream(
                client, remaining, frames.shape, frames.support, **plan_options
            )
        except (dask.KilledWorker, dask.CancelledError) as error:
            raise RuntimeError(
                f"the cluster lost a frame ({error}); repeat the command to resume"
            ) from None


def _summarize(results: Iterator[Result], report: Report) -> None:
    counts: Counter[str] = Counter()
    failed: list[int] = []
    reasons: list[str] = []
    for index, result in enumerate(results):
        counts[str(result.status)] += 1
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
    for reason in reasons:
        report.add("failed", reason)
    if failed:
        report.code = Exit.NOT_CONVERGED
