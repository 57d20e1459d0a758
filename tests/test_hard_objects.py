"""Beyond Schwarz objects: rates of success, and never a wrong image passed as right.

The cases of this file number more than 500, and every one of them is held to the second promise.
"""

import numpy as np
import pytest
from scipy import ndimage

from fastphase import measure, relative_error, retrieve
from objects import beamstop, gaussian, photograph, photon_counts


def checked_error(x, **options):
    result = retrieve(measure(x), x.shape, threads=1, **options)
    error = relative_error(result.x, x)
    assert error <= 1e-3 or result.status in ("ambiguous", "failed"), result
    return error


def spots(count, reach, seed, rank=2):
    rng = np.random.default_rng(seed)
    return [tuple(map(int, w)) for w in rng.integers(0, reach, (count, rank))]


@pytest.mark.parametrize("strength", [0, 0.5, 1, 1.5, 2])
def test_weak_spots(strength):
    cases = enumerate(spots(12, 48, int(10 * strength)))
    errors = [checked_error(gaussian((48, 48), strength, w, seed)) for seed, w in cases]
    assert np.mean(np.less_equal(errors, 1e-6)) >= 0.9


@pytest.mark.parametrize("phase", [False, True], ids=["real", "complex"])
@pytest.mark.parametrize(("strength", "given"), [(None, False), (8, True), (8, False)])
def test_photographs(strength, given, phase):
    errors = [
        checked_error(
            photograph(i, w, phase=phase, strength=strength), winding=w if given else None
        )
        for i, w in enumerate(spots(14, 17, 2 * given + phase))
    ]
    assert np.mean(np.less_equal(errors, 1e-3)) >= (0.9 if strength else 0.95)


@pytest.mark.parametrize(("number", "spot"), [(1, (0, 0)), (2, (11, 6)), (5, (0, 127))])
@pytest.mark.parametrize("photons", [0, 3000])
def test_a_large_photograph_is_zoomed_into(number, spot, photons):
    x = photograph(number, spot, phase=True, strength=8, side=128)
    y, gain = photon_counts(measure(x), photons) if photons else (measure(x), 1)
    stages = set()
    result = retrieve(
        y, x.shape, max_iter=500, callback=lambda progress: stages.add(progress.stage)
    )
    assert stages == {"zoom", "refine"}
    assert result.trusted
    limit = min(2 * result.error_estimate, 0.15) if photons else 1e-6
    assert relative_error(result.x, gain * x) < limit


def test_a_warm_start_on_a_large_photograph_needs_no_zoom():
    x = photograph(0, (0, 0), phase=True, strength=8, side=256)
    (first, _), (second, gain) = (photon_counts(measure(x), 1e4, seed) for seed in (0, 1))
    start, stages = retrieve(first, x.shape).x, set()
    result = retrieve(
        second,
        x.shape,
        start=start,
        max_iter=3,
        callback=lambda progress: stages.add(progress.stage),
    )
    assert stages == {"refine"}
    assert result.trusted
    assert relative_error(result.x, gain * x) < min(result.error_estimate, 0.05)


def test_blobs_whose_outer_lags_are_lost_in_noise_keep_their_edges():
    right = 0
    for seed in range(10, 18):
        rng = np.random.default_rng(seed)
        field = ndimage.gaussian_filter(rng.normal(size=(128, 128)), 128 / 12)
        x = (field > np.quantile(field, 0.8)) + 0j
        x[tuple(rng.integers(21, size=2))] = 8 * np.linalg.norm(x)
        y, gain = photon_counts(measure(x), 3e3, seed)
        result = retrieve(y, x.shape, threads=1, max_iter=12)
        right += result.converged and relative_error(result.x, gain * x, translate=True) < 0.13
    assert right >= 7


def test_zooming_on_each_device(device):
    x = photograph(3, (2, 1), phase=True, strength=8, side=128)
    assert relative_error(retrieve(measure(x), x.shape, max_iter=1, device=device).x, x) < 0.1


def patch(side, spot, seed):
    x = gaussian((side, side), 0, seed=seed)
    x[spot[0] : spot[0] + 3, spot[1] : spot[1] + 3] = 8 * side / 3
    return x


def two_spots(side, spot, seed):
    x = gaussian((side, side), 8, spot, seed)
    x[side - 2 - spot[1], side // 2 + spot[0]] = 8 * side
    return x


def loose_box(side, spot, seed):
    return np.pad(gaussian((side, side), 8, spot, seed), (seed % 3, side // 4 - seed % 3))


def near_center(side, spot, seed):
    size = side + seed % 2
    return gaussian(
        (size, size), (3, 8, 64, 1e4)[seed // 2 % 4], (size // 2, size // 2 - spot[0] % 2), seed
    )


@pytest.mark.parametrize(
    ("make", "count"), [(patch, 12), (two_spots, 12), (loose_box, 60), (near_center, 24)]
)
@pytest.mark.parametrize("side", [16, 64])
def test_awkward_references_are_recovered_or_flagged(make, side, count):
    count = count if side == 16 else count // 12
    for seed, spot in enumerate(spots(count, side // 4, 1)):
        checked_error(make(side, spot, seed))


def test_one_dimension_is_always_flagged():
    for seed, spot in enumerate(spots(130, 48, 2, rank=1)):
        x = gaussian((48,), seed % 9, spot, seed)
        result = retrieve(measure(x), 48, winding=spot if seed % 2 else None)
        assert result.status in ("ambiguous", "failed")


@pytest.mark.parametrize(
    "options",
    [
        {"precision": "single"},
        {"tol": 1e-3},
        {"valid": beamstop((48, 48), 4, 15), "max_iter": 40},
        {"max_iter": 4},
    ],
    ids=["single", "loose tolerance", "beamstop", "cut short"],
)
def test_options_do_not_weaken_the_verdict(options):
    for seed, spot in enumerate(spots(16, 13, 3)):
        checked_error(gaussian((24, 24), (2, 8, 24, 1000)[seed % 4], spot, seed), **options)
        checked_error(photograph(seed, spot, phase=seed % 2, strength=8, side=24), **options)
