"""Patterns with no reference and no tight support: the survey, the centre and the PRTF."""

import json

import numpy as np
import pytest
from scipy import ndimage

import fastphase
from fastphase import io, plot, reference, retrieve
from fastphase.cli import main
from objects import complex_normal, disc, gaussian, photon_counts
from pattern_cases import make_isolated, record


def pattern(kind="cluster", shape=(20, 20), side=72, photons=1e4, beamstop=0.0, seed=0):
    rng = np.random.default_rng(seed)
    return record(kind, make_isolated(kind, shape, rng), side, photons, beamstop, rng)


CLUSTER = pattern()


@pytest.fixture(scope="module")
def surveyed():
    return retrieve(CLUSTER.y, center=CLUSTER.center, verify=True)


def test_an_object_is_found_with_no_support(surveyed):
    assert surveyed.status == "noise_limited"
    assert surveyed.agreement > 0.97
    assert CLUSTER.error(surveyed.x) < min(0.1, 2 * surveyed.error_estimate)
    assert surveyed.x.shape == surveyed.support.shape == (36, 36)
    assert not surveyed.x[~surveyed.support].any()
    assert surveyed.support.sum() < 4 * np.count_nonzero(CLUSTER.truth)
    assert surveyed.x[surveyed.winding] == abs(surveyed.x).max()
    assert surveyed.center == CLUSTER.center


def test_right_or_flagged():
    trusted = 0
    for seed, kind in enumerate(2 * ["particle", "cluster", "photograph", "crystal"]):
        case = pattern(kind, (16, 16), 96, 10 ** (3.5 + seed % 2), 0.7 * (seed > 3), seed)
        result = retrieve(case.y, center=case.center)
        trusted += result.trusted
        assert not result.trusted or case.error(result.x) < 3 * result.error_estimate, seed
    assert trusted >= 6


def test_a_fine_frame_is_binned_and_keeps_its_units():
    case = pattern(side=500, beamstop=0.5)
    case.y[:, 300:304] = np.nan
    result = retrieve(case.y, center="auto")
    assert result.trusted
    assert result.x.shape == (250, 250)
    assert case.error(result.x) < 0.1


def test_three_dimensions():
    case = pattern("particle", (9, 9, 9), 32, 1e4)
    result = retrieve(case.y, center=case.center, starts=3)
    assert result.trusted
    assert case.error(result.x) < 0.2


def test_a_loose_mask_is_shrunk_and_kept_to():
    mask = disc(35, 17)
    mask[:6] = False
    result = retrieve(CLUSTER.y, mask, center=CLUSTER.center, constraint="nonnegative")
    assert result.trusted
    assert result.support.sum() < mask.sum() / 2
    assert not result.support[~mask].any()
    assert result.x.real.min() == 0
    assert not result.x.imag.any()
    assert CLUSTER.error(result.x) < 0.1


def test_a_background_is_fitted():
    level = 0.05 * CLUSTER.y.mean()
    y = CLUSTER.y + np.random.default_rng(0).poisson(level, CLUSTER.y.shape)
    result = retrieve(y, center=CLUSTER.center, background=True)
    assert result.trusted
    assert result.background == pytest.approx(level, rel=0.25)
    assert CLUSTER.error(result.x) < 0.2


def test_any_thread_count_gives_the_same_bits(surveyed):
    for threads in (1, 3, 17):
        other = retrieve(CLUSTER.y, center=CLUSTER.center, threads=threads)
        assert other.x.tobytes() == surveyed.x.tobytes()
    assert retrieve(CLUSTER.y, center=CLUSTER.center, seed=1).x.tobytes() != surveyed.x.tobytes()


def test_on_each_device(device):
    case = pattern(shape=(12, 12), side=64)
    result = retrieve(case.y, center="auto", starts=3, device=device)
    assert result.trusted
    assert case.error(result.x) < 0.15


def test_one_start_is_never_trusted():
    result = retrieve(CLUSTER.y, center=CLUSTER.center, starts=1, max_iter=40)
    assert not result.trusted
    assert result.prtf is None


@pytest.mark.parametrize("limit", [{"max_iter": 0}, {"max_iter": 1}, {"time_limit": 1e-3}])
def test_a_survey_that_is_cut_short_says_so(limit):
    result = retrieve(CLUSTER.y, center=CLUSTER.center, **limit)
    assert np.isfinite(result.x).all()
    assert "limit was reached" in result.message
    assert not result.trusted or CLUSTER.error(result.x) < 3 * result.error_estimate


def test_progress_counts_the_starts():
    seen = []
    result = retrieve(CLUSTER.y, center=CLUSTER.center, starts=4, callback=seen.append)
    _, _, stage = seen[0]
    assert (stage, seen[-1].stage, seen[0].starts) == ("shrinkwrap", "sharpen", 4)
    assert seen[-1].agreement == pytest.approx(result.agreement)


