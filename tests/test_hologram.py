"""Off-axis holograms: the geometry, the field, the verdict and the command."""

import json
import subprocess
import sys

import dask.array
import numpy as np
import pytest
import tifffile
from dask.distributed import LocalCluster
from PIL import Image

from fastphase import distributed, hologram, io, reference
from fastphase.cli import _hologram, main
from objects import SIDEBANDS, OffAxis, complex_normal, photon_counts, picture

SCENE = OffAxis(*SIDEBANDS["overlapping"])


def distance(a, b):
    return np.linalg.norm(a - b) / np.linalg.norm(b)


@pytest.mark.parametrize("kind", SIDEBANDS)
@pytest.mark.parametrize("photons", [0, 1e4])
def test_refinement_beats_the_filter(kind, photons):
    scene = OffAxis(*SIDEBANDS[kind])
    direct, best = (
        hologram.retrieve(scene.image(photons), pupil=scene.pupil, refine=refine)
        for refine in (False, "auto")
    )
    assert (direct.refined, best.refined, direct.trusted, best.trusted) == (False, True, True, True)
    assert scene.error(best.field) < min(
        0.05 if photons else 0.015, 0.65 * scene.error(direct.field)
    )
    for result in (direct, best):
        assert 0.25 < scene.error(result.field) / result.error_estimate < 2.5
        assert result.dominance == pytest.approx(1.5, rel=0.1)
    assert best.residual < direct.residual


@pytest.mark.parametrize("degrees", [0, 30, 90, 125, 178, 250])
@pytest.mark.parametrize("shape", [(160, 160), (97, 210)])
@pytest.mark.parametrize("diffuse", [False, True])
def test_the_sideband_is_found(degrees, shape, diffuse):
    scene = OffAxis(0.14, 0.3, shape, degrees, diffuse=diffuse)
    image = scene.image(1e4)
    plan = hologram.Plan(image, refine=False)
    off = min(np.abs((plan.carrier - sign * scene.carrier) * shape).max() for sign in (1, -1))
    assert off < (3 if diffuse else 0.3)
    assert scene.pupil - 0.005 < plan.pupil < scene.pupil + 0.03
    assert plan.carrier[0] * shape[0] > -0.5
    twin = reference.find_sideband(image)
    assert plan.carrier == pytest.approx(twin.carrier, abs=0.01 if diffuse else 1e-4)
    assert plan.curvature == (0, 0, 0)


def test_the_opposite_carrier_gives_the_twin():
    found = hologram.retrieve(SCENE.image(1e4))
    assert "(found)" in found.message
    assert np.corrcoef(found.phase.ravel(), hologram.unwrap(SCENE.field).ravel())[0, 1] > 0.9
    other = hologram.retrieve(
        SCENE.image(1e4), carrier=np.negative(found.carrier), pupil=found.pupil
    )
    assert distance(np.conj(other.field), found.field) < 5e-3


def test_the_field_is_in_the_images_units():
    result = hologram.retrieve(7 * SCENE.image(), carrier=SCENE.carrier, pupil=SCENE.pupil)
    assert distance(result.field, np.sqrt(7) * SCENE.field) < 0.02


@pytest.mark.parametrize("self_referenced", [False, True])
def test_the_direct_field_is_its_twins(self_referenced):
    image, sideband = SCENE.image(1e3).astype(float), reference.Sideband((0.2, -0.1), 0.23)
    if not self_referenced:
        sideband = reference.Sideband(tuple(SCENE.carrier), SCENE.pupil)
    result = hologram.retrieve(image, None, *sideband, self_referenced, refine=False)
    assert distance(result.field, reference.direct_field(image, sideband, self_referenced)) < 1e-5


def test_the_refined_field_is_its_twins():
    image, sideband = SCENE.image(), reference.Sideband(tuple(SCENE.carrier), SCENE.pupil)
    ours = hologram.retrieve(image, None, *sideband, refine=True).field[12:-12, 12:-12]
    assert distance(ours, reference.refined_field(image, sideband)[12:-12, 12:-12]) < 0.01


FLAWS = {
    "low contrast": (lambda image: 0.7 * image + 0.3 * (1.5**2 + np.abs(SCENE.field) ** 2), 0.85),
    "dark level": (lambda image: image + 1, 0.6),
    "saturation": (lambda image: np.minimum(image, np.quantile(image, 0.95)), 0.6),
    "stray light": (lambda image: image + picture(0, len(image)), 1),
}


