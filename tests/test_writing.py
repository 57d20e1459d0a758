"""Results on disk, and figures."""

import dataclasses
import shutil
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile

from fastphase import io, measure, plot, retrieve, retrieve_batch
from fastphase.io._journal import Journal
from objects import gaussian

X = gaussian((6, 7), 8, (1, 2))
RESULT = retrieve(measure(X), X.shape)
BATCH = retrieve_batch([measure(X), 0 * measure(X), 4 * measure(X)], X.shape)


def assert_same(found, expected):
    # Attempts hold timings, and are not stored.
    stored = dataclasses.replace(expected, attempts=())
    np.testing.assert_equal(dataclasses.asdict(found), dataclasses.asdict(stored))


def test_cxi_holds_the_object_the_verdict_and_the_settings(tmp_path):
    settings = {"input": "=试料 $x$\n.tif", "tol": 1e-8, "center": np.array([1.5, 2])}
    io.save(tmp_path / "a.cxi", RESULT, settings=settings)
    saved = io.load_result(tmp_path / "a.cxi")
    assert_same(saved.result, RESULT)
    assert saved.settings == {**settings, "center": [1.5, 2]}
    np.testing.assert_array_equal(io.load(tmp_path / "a.cxi"), RESULT.x)

    io.save(tmp_path / "b.h5", BATCH)
    for found, expected in zip(io.load_result(tmp_path / "b.h5").results, BATCH, strict=True):
        assert_same(found, expected)


def test_format_version_1_opens():
    saved = io.load_result(Path(__file__).parent / "files" / "version_1.cxi")
    assert (saved.format_version, saved.is_stack, saved.settings) == (1, True, {"support": "2x2"})
    assert [r.status for r in saved.results] == ["exact", "failed"]
    assert saved.results[0].winding == (0, 0)
    assert (saved.results[0].center, saved.results[0].prtf, saved.results[0].blur) == (
        None,
        None,
        0,
    )
    assert len(saved.results[0].history) == saved.results[0].iterations > 0
    np.testing.assert_allclose(saved.results[0].x, [[9, 1], [1j, 0.5]], atol=1e-7)


def test_version_1_with_every_column_opens():
    saved = io.load_result(Path(__file__).parent / "files" / "version_1_all_columns.cxi")
    result = saved.result
    assert (saved.format_version, saved.pixel_size) == (1, (1e-6, 2e-6))
    assert (result.misfit, result.agreement, result.blur, result.resolution) == (1.5, 0.98, 0.7, 3)
    assert (result.center, result.prtf.tolist()) == ((2.0, 1.5), [1, 0.75, 0.25])
    assert np.argwhere(result.outliers).tolist() == [[1, 3]]
    assert result.support.tolist() == [[True, True], [True, False]]


def test_an_unfinished_stack_of_version_1_resumes(tmp_path):
    path = Path(shutil.copy(Path(__file__).parent / "files" / "version_1.cxi.partial", tmp_path))
    with closing(Journal(path, {"support": "2x2"}, restart=False)) as journal:
        first, second = journal.results()
    assert (journal.finished, first.status, second.status) == (2, "exact", "failed")
    np.testing.assert_allclose(first.x, [[9, 1], [1j, 0.5]], atol=1e-7)


def test_a_later_format_and_a_foreign_file_are_refused(tmp_path):
    io.save(tmp_path / "a.cxi", RESULT)
    with h5py.File(tmp_path / "a.cxi", "a") as file:
        file.attrs["fastphase_format_version"] = 2
    with pytest.raises(io.FormatError, match="upgrade"):
        io.load_result(tmp_path / "a.cxi")
    io.save_array(tmp_path / "b.cxi", X)
    with pytest.raises(io.FormatError, match="not a CXI file that fastphase wrote"):
        io.load_result(tmp_path / "b.cxi")