def test_amplitudes_are_not_trusted():
    case = pattern("photograph", (16, 16), 48, 1e6)
    assert not retrieve(np.sqrt(case.y), center=case.center, max_iter=60).trusted


@pytest.mark.parametrize("center", [(40.0, 52.0), (33.5, 60.25), (0.0, 0.0), (79.3, 1.6)])
@pytest.mark.parametrize("beamstop", [0, 7])
def test_the_centre(device, center, beamstop):
    x = make_isolated("particle", (18, 22), np.random.default_rng(1))
    y = photon_counts(reference.measure(x, (80, 100), center), 300)[0].astype(float)
    away = [(np.arange(m) - c + m / 2) % m - m / 2 for c, m in zip(center, y.shape, strict=True)]
    y[np.hypot(away[0][:, None] - 2, away[1] + 1) < beamstop] = np.nan
    y[5, 7] = 1e9
    found = fastphase.find_center(y, device=device)
    assert abs((np.subtract(found, center) + 40) % 80 - 40).max() < 0.15


def test_the_centre_is_the_peak_of_its_twins_map():
    y = reference.measure(np.abs(complex_normal((8, 9, 7))), (24, 26, 21), (9.5, 14, 11.5))
    twice = np.unravel_index(reference.symmetry(y**0.25).argmax(), y.shape)
    assert tuple(2 * np.array(fastphase.find_center(y)) % y.shape) == twice


def test_the_centre_of_a_bragg_peak():
    case = pattern("crystal", (10, 10, 10), 40)
    offsets = np.subtract(fastphase.find_center(case.y), ndimage.center_of_mass(case.y))
    assert abs(offsets).max() < 1.5


def test_each_frame_of_a_plan_has_its_own_centre():
    x = np.abs(gaussian((12, 14), 8))
    plan = fastphase.Plan((32, 36), x.shape, center="auto", constraint="real")
    for center in [(16.0, 18.0), (11.5, 20.0), (16.0, 18.0)]:
        result = plan.retrieve(reference.measure(x, plan.shape, center))
        assert (result.center, result.status) == (center, "exact")
        assert fastphase.relative_error(result.x, x) < 1e-6


def test_a_frame_with_no_centre_says_so():
    result = retrieve(fastphase.measure(gaussian((32, 32), 8)), (32, 32), center="auto")
    assert result.center == (32, 32)
    assert "shows no centre" in result.message


def test_the_resolution_follows_the_light():
    periods = []
    for photons in (30, 1e5):
        case = pattern("particle", (24, 24), 80, photons)
        result = retrieve(case.y, center=case.center)
        frequencies = np.linspace(0, 0.5, len(result.prtf))
        assert result.prtf[0] > 0.95
        assert (result.prtf[frequencies < 1 / result.resolution] >= 1 / np.e).all()
        periods.append(result.resolution)
    assert periods[0] > 1.5 * periods[1] >= 3


def test_the_prtf_of_starts_in_a_tight_support_is_its_twins():
    x = complex_normal((16, 16))
    y, gain = photon_counts(fastphase.measure(x), 1e3)
    result = retrieve(y, x.shape)
    expected = reference.transfer_function(y, 2 * [gain * x], len(result.prtf))
    np.testing.assert_allclose(result.prtf, expected, atol=0.06)
    assert result.resolution == 2


def test_shrinking_by_area_finds_the_twins_support(surveyed):
    expected = reference.largest_area(surveyed.x, 1, np.count_nonzero(CLUSTER.truth))
    assert surveyed.support[expected].all()


def test_the_file_and_the_figure(surveyed, tmp_path):
    io.save(tmp_path / "x.cxi", surveyed)
    loaded = io.load_result(tmp_path / "x.cxi").result
    assert (loaded.center, loaded.resolution) == (surveyed.center, surveyed.resolution)
    np.testing.assert_array_equal(loaded.prtf, surveyed.prtf)
    panels = {axes.get_title().split(":")[0]: axes for axes in plot.figure(loaded, CLUSTER.y).axes}
    amplitude, phase = (panels[name].images[0].get_array() for name in ("amplitude", "phase"))
    assert amplitude.size < 0.8 * surveyed.x.size
    assert phase.mask[amplitude < 0.05 * amplitude.max()].all()
    np.testing.assert_array_equal(panels["PRTF"].lines[0].get_ydata(), surveyed.prtf)


def test_the_command_line(tmp_path, capsys):
    frame = str(tmp_path / "y.npy")
    np.save(frame, CLUSTER.y)
    assert main(["info", frame]) == 0
    assert "--center auto" in capsys.readouterr().out
    assert main(["retrieve", frame, "--center", "auto", "--json"]) == 0
    said = json.loads(capsys.readouterr().out)
    assert said["trusted"]
    assert said["center"] == pytest.approx(CLUSTER.center, abs=0.1)
    assert said["resolution"] >= 2
