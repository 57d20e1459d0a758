"""What laboratories bring: noise, missing pixels, odd centres, loose supports and constraints."""

import numpy as np
import pytest

import fastphase
from fastphase import measure, reference, relative_error, retrieve
from objects import beamstop, complex_normal, disc, gaussian, photograph, photon_counts, picture


def assert_noise_limited(result, x, limit=np.inf):
    error = relative_error(result.x, x)
    assert result.status == "noise_limited", result
    assert error <= limit
    assert error / 2 <= result.error_estimate <= 2 * error


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("photons", [1e3, 1e5])
@pytest.mark.parametrize("spot", [(0, 0), (1, 1), (16, 16)])
def test_poisson_noise(spot, photons, seed):
    x = gaussian((128, 128), 8, spot, seed)
    y, gain = photon_counts(measure(x), photons, seed)
    x *= gain
    if spot == (0, 0):
        limit = 1.05 * np.sqrt(x.size / (np.linalg.norm(x) ** 2 - abs(x[spot]) ** 2))
    else:
        limit = 1.05 * relative_error(fastphase.schwarz_estimate(y, x.shape, spot), x)
        limit = min(limit, 0.08) if photons == 1e5 else limit
    assert_noise_limited(retrieve(y, x.shape), x, limit)


@pytest.mark.parametrize("options", [{}, {"noise": "gaussian"}, {"noise_level": 0.5}])
def test_gaussian_noise_with_negative_pixels(options):
    x = gaussian((96, 96), 2.5)
    y = measure(x) + np.random.default_rng(0).normal(0, 0.5, (192, 192))
    assert (y < 0).sum() > 100
    result = retrieve(y, x.shape, **options)
    assert_noise_limited(result, x, 0.4)
    assert result.noise_level == pytest.approx(0.5, rel=0.15)


@pytest.mark.parametrize(
    "options", [{}, {"noise": "poisson"}, {"noise": "poisson", "noise_level": 0.37}]
)
def test_few_photons_in_camera_units(options):
    x = gaussian((16, 16), 3)
    y, gain = photon_counts(measure(x, (256, 256)), 2)
    x *= gain * np.sqrt(0.37)
    result = retrieve(0.37 * y, x.shape, **options)
    assert_noise_limited(result, x, 1.2 * np.sqrt(x.size / (y.sum() / 10)))
    # Weights taken from the counts themselves would lose a large share of the light.
    assert np.linalg.norm(result.x) == pytest.approx(np.linalg.norm(x), rel=0.01)


@pytest.mark.parametrize("spot", [(0, 0), (8, 8)])
def test_noise_with_no_clean_line_to_measure_it_on(spot):
    x = gaussian((64, 64), 8, spot)
    y, gain = photon_counts(measure(x, (127, 127)), 1e4)
    assert_noise_limited(retrieve(y, x.shape), x * gain)
    y, gain = photon_counts(measure(x), 1e4)
    valid = beamstop(y.shape, 2, 40)
    valid[70] = False
    assert_noise_limited(retrieve(y, x.shape, valid=valid), x * gain)


def test_noise_that_drowns_the_object_is_flagged():
    y, _ = photon_counts(measure(gaussian((64, 64), 8)), 1)
    assert retrieve(y, (64, 64)).status == "ambiguous"


def test_a_wrong_noise_claim_fails():
    y, _ = photon_counts(measure(gaussian((16, 16), 8)), 1e4)
    assert retrieve(y, (16, 16), noise="none", max_iter=100).status == "failed"
    assert retrieve(y, (16, 16), noise_level=10, max_iter=100).status == "failed"


@pytest.mark.parametrize("spot", [(0, 0), (1, 1), (16, 16)])
def test_a_beamstop_and_a_gap(spot):
    x = gaussian((128, 128), 8, spot)
    valid = beamstop((256, 256), 4, 90)
    result = retrieve(np.where(valid, measure(x), np.inf), x.shape, valid=valid)
    assert result.status == "exact"
    assert relative_error(result.x, x) <= 1e-6


