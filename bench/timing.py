"""Times jobs in turn, round after round, so that a change in the machine's load hits them alike."""

import functools
import json
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pyfftw

#: Does its work once, and returns the seconds that count.
Job = Callable[[], float]

_WARM_UP_SECONDS = 0.1


def timed(work: Callable[[], object], warm_up: bool = False) -> Job:
    """``warm_up`` is for work so short that it would otherwise mostly measure cold caches."""

    def job() -> float:
        if warm_up:
            work()
        began = time.perf_counter()
        work()
        return time.perf_counter() - began

    return job


@functools.cache
def fft_pair(shape: tuple[int, ...]) -> Job:
    here, there = (pyfftw.empty_aligned(shape, "complex128") for _ in range(2))
    options = {"axes": range(len(shape)), "flags": ("FFTW_MEASURE",), "threads": 1}
    forward = pyfftw.FFTW(here, there, **options)
    inverse = pyfftw.FFTW(there, here, direction="FFTW_BACKWARD", **options)
    here[:] = 0
    return timed(lambda: (forward.execute(), inverse.execute()))


def side_by_side(
    benchmark: Any,
    ours: Callable[[], object],
    others: list[Job],
    rounds: int,
    warm_up: bool = False,
) -> tuple[float, list[float]]:
    """Our median time, and for each other job the median over rounds of its time over ours."""
    times: list[list[float]] = []

    def before_ours() -> None:
        times.append([job() for job in others])
        # Another process's threads go on spinning for a while after its job.
        until = time.perf_counter() + _WARM_UP_SECONDS
        while warm_up and time.perf_counter() < until:
            ours()

    benchmark.pedantic(ours, setup=before_ours, rounds=rounds)
    own = np.array(benchmark.stats.stats.data)
    ratios = np.median(np.array(times) / own[:, None], axis=0).tolist()
    benchmark.extra_info["others_over_ours"] = ratios
    return float(np.median(own)), ratios


class Worker:
    """A script in another interpreter, which answers each line of JSON with one."""

    def __init__(self, python: str | Path, script: str) -> None:
        self._process = subprocess.Popen(
            [python, Path(__file__).with_name(script)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def ask(self, **request: Any) -> Any:
        assert self._process.stdin
        assert self._process.stdout
        print(json.dumps(request), file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline())

    def close(self) -> None:
        self._process.communicate()
