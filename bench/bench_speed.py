"""Time to an error of 1e-6 on the rest, warm, with the search for the spot included."""

import functools
import math
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pytest

import fastphase
import report
from fastphase import _core, hologram, reference
from fastphase._internal.types import Array, Shape
from lab_cases import make_recording
from microscope_cases import make_exposure
from objects import PHOTOGRAPHS, complex_normal, gaussian, photograph, photon_counts
from peer import Peer
from timing import Job, Worker, fft_pair, side_by_side, timed

ERROR = 1e-6
MEGAPIXEL = (1024, 1024)
SLOW_SECONDS = 30


class Findings:
    def __init__(self) -> None:
        self.peers: list[tuple[str, ...]] = []
        self.targets: list[tuple[str, str, str, str]] = []

    def target(
        self,
        work: str,
        value: float,
        unit: str,
        sign: str,
        limit: float,
        seconds: float = 0,
        prefix: str = "",
    ) -> None:
        met = value <= limit if sign == "≤" else value >= limit
        measured = f"{prefix}{value:.2f}{unit}" + (f" ({milliseconds(seconds)})" if seconds else "")
        self.targets.append((work, measured, f"{sign} {limit:g}", "met" if met else "**missed**"))

    def write(self) -> None:
        report.write_section("performance.md", "hardware", report.hardware() + ".")
        header: tuple[str, ...] = ("work", "measured", "target", "")
        report.update_table("performance.md", "targets", header, self.targets)
        header = (
            "object, s = 8",
            "fastphase",
            "phastphase",
            "numpy reference",
            "phastphase's setting",
            "its compile time",
        )
        rows = report.update_table("performance.md", "peers", header, self.peers)
        figure = report.new_figure(7, 3.4)
        axes = figure.add_subplot(xscale="log", xlabel="seconds to an error of 1e-6")
        places = np.arange(len(rows))
        seconds = np.ones((len(rows), 3))
        for number, (_, ours, peer, numpy, *_) in enumerate(rows):
            own = float(ours.split()[0]) / (1000 if ours.endswith("ms") else 1)
            seconds[number] = own * np.array(
                [1, float(numpy.replace("not run", "nan").strip("x")), float(peer.strip("> x"))]
            )
        for column, name in enumerate(("fastphase", "numpy reference", "phastphase")):
            axes.barh(places + (column - 1) / 4, seconds[:, column], 1 / 4, label=name)
        axes.set_yticks(places, [row[0] for row in rows])
        axes.invert_yaxis()
        axes.legend()
        report.write_figure("speed", figure)


def milliseconds(seconds: float) -> str:
    return f"{1000 * seconds:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"


@pytest.fixture(scope="module")
def findings() -> Iterator[Findings]:
    found = Findings()
    yield found
    found.write()


@pytest.fixture(scope="module")
def peer_worker() -> Iterator[Worker]:
    python = Path(os.environ.get("FASTPHASE_PEER_PYTHON", report.ROOT / "build/peer/bin/python"))
    if not python.exists():
        pytest.skip("phastphase needs Python 3.12, which bench/run did not find")
    worker = Worker(python, "peer_worker.py")
    yield worker
    worker.close()


def solver(x: Array, error: float = ERROR, **options: Any) -> Callable[[], object]:
    """A warm solve that is known to reach the error."""
    y = fastphase.measure(x)
    plan = fastphase.Plan(y.shape, x.shape, tol=error, **options)
    assert fastphase.relative_error(plan.retrieve(y).x, x) <= error
    return lambda: plan.retrieve(y)


# At 1024x1024, only the descent method that wins at 128x128 is tried: a run takes minutes.
@pytest.mark.parametrize(
    ("side", "inset", "guesses"),
    [
        (128, 0, {1: -6, 0: -4}),
        (128, 16, {0: -6, 1: -6}),
        (1024, 0, {1: -5}),
        (1024, 128, {0: 0}),
    ],
)
def test_peers(
    benchmark: Any,
    findings: Findings,
    peer_worker: Worker,
    tmp_path: Path,
    side: int,
    inset: int,
    guesses: dict[int, int],
) -> None:
    spot = (inset, inset)
    x = gaussian((side, side), 8, spot)
    y = fastphase.measure(x)
    peer = Peer(peer_worker, tmp_path, x, y, spot)
    best = peer.fastest(ERROR, guesses)

    def plain() -> None:
        assert fastphase.relative_error(reference.retrieve(y, x.shape, tol=ERROR).x, x) <= ERROR

    # What takes many seconds is timed once: it averages over the load by itself.
    slow = best.seconds > SLOW_SECONDS
    others: list[Job] = [
        (lambda: best.seconds) if slow else lambda: peer.run(best.method, best.decade),
        # Where it too would take minutes, the reference is left out.
        (lambda: math.nan)
        if slow
        else timed(plain)
        if side < 1024
        else functools.cache(timed(plain)),
    ]
    small = side < 1024
    ours, (theirs, numpy) = side_by_side(benchmark, solver(x), others, 9 if small else 3, small)
    name = f"{side}x{side}, {'inner' if inset else 'corner'} spot"
    bound = "" if best.reached else "> "
    findings.peers.append(
        (
            name,
            milliseconds(ours),
            f"{bound}{theirs:.1f}x",
            "not run" if slow else f"{numpy:.1f}x",
            f"method {best.method}, 1e{best.decade}{'' if best.reached else ', not there yet'}",
            f"{peer.cold_seconds:.0f} s",
        )
    )
    findings.target(f"{name}, s = 8, against phastphase", theirs, "x", "≥", 50, prefix=bound)


