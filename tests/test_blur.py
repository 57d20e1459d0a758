"""The camera's blur: a pixel's area and a Gaussian, with a reference and without."""

import numpy as np
import pytest
from scipy import ndimage

from fastphase import measure, reference, relative_error, retrieve
from fastphase.cli import main
from objects import aperture, beside, complex_normal, gaussian, photon_counts, sample_error
from pattern_cases import Pattern, make_isolated

X = gaussian((24, 20), 5)


def integrated(x, steps=5):
    """The mean over each pixel of a pattern that is sampled more finely."""
    fine = reference.measure(x, tuple(2 * steps * n for n in x.shape))
    return steps**2 * ndimage.uniform_filter(fine, steps, mode="wrap")[::steps, ::steps]


def test_the_twin_is_a_mean_over_the_pixel_and_a_gaussian():
    y = measure(X)
    np.testing.assert_allclose(reference.blurred(y, "pixel"), integrated(X, 21), rtol=1e-3)
    smooth = ndimage.gaussian_filter(y, 1.5, mode="wrap", truncate=8)
    np.testing.assert_allclose(reference.blurred(y, 1.5), smooth, rtol=1e-5)


@pytest.mark.parametrize("blur", ["pixel", 0.4])
@pytest.mark.parametrize(("shape", "spot"), [((24, 20), (2, 3)), ((6, 7, 8), (0, 0, 0))])
def test_a_known_blur_is_undone_exactly(device, blur, shape, spot):
    x = gaussian(shape, 5, spot)
    result = retrieve(
        reference.blurred(measure(x), blur), shape, blur=blur, device=device, verify=True
    )
    assert result.status == "exact"
    assert relative_error(result.x, x) < 1e-6


def test_integrating_pixels_cost_little():
    (points, gain), (areas, _) = (photon_counts(y, 1e5) for y in (measure(X), integrated(X, 9)))
    best, ignored, modelled = (
        relative_error(retrieve(y, X.shape, blur=blur).x, gain * X)
        for y, blur in ((points, None), (areas, None), (areas, "pixel"))
    )
    assert modelled < 1.5 * best < ignored / 10


@pytest.mark.parametrize("width", [0.5, 1, 1.5])
@pytest.mark.parametrize("background", [0, 0.2])
def test_a_gaussian_is_fitted_beside_a_spot(width, background):
    y = reference.blurred(measure(X, (120, 100)), width)
    counts, gain = photon_counts(y + background * y.mean(), 1e6)
    result = retrieve(counts, X.shape, blur="fit", background=bool(background))
    assert result.trusted
    assert result.blur == pytest.approx(width, rel=0.05)
    assert relative_error(result.x, gain * X) < 3 * result.error_estimate < 0.5


def test_a_sharp_frame_is_fitted_no_blur(device):
    result = retrieve(measure(X), X.shape, blur="fit", device=device)
    assert result.blur < 0.01
    assert relative_error(result.x, X) < 1e-5


def test_beside_a_pinhole():
    hole = aperture("pinhole", 28)
    x, sample = beside(hole, complex_normal((18, 18)), 2)
    y, gain = photon_counts(reference.blurred(measure(x), "pixel"), 1e6)
    result = retrieve(y, sample, reference=hole, blur="pixel")
    assert result.trusted
    assert sample_error(result.x, gain * x, sample) < 0.03


@pytest.mark.parametrize(("width", "told"), [(1.2, True), (0.6, False), (1.2, False)])
def test_with_no_reference(width, told):
    x = make_isolated("cluster", (18, 18), np.random.default_rng(3))
    y, gain = photon_counts(reference.blurred(measure(x, (96, 96)), width), 3e3)
    result = retrieve(y, blur=width if told else "fit")
    assert result.trusted
    assert result.blur == pytest.approx(width, rel=0.15)
    assert Pattern("cluster", gain * x, y, (), 0).error(result.x) < 0.15


@pytest.mark.parametrize(
    ("blur", "error"),
    [("wide", ValueError), (-1, ValueError), (np.nan, ValueError), (True, TypeError)],
)
def test_a_bad_blur_is_named(blur, error):
    with pytest.raises(error, match="blur is"):
        retrieve(measure(X), X.shape, blur=blur)


def test_the_command_line(tmp_path, capsys):
    np.save(tmp_path / "y.npy", reference.blurred(measure(X, (96, 80)), 0.7))
    assert main(["retrieve", str(tmp_path / "y.npy"), "--support", "24x20", "--blur", "fit"]) == 0
    assert "blur 0.7 pixels" in " ".join(capsys.readouterr().out.split())
