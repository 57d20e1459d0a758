"""Holograms from any microscope: curved references, a verdict for each frame, and measuring."""

import json
import re
import signal
import threading

import numpy as np
import pytest
import tifffile
from scipy import ndimage

from fastphase import hologram, io, plot
from fastphase.cli import main
from microscope_cases import make_exposure
from objects import OffAxis, disc

SCENE = OffAxis(0.1, 0.32)


def test_random_microscopes_are_right_and_know_their_error():
    cases = [make_exposure(seed) for seed in range(24)]
    results = [hologram.retrieve(case.image) for case in cases]
    errors = np.array([case.error(r.field) for case, r in zip(cases, results, strict=True)])
    ratios = errors / [r.error_estimate for r in results]
    assert sum(r.trusted for r in results) >= 23
    assert np.median(errors) < 0.08
    assert ratios.max() < 3
    assert np.mean((ratios > 0.5) & (ratios < 2)) >= 0.8


@pytest.mark.parametrize("seed", range(4))
def test_a_curvature_is_found_and_stays_in_the_field(seed):
    case = make_exposure(seed, (256, 300), curved=True, dark=False)
    result = hologram.retrieve(case.image)
    np.testing.assert_allclose(result.curvature, case.curvature, atol=0.2 * abs(case.curvature[0]))
    assert result.carrier == pytest.approx(case.carrier, abs=0.005)
    assert "curved" in result.message
    assert abs(np.exp(1j * np.angle(result.field * np.conj(case.field))).mean()) < 0.3
    told = hologram.retrieve(case.image, carrier=case.carrier, curvature=case.curvature)
    assert told.curvature == case.curvature
    assert case.error(told.field) < 2 * told.error_estimate
    assert told.trusted


def test_valid_marks_the_fringes_and_the_figure_greys_the_rest():
    case = make_exposure(3, (240, 260), dark=True)
    result = hologram.retrieve(case.image)
    assert result.valid[case.lit].mean() > 0.99
    assert result.valid[~ndimage.binary_dilation(case.lit, iterations=16)].mean() < 0.25
    assert "see valid" in result.message
    shown = plot.hologram_figure(result, case.image).axes[3].images[0].get_array()
    np.testing.assert_array_equal(shown.mask, ~result.valid)


@pytest.mark.parametrize(("contrast", "faint"), [(0.02, True), (0.4, False)])
def test_visibility(contrast, faint):
    image = np.random.default_rng(0).poisson(3e4 * (1 + contrast * SCENE.fringes.real))
    result = hologram.retrieve(image)
    assert result.visibility == pytest.approx(contrast, rel=0.05)
    assert ("faint" in result.message) == faint


def test_a_second_carrier_is_named():
    other = OffAxis(0.05, 0.3, degrees=120)
    scene = OffAxis(0.05, 0.3, degrees=30)
    result = hologram.retrieve(scene.image(1e4) + 0.8 * other.image(1e4))
    assert result.carrier == pytest.approx(scene.carrier, abs=0.003)
    assert re.search(r"second carrier at \(0.15\d*, -0.2[56]\d*\)", result.message)


@pytest.mark.parametrize("flaw", ["hot pixel", "mosaic"])
def test_a_sensors_flaw_is_handled_and_named(flaw):
    image = SCENE.image(1e4).astype(float)
    if flaw == "mosaic":
        image *= np.tile([[1, 0.4], [0.15, 1]], (80, 80))
    else:
        image[[5, 77, 100], [90, 20, 159]] = 1e6
    result = hologram.retrieve(image)
    assert flaw in result.message
    assert SCENE.error(result.field) < 0.1