@pytest.mark.parametrize(
    ("side", "strength", "inset", "limit"),
    [
        (1024, 1024, 0, 4),
        (1024, 8, 0, 7),
        (1024, 8, 128, 30),
        (238, 8, 0, 7),
        (1000, 8, 0, 7),
        (1021, 8, 0, 7),
    ],
)
def test_fft_pairs(
    benchmark: Any, findings: Findings, side: int, strength: int, inset: int, limit: int
) -> None:
    ours = solver(gaussian((side, side), strength, (inset, inset)))
    seconds, [ratio] = side_by_side(
        benchmark, ours, [fft_pair((2 * side, 2 * side))], 3 if inset else 5
    )
    size = "1024x1024" if side == 1024 else f"y of {2 * side} a side"
    work = f"{size}, {'inner' if inset else 'corner'} spot, s = {strength}"
    findings.target(work, 1 / ratio, " FFT pairs", "≤", limit, seconds)


@pytest.mark.parametrize("hessian", ["gauss-newton", "exact"])
def test_hessian_product(benchmark: Any, findings: Findings, hessian: Any) -> None:
    x, v = gaussian(MEGAPIXEL, 8), complex_normal(MEGAPIXEL, 1)
    objective = fastphase.Objective(fastphase.measure(x), MEGAPIXEL, hessian=hessian, threads=1)
    objective.hessp(x, v)
    seconds, [ratio] = side_by_side(
        benchmark, lambda: objective.hessp(x, v), [fft_pair((2048, 2048))], 11
    )
    work = f"one `Objective.hessp` ({hessian}), 1024x1024, one thread, double"
    findings.target(work, 1 / ratio, " FFT pair", "≤", 0.6, seconds)


def counts(x: Array, seed: int = 0) -> Array:
    y = photon_counts(fastphase.measure(x), 1e4, seed)[0]
    return np.asarray(y, np.uint16 if y.max() < 2**16 else np.uint32)


@pytest.mark.parametrize(
    ("name", "inset", "limit"),
    [("corner spot", 0, 1.5), ("inner spot", 128, 8), ("counts", 0, 1.2)],
)
def test_default_arguments(
    benchmark: Any, findings: Findings, name: str, inset: int, limit: float
) -> None:
    x = gaussian(MEGAPIXEL, 8, (inset, inset))
    y = counts(x) if name == "counts" else fastphase.measure(x)
    assert fastphase.retrieve(y, x.shape).trusted
    seconds, [ratio] = side_by_side(
        benchmark, lambda: fastphase.retrieve(y, x.shape), [fft_pair(y.shape)], 3 if inset else 7
    )
    work = "corner spot, uint16 counts" if name == "counts" else name
    work = f"default arguments, 1024x1024, {work}, s = 8"
    findings.target(work, 1 / ratio, " FFT pairs", "≤", limit, seconds)


@pytest.mark.parametrize("number", [0, 1, 2])
def test_a_photograph(benchmark: Any, findings: Findings, number: int) -> None:
    x = photograph(number, (0, 0), phase=True, strength=8, side=1024)
    seconds, [ratio] = side_by_side(benchmark, solver(x), [fft_pair((2048, 2048))], 3)
    work = f"1024x1024, complex photograph ({PHOTOGRAPHS[number]}), corner spot, s = 8"
    findings.target(work, 1 / ratio, " FFT pairs", "≤", 40, seconds)


@pytest.mark.parametrize("name", ["corner spot", "inner spot", "photograph"])
def test_a_warm_start(benchmark: Any, findings: Findings, name: str) -> None:
    x = gaussian((256, 256), 8, (32, 32) if name == "inner spot" else None)
    if name == "photograph":
        x = photograph(0, (0, 0), phase=True, strength=8, side=256)
    plan = fastphase.Plan((512, 512), x.shape)
    drift = 0.02 * complex_normal(x.shape, 1)
    first, *frames = (counts(x + number * drift, number) for number in range(5))
    start = plan.retrieve(first).x

    def series(warm: bool) -> None:
        last = start
        for y in frames:
            result = plan.retrieve(y, start=last if warm else None)
            assert result.trusted
            last = result.x

    cold = timed(lambda: series(False))
    seconds, [ratio] = side_by_side(benchmark, lambda: series(True), [cold], 5)
    work = f"a warm start against a cold one, 256x256 counts, {name}"
    findings.target(work, ratio, "x", "≥", 2, seconds / len(frames))


