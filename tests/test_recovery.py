"""Clean data, with defaults and the spot not given."""

import subprocess
import sys

import numpy as np
import pytest
import scipy.optimize

import fastphase
from fastphase import measure, reference, relative_error, retrieve
from objects import complex_normal, disc, gaussian


def places(shape):
    n = np.array(shape)
    middle_of_side = np.r_[0, n[1:] // 2]
    corners = [0 * n, n - 1, np.r_[0, n[1:] - 1], np.r_[n[0] - 1, 0 * n[1:]]]
    inside = [0 * n + 1, n // 8, n // 4, 3 * n // 8, np.r_[3 * n[:-1] // 8, 5 * n[-1] // 8]]
    return [tuple(map(int, w)) for w in [*corners, middle_of_side, np.r_[n[:-1] // 3, 0], *inside]]


def assert_exact(x, y=None, support=None, limit=1e-7, **options):
    result = retrieve(
        measure(x) if y is None else y, x.shape if support is None else support, **options
    )
    assert result.status == "exact", result
    assert relative_error(result.x, x) <= limit
    return result


@pytest.mark.parametrize("shape", [(64, 64), (37, 53), (128, 128), (16, 16, 16), (5, 6, 7, 8)])
@pytest.mark.parametrize("strength", [3, 8, None])
def test_gaussian_objects(shape, strength):
    for seed, spot in enumerate(places(shape)):
        assert_exact(gaussian(shape, strength or np.sqrt(np.prod(shape)), spot, seed))


@pytest.mark.parametrize(("strength", "spot"), [(3, (0, 1023)), (8, (128, 128)), (1024, (0, 512))])
def test_a_megapixel(strength, spot):
    assert_exact(gaussian((1024, 1024), strength, spot))


@pytest.mark.parametrize("unit", [1e-200, 1e-12, 1e12, 1e200])
@pytest.mark.parametrize("spot", [(0, 0), (12, 12)])
def test_units_do_not_matter(unit, spot):
    x = gaussian((32, 32), 32, spot)
    result = assert_exact(x * np.sqrt(unit), measure(x) * unit, verify=True)
    assert result.iterations == retrieve(measure(x), x.shape).iterations


@pytest.mark.parametrize("length", [2, 17, 256, 1000])
@pytest.mark.parametrize("strength", [3, 8, 30])
@pytest.mark.parametrize("end", [0, -1])
def test_one_dimension(length, strength, end):
    x = gaussian((length,), strength, (end,))
    result = retrieve(measure(x), length)
    assert result.status == "ambiguous"
    assert "minimum-phase" in result.message
    assert relative_error(result.x, x) <= 1e-7


@pytest.mark.parametrize("grid", [(39, 45), (40, 46), (41, 47), (97, 211)])
def test_any_oversampling(grid):
    x = gaussian((20, 23), 8, (4, 17))
    assert_exact(x, measure(x, grid))


def test_a_mask_keeps_its_place_in_a_larger_array():
    support = np.pad(disc(31, 15), ((3, 20), (11, 12)))
    x = gaussian(support.shape, 8, (4, 26)) * support
    result = assert_exact(x, measure(x, (64, 64)), support)
    assert result.winding == (4, 26)
    assert not result.x[~support].any()


def test_a_lopsided_mask_has_no_twin():
    support = np.tril(np.ones((24, 24), bool))
    x = gaussian((24, 24), 8, (23, 22)) * support
    assert assert_exact(x, support=support).winding == (23, 22)


@pytest.mark.parametrize(("shape", "spot"), [((20, 30), (17, 3)), ((21, 30), (10, 26))])
def test_twins(shape, spot):
    x = gaussian(shape, 8, spot)
    y = measure(x)
    first, second = retrieve(y, shape), retrieve(measure(np.flip(x).conj()), shape)
    assert first.winding == second.winding == tuple(np.subtract(shape, 1) - spot)
    np.testing.assert_allclose(first.x, second.x, atol=1e-6)

    chosen = retrieve(y, shape, winding=spot)
    assert chosen.winding == spot
    assert chosen.x[spot].imag == 0
    np.testing.assert_allclose(chosen.x, x * abs(x[spot]) / x[spot], atol=1e-6)


def test_a_lone_spot():
    x = np.zeros((6, 6))
    x[0, 0] = 5
    result = retrieve(measure(x), x.shape, winding=(0, 0))
    assert result.converged
    np.testing.assert_allclose(result.x, x, atol=1e-12)


@pytest.mark.parametrize("tol", [1e-2, 1e-4, 1e-6, 1e-9, 1e-12])
@pytest.mark.parametrize("spot", [(0, 0), (6, 6)])
def test_the_tolerance_is_met(tol, spot):
    assert_exact(gaussian((48, 48), 8, spot), limit=tol, tol=tol)


def test_single_precision_keeps_the_rest_beside_a_strong_spot():
    result = assert_exact(gaussian((256, 256), 1e4), limit=1e-4, precision="single")
    assert result.x.dtype == np.complex64


def test_a_fresh_process_gives_the_same_bits(tmp_path):
    y = measure(gaussian((60, 50), 1, (9, 9)))
    np.save(tmp_path / "y.npy", y)
    script = (
        "import fastphase as f, numpy as n; n.save('x', f.retrieve(n.load('y.npy'), (60, 50)).x)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    retrieve(y[::-1].copy(), (60, 50), max_iter=200)  # Leaves other contents in the workspace.
    assert np.load(tmp_path / "x.npy").tobytes() == retrieve(y, (60, 50)).x.tobytes()


def test_resampling_removes_the_aliasing_error():
    x = gaussian((32, 32), 8)
    y = measure(x)
    plain, finer = (fastphase.schwarz_estimate(y, x.shape, resample=k) for k in (1, 4))
    assert 0.02 < relative_error(plain, x) < 0.06
    assert relative_error(finer, x) < 1e-6


@pytest.mark.parametrize("loss", ["plain", "normalized"])
def test_derivatives_match_finite_differences(loss):
    x, v = gaussian((6, 7), 2, seed=1), complex_normal((6, 7), 2)
    objective = fastphase.Objective(measure(gaussian((6, 7), 3)), (6, 7), loss=loss, winding=(0, 0))
    ahead, behind = x + 1e-5 * v, x - 1e-5 * v
    slope = (objective.cost(ahead) - objective.cost(behind)) / 2e-5
    assert np.vdot(objective.gradient(x), v).real == pytest.approx(slope, rel=1e-7)
    bend = (objective.gradient(ahead) - objective.gradient(behind)) / 2e-5
    np.testing.assert_allclose(objective.hessp(x, v), bend, rtol=1e-6, atol=1e-8)


def test_scipy_can_minimize_the_objective():
    x = gaussian((16, 16), 8)
    y = measure(x)
    objective = fastphase.Objective(y, x.shape, winding=(0, 0))
    found = scipy.optimize.minimize(
        objective.cost,
        objective.pack(fastphase.schwarz_estimate(y, x.shape, (0, 0))),
        jac=objective.gradient,
        hessp=objective.hessp,
        method="trust-ncg",
        options={"gtol": 1e-9},
    )
    assert relative_error(objective.unpack(found.x), x) < 1e-8


def test_the_error_is_that_of_the_rest():
    x = gaussian((16, 16), 100, (3, 4))
    spot_alone = np.where(np.abs(x) == np.abs(x).max(), x, 0)
    assert relative_error(spot_alone, x) == pytest.approx(1)
    assert relative_error(1j * np.flip(x).conj(), x) < 1e-15
    padded = np.pad(x, (0, 5))
    assert relative_error(np.roll(padded, 2, 0), padded) > 1
    assert relative_error(np.roll(padded, 2, 0), padded, translate=True) < 1e-15


def test_verify_catches_a_result_that_numpy_disagrees_with(monkeypatch):
    y = measure(gaussian((8, 8), 8))
    monkeypatch.setattr(reference, "measure", lambda x, shape, center: 1.001 * y)
    result = retrieve(y, (8, 8), verify=True)
    assert not result.converged
    assert "Verification failed" in result.message


def test_the_reference_needs_nothing_compiled():
    script = (
        "import sys; sys.modules['fastphase._core'] = None; from fastphase import reference as r;"
        "assert r.retrieve(r.measure([[9, 1], [1j, 0.5]]), (2, 2)).status == 'exact'"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