@pytest.mark.parametrize("flaw", FLAWS)
def test_a_flawed_frame_is_no_worse_than_the_filter(flaw):
    spoil, share = FLAWS[flaw]
    image = spoil(SCENE.image(1e4) * SCENE.image().mean() / 1e4)
    direct, best = (hologram.retrieve(image, pupil=SCENE.pupil, refine=r) for r in (False, "auto"))
    assert SCENE.error(best.field) <= share * SCENE.error(direct.field)
    assert SCENE.error(best.field) < 2 * best.error_estimate


def test_an_uneven_reference_only_shades_the_field():
    rows, columns = np.indices(SCENE.field.shape) / 160
    shade = np.exp(-0.6 * ((rows - 0.4) ** 2 + (columns - 0.6) ** 2))
    image = photon_counts(np.abs(1.8 * shade + SCENE.field * SCENE.fringes) ** 2, 1e4)[0]
    direct, best = (hologram.retrieve(image, pupil=SCENE.pupil, refine=r) for r in (False, "auto"))
    assert SCENE.error(best.field / shade) < 0.6 * SCENE.error(direct.field / shade)


def test_unmeasured_pixels_are_left_out():
    image, valid = SCENE.image(1e4).astype(float), np.ones(SCENE.field.shape, bool)
    valid[:, 70] = valid[30:33, 20:23] = False
    told = hologram.retrieve(np.where(valid, image, 1e9), valid=valid)
    masked = hologram.retrieve(np.ma.MaskedArray(image, ~valid))
    assert told.field.tobytes() == masked.field.tobytes()
    assert SCENE.error(told.field) < 0.05


def test_an_empty_hologram_takes_out_the_optics():
    rows, columns = np.indices(SCENE.field.shape) / 160 - 0.5
    optics = np.exp(-(0.5 - 8j) * (rows**2 + columns**2))
    image, empty = (SCENE.image(1e5, field=field) for field in (optics * SCENE.field, optics))
    assert SCENE.error(hologram.retrieve(image).field) > 0.5
    assert SCENE.error(hologram.retrieve(image, empty=empty).field) < 0.04


def self_referenced_frame():
    """The unscattered beam lies on the pupil's rim."""
    frequency = np.fft.fftfreq(320)
    rows, columns = np.indices((320, 320)) - 160
    sample = np.exp(1.2j * np.exp(-((np.hypot(rows, columns) / 22) ** 4))) + 0.05 * complex_normal(
        (320, 320)
    )
    pupil = np.hypot(frequency[:, None] - 0.12, frequency - 0.16) <= 0.2001
    field = np.fft.ifft2(np.fft.fft2(sample) * pupil)[80:240, 80:240]
    return photon_counts(np.abs(field) ** 2, 1e5)[0], field


@pytest.mark.parametrize("refine", [False, "auto"])
def test_the_samples_own_beam_as_reference(refine):
    image, field = self_referenced_frame()
    result = hologram.retrieve(image, self_referenced=True, refine=refine)
    assert result.trusted
    assert (*result.carrier, result.pupil) == pytest.approx((0.12, 0.16, 0.2), abs=0.02)
    assert result.residual < 0.03
    assert np.angle(result.field * np.conj(field)).std() < 0.1 * np.ptp(np.angle(field))


@pytest.mark.parametrize(
    "options", [{}, {"carrier": (0.2, 0.2), "pupil": 0.1}, {"self_referenced": True}]
)
@pytest.mark.parametrize("number", [None, *range(9), *range(10, 14)])
def test_no_fringes(number, options):
    image = np.ones((128, 128)) if number is None else picture(number, 128)
    result = hologram.retrieve(photon_counts(image, 1e3)[0], **options)
    assert not result.trusted
    assert "No fringes" in result.message
    assert not result.field.any()


def test_an_aliased_carrier():
    result = hologram.retrieve(OffAxis(0.12, 0.47, degrees=4).image(1e4))
    assert result.status == "ambiguous"
    assert "aliased" in result.message