def megapixel_job(name: str, threads: int) -> Callable[[], object]:
    if name == "a spot":
        return solver(gaussian(MEGAPIXEL, 8), threads=threads)
    if name == "a hologram":
        image = make_exposure(1, MEGAPIXEL).image.astype(np.float32)
        return lambda: hologram.retrieve(image, threads=threads)
    frame = make_recording(0, "pinhole", MEGAPIXEL)
    support = frame.mask if name == "a mask" else None
    plan = fastphase.Plan(MEGAPIXEL, support, center=frame.center, threads=threads, effort="quick")
    return lambda: plan.retrieve(frame.y)


@pytest.mark.parametrize("name", ["a spot", "a mask", "no support", "a hologram"])
def test_two_threads_on_a_frame(benchmark: Any, findings: Findings, name: str) -> None:
    one, two = (megapixel_job(name, threads) for threads in (1, 2))
    _, [ratio] = side_by_side(
        benchmark, two, [timed(one)], 9 if name in ("a spot", "a hologram") else 3
    )
    findings.target(f"two threads against one, 1024x1024, {name}", ratio, "x", "≥", 1.7)
    _core.take_shared_seconds()
    whole = timed(one)()
    serial = 100 * (1 - _core.take_shared_seconds() / whole)
    findings.target(f"the share of that solve that is serial, {name}", serial, "%", "≤", 10)


@pytest.mark.parametrize("shape", [(1030, 1300), (1200, 1920), (1031, 1031)])
def test_a_cameras_lengths(benchmark: Any, findings: Findings, shape: Shape) -> None:
    x = gaussian(tuple(m // 2 for m in shape), 8)
    y = reference.measure(x, shape)
    plan = fastphase.Plan(shape, x.shape, tol=ERROR)
    assert plan.retrieve(y).trusted
    usual = timed(solver(gaussian((512, 512), 8)))
    seconds, [ratio] = side_by_side(benchmark, lambda: plan.retrieve(y), [usual], 7)
    work = f"y of {shape[0]}x{shape[1]}: time a pixel against 1024x1024"
    findings.target(work, math.prod(MEGAPIXEL) / y.size / ratio, "x", "≤", 1.5, seconds)


def test_two_threads_on_a_batch(benchmark: Any, findings: Findings) -> None:
    stack = np.array([fastphase.measure(gaussian((128, 128), 8, seed=seed)) for seed in range(64)])
    one, two = (fastphase.Plan((256, 256), (128, 128), tol=ERROR, threads=n) for n in (1, 2))
    assert all(r.converged for plan in (one, two) for r in plan.retrieve_batch(stack))
    serial = timed(lambda: one.retrieve_batch(stack))
    seconds, [ratio] = side_by_side(benchmark, lambda: two.retrieve_batch(stack), [serial], 9)
    findings.target("two threads against one, 64 frames of 128x128", ratio, "x", "≥", 1.7, seconds)


def test_a_new_process(findings: Findings, tmp_path: Path) -> None:
    y = fastphase.measure(gaussian(MEGAPIXEL, 8))
    np.save(tmp_path / "y.npy", y)
    runs = []
    for _ in range(7):
        worker = Worker(sys.executable, "own_worker.py")
        first, second = (
            worker.ask(y=str(tmp_path / "y.npy"), support=MEGAPIXEL, tol=ERROR) for _ in range(2)
        )
        worker.close()
        runs.append(
            (first["seconds"] / second["seconds"], first["seconds"], first["bytes"] / y.nbytes)
        )
    ratio, seconds, memory = np.median(runs, axis=0)
    findings.target(
        "first call in a new process against a warm one, 1024x1024", ratio, "x", "≤", 1.5, seconds
    )
    findings.target("peak memory beyond y, over y's bytes, 1024x1024", memory, "x", "≤", 8)


def test_the_memory_of_a_search(findings: Findings, tmp_path: Path) -> None:
    frame = make_recording(0, "pinhole", MEGAPIXEL)
    np.save(tmp_path / "y.npy", frame.y)
    worker = Worker(sys.executable, "own_worker.py")
    memory = worker.ask(y=str(tmp_path / "y.npy"), center="auto")["bytes"] / frame.y.nbytes
    worker.close()
    findings.target("the same for a search with no support, y of 1024x1024", memory, "x", "≤", 20)


@pytest.mark.parametrize("shape", [(4096, 4096), (192, 192, 192)])
def test_large_frames(benchmark: Any, findings: Findings, shape: Shape) -> None:
    def m_log_m(object_shape: Shape) -> float:
        pixels = math.prod(2 * n for n in object_shape)
        return pixels * math.log(pixels)

    small = timed(solver(gaussian(MEGAPIXEL, 8)))
    seconds, [ratio] = side_by_side(
        benchmark, solver(gaussian(shape, 8)), [lambda: sum(small() for _ in range(4)) / 4], 2
    )
    relative = m_log_m(MEGAPIXEL) / m_log_m(shape) / ratio
    work = f"{'x'.join(map(str, shape))}: time per M log M against 1024x1024"
    findings.target(work, relative, "x", "≤", 1.5, seconds)
