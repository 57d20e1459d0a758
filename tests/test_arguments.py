"""What is refused, and what just works."""

import os
import signal
import threading

import numpy as np
import pytest

import fastphase
from fastphase import Plan, measure, relative_error, retrieve
from objects import gaussian

X = gaussian((10, 12), 8, (1, 2))
Y = measure(X)


def with_pixel(value):
    y = Y.copy()
    y[3, 4] = value
    return y


@pytest.mark.parametrize(
    "function",
    [retrieve, fastphase.winding_number, fastphase.schwarz_estimate, fastphase.Objective],
)
@pytest.mark.parametrize(
    ("y", "support", "error", "words"),
    [
        (Y, (11, 12), ValueError, r"too small.*at most \(10, 12\)"),
        (Y, np.ones((21, 2), bool), ValueError, "too small"),
        (Y, np.eye(12, dtype=bool), ValueError, "too small"),
        (Y, (10,), ValueError, "rank"),
        (Y, 10, ValueError, "rank"),
        (Y, (10, 0), ValueError, "support is empty"),
        (Y, (10, -1), ValueError, "support is empty"),
        (Y, (), ValueError, "support is empty"),
        (Y, np.zeros((10, 12), bool), ValueError, "support is empty"),
        (Y, (10.0, 12.5), TypeError, "support"),
        (Y, "10x12", TypeError, "support"),
        (Y, np.abs(X), TypeError, "support"),
        (Y + 0j, X.shape, TypeError, "complex"),
        (Y > 0, X.shape, TypeError, "boolean"),
        (np.zeros((0, 24)), X.shape, ValueError, "y is empty"),
        (np.float64(3), X.shape, ValueError, "no axes"),
        (0 * Y, X.shape, ValueError, "all zero"),
        (-Y, X.shape, ValueError, "negative mean"),
        (np.nan * Y, X.shape, ValueError, "no measured pixel"),
        (with_pixel(np.inf), X.shape, ValueError, "1 infinite"),
        (with_pixel(-np.inf), X.shape, ValueError, "1 infinite"),
        (np.full(Y.shape, 1e308), X.shape, ValueError, "range"),
        ("frame.tif", X.shape, TypeError, "y is"),
        ([[1, 2], [3]], X.shape, TypeError, "y is"),
        (np.ones((2,) * 9), (1,) * 9, ValueError, "limit is 8"),
        (np.broadcast_to(1, (10**6, 10**6)), X.shape, MemoryError, "cannot fit in memory"),
        (np.broadcast_to(1, (10**9, 10**9)), X.shape, ValueError, "cannot fit in memory"),
    ],
)
def test_bad_data_is_refused_by_name(function, y, support, error, words):
    with pytest.raises(error, match=words):
        function(y, support)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("winding", [(10, 0), (-1, 0), (1,), (), (0.5, 1), "corner", (2**70, 0)]),
        ("center", ["centre", (1,), (30, 0), (np.nan, 0), None, (1j, 0)]),
        ("constraint", ["positive", 1]),
        ("precision", ["half", np.float32]),
        ("tol", [0, -1, 2, np.nan, "small"]),
        ("max_iter", [-1, 1.5, True, 2**70]),
        ("starts", [0, -1, 1.5]),
        ("seed", [-1, 0.5, "a"]),
        ("time_limit", [-1, np.nan, "soon"]),
        ("threads", [0, -2, 1.0, 10**6]),
        ("device", ["gpu", "cuda:x", 0]),
        ("callback", [3]),
        ("method", ["magic", None]),
        ("noise", ["pink"]),
        ("noise_level", [0, -1, np.inf, "low"]),
        ("background", [3.5]),
        ("valid", [np.ones((3, 3), bool), Y]),
        ("start", [np.ones((3, 3)), np.full(X.shape, np.nan)]),
    ],
)
def test_bad_options_are_refused_by_name(name, values):
    for value in values:
        with pytest.raises((ValueError, TypeError), match=name):
            retrieve(Y, X.shape, **{name: value})


@pytest.mark.parametrize(
    ("x", "shape", "words"),
    [
        (X, (5, 24), "too small"),
        (X, (20,), "rank"),
        (np.ones((0, 2)), None, "empty"),
        (2.0, None, "no axes"),
    ],
)
def test_measure_refuses(x, shape, words):
    with pytest.raises(ValueError, match=words):
        measure(x, shape)


def read_only(y):
    y = y.copy()
    y.flags.writeable = False
    return y


def unaligned(y):
    return np.frombuffer(b"\0" + y.tobytes(), y.dtype, offset=1).reshape(y.shape)