@pytest.mark.parametrize(("kind", "trusted"), [("separate", True), ("touching", False)])
def test_a_sample_beam_that_outshines_the_reference(kind, trusted):
    scene = OffAxis(*SIDEBANDS[kind], ratio=0.5)
    result = hologram.retrieve(scene.image(1e4), pupil=scene.pupil)
    assert result.trusted == trusted
    assert scene.error(result.field) < 0.05 if trusted else "outshines" in result.message


def test_a_plan_streams_with_the_same_bits_on_any_threads():
    frames = [SCENE.image(1e4, 1), np.zeros((160, 160)), np.ones((160, 160)), SCENE.image(1e4, 2)]
    one, three = (list(hologram.Plan(SCENE.image(1e4), threads=n).stream(frames)) for n in (1, 3))
    assert [result.trusted for result in one] == [True, False, False, True]
    assert [r.field.tobytes() for r in one] == [r.field.tobytes() for r in three]
    assert SCENE.error(one[3].field) < 0.05


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("image", np.ones((8, 8))),
        ("image", np.ones((40, 40, 40))),
        ("image", np.zeros((64, 64))),
        ("image", np.ones((64, 64), complex)),
        ("image", "frame.tif"),
        ("empty", np.ones((64, 64))),
        ("empty", np.ones((160, 160))),
        ("valid", np.ones((3, 3), bool)),
        ("carrier", (0, 0)),
        ("carrier", (40, 30)),
        ("carrier", (np.nan, 0.1)),
        ("carrier", 0.2),
        ("pupil", 0),
        ("pupil", 30),
        ("refine", "yes"),
        ("threads", 0),
    ],
)
def test_a_bad_argument_is_refused_by_name(name, value):
    with pytest.raises((ValueError, TypeError), match=name):
        hologram.retrieve(**{"image": SCENE.image(), name: value})


@pytest.mark.parametrize("carrier", [(0.5, 0.5), (-0.49, 0.01), (0.001, 0), (1.2, 0.2)])
@pytest.mark.parametrize("pupil", [1e-4, 0.5])
def test_an_extreme_sideband_gives_a_finite_field(carrier, pupil):
    image = SCENE.image(1e4)[:40, :33]
    result = hologram.retrieve(image, None, carrier, pupil, self_referenced=True, refine=True)
    assert np.isfinite(result.field).all()


def test_the_phase_is_unwrapped_and_levelled():
    rows, columns = np.indices((100, 140))
    bump = 9 * np.exp(-((np.hypot(rows - 50, columns - 60) / 20) ** 4))
    field = np.exp(1j * (bump + 0.4 * rows - 0.13 * columns + 2))
    np.testing.assert_allclose(hologram.unwrap(hologram.remove_tilt(field)), bump, atol=0.02)


@pytest.mark.filterwarnings("ignore::fastphase.hologram.OpticsWarning")
@pytest.mark.parametrize("shape", [(32, 32), (25, 42)])
@pytest.mark.parametrize("length", [-900, -7, 7, 900])
def test_propagation_is_its_twins(shape, length):
    field, optics = complex_normal(shape), (length, 0.6, 0.8)
    near = hologram.propagate(field, *optics, method="angular")
    far = reference.fresnel_transform(field, *optics)
    assert distance(hologram.propagate(field, *optics, method="fresnel"), far) < 1e-9
    is_far = hologram.propagated_pixel_size(shape, *optics) != (0.8, 0.8)
    assert is_far == (abs(length) > 100)
    assert distance(hologram.propagate(field, *optics), far if is_far else near) < 1e-9


@pytest.mark.parametrize("length", [-60, 9, 150])
def test_the_angular_spectrum_is_that_of_an_endless_ground(length):
    rows, columns = np.indices((40, 56))
    beam = np.exp(-((rows - 24) ** 2 + (columns - 30) ** 2) / 18 + 2j * np.pi * 0.2 * rows)
    endless = reference.angular_spectrum(1 + np.pad(beam, (0, 300)), length, 0.6, 0.8)[:40, :56]
    moved = hologram.propagate(1 + beam, length, 0.6, 0.8, method="angular")
    assert np.abs(moved - endless).max() < 0.02


