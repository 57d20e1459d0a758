"""Batches, warm starts, threads, forks and memory."""

import itertools
import multiprocessing
import os
import resource
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import fastphase
from fastphase import Plan, measure, relative_error, retrieve, retrieve_batch
from objects import complex_normal, gaussian, photon_counts

SHAPE = (48, 56)
OBJECTS = [gaussian(SHAPE, 8, (i, i), seed=i) for i in range(9)]
STACK = np.array([measure(x) for x in OBJECTS])
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="uses /proc or CPU affinity")


def bits(results):
    return [result.x.tobytes() for result in results]


def run_python(script, **environment):
    environment = {**os.environ, "PYTHONPATH": str(Path(__file__).parent), **environment}
    done = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.mark.parametrize("threads", [1, 2, 3])
@pytest.mark.parametrize("form", [np.asarray, list, iter])
def test_a_batch_equals_its_frames(form, threads):
    assert bits(retrieve_batch(form(STACK), SHAPE, threads=threads)) == bits(
        retrieve(y, SHAPE) for y in STACK
    )


@pytest.mark.parametrize("threads", [1, 2])
def test_bad_frames_fail_alone(threads):
    frames = [STACK[0], 0 * STACK[1], np.inf * STACK[2], STACK[3][1:], None, STACK[5]]
    results = Plan(STACK.shape[1:], SHAPE, threads=threads).retrieve_batch(frames)
    assert [r.converged for r in results] == [True, False, False, False, False, True]
    assert "all zero" in results[1].message
    assert results[2].x.shape == SHAPE


@pytest.mark.parametrize("form", [list, iter])
@pytest.mark.parametrize(
    "bad",
    [None, 3, [[1, 2], [3]], STACK[0][1:], STACK[0][:9], STACK[0][0], np.pad(STACK[0], 1)],
    ids=["none", "number", "ragged", "a row short", "too small", "one row", "too large"],
)
def test_a_bad_first_frame_fails_alone(bad, form):
    results = retrieve_batch(form([bad, *STACK[:6]]), SHAPE)
    assert not results[0].converged
    assert bits(results[1:]) == bits(retrieve_batch(STACK[:6], SHAPE))


def test_mistakes_that_concern_every_frame_raise():
    with pytest.raises(ValueError, match="winding"):
        retrieve_batch(STACK, SHAPE, winding=(99, 0))
    with pytest.raises(ValueError, match="too small"):
        retrieve_batch(list(STACK), (99, 99))
    with pytest.raises(TypeError, match="y is None"):
        retrieve_batch([None], SHAPE)
    with pytest.raises(ValueError, match="first axis"):
        Plan(STACK.shape[1:], SHAPE).retrieve_batch(STACK[0])
    with pytest.raises(ValueError, match="invalid literal"):
        retrieve_batch(STACK, SHAPE, callback=lambda progress: int("x"))
    assert retrieve_batch(STACK[:0], SHAPE) == retrieve_batch([], SHAPE) == []


def test_a_stream_reads_only_a_little_ahead_and_copies_a_reused_buffer():
    read = []

    def camera():
        buffer = np.empty_like(STACK[0])
        for y in itertools.cycle(STACK):
            buffer[:] = y
            read.append(1)
            yield buffer

    results = itertools.islice(Plan(STACK.shape[1:], SHAPE, threads=2).stream(camera()), 9)
    assert all(relative_error(r.x, x) < 1e-7 for r, x in zip(results, OBJECTS, strict=True))
    assert len(read) <= 9 + 6


class Camera:
    """Knows how many frames it will give, gives each once, and has one buffer."""

    def __init__(self):
        self.waiting, self.buffer = list(STACK), np.empty_like(STACK[0])

    def __len__(self):
        return len(self.waiting)

    def __iter__(self):
        while self.waiting:
            self.buffer[:] = self.waiting.pop(0)
            yield self.buffer


@pytest.mark.parametrize("threads", [1, 2])
def test_no_frame_of_a_camera_is_lost_or_overwritten(threads):
    expected = bits(retrieve_batch(STACK, SHAPE))
    assert bits(retrieve_batch(Camera(), SHAPE, threads=threads)) == expected
    assert bits(Plan(STACK.shape[1:], SHAPE, threads=threads).stream(Camera())) == expected


def test_a_warm_start_follows_a_drifting_object_and_survives_a_jump():
    drifting = [gaussian(SHAPE, 0) + 0.01 * t * complex_normal(SHAPE, 1) for t in range(3)]
    objects = [*drifting, OBJECTS[3]]
    results = retrieve_batch([measure(x) for x in objects], SHAPE, warm_start=True)
    assert all(relative_error(r.x, x) < 1e-7 for r, x in zip(results, objects, strict=True))
    assert max(r.iterations for r in results[1:3]) < 10 < results[0].iterations


