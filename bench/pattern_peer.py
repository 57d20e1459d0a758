"""The public diffraction patterns with defaults, and the Bragg pattern beside cohere."""

import contextlib
import importlib.metadata
import io as streams
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from cohere_core.controller import phasing

import report
from fastphase import Result, align, io, retrieve
from fastphase._internal.arguments import bounding_box
from fastphase._internal.types import Array
from timing import fft_pair, timed

ROUNDS = 3
COHERE_STEPS = 620
#: The schedule of cohere's own examples.
COHERE = {
    "algorithm_sequence": "3*(20*ER+180*HIO)+20*ER",
    "shrink_wrap_trigger": [1, 1],
    "shrink_wrap_type": "GAUSS",
    "shrink_wrap_threshold": 0.1,
    "shrink_wrap_gauss_sigma": 1.0,
    "twin_trigger": [2],
}
PATTERNS: dict[str, tuple[str, str | None, Any]] = {
    "ring": ("ring.h5", None, "corner"),
    "gold_rod": ("gold_rod.mat", None, "auto"),
    "bragg": ("bragg.npz", None, "middle"),
    "sample": ("sample.mat", "intensity", "middle"),
}


def correlation(x: Array, other: Array) -> float:
    parts = [each[bounding_box(each)] for each in (x, other)]
    shape = np.maximum(*(part.shape for part in parts)) + 8
    a, b = (np.pad(part, [(0, n) for n in shape - part.shape]) for part in parts)
    return float(
        abs(np.vdot(align(a, b, translate=True), b)) / np.linalg.norm(a) / np.linalg.norm(b)
    )


def solved(y: Array, center: Any, seed: int) -> tuple[Result, float]:
    began = time.perf_counter()
    return retrieve(y, center=center, seed=seed), time.perf_counter() - began


def measured(folder: Path) -> str:
    known = {
        **np.load(folder / "consensus.npz"),
        "sample": io.load(folder / "sample.mat", "sample"),
    }
    rows = []
    for name, (file, dataset, center) in PATTERNS.items():
        y = np.squeeze(io.load_intensity(folder / file, dataset))
        runs = [(*solved(y, center, seed), fft_pair(y.shape)()) for seed in range(ROUNDS)]
        rows.append(
            [
                f"`{file}`, {'x'.join(map(str, y.shape))}",
                f"{sum(result.trusted for result, *_ in runs)} of {ROUNDS}",
                f"{min(correlation(result.x, known[name]) for result, *_ in runs):.3f}",
                f"{np.median([seconds for _, seconds, _ in runs]):.1f} s",
                f"{np.median([seconds / pair for _, seconds, pair in runs]):,.0f}",
            ]
        )
    return report.table(["pattern", "trusted", "least correlation", "time", "FFT pairs"], rows)


def beside_cohere(folder: Path) -> str:
    y = io.load(folder / "bragg.npz")
    consensus = np.load(folder / "consensus.npz")["bragg"]
    with tempfile.TemporaryDirectory() as scratch, contextlib.redirect_stdout(streams.StringIO()):
        amplitudes = Path(scratch, "data.npy")
        np.save(amplitudes, np.sqrt(np.nan_to_num(y)).astype(np.float32))
        run = phasing.create_rec(dict(COHERE), str(amplitudes), "np", -1, debug=True)
        theirs = timed(run.iterate)()
    result, ours = solved(y, "middle", 0)

    ticks: list[float] = []
    options: dict[str, Any] = {"center": "middle", "method": "hio", "precision": "single"}
    retrieve(y, max_iter=200, callback=lambda _: ticks.append(time.perf_counter()), **options)
    step = float(np.mean(np.diff(ticks)))
    # Its FFT has the opposite sign, which mirrors the object.
    found = np.flip(run.ds_image * run.support)
    rows = [
        [
            f"cohere-core {importlib.metadata.version('cohere-core')}, one run",
            f"{1000 * theirs / COHERE_STEPS:.1f} ms",
            f"{theirs:.1f} s",
            f"{correlation(found, consensus):.3f}",
        ],
        [
            "fastphase, all starts",
            f"{1000 * step:.1f} ms ({theirs / COHERE_STEPS / step:.1f} times as fast)",
            f"{ours:.1f} s ({theirs / ours:.1f} times as fast)",
            f"{correlation(result.x, consensus):.3f}",
        ],
    ]
    return report.table(["`bragg.npz`", "one step", "the whole solve", "correlation"], rows)


if __name__ == "__main__":
    data = Path(sys.argv[1]) / "cdi"
    report.write_section(
        "performance.md", "cohere", f"{beside_cohere(data)}\n\n{report.hardware()}."
    )
    report.write_section("performance.md", "measured", measured(data))
