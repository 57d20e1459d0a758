"""The two-measurement scheme."""

import numpy as np
import pytest

from fastphase import design_illumination, measure, retrieve_illuminated
from objects import complex_normal


def round_trip(x, kind="two-level"):
    light = design_illumination(np.abs(x), kind)
    result = retrieve_illuminated(measure(light * x), np.abs(x), light)
    # The magnitude settles the twin, so only the global phase is free.
    turned = result.x * x[result.winding] / abs(x[result.winding])
    return result, np.linalg.norm(turned - x) / np.linalg.norm(x)


def radius(shape):
    return np.sqrt(sum(axis**2 for axis in np.ix_(*(np.linspace(-1, 1, n) for n in shape))))


@pytest.mark.parametrize("shape", [(256, 256), (32, 32, 32), (41,)])
@pytest.mark.parametrize(
    "envelope",
    [
        np.ones_like,
        lambda r: r < 0.9,
        lambda r: np.exp(-25 * r**2),
        lambda r: (r < 0.7) & (r > 0.3),
    ],
    ids=["flat", "disc", "beam", "ring"],
)
def test_any_object_is_recovered(shape, envelope):
    result, error = round_trip(complex_normal(shape) * envelope(radius(shape)))
    assert result.status == "exact"
    assert error <= 1e-7


def test_the_design_is_a_schwarz_object():
    x = complex_normal((20, 20))
    for kind, side in [("two-level", 20), ("exponential", 5)]:
        lit = np.abs(x[:side, :side]) * design_illumination(np.abs(x[:side, :side]), kind)
        assert lit.max() == pytest.approx(2 * (lit.sum() - lit.max()))


@pytest.mark.parametrize("seed", range(4))
def test_the_exponential_mask_works_where_it_is_accepted(seed):
    assert round_trip(complex_normal((6, 6), seed), "exponential")[1] <= 1e-7


@pytest.mark.parametrize("side", [16, 32, 512])
def test_the_exponential_mask_refuses_what_rounding_would_ruin(side):
    with pytest.raises(ValueError, match="rounding"):
        design_illumination(np.ones((side, side)), "exponential")


def test_a_magnitude_from_another_object_is_noticed():
    x, other = complex_normal((16, 16)), np.abs(complex_normal((16, 16), 1))
    light = design_illumination(np.abs(x))
    result = retrieve_illuminated(measure(light * x), other, light)
    assert result.status == "failed"
    assert "magnitude" in result.message


@pytest.mark.parametrize(
    "magnitude", [np.zeros((3, 3)), -np.ones(4), np.full(4, np.nan), 1j * np.ones(4)]
)
def test_bad_magnitudes(magnitude):
    with pytest.raises((ValueError, TypeError), match="magnitude"):
        design_illumination(magnitude)