@pytest.mark.parametrize(
    "form",
    [
        np.asfortranarray,
        read_only,
        unaligned,
        np.ndarray.tolist,
        np.ma.masked_invalid,
        lambda y: y.astype(">f8"),
        lambda y: y.astype(np.longdouble),
        lambda y: np.repeat(y, 2, 1)[:, ::2],
        lambda y: y[::-1].copy()[::-1],
    ],
)
def test_any_layout_gives_the_same_bits(form):
    y = form(Y)
    assert retrieve(y, X.shape).x.tobytes() == retrieve(Y, X.shape).x.tobytes()
    np.testing.assert_array_equal(y, Y)


@pytest.mark.parametrize(
    ("dtype", "mean", "limit"),
    [
        ("f4", 1, 1e-5),
        (">f4", 1, 1e-5),
        ("f2", 1, 1e-2),
        ("u1", 100, 0.1),
        (">u2", 2e4, 1e-3),
        ("i8", 1e12, 1e-7),
    ],
)
def test_any_real_type(dtype, mean, limit):
    gain = mean / Y.mean()
    y = (Y * gain + (0.5 if np.dtype(dtype).kind != "f" else 0)).astype(dtype)
    result = retrieve(y, X.shape)
    assert result.converged
    assert relative_error(result.x / np.sqrt(gain), X) < limit


@pytest.mark.parametrize("support", [[10, 12], np.array([10, 12]), np.ones((10, 12), np.uint8)])
def test_any_way_to_say_the_support(support):
    assert retrieve(Y, support).x.tobytes() == retrieve(Y, X.shape).x.tobytes()


def test_zeros_and_slightly_negative_pixels():
    x = gaussian((32, 32), 2.2)
    y = measure(x)
    darkest = np.argsort(y, axis=None)[:4]
    y.flat[darkest] = [0, 0, -1e-3 * y.mean(), -1e-9]
    before = y.copy()
    result = retrieve(y, x.shape)
    assert relative_error(result.x, x) < 1e-2
    np.testing.assert_array_equal(y, before)


def test_random_geometries_never_pass_nonsense_as_exact():
    rng = np.random.default_rng(0)
    for _ in range(150):
        shape = tuple(map(int, rng.integers(1, 7, rng.integers(1, 4))))
        grid = tuple(2 * n - 1 + int(rng.integers(3)) for n in shape)
        y = rng.random(grid) ** rng.choice([1, 8]) + 1e-9
        y[rng.random(grid) < rng.choice([0, 0.3])] = np.nan
        y.flat[0] = 1
        mask = rng.random(shape) < rng.choice([0.6, 1])
        mask.flat[-1] = True
        result = retrieve(
            y,
            mask,
            constraint=rng.choice([None, "real", "nonnegative"]),
            precision=rng.choice(["single", "double"]),
            background=bool(rng.random() < 0.2),
            max_iter=100,
            verify=True,
        )
        assert np.isfinite(result.x).all()
        assert "Verification" not in result.message
        assert result.status != "exact" or result.residual < 1e-3


def test_a_plan_checks_each_frame_and_stays_usable():
    plan = Plan(Y.shape, X.shape)
    with pytest.raises(ValueError, match="the plan is for"):
        plan.retrieve(Y.T)
    with pytest.raises(ValueError, match="infinite"):
        plan.retrieve(with_pixel(np.inf))
    assert plan.retrieve(Y).status == "exact"


def test_the_callback_sees_each_iteration_and_can_stop():
    seen = []
    result = retrieve(Y, X.shape, callback=seen.append)
    assert [p.iteration for p in seen] == list(range(1, result.iterations + 1))
    assert tuple(p.residual for p in seen) == result.history
    stopped = retrieve(Y, X.shape, callback=lambda progress: True)
    assert (stopped.iterations, stopped.converged) == (1, False)
    with pytest.raises(ZeroDivisionError):
        retrieve(Y, X.shape, callback=lambda progress: 1 / 0)


@pytest.mark.parametrize("limit", [0, 1, 30, 200])
def test_max_iter_bounds_all_stages(limit):
    result = retrieve(measure(gaussian((32, 32), 0)), (32, 32), max_iter=limit)
    assert (result.iterations, result.status) == (limit, "failed")
    assert "max_iter" in result.message


def test_the_last_allowed_iteration_counts():
    needed = retrieve(Y, X.shape).iterations
    assert retrieve(Y, X.shape, max_iter=needed).status == "exact"


def test_ctrl_c_ends_a_solve_and_leaves_the_plan_usable():
    plan = Plan(Y.shape, X.shape, method="hio", max_iter=10**7)
    threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        plan.retrieve(Y)
    with pytest.raises(ValueError, match="all zero"):
        plan.retrieve(0 * Y)


def test_a_result_prints_its_verdict():
    text = repr(retrieve(Y, X.shape))
    assert "status: exact" in text
    assert "winding: (1, 2)" in text