def test_three_ways_to_mark_pixels_agree():
    y = measure(gaussian((24, 24), 8))
    valid = beamstop(y.shape, 2, 20)
    expected = retrieve(y * valid, (24, 24), valid=valid).x
    np.testing.assert_array_equal(retrieve(np.where(valid, y, np.nan), (24, 24)).x, expected)
    np.testing.assert_array_equal(
        retrieve(np.ma.array(-y * ~valid + y * valid, mask=~valid), (24, 24)).x, expected
    )


def test_saturated_pixels_can_be_left_out():
    x = gaussian((48, 48), 4)
    y = measure(x)
    ceiling = np.quantile(y, 0.95)
    result = retrieve(np.minimum(y, ceiling), x.shape, valid=y < ceiling)
    assert relative_error(result.x, x) <= 1e-6


@pytest.mark.parametrize("radius", [10, 16])
def test_a_beamstop_that_hides_part_of_the_object_is_flagged(radius):
    x = gaussian((32, 32), 8)
    result = retrieve(measure(x), x.shape, valid=beamstop((64, 64), radius), max_iter=60)
    assert relative_error(result.x, x) < 1e-3 or result.status in ("ambiguous", "failed")


@pytest.mark.parametrize("grid", [(40, 44), (41, 45)])
@pytest.mark.parametrize("constraint", [None, "real"])
@pytest.mark.parametrize("center", ["middle", (17, 30), (20.5, 21.25), (-0.3, 39.9)])
def test_centers(grid, center, constraint):
    x = gaussian((20, 22), 8, (18, 3))
    x = x.real if constraint else x
    y = (
        np.fft.fftshift(measure(x, grid))
        if center == "middle"
        else reference.measure(x, grid, center)
    )
    result = retrieve(y, x.shape, center=center, constraint=constraint, verify=True)
    assert result.status == "exact"
    assert relative_error(result.x, x) <= 1e-7


@pytest.mark.parametrize(
    "x", [picture(0), photograph(1, (0, 0)), photograph(2, (3, 3), strength=8)]
)
def test_a_centred_pattern_is_noticed(x):
    with pytest.warns(fastphase.CenterWarning, match="middle"):
        retrieve(np.fft.fftshift(measure(x)), x.shape, max_iter=0)
    retrieve(measure(x), x.shape, max_iter=0)


@pytest.mark.parametrize("strength", [3, 8, 48])
@pytest.mark.parametrize("level", [0, 0.02, 2])
def test_an_unknown_background(strength, level):
    x = gaussian((48, 48), strength, (2, 5))
    y = measure(x)
    result = retrieve(y + level * y.mean(), x.shape, background=True)
    assert relative_error(result.x, x) <= 1e-6
    assert result.background / y.mean() == pytest.approx(level, abs=1e-6)


@pytest.mark.parametrize("constraint", ["real", "nonnegative"])
@pytest.mark.parametrize("strength", [0, 8])
def test_constraints(constraint, strength):
    x = gaussian((32, 32), 0).real
    x = np.maximum(x, 0) if constraint == "nonnegative" else x
    x[5, 7] += strength * np.linalg.norm(x)
    result = retrieve(measure(x), x.shape, constraint=constraint)
    assert relative_error(result.x, x) <= 1e-6
    assert not result.x.imag.any()
    assert constraint == "real" or result.x.real.min() >= 0


def test_a_constraint_that_the_object_breaks_fails():
    y = measure(gaussian((16, 16), 8))
    assert retrieve(y, (16, 16), constraint="real", max_iter=300).status == "failed"


@pytest.mark.parametrize("strength", [0, 8])
@pytest.mark.parametrize("spot", [(0, 0), (6, 25)])
def test_a_loose_box_is_solved_up_to_a_shift_and_says_so(strength, spot):
    x = np.pad(gaussian((32, 32), strength, spot), ((3, 5), (6, 2)))
    result = retrieve(measure(x), x.shape)
    assert result.status == "ambiguous"
    assert "smaller than the support" in result.message
    assert relative_error(result.x, x, translate=True) <= 1e-6