def test_each_frame_is_judged_by_itself():
    plan = hologram.Plan(SCENE.image(1e4))
    gapped = SCENE.image(1e4).astype(float)
    gapped[40:100] = np.nan
    frames = [np.minimum(SCENE.image(1e5), 4e4), SCENE.image(0.3), gapped, SCENE.image(1e4, 1)]
    results = plan.retrieve_batch(frames)
    assert [r.trusted for r in results] == [False, False, False, True]
    for result, cause in zip(results, ("saturated", "more light", "unmeasured"), strict=False):
        assert cause in result.message
    assert not results[2].valid[40:100].any()


@pytest.mark.parametrize("degrees", [55, 70, 95])
def test_a_drifting_carrier_is_followed_on_the_same_twin(degrees):
    plan, moved = hologram.Plan(SCENE.image(1e4)), OffAxis(0.1, 0.32, degrees=degrees)
    result = plan.retrieve(moved.image(1e4))
    assert result.carrier == pytest.approx(moved.carrier, abs=0.002)
    assert moved.error(result.field) < 0.06
    assert plan.carrier == pytest.approx(SCENE.carrier, abs=0.002)


def test_a_plan_from_an_empty_frame_keeps_later_detail():
    scene = OffAxis(0.14, 0.32)
    result = hologram.Plan(scene.image(1e4, field=1)).retrieve(scene.image(1e4))
    assert result.pupil > 0.13
    assert scene.error(result.field) < 0.07


def test_empties_are_combined_as_fields():
    empties = [SCENE.image(300, i, field=np.exp(1j * i)) for i in range(6)]
    image = SCENE.image(1e5, field=SCENE.field) * 300 / 1e5
    one, six = (hologram.retrieve(image, empty=empty) for empty in (empties[0], empties))
    assert np.mean(np.abs(six.field) ** 2) == pytest.approx(1, rel=0.1)
    assert SCENE.error(six.field) < 0.6 * SCENE.error(one.field)
    assert 0.5 < SCENE.error(one.field) / one.error_estimate < 2
    with pytest.raises(ValueError, match="empty shows no fringes"):
        hologram.retrieve(image, empty=np.random.default_rng(0).poisson(2, image.shape))


