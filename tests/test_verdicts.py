"""Model error, evidence from independent starts, and the slips that y shows."""

import re
import time

import numpy as np
import pytest
from scipy import ndimage

from fastphase import Plan, align, measure, reference, relative_error, retrieve, schwarz_estimate
from objects import complex_normal, gaussian, photograph, photon_counts
from verdict_cases import make_case, make_object

X = gaussian((32, 32), 5)
Y = measure(X)


def counted(x, photons, seed=0, y=None):
    counts, gain = photon_counts(measure(x) if y is None else y, photons, seed)
    return counts.astype(float), gain * x


def assert_honest(result, truth):
    assert result.trusted, result
    assert relative_error(result.x, truth, translate=True) <= 2 * result.error_estimate


def test_a_fit_at_the_noise_has_a_misfit_of_one():
    result = retrieve(counted(X, 1e4)[0], X.shape)
    assert result.trusted
    assert result.misfit == pytest.approx(1, abs=0.05)
    assert np.isnan(result.agreement)
    assert retrieve(Y, X.shape).misfit <= 1


@pytest.mark.parametrize("spot", [(0, 0), (3, 4)])
def test_light_from_outside_the_support_counts_as_noise(spot):
    x = gaussian((48, 48), 8, spot)
    stray = np.pad(x, (0, 3)) + np.pad(0 * x, (0, 3), constant_values=1) * 0.15 * complex_normal(
        (51, 51), 1
    )
    y, truth = counted(x, 1e7, y=measure(stray, (128, 128)))
    result = retrieve(y, x.shape)
    assert_honest(result, truth)
    assert result.misfit > 5
    assert "what the model leaves out" in result.message
    assert result.iterations < 30
    assert relative_error(result.x, truth) < relative_error(schwarz_estimate(y, x.shape), truth)


def test_a_stated_noise_level_leaves_no_room_for_model_error():
    y = counted(X, 1e4)[0]
    assert retrieve(y, X.shape, noise_level=80, max_iter=100).status == "failed"


@pytest.mark.parametrize(("photons", "trusted"), [(3, 0), (10, 0), (1e4, 4)])
def test_speckle_is_trusted_only_where_starts_agree(photons, trusted):
    results = []
    for seed in range(4):
        y, truth = counted(gaussian((20, 20), 0, seed=seed), photons, seed)
        result = retrieve(y, truth.shape)
        results.append(result.trusted)
        if result.trusted:
            assert result.agreement > 0.95
            assert_honest(result, truth)
    assert sum(results) == trusted


def test_one_start_is_no_evidence():
    y, truth = counted(gaussian((12, 12), 0), 1e5)
    result = retrieve(y, truth.shape, start=truth, starts=1)
    assert result.status == "ambiguous"
    assert "second start" in result.message


def test_more_starts_may_be_asked_of_a_dominant_spot():
    y, truth = counted(gaussian((24, 24), 8, (2, 2)), 1e5)
    result = retrieve(y, truth.shape, starts=3)
    assert_honest(result, truth)
    assert result.agreement > 0.99


def test_the_seed_alone_decides_the_bits():
    y = counted(gaussian((40, 40), 0), 1e4)[0]
    first, again, other = (
        retrieve(y, (40, 40), starts=3, seed=seed, threads=threads)
        for seed, threads in ((7, 1), (7, 3), (8, 1))
    )
    assert (first.x.tobytes(), first.history) == (again.x.tobytes(), again.history)
    assert first.history != other.history


def test_the_time_limit_ends_a_solve_with_a_verdict():
    y = measure(gaussian((16, 16), 0))
    result = retrieve(
        y, (16, 16), time_limit=0.05, callback=lambda progress: time.sleep(0.06), method="hio"
    )
    assert (result.status, result.iterations <= 1) == ("failed", True)
    assert "time_limit" in result.message
    assert retrieve(Y, X.shape, time_limit=1e3).status == "exact"


@pytest.mark.parametrize("seed", range(12))
def test_a_background_is_fitted_in_noise(seed):
    y, truth = counted(X, 1e4, seed)
    result = retrieve(y + 1e4, X.shape, background=True)
    assert_honest(result, truth)
    assert result.background == pytest.approx(1e4, rel=0.15)


@pytest.mark.parametrize("method", ["hio", "raar", "er"])
def test_projections_stay_at_the_truth_beside_a_background(method):
    x = gaussian((16, 16), 1)
    y = measure(x) + 0.5
    result = retrieve(y, x.shape, background=True, start=x, method=method, max_iter=200)
    assert relative_error(result.x, x) < 1e-6


def test_a_background_is_found_with_no_spot():
    x = gaussian((16, 16), 0)
    result = retrieve(measure(x) + 0.1, x.shape, background=True)
    assert relative_error(result.x, x) < 1e-6
    assert result.background == pytest.approx(0.1)


@pytest.mark.parametrize("method", ["auto", "hio", "raar", "er", "wirtinger"])
@pytest.mark.parametrize("steps", [7, 60])
def test_the_history_is_the_residual(method, steps):
    y = counted(gaussian((24, 24), 0), 1e3)[0]
    result = retrieve(y, (24, 24), method=method, max_iter=steps)
    residual = np.linalg.norm(measure(result.x) - y) / np.linalg.norm(y)
    assert result.history[-1] == pytest.approx(residual, rel=1e-4)


