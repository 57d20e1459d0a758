"""Say what a file holds: its arrays, their range, masked pixels, and any verdict."""

import argparse
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np

from fastphase import find_center, io
from fastphase._internal.types import Array
from fastphase.cli._report import Report, size_text
from fastphase.io._contents import SeveralArraysError
from fastphase.io._results import saved_statuses

_LARGEST_WHOLE_READ = 2**25


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="any file that retrieve reads")
    parser.add_argument("--dataset", metavar="NAME", help="the array to describe")
    parser.add_argument("--channel", metavar="NAME|N", help="its colour or threshold")


def run(options: argparse.Namespace) -> Report:
    report = Report()
    arrays = io.list_datasets(options.file)
    listing = {
        name: {"shape": shape, "dtype": str(dtype)} for name, (shape, dtype) in arrays.items()
    }
    report.add("file", str(options.file), file=str(options.file), datasets=listing)
    saved = saved_statuses(options.file) if options.file.is_file() else None
    if saved is None:
        for name, (shape, dtype) in arrays.items():
            report.add("array", f"{name}: {size_text(shape)} {dtype}")
    elif len(saved) == 1:
        report.add_verdict(io.load_result(options.file).results[0])
    else:
        counts = Counter(saved)
        report.add(
            "status", ", ".join(f"{n} {s}" for s, n in counts.items()), statuses=dict(counts)
        )

    try:
        source = io.open_stack(options.file, options.dataset, options.channel)
    except SeveralArraysError:
        report.add("note", "there are several candidates; --dataset picks one")
        return report
    with source:
        whole = source.ndim < 3 or source.size <= _LARGEST_WHOLE_READ
        report.add(
            "default" if options.dataset is None else "chosen",
            f"{source.dataset}: {size_text(source.shape)} {source.dtype}"
            + ("" if whole else "; what follows is of its first frame"),
            dataset=source.dataset,
            shape=source.shape,
            dtype=str(source.dtype),
            notes=source.notes,
        )
        for note in source.notes:
            report.add("note", note)
        report.add_metadata(source.metadata, "which retrieve squares")
        if center := source.metadata.center:
            place = f"the {center}" if isinstance(center, str) else f"pixel {center}"
            report.add("centre", f"the file puts zero frequency at {place}", center=center)
        values = source.read() if whole else source[0]
        _describe_values(values, report)
        if saved is None and not center:
            _suggest_center(values, report)
    return report


def _suggest_center(stored: Array, report: Report) -> None:
    frame = np.squeeze(stored)
    if (
        frame.ndim not in (2, 3)
        or frame.dtype.kind not in "uif"
        or frame.size > _LARGEST_WHOLE_READ
    ):
        return
    with suppress(ValueError):  # It is no intensity.
        found = find_center(frame)
        place = ",".join(f"{coordinate:g}" for coordinate in found)
        text = f"if this is a diffraction pattern, try --center auto, which finds {place}"
        report.add("centre", text, suggested_center=found)


def _describe_values(stored: Array, report: Report) -> None:
    is_complex = stored.dtype.kind == "c"
    values = np.ma.filled((np.abs(stored) if is_complex else stored).astype(float), np.nan)
    masked = int(np.isnan(values).sum())
    report.add("masked", f"{masked} of {values.size} pixels", masked_pixels=masked)
    if masked == values.size:
        return
    low, high, mean = (float(f(values)) for f in (np.nanmin, np.nanmax, np.nanmean))
    peak = tuple(map(int, np.unravel_index(np.nanargmax(values), values.shape)))
    report.add(
        "|values|" if is_complex else "values",
        f"{low:.10g} to {high:.10g}, mean {mean:.10g}",
        min=low,
        max=high,
        mean=mean,
        peak=peak,
    )
