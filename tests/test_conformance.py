"""Every back end against the numpy reference: each kernel, then whole solves."""

import numpy as np
import pytest

import fastphase
from fastphase import reference
from objects import beamstop, complex_normal, disc, gaussian, photograph, photon_counts

# object shape, y shape, spot
GEOMETRIES = [
    ((13,), (25,), (0,)),
    ((8, 8), (16, 16), (0, 7)),
    ((7, 11), (13, 29), (2, 3)),
    ((16, 5), (37, 10), (3, 2)),
    ((5, 6, 7), (9, 13, 14), (1, 4, 2)),
    ((3, 4, 3, 5), (6, 7, 5, 11), (0, 1, 2, 1)),
    ((6, 1, 7), (12, 1, 16), (1, 0, 5)),
    ((5, 9), (768, 18), (1, 1)),
    ((4, 3, 7), (8, 8, 32), (1, 0, 2)),
]
geometries = pytest.mark.parametrize(("shape", "grid", "spot"), GEOMETRIES)
precisions = pytest.mark.parametrize(("precision", "limit"), [("double", 1e-11), ("single", 5e-5)])


def distance(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def ragged_mask(shape, spot):
    mask = np.random.default_rng(5).random(shape) < 0.8
    mask[spot] = True
    return mask


@pytest.mark.parametrize("length", [256, 512, 1024, 1280, 1536, 2048, 4096, 8192])
@pytest.mark.parametrize("axis", [0, 1])
@precisions
def test_long_lines(device, length, axis, precision, limit):
    """Each length has its own radices, and its own order of the spectrum."""
    shape, grid = ((37, 3), (length, 8)) if axis == 0 else ((3, 37), (8, length))
    y = reference.measure(gaussian(shape, 3, (1, 2)), grid)
    found = fastphase.schwarz_estimate(y, shape, (1, 2), precision=precision, device=device)
    assert distance(found, reference.schwarz_estimate(y, shape, (1, 2))) < limit


@geometries
def test_measure(device, shape, grid, spot):
    x = gaussian(shape, 3, spot)
    assert distance(fastphase.measure(x, grid, device=device), reference.measure(x, grid)) < 1e-14


@geometries
@pytest.mark.parametrize("method", ["likelihood", "edges", "calm", "convolution"])
@pytest.mark.parametrize("strength", [0, 1, 8])
def test_searches(device, shape, grid, spot, method, strength):
    # With no spot the winner is arbitrary, so only the same scores give the same one.
    y = reference.measure(gaussian(shape, strength, spot), grid)
    found = fastphase.winding_number(y, shape, method=method, device=device)
    if len(shape) == 1 and method != "convolution":
        assert found == (0,)
    else:
        scores = reference.winding_scores(y, shape, method)
        assert scores[found] - scores.min() <= 1e-5 * np.ptp(scores)


@pytest.mark.parametrize("spot", [(1, 20), (6, 6), (19, 39)])
@pytest.mark.parametrize("symmetric", [True, False])
def test_search_in_a_mask(device, spot, symmetric):
    mask = disc(41, 20)
    mask[25:30, 10:14] = symmetric
    y = reference.measure(gaussian((41, 41), 8, spot) * mask)
    found = fastphase.winding_number(y, mask, method="likelihood", device=device)
    assert found == reference.winding_number(y, mask) == spot


@geometries
@precisions
@pytest.mark.parametrize("masked", [False, True])
def test_schwarz_transform(device, shape, grid, spot, precision, limit, masked):
    support = ragged_mask(shape, spot) if masked else np.ones(shape, bool)
    y = reference.measure(gaussian(shape, 3, spot) * support, grid)
    found = fastphase.schwarz_estimate(y, support, spot, precision=precision, device=device)
    assert distance(found, reference.schwarz_estimate(y, support, spot)) < limit


@geometries
def test_resampled_schwarz_transform(device, shape, grid, spot):
    y = reference.measure(gaussian(shape, 4, spot), grid)
    finer = reference.resample(y, shape, tuple(3 * m if m > 1 else 1 for m in grid))
    found = fastphase.schwarz_estimate(y, shape, spot, resample=3, device=device)
    assert distance(found, reference.schwarz_estimate(finer, shape, spot)) < 1e-11


@geometries
@precisions
@pytest.mark.parametrize("loss", ["plain", "normalized"])
@pytest.mark.parametrize("hessian", ["exact", "gauss-newton"])
def test_objective(device, shape, grid, spot, precision, limit, loss, hessian):
    support = ragged_mask(shape, spot) if loss == "plain" else shape
    y = reference.measure(gaussian(shape, 3, spot), grid)
    y.flat[3] = np.nan
    options = {"loss": loss, "hessian": hessian, "winding": spot, "phase_weight": 0.7}
    ours = fastphase.Objective(y, support, precision=precision, device=device, **options)
    theirs = reference.Objective(y, support, **options)
    for seed in (1, 2):
        x, v = gaussian(shape, 2, spot, seed), complex_normal(shape, 9)
        assert ours.cost(x) == pytest.approx(theirs.cost(x), rel=limit)
        assert distance(ours.gradient(x), theirs.gradient(x)) < limit
        assert distance(ours.hessp(x, v), theirs.hessp(x, v)) < limit


@geometries
@pytest.mark.parametrize(("method", "feedback"), [("er", 0), ("hio", 0.9), ("raar", 0.98)])
def test_projections(device, shape, grid, spot, method, feedback):
    support = ragged_mask(shape, spot)
    y = reference.measure(gaussian(shape, 1, spot) * support, grid)
    y.flat[3] = np.nan
    start = gaussian(shape, 1, spot, seed=1)
    found = fastphase.retrieve(y, support, method=method, start=start, max_iter=4, device=device)
    expected = reference.project(y, support, start, method, 4, feedback)
    assert fastphase.relative_error(found.x, expected) < 1e-9


@pytest.mark.parametrize("spot", [(1, 1), (6, 4), (0, 16)])
def test_the_preconditioned_step(device, spot):
    """From near the truth, one step reaches what the reference's preconditioner reaches. Without
    a preconditioner the weak directions would hardly move."""
    x = gaussian((32, 32), 8, spot)
    x *= abs(x[spot]) / x[spot]
    x /= np.linalg.norm(x)
    y = reference.measure(x)
    start = x + 0.01 * (reference.schwarz_estimate(y, x.shape, spot) - x)
    ours = fastphase.retrieve(y, x.shape, start=start, max_iter=1, device=device)

    weights = 1.1 / (y + 0.1 * y.mean())
    objective = reference.Objective(
        y, x.shape, hessian="gauss-newton", winding=spot, weights=weights
    )
    lift = reference.OverlapPreconditioner(start, np.ones(x.shape, bool), spot, y.shape)
    step, *_ = reference.steihaug(
        objective.gradient(start), lambda v: objective.hessp(start, v), lift, 1.0, 1e-2
    )
    error = fastphase.relative_error(ours.x, x)
    assert error < 2 * fastphase.relative_error(start + step, x)
    assert error < 0.05 * fastphase.relative_error(start, x)


@geometries
@pytest.mark.parametrize(("precision", "limit"), [("double", 1e-7), ("single", 1e-4)])
def test_whole_solves(device, shape, grid, spot, precision, limit):
    x = gaussian(shape, 8, spot)
    y = reference.measure(x, grid)
    ours = fastphase.retrieve(y, shape, precision=precision, device=device, verify=True)
    theirs = reference.retrieve(y, shape)
    assert ours.status == theirs.status == ("exact" if len(shape) > 1 else "ambiguous")
    assert ours.winding == theirs.winding
    assert fastphase.relative_error(ours.x, x) < limit
    assert distance(ours.x, theirs.x) < limit


def test_a_batch(device):
    objects = [gaussian((12, 14), 8, (i, 2 * i), seed=i) for i in range(4)]
    stack = np.array([reference.measure(x) for x in objects])
    stack[2] = 0
    results = fastphase.retrieve_batch(stack, (12, 14), device=device)
    assert [r.status for r in results] == ["exact", "exact", "failed", "exact"]
    assert all(fastphase.relative_error(results[i].x, objects[i]) < 1e-7 for i in (0, 1, 3))


def awkward_cases():
    """Between them these reach the kernels that a clean Schwarz object does not."""
    x = gaussian((20, 20), 8, (2, 3))
    y = reference.measure(x)
    counts, gain = photon_counts(y, 1e6)
    positive = np.abs(x)
    faint = gaussian((12, 12), 0)
    smooth = photograph(0, (5, 4), phase=True, strength=6, side=24)
    yield "poisson", x * gain, counts * 1.5 / 1.5001, {}, 0.05
    yield "gaps", x, y, {"valid": beamstop(y.shape, 2, 11)}, 1e-7
    yield "background", x, y + y.mean(), {"background": True}, 1e-7
    shifted = reference.measure(positive, center=(7.3, 20))
    yield "ramp", positive, shifted, {"constraint": "nonnegative", "center": (7.3, 20)}, 1e-7
    yield "no spot", faint, reference.measure(faint), {}, 1e-7
    yield "smooth", smooth, reference.measure(smooth), {}, 1e-7


@pytest.mark.parametrize("case", range(6))
def test_awkward_solves(device, case):
    name, x, y, options, limit = list(awkward_cases())[case]
    result = fastphase.retrieve(y, x.shape, device=device, verify=True, **options)
    assert result.converged, name
    assert fastphase.relative_error(result.x, x) < limit, name
