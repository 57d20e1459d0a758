"""The command line, on single frames."""

import fcntl
import json
import os
import pty
import struct
import subprocess
import sys
import termios

import numpy as np
import pytest
import tifffile

from fastphase import io, measure, relative_error
from fastphase.cli import main
from objects import beamstop, disc, gaussian, picture

X = gaussian((24, 24), 8, (2, 3))


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("y.npy", measure(X))

    def command(line, expected=0):
        try:
            code = main(line.split())
        except SystemExit as stop:
            code = stop.code
        out, err = capsys.readouterr()
        assert code == expected, out + err
        return json.loads(out) if "--json" in line else out + err

    return command


def test_the_demo(run):
    assert run("demo --json --plot a.png")["true_error"] < 1e-7
    assert "exact" in run("demo")


@pytest.mark.parametrize("name", ["y2.npy", "y2.tif", "y2.h5"])
def test_simulate_says_how_to_retrieve(run, name):
    text = run(
        f"simulate -o {name} --truth x.npy --support 16x20 --winding 3,4 "
        "--center middle --photons 1e7"
    )
    summary = run(text.partition("fastphase ")[2] + " -o out.cxi --json")
    assert (summary["status"], summary["winding"], summary["center"]) == (
        "noise_limited",
        [3, 4],
        [16, 20],
    )
    assert relative_error(io.load("out.cxi"), np.load("x.npy")) < 0.03
    assert run("info out.cxi --json")["status"] == "noise_limited"
    assert io.load_result("out.cxi").settings["center"] == "middle"


def test_a_detector_frame_with_everything_wrong(run):
    y = 100 * np.roll(measure(X), (20, 25), (0, 1))
    dark = np.random.default_rng(0).uniform(90, 110, y.shape)
    valid = np.roll(beamstop(y.shape, 2), (20, 25), (0, 1))
    ceiling = np.sort(y + dark, axis=None)[-20]
    tifffile.imwrite("raw.tif", np.minimum(y * valid + dark, ceiling))
    np.savez("setup.npz", valid=valid, darks=[dark - 1, dark + 1], support=np.pad(X != 0, 3))
    line = (
        f"retrieve raw.tif --support setup.npz::support --valid setup.npz::valid --center 20,25 "
        f"--dark setup.npz::darks --saturation {ceiling} -o x.npy --overwrite"
    )
    summary = run(line + " --json --plot a.svg --far-field")
    assert summary["masked_pixels"] == (~valid | (y + dark >= ceiling)).sum()
    assert relative_error(np.load("x.npy") / 10, np.pad(X, 3)) < 1e-6
    text = run(line)
    assert "zero frequency at pixel (20.0, 25.0)" in text
    assert "13 by your mask" in text


def test_a_disc_an_estimated_support_and_a_trailing_axis(run):
    x = gaussian((21, 21), 8, (0, 10)) * disc(21, 10)
    np.save("disc.npy", measure(x)[..., None])
    for number, support in enumerate(["disc:10", "21x21", "auto"]):
        run(f"retrieve disc.npy --support {support} -o {number}.npy")
        assert relative_error(np.load(f"{number}.npy").squeeze(), x) < 1e-6


def test_a_centred_frame_gets_a_warning(run):
    np.save("c.npy", np.fft.fftshift(measure(picture(0))))
    assert (
        "--center middle"
        in run("retrieve c.npy --support 64x64 --max-iter 1 --json", 3)["warnings"][0]
    )


def test_no_convergence_has_its_own_code_and_still_writes(run):
    assert "raise max_iter" in run("retrieve y.npy --support 24x24 --max-iter 1 -o x.cxi", 3)
    assert io.load_result("x.cxi").result.status == "failed"


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("retrieve nothing.tif", "nothing.tif: No such file"),
        ("retrieve .", "not a regular file"),
        ("retrieve y.npy --support 99x99", "too small"),
        ("retrieve y.npy --support 24", "--stack"),
        ("retrieve y.npy --support big", "--support big"),
        ("retrieve y.npy --support disc:1e9", "--support"),
        ("retrieve y.npy --support disc:999999", "larger than"),
        ("retrieve y.npy --center left", "--center"),
        ("retrieve y.npy --center 1,2,3", "center"),
        ("retrieve y.npy --dataset other", "no array 'other'"),
        ("retrieve y.npy --dark 1e9", "negative mean"),
        ("retrieve y.npy --saturation 0", "no measured pixel"),
        ("retrieve y.npy --tol 5", "tol"),
        ("retrieve y.npy -o x.doc", "extension"),
        ("retrieve y.npy --plot x.doc", "extension"),
        ("retrieve y.npy -o no/x.npy", "no folder"),
        ("retrieve y.npy -o y.npy --overwrite", "named twice"),
        ("retrieve y.npy --scheduler here", "needs --stack"),
        ("simulate -o y.npy", "--overwrite"),
        ("simulate -o z.npy --winding 500,0", "--winding"),
        ("simulate -o z.npy --support 999999x999999", "memory"),
        ("simulate -o z.npy --photons -1", "--photons"),
        ("info nothing.h5", "No such file"),
    ],
)
def test_mistakes_are_one_clear_line(run, tmp_path, line, words):
    assert words in run(line, 2)
    assert [path.name for path in tmp_path.iterdir()] == ["y.npy"]


def test_errors_are_json_too(run):
    assert "too small" in run("retrieve y.npy --support 99x99 --json", 2)["error"]


def test_info_lists_candidates_and_keeps_names_harmless(run):
    np.savez("a.npz", **{"\x1b[2Jred": X.real, "other": X.imag})
    text = run("info a.npz")
    assert "\x1b" not in text
    assert "other: 24x24 float64" in text
    assert run("info a.npz --dataset other --json")["max"] == X.imag.max()


@pytest.mark.parametrize("command", ["", "demo", "retrieve", "info", "simulate"])
def test_help(run, command):
    assert f"usage: fastphase {command}" in run(f"{command} --help")


def test_progress_shows_on_a_terminal_alone(run):
    line = [sys.executable, "-m", "fastphase", "retrieve", "y.npy", "--support", "24x24"]
    assert subprocess.run(line, capture_output=True, check=True).stderr == b""
    ours, theirs = pty.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    subprocess.run(line, stderr=theirs, stdout=subprocess.DEVNULL, check=True)
    os.close(theirs)
    assert b"iterations" in os.read(ours, 10_000)
    os.close(ours)
