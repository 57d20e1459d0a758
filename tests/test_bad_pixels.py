"""Bad pixels that nobody has marked."""

import numpy as np
import pytest

from fastphase import measure, relative_error, retrieve
from objects import gaussian, photograph, photon_counts

X = gaussian((32, 32), 5)


def hot(y, bad):
    bad[11, 23] = bad[40, 7] = True
    y[bad] = 1e3 * y.mean(), 4 * y.mean()


def dead(y, bad):
    bad[[5, 20, 21, 50], [9, 44, 12, 50]] = True
    y[bad] = 0


def cosmic_ray(y, bad):
    bad[np.arange(20, 25), np.arange(10, 15)] = True
    y[bad] += np.round(5 * y.mean())


def saturated(y, bad):
    ceiling = np.quantile(y, 0.99, method="lower")
    bad[y >= ceiling] = True
    y[bad] = ceiling


def gaps_of(code):
    def gaps(y, bad):
        bad[:, 20:22] = bad[40:43] = True
        y[bad] = code

    return gaps


def seam(y, bad):
    bad[17] = bad[:, 45:47] = True
    y[bad] = np.round(1.4 * y[bad])


def dead_module(y, bad):
    bad[10:13, 40:44] = True
    y[bad] = 0


DEFECTS = [hot, dead, cosmic_ray, saturated, gaps_of(0), gaps_of(-1), seam, dead_module]


@pytest.mark.parametrize("defect", DEFECTS)
@pytest.mark.parametrize("seed", range(2))
def test_bad_pixels_are_found_and_left_out(device, defect, seed):
    counts, gain = photon_counts(measure(X), 1e4, seed)
    y, bad = counts.astype(float), np.zeros(counts.shape, bool)
    defect(y, bad)
    result = retrieve(y, X.shape, verify=True, device=device)
    np.testing.assert_array_equal(result.outliers, bad)
    assert result.status == "noise_limited"
    assert result.noise_level == pytest.approx(100, rel=0.3)
    told = retrieve(counts, X.shape, valid=~bad, device=device)
    assert relative_error(result.x, gain * X) < 1.2 * relative_error(told.x, gain * X)


@pytest.mark.parametrize("defect", [hot, dead, cosmic_ray, saturated])
@pytest.mark.parametrize("center", ["corner", "middle"])
def test_clean_data_is_exact_without_them(defect, center):
    y = measure(X) if center == "corner" else np.fft.fftshift(measure(X))
    bad = np.zeros(y.shape, bool)
    defect(y, bad)
    result = retrieve(y, X.shape, center=center)
    np.testing.assert_array_equal(result.outliers, bad)
    assert result.status == "exact"
    assert relative_error(result.x, X) < 1e-6
    assert str(tuple(np.argwhere(bad)[0].tolist())) in result.message


def test_a_hot_pixel_does_not_stop_projections():
    x = gaussian((16, 16), 0)
    y, gain = photon_counts(measure(x), 1e4)
    y[5, 9] = 2**32 - 1
    result = retrieve(y, x.shape)
    assert np.argwhere(result.outliers).tolist() == [[5, 9]]
    assert result.trusted
    assert relative_error(result.x, gain * x) < 0.03


def test_a_hot_pixel_in_three_dimensions():
    x = gaussian((8, 9, 10), 5)
    y = photon_counts(measure(x), 1e4)[0]
    y[3, 4, 5] *= 3
    assert np.argwhere(retrieve(y, x.shape).outliers).tolist() == [[3, 4, 5]]


@pytest.mark.parametrize("photons", [0.5, 100, 1e6])
def test_good_pixels_are_left_alone(photons):
    for seed in range(6):
        for x in (gaussian((24, 24), 4, seed=seed), photograph(seed, (0, 0), strength=8, side=24)):
            y = photon_counts(measure(x), photons, seed)[0]
            result = retrieve(y, x.shape, max_iter=300)
            assert result.outliers.shape == y.shape
            assert not result.outliers.any()