@pytest.mark.parametrize("strength", [0, 8])
@pytest.mark.parametrize("photons", [1e5, 1e8])
def test_a_loose_box_in_noise_is_solved_up_to_a_shift_too(strength, photons):
    x = np.pad(gaussian((24, 24), strength, (5, 7)), ((1, 3), (2, 2)))
    y, gain = photon_counts(measure(x), photons)
    result = retrieve(y, x.shape)
    assert result.status == "noise_limited"
    assert "smaller than the support" in result.message
    assert relative_error(result.x, x * gain, translate=True) <= 2 * result.error_estimate
    assert "smaller" not in retrieve(y, (24, 24), start=gain * x[1:-3, 2:-2]).message


@pytest.mark.parametrize("strength", [0, 1])
def test_the_estimate_allows_for_a_shift_by_part_of_an_element(strength):
    x = np.pad(gaussian((26, 26), strength, (11, 12)), 1)
    y, gain = photon_counts(measure(x), 1e8)
    ripple = np.exp(0.04j * np.sin(2 * np.pi * np.fft.fftfreq(28)))
    result = retrieve(y, x.shape, start=np.fft.ifft(ripple * np.fft.fft(gain * x)))
    assert result.status == "noise_limited"
    assert 1e-3 < relative_error(result.x, gain * x) < 3 * result.error_estimate


def test_the_winding_pins_an_object_in_a_loose_box():
    x = np.pad(gaussian((32, 32), 8, (6, 25)), ((3, 5), (6, 2)))
    result = retrieve(measure(x), x.shape, winding=(9, 31))
    assert result.status == "exact"
    assert relative_error(result.x, x) <= 1e-6


def test_a_support_that_is_too_small_fails():
    result = retrieve(measure(gaussian((32, 32), 8)), (30, 32))
    assert result.status == "failed"
    assert "support" in result.message


def test_an_object_too_large_for_the_sampling_is_flagged():
    y = measure(gaussian((36, 36), 8), (64, 64))
    assert retrieve(y, (32, 32), max_iter=300).status in ("ambiguous", "failed")


@pytest.mark.parametrize("strength", [0, 8])
def test_the_support_is_estimated_from_the_autocorrelation(strength):
    x = np.pad(gaussian((20, 26), strength, (3, 4)), ((0, 20), (0, 14)))
    result = retrieve(measure(x))
    assert result.status == "exact"
    assert relative_error(result.x, x, translate=True) <= 1e-6


def test_shrinkwrap_finds_a_noisy_object_with_no_spot():
    shape = disc(25, 12)
    shape[:12, :10] = False
    x = np.pad((0.5 + picture(1, 25)) * shape, (0, 39))
    y, gain = photon_counts(measure(x), 1e5)
    result = retrieve(y, constraint="nonnegative", valid=beamstop(y.shape, 1))
    assert relative_error(result.x, x * gain, translate=True) <= 0.05


@pytest.mark.parametrize("method", ["er", "hio", "raar", "wirtinger", "trust-region"])
def test_named_methods_converge_from_a_near_start(method):
    x = gaussian((16, 16), 8)
    stages = set()
    result = retrieve(
        measure(x),
        x.shape,
        method=method,
        start=x + 0.2 * complex_normal(x.shape, 1),
        max_iter=3000,
        callback=lambda progress: stages.add(progress.stage),
    )
    assert stages == {"refine" if method == "trust-region" else method}
    assert result.status == "exact"
    assert relative_error(result.x, x) <= 1e-7


def test_dominance_is_reported():
    x = gaussian((64, 64), 5, (3, 3))
    assert retrieve(measure(x), x.shape).dominance == pytest.approx(5, rel=0.03)