def test_ctrl_c_ends_a_refinement():
    image = np.tile(SCENE.image(1e4), (12, 12)).astype("f4")
    plan = hologram.Plan(image, refine=True, threads=1)
    field, marks = np.empty(image.shape, "c8"), np.full(image.shape, 2, "u1").view(bool)
    threading.Timer(0.05, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        plan._compiled.retrieve(image, field, marks)
    # Marking comes last, so the frame was abandoned on the way.
    assert (marks.view("u1") == 2).all()


ROWS, COLUMNS = np.indices((120, 150))
BUMP = 9 * np.exp(-((np.hypot(ROWS - 50, COLUMNS - 60) / 24) ** 4))


@pytest.mark.parametrize("degree", [2, 3])
def test_flatten_leaves_the_sample(degree):
    ground = 2 + 0.3 * ROWS + 0.002 * (COLUMNS - 40) ** 2 - 0.001 * ROWS * COLUMNS
    ground += (degree - 2) * 4e-6 * ROWS**3
    valid = COLUMNS < 125
    noise = np.random.default_rng(0).uniform(-3, 3, BUMP.shape) * ~valid
    flat = hologram.flatten(np.exp(1j * (BUMP + ground + noise)), degree, valid)
    np.testing.assert_allclose(hologram.unwrap(flat, valid)[valid], BUMP[valid], atol=0.02)


def test_unwrap_takes_a_phase_and_bridges_a_narrow_gap():
    phase, valid = BUMP + 0.2 * COLUMNS, abs(COLUMNS - 100) > 2
    for found in (
        hologram.unwrap(np.angle(np.exp(1j * phase))),
        hologram.unwrap(np.exp(1j * phase * valid), valid),
    ):
        assert np.ptp((found - phase)[valid]) < 1e-6


@pytest.mark.parametrize(("distance", "within"), [(40, None), (-70, None), (30, (0, 100))])
def test_the_focus_is_found(distance, within):
    bars = 1 - 0.8 * np.pad(disc(60, 28) * (np.arange(60) % 12 < 5), 50)
    blurred = hologram.propagate(bars, -distance, 0.5, (1, 1.2))
    assert hologram.find_focus(blurred, 0.5, (1, 1.2), within) == pytest.approx(distance, abs=1.5)


def test_a_lensless_focus_is_found():
    scene = np.pad(disc(40, 18) * (np.arange(40) % 8 < 4), 44) + 0j
    camera = hologram.propagate(scene, -9000, 0.5, 4, method="fresnel")
    side = hologram.propagated_pixel_size(scene.shape, -9000, 0.5, 4, "fresnel")[0]
    back = hologram.propagate(camera, 9000, 0.5, side, method="fresnel")
    np.testing.assert_allclose(abs(back), abs(scene), atol=1e-9)
    rows, columns = 4 * (np.indices(scene.shape) - 64)
    far = np.fft.ifft2(
        np.fft.ifftshift(scene * np.exp(2j * np.pi * 0.5 * np.add(*np.indices(scene.shape))))
    )
    camera = far * np.exp(-1j * np.pi * (rows**2 + columns**2) / (0.5 * 9000))
    assert hologram.find_focus(camera, 0.5, 4, (6000, 14000)) == pytest.approx(9000, rel=0.02)


def test_doubtful_optics_draw_a_warning():
    with pytest.warns(hologram.OpticsWarning, match="one unit"):
        hologram.propagate(SCENE.field, 1e-5, 532, 1e-6, method="angular")
    with pytest.warns(hologram.OpticsWarning, match="paraxial"):
        hologram.propagate(SCENE.field, 200, 0.5, 0.5)
    with pytest.warns(hologram.OpticsWarning, match="widen within"):
        hologram.find_focus(
            hologram.propagate(1 - np.pad(disc(20, 9), 30), 20, 0.5, 1), 0.5, 1, (-18, -16)
        )


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def command(*words):
        assert main(["hologram", *map(str, words), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return command


def test_the_command_flattens_and_focuses(run):
    bars = 1 - 0.8 * np.pad(disc(60, 28) * (np.arange(60) % 15 < 7), 50)
    radius = np.hypot(*np.meshgrid(*2 * [np.fft.fftfreq(160)]))
    field = hologram.propagate(np.fft.ifft2(np.fft.fft2(bars) * (radius < 0.14)), 2e-4, 5e-7, 1e-6)
    np.save("a.npy", SCENE.image(1e5, field=field))
    optics = ["--wavelength", 5e-7, "--pixel-size", "1e-6,1e-6", "--propagation", "angular"]
    said = run("a.npy", "--flatten", "--distance", "auto", *optics, "-o", "a.cxi")
    assert said["refocused_by"] == pytest.approx(-2e-4, abs=1e-4)  # One depth of focus.
    assert said["output_pixel_size"] == [1e-6, 1e-6]
    assert abs(np.median(np.angle(io.load_result("a.cxi").result.x))) < 0.05
    assert run("a.npy", "--distance", "-2e-5", *optics)["refocused_by"] == -2e-5


def test_a_stacks_phase_is_continuous_and_a_sum_keeps_its_amplitude(run):
    np.save("a.npy", [SCENE.image(1e4, i, SCENE.field * np.exp(1.1j * i)) for i in range(8)])
    run("a.npy", "--stack", "-o", "a.tif")
    steps = np.diff(np.median(tifffile.imread("a.tif")[:, 1], axis=(1, 2)))
    np.testing.assert_allclose(steps, 1.1, atol=0.05)

    np.save("b.npy", [SCENE.image(1e4, i) for i in range(4)])
    np.save("empty.npy", SCENE.image(1e4, field=1))
    run("b.npy", "--sum", "--empty", "empty.npy", "-o", "sum.npy")
    assert np.mean(np.abs(np.load("sum.npy")) ** 2) == pytest.approx(1, rel=0.1)