@pytest.mark.filterwarnings("ignore::fastphase.hologram.OpticsWarning")
@pytest.mark.parametrize("length", [400, 4000])
def test_a_spherical_wave_comes_to_its_focus(length):
    rows, columns = 2 * (np.indices((64, 64)) - 32)
    wave = np.exp(-2j * np.pi * np.sqrt(length**2 + rows**2 + columns**2) / 0.6)
    focus, blur = (np.abs(hologram.propagate(wave, z, 0.6, 2)) ** 2 for z in (length, -length))
    assert focus[32, 32] > 0.7 * focus.sum() > 10 * blur.max()


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", SCENE.image(1e4))
    np.save("empty.npy", [SCENE.image(1e4, seed, field=1) for seed in (1, 2)])
    words = ["hologram", "a.npy", "--empty", "empty.npy", "--json"]
    assert main([*words, "-o", "a.tif", "--plot", "a.png"]) == 0
    assert json.loads(capsys.readouterr().out)["carrier"] == pytest.approx(SCENE.carrier, abs=1e-3)
    amplitude, phase = tifffile.imread("a.tif")
    assert SCENE.error(amplitude * np.exp(1j * phase)) < 0.06
    assert np.abs(np.diff(phase)).max() < np.pi
    assert np.asarray(Image.open("a.png")).std() > 10

    assert main([*words, "--distance", "1e-4"]) == 2
    assert "--wavelength" in capsys.readouterr().err
    optics = ["--distance=-1e-4", "--wavelength", "5e-7", "--pixel-size", "1e-6"]
    assert main([*words, *optics, "-o", "a.cxi"]) == 0
    saved = io.load_result("a.cxi")
    moved = hologram.propagate(amplitude * np.exp(1j * phase), -1e-4, 5e-7, 1e-6)
    assert distance(saved.result.x, moved) < 1e-5
    assert saved.pixel_size == pytest.approx((1e-6, 1e-6))


@pytest.fixture
def movie(tmp_path, monkeypatch):
    """It begins before the shutter opens."""
    monkeypatch.chdir(tmp_path)
    frames = np.array([0 * SCENE.image(1), *(SCENE.image(1e4, seed) for seed in range(4))])
    np.save("in.npy", frames)
    return frames, [r.field for r in hologram.Plan(frames[1]).stream(frames)]


STACK = ["hologram", "in.npy", "--stack", "-o", "out.npy", "--json"]


def test_a_stack_resumes(movie, monkeypatch, capsys):
    storable, calls = _hologram._storable, iter([True, True, True])

    def interrupted(result):
        if not next(calls, False):
            raise KeyboardInterrupt
        return storable(result)

    with monkeypatch.context() as patch:
        patch.setattr(_hologram, "_storable", interrupted)
        assert main(STACK) == 130
    assert main([*STACK, "--remove-tilt"]) == 2
    capsys.readouterr()
    assert main(STACK) == 3
    summary = json.loads(capsys.readouterr().out)
    assert (summary["resumed"], summary["failed_frames"]) == (3, [0])
    np.testing.assert_array_equal(np.load("out.npy"), movie[1])


def test_a_run_resumes_with_the_sideband_that_it_began_with(movie, monkeypatch, capsys):
    def interrupted(*_):
        raise KeyboardInterrupt

    plan = hologram.Plan
    with monkeypatch.context() as patch:
        patch.setattr(_hologram, "write_results", interrupted)
        patch.setattr(
            hologram, "Plan", lambda frame, **given: plan(frame, **given | {"pupil": 0.17})
        )
        assert main(STACK) == 130
    capsys.readouterr()
    assert main(STACK) == 3
    summary = json.loads(capsys.readouterr().out)
    assert (summary["resumed"], summary["pupil"]) == (5, 0.17)


def test_a_stack_on_dask(movie):
    frames, fields = movie
    lazy = distributed.retrieve_holograms(dask.array.from_array(frames, (2, -1, -1)), frames[1])
    np.testing.assert_array_equal([r.field for r in lazy.compute(scheduler="threads")], fields)
    local = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp://"}
    with LocalCluster(n_workers=1, processes=False, **local) as cluster:
        command = [
            sys.executable,
            "-m",
            "fastphase",
            *STACK,
            "--scheduler",
            cluster.scheduler_address,
        ]
        assert subprocess.run(command, capture_output=True).returncode == 3
    np.testing.assert_array_equal(np.load("out.npy"), fields)