@pytest.mark.parametrize("photons", [0, 1e4])
def test_amplitudes_are_named(photons):
    for x in (X, gaussian((16, 16), 0)):
        y = counted(x, photons)[0] if photons else measure(x)
        result = retrieve(np.sqrt(y), x.shape, max_iter=2500)
        assert result.status == "failed"
        assert "square it" in result.message


def test_an_offset_is_named_and_counted():
    clean = retrieve(Y + 0.1 * Y.mean(), X.shape)
    assert clean.status == "failed"
    assert "background=True" in clean.message
    assert not clean.outliers.any()
    y, truth = counted(X, 1e3)
    noisy = retrieve(y + 1000, X.shape)
    assert "background=True" in noisy.message
    assert 0.2 < relative_error(noisy.x, truth) < noisy.error_estimate


def test_a_blur_is_named_and_counted():
    y, truth = counted(X, 1e5, y=ndimage.gaussian_filter(measure(X, (128, 128)), 0.7, mode="wrap"))
    result = retrieve(y, X.shape)
    assert "blurred" in result.message
    assert result.error_estimate > 0.5 * relative_error(result.x, truth) > 0.1


@pytest.mark.parametrize(("support", "words"), [((32, 24), "transposed"), ((24, 28), "too small")])
@pytest.mark.parametrize("photons", [0, 1e4])
def test_a_wrong_support_draws_the_extent(support, words, photons):
    y = measure(X[:24], (64, 64))
    result = retrieve(photon_counts(y, photons)[0] if photons else y, support)
    assert not result.trusted
    assert words in result.message
    assert "(24, 32)" in result.message
    assert result.iterations < 200


@pytest.mark.parametrize("strength", [0, 8])
def test_too_little_oversampling_is_named(strength):
    result = retrieve(measure(gaussian((20, 20), strength), (32, 32)), (16, 16))
    assert not result.trusted
    assert "oversampling" in result.message


def test_an_inverted_mask_is_named():
    valid = np.zeros(Y.shape, bool)
    valid[:, 20:22] = True
    with pytest.raises(ValueError, match=r"3.12% .* mask"):
        retrieve(Y * ~valid, X.shape, valid=valid)
    assert "wrong way round" in retrieve(Y, X.shape, valid=valid).message


def test_a_wrong_centre_is_only_a_phase_ramp():
    result = retrieve(np.roll(Y, 3, 0), X.shape)
    assert result.status == "exact"
    assert relative_error(np.abs(result.x), np.abs(X)) < 1e-7 < 1 < relative_error(result.x, X)


def test_align_undoes_a_fractional_shift():
    x = ndimage.gaussian_filter(np.pad(complex_normal((9, 8, 7)), 4), 1)
    moved = np.fft.ifftn(ndimage.fourier_shift(np.fft.fftn(x), (1.3, -2.45, 0.2)))
    assert np.allclose(align(1j * moved, x, translate=True), x, atol=1e-7)
    assert relative_error(moved, x) > 0.5


def test_a_plan_carries_the_new_options():
    y = counted(gaussian((12, 12), 0), 1e5)[0]
    planned = Plan(y.shape, (12, 12), starts=4, seed=3).retrieve(y)
    assert planned.x.tobytes() == retrieve(y, (12, 12), starts=4, seed=3).x.tobytes()
    assert np.allclose(reference.measure(planned.x), y, atol=0.02 * y.max())


@pytest.mark.parametrize("seed", [547, 1128, 1329, 1345, 1496, 1644])
def test_what_a_fit_absorbs_of_a_seam_or_of_saturation_counts_as_error(seed):
    case = make_case(seed)
    result = retrieve(case.y, case.support, threads=1, **case.options)
    assert case.error(result.x) <= 3 * result.error_estimate
    assert result.converged


@pytest.mark.parametrize("seed", [2, 3, 9])
def test_a_dark_level_is_not_trusted_as_a_point_in_the_middle(seed):
    x = make_object("smooth", 16, np.random.default_rng(seed))
    y = counted(x, 1e3, seed)[0]
    result = retrieve(y + int(0.7 * y.mean()), x.shape, threads=1)
    assert not result.trusted
    assert "dark level" in result.message


@pytest.mark.filterwarnings("ignore::fastphase.CenterWarning")
def test_a_sample_of_the_sweep():
    """Seeds that the sweep in bench/ does not use."""
    trusted = 0
    for seed in range(10_000, 10_060):
        case = make_case(seed)
        result = retrieve(case.y, case.support, threads=1, max_iter=5000, **case.options)
        trusted += result.trusted
        if result.trusted:
            assert case.error(result.x) <= max(3 * result.error_estimate, 1e-3), seed
    assert trusted >= 24


def test_an_offset_is_never_more_than_the_darkest_pixel_allows():
    named = 0
    for seed in range(24):
        x = photograph(seed, (3, 3), phase=True, strength=8, side=48)
        y, _ = photon_counts(measure(x), 1e5, seed)
        y += 30_000 * (seed % 2)
        found = re.search(r"offset of about (\S+);", retrieve(y, x.shape, effort="quick").message)
        named += bool(found)
        assert not found or float(found[1]) < 2.2 * y.min(), seed
    assert named >= 6
