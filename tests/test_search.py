"""Frames from a laboratory's camera, the effort that is spent on them, and the record of it."""

import json

import numpy as np
import pytest

from fastphase import measure, plot, retrieve
from fastphase.cli import main
from lab_cases import make_recording
from objects import gaussian

FRAME = make_recording(2, "pinhole", (150, 190), 1e4)


@pytest.mark.parametrize("masked", [True, False])
def test_laboratory_frames_are_right_or_flagged(masked):
    right = 0
    for seed in range(8):
        frame = make_recording(seed, ("pinhole", "slit", "two holes", "none")[seed % 4], (160, 176))
        told = {"support": frame.mask, "center": frame.center} if masked else {"center": "auto"}
        result = retrieve(frame.y, **told)
        error = frame.error(result)
        assert not result.trusted or error < 3 * result.error_estimate, seed
        right += result.trusted and error < 0.2
    assert right >= 5


@pytest.mark.parametrize(("shape", "in_turn"), [((150, 190), False), ((880, 900), True)])
def test_a_search_has_the_same_bits_on_any_threads(shape, in_turn):
    frame = make_recording(2, "pinhole", shape, 1e4)
    one, three = (retrieve(frame.y, center=frame.center, threads=n, effort="quick") for n in (1, 3))
    assert one.x.tobytes() == three.x.tobytes()
    # On a level this large the starts take turns, and share the threads another way.
    assert (np.prod(one.attempts[0].grid) >= 2**19) == in_turn


def test_starts_are_not_told_apart_by_what_they_guess_beyond_the_frame():
    ratios = []
    for seed in range(5, 12):
        frame = make_recording(seed, "pinhole", (170, 160), 1e4)
        result = retrieve(frame.y, frame.mask, center=frame.center, effort="quick")
        ratios.append(np.sqrt(2 - 2 * result.agreement) / frame.error(result))
    # Two starts differ by the errors of both.
    assert 0.5 < np.median(ratios) < 2


def test_a_later_campaign_that_is_cut_short_leaves_the_earlier_finding():
    y = sum(make_recording(seed, "none", (96, 96), 1e4).y for seed in range(3))
    first = retrieve(y, center="middle", effort="quick")
    cut = retrieve(y, center="middle", callback=lambda progress: bool(progress.attempts))
    assert [attempt.method for attempt in cut.attempts] == ["search", "search"]
    assert cut.x.tobytes() == first.x.tobytes()


def resolutions(photons):
    """The period that is reported, and that at which the correlation with the truth is lost."""
    frame = make_recording(5, "pinhole", (200, 200), photons)
    result = retrieve(frame.y, frame.mask, center=frame.center)
    found, truth = (np.fft.fft2(x * frame.sample) for x in (frame.aligned(result), frame.truth))
    shell = np.rint(40 * np.hypot(*np.meshgrid(*2 * [np.fft.fftfreq(200)]))).astype(int).ravel()
    cross, own, true = (
        np.bincount(shell, (a * b.conj()).real.ravel())[:21]
        for a, b in ((found, truth), (found, found), (truth, truth))
    )
    lost = np.flatnonzero(cross / np.sqrt(own * true) < 1 / np.e)
    return result.resolution, 40 / lost[0] if len(lost) else 2


def test_the_resolution_is_no_finer_than_the_truth_bears_out():
    reported, true = np.transpose([resolutions(photons) for photons in (1, 10, 1000)])
    assert (reported >= true / 1.2).all()
    assert reported[0] > reported[1] > reported[2] == true[2]


def test_effort_bounds_the_attempts():
    y = sum(measure(gaussian((24, 24), 0, seed=seed), (96, 96)) for seed in range(3))
    y = np.random.default_rng(0).poisson(y * 1e4 / y.mean())
    quick, normal = (retrieve(y, effort=effort) for effort in ("quick", "normal"))
    assert not quick.trusted
    assert not normal.trusted
    assert 0 < len(quick.attempts) < len(normal.attempts)
    with pytest.raises(ValueError, match="effort"):
        retrieve(y, effort="hard")


def test_verbose_prints_each_attempt(tmp_path, capsys):
    np.save(tmp_path / "y.npy", measure(gaussian((20, 24), 8)))
    assert (
        main(["retrieve", str(tmp_path / "y.npy"), "--support", "20x24", "--verbose", "--json"])
        == 0
    )
    out, err = capsys.readouterr()
    [attempt] = json.loads(out)["attempts"]
    assert (attempt["method"], attempt["grid"]) == ("direct", [40, 48])
    assert "direct on 40x48" in err


def test_a_ceiling_that_a_flat_field_has_spread_is_left_out():
    top = np.nanquantile(FRAME.y, 0.997)
    gains = np.random.default_rng(0).uniform(0.99, 1.01, FRAME.y.shape)
    result = retrieve(
        np.minimum(FRAME.y, top * gains), FRAME.mask, center=FRAME.center, effort="quick"
    )
    assert result.outliers[FRAME.y > 1.02 * top].all()
    assert result.outliers.sum() < 2 * np.sum(FRAME.y > top)


def test_the_figure_draws_an_element_in_its_true_shape():
    result = retrieve(FRAME.y, FRAME.mask, center=FRAME.center, effort="quick")
    axes = plot.figure(result, FRAME.y).axes[0]
    (left, right, bottom, top), (rows, columns) = (
        axes.images[0].get_extent(),
        axes.images[0].get_array().shape,
    )
    height, width = abs(bottom - top) / rows * axes.get_aspect(), abs(right - left) / columns
    assert height / width == pytest.approx(190 / 150)


@pytest.mark.parametrize("reference", ["two holes", "slit"])
def test_a_reference_is_found_with_no_mask(reference):
    """A faint hole that is left out, or a slit that smears into its sample, triples the error."""
    right = 0
    for seed in range(100, 106):
        frame = make_recording(seed, reference, (170, 150), 1e4)
        result = retrieve(frame.y, center=frame.center)
        right += result.trusted and frame.error(result) < 0.15
    assert right >= 5