@pytest.mark.parametrize(
    "y",
    [
        measure(gaussian((150, 130), 8, (20, 9))),
        measure(gaussian((70, 70), 0)),
        measure(gaussian((20, 24, 28), 8, (1, 2, 3))),
        photon_counts(measure(gaussian((100, 100), 8, (9, 9))), 1e4)[0],
    ],
    ids=["inner", "no spot", "3-D", "noisy"],
)
def test_any_thread_count_gives_the_same_bits(y):
    shape = tuple(m // 2 for m in y.shape)
    assert len(set(bits(retrieve(y, shape, threads=threads) for threads in (1, 2, 3, 7)))) == 1


def test_python_threads_may_share_a_plan_and_the_cache():
    plan = Plan(STACK.shape[1:], SHAPE)
    expected = bits(map(plan.retrieve, STACK))

    def other_shape(side):
        x = gaussian((side, side + 1), 8)
        return relative_error(retrieve(measure(x), x.shape).x, x)

    with ThreadPoolExecutor(6) as pool:
        shared = pool.map(plan.retrieve, [*STACK] * 3)
        errors = pool.map(other_shape, range(10, 40))
        cached = pool.map(lambda y: retrieve(y, SHAPE), STACK)
    assert bits(shared) == 3 * expected
    assert bits(cached) == expected
    assert max(errors) < 1e-7


def solve_first_frame():
    return bits(
        [retrieve(STACK[1], SHAPE, threads=2), *retrieve_batch(STACK[:3], SHAPE, threads=2)]
    )


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_child_forked_after_a_threaded_solve_can_solve():
    expected = solve_first_frame()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(solve_first_frame).get(timeout=60) == expected


def test_pyfftw_and_its_wisdom_do_not_touch_us():
    ours = (
        "import fastphase, objects, hashlib; fastphase.clear_cache();"
        "x = fastphase.retrieve(fastphase.measure(objects.gaussian((64, 64), 8)), (64, 64)).x;"
        "print(hashlib.sha256(x.tobytes()).hexdigest());"
    )
    theirs = (
        "import sys, os; sys.setdlopenflags(os.RTLD_NOW | os.RTLD_GLOBAL); import pyfftw, numpy;"
        "[pyfftw.builders.fft(numpy.ones(128, t), planner_effort='FFTW_PATIENT') for t in 'FD'];"
        "assert pyfftw.builders.fft(numpy.ones(128))()[0] == 128;"
    )
    assert len({*run_python(ours + theirs + ours).split(), run_python(theirs + ours)}) == 1


@pytest.mark.parametrize("cap", ["baseline", "avx2"])
def test_each_instruction_set_is_right(cap):
    script = (
        "import fastphase as f, objects; x = objects.gaussian((40, 384), 8, (5, 5));"
        "print(f.relative_error(f.retrieve(f.measure(x), x.shape).x, x), f._core.instruction_set())"
    )
    error, used = run_python(script, FASTPHASE_SIMD=cap).split()
    assert float(error) < 1e-7
    assert used in (cap, "baseline")


@linux_only
def test_the_default_thread_count():
    ask = "import fastphase; print(fastphase.Plan((4, 4), (2, 2)).threads)"
    assert run_python(ask, OMP_NUM_THREADS="1") == "1"
    assert run_python(ask, OMP_NUM_THREADS="junk") == str(len(os.sched_getaffinity(0)))
    pin = "import os; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))]);"
    assert run_python(pin + ask, OMP_NUM_THREADS="8") == "1"


def resident_megabytes():
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 2**20


@linux_only
def test_memory_does_not_grow_over_many_solves():
    for y in STACK:
        retrieve(y, SHAPE)
    before = resident_megabytes()
    for i in range(1000):
        retrieve(STACK[i % 2], SHAPE, tol=1e-3)
    assert resident_megabytes() - before < 3


@linux_only
def test_memory_and_threads_do_not_grow_over_many_shapes():
    def solve(sides):
        for side in sides:
            retrieve(
                measure(gaussian((side, 300 - side), 50)), (side, 300 - side), threads=2, tol=1e-3
            )
        return resident_megabytes(), len(list(Path("/proc/self/task").iterdir()))

    fastphase.clear_cache()
    memory, threads = solve(range(140, 160))
    later_memory, later_threads = solve(range(20, 140))
    assert later_memory - memory < 20
    assert later_threads <= threads