@pytest.mark.parametrize("shape", [(5,), (3, 4), (4, 3), (3, 4, 3), (1, 5)])
@pytest.mark.parametrize("frames", [None, 1, 3])
def test_npy_and_tiff(tmp_path, shape, frames):
    result = retrieve(measure(gaussian(shape, 8)), shape)
    for name in ("a.npy", "a.tif"):
        io.save(tmp_path / name, [result] * frames if frames else result)
    x, planes = np.load(tmp_path / "a.npy"), tifffile.imread(tmp_path / "a.tif")
    np.testing.assert_array_equal(
        x, np.array([result.x] * frames) if frames else result.x, strict=True
    )
    amplitude, phase = np.moveaxis(planes, bool(frames) + 0, 0)
    assert (amplitude.shape, amplitude.dtype) == (x.shape, np.float64)
    np.testing.assert_allclose(amplitude * np.exp(1j * phase), x, rtol=1e-14)


@pytest.mark.parametrize("wrong", [X, [], [RESULT, X], None, iter(BATCH)])
def test_only_results_are_saved_as_results(tmp_path, wrong):
    with pytest.raises(TypeError, match="give a Result"):
        io.save(tmp_path / "a.npy", wrong)
    assert not any(tmp_path.iterdir())


def test_nothing_is_overwritten_unless_asked(tmp_path):
    path = tmp_path / "a.npy"
    path.write_text("precious")
    with pytest.raises(FileExistsError):
        io.save(path, RESULT)
    assert path.read_text() == "precious"
    io.save(path, RESULT, overwrite=True)
    assert np.load(path).shape == X.shape


@pytest.mark.parametrize("name", ["a.npy", "a.tif", "a.cxi"])
@pytest.mark.parametrize("ending", ["SIG_IGN", "SIG_DFL"], ids=["full disk", "killed"])
def test_a_write_that_is_cut_short_leaves_the_old_file(tmp_path, name, ending):
    # At the size limit a write fails as on a full disk, or the signal kills the process.
    script = f"""
import resource, signal, numpy, h5py, tifffile, fastphase, fastphase.io
result = fastphase.retrieve(numpy.ones((200, 200)), (100, 100), max_iter=0)
signal.signal(signal.SIGXFSZ, signal.{ending})
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))
try:
    fastphase.io.save({name!r}, result, overwrite=True)
except OSError:
    raise SystemExit(7)
"""
    (tmp_path / name).write_text("precious")
    code = subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode
    assert code == 7 if ending == "SIG_IGN" else code < 0
    assert (tmp_path / name).read_text() == "precious"
    io.save(tmp_path / name, RESULT, overwrite=True)
    assert [path.name for path in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize("shape", [(9,), (8, 9), (5, 6, 7), (3, 4, 3, 4), (8, 9, 1)])
def test_figures(tmp_path, shape):
    y = measure(gaussian(shape, 100))
    result = retrieve(y, shape)
    sheet = plot.figure(result, np.ma.masked_less(y, y.min() * 1.001), title=r"$\broken{")
    titles = " ".join(axes.get_title() for axes in sheet.axes)
    assert all(word in titles for word in ("amplitude", "phase", "data against fit", "convergence"))
    assert titles.count("amplitude") == (3 if np.squeeze(result.x).ndim > 2 else 1)
    if len(shape) > 1:
        assert sheet.axes[0].images[0].get_clim()[1] < 5  # The spot is several hundred.
    plot.save(tmp_path / "a.png", sheet)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("shape", [(9,), (5, 6), (3, 4, 3)])
@pytest.mark.parametrize("value", [0, -1, np.nan, np.inf])
def test_a_refused_frame_has_a_figure_too(shape, value):
    y = np.full([2 * n for n in shape], value, float)
    sheet = plot.figure(retrieve_batch([y], shape)[0], y, far_field=True)
    assert "The frame was refused" in sheet.get_suptitle()


def test_a_figure_refuses_another_frame():
    with pytest.raises(ValueError, match="cannot have come from"):
        plot.figure(RESULT, np.ones((4, 14)))
    with pytest.raises(ValueError, match="cannot have come from"):
        plot.far_field_phase(RESULT, (14,))


def test_the_far_field_phase_is_laid_out_as_y_is():
    unshifted = np.angle(np.fft.fft2(np.roll(np.pad(RESULT.x, ((0, 7), (0, 7))), (-1, -2), (0, 1))))
    np.testing.assert_allclose(
        plot.far_field_phase(RESULT, (13, 14), "middle"), np.fft.fftshift(unshifted), atol=1e-12
    )
