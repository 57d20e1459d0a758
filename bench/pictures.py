"""Draws the manual's pictures: each tutorial's figure, and measured data beside our results."""

import contextlib
import os
import re
import shlex
import sys
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image

import report
from fastphase import hologram, io, reference, retrieve
from fastphase._internal.arguments import bounding_box
from fastphase.cli import main
from objects import disc
from objects import picture as picture_of

DOCS = report.ROOT / "docs"


def shrink(picture: Path, name: str) -> None:
    """A palette takes a third of the room."""
    Image.open(picture).convert("RGB").quantize().save(
        DOCS / "images" / f"{name}.png", optimize=True
    )


def tutorial(name: str) -> None:
    page = (DOCS / f"tutorial-{name}.md").read_text()
    with tempfile.TemporaryDirectory() as scratch, contextlib.ExitStack() as afterwards:
        afterwards.callback(os.chdir, Path.cwd())
        os.chdir(scratch)
        names: dict[str, object] = {}
        for language, block in re.findall(r"```(python|sh)\n(.*?)```", page, re.DOTALL):
            if language == "python":
                exec(block, names)
            elif any(main(shlex.split(line)[1:]) for line in block.splitlines()):
                raise RuntimeError(f"a command of the {name} tutorial has failed")
        for picture in Path().glob(f"{name}*.png"):
            shrink(picture, f"tutorial-{picture.stem}")


def gallery(data: Path) -> None:
    image, empty = (io.load(data / "off_axis" / "cell.npz", name) for name in ("data", "bg_data"))
    phase = hologram.unwrap(hologram.remove_tilt(hologram.retrieve(image, empty=empty).field))
    # A cell delays the light, which picks the twin.
    phase *= np.sign(phase.max() + phase.min() - 2 * np.median(phase))
    y = io.load_intensity(data / "cdi" / "gold_rod.mat")
    x = np.abs(retrieve(y, center="auto").x)
    rod = x[bounding_box(x)]
    rod = np.pad(rod, [2 * [(max(rod.shape) + 8 - n) // 2] for n in rod.shape])
    panels = {
        "a measured hologram": (image, "gray"),
        "the cell's phase": (phase, "viridis"),
        "a measured X-ray pattern": (np.log10(np.maximum(y, 0.3)), "magma"),
        "the gold rod": (rod, "gray"),
    }
    figure = report.new_figure(11, 2.9)
    for axes, (title, (values, colors)) in zip(figure.subplots(1, 4), panels.items(), strict=True):
        axes.imshow(values, cmap=colors)
        axes.set(title=title, xticks=[], yticks=[])
    report.write_figure("gallery", figure)
    shrink(DOCS / "images" / "gallery.png", "gallery")


def linear() -> None:
    rest = np.pad(disc(48, 23) * (0.3 + picture_of(0, 48)), (16, 0))
    lit = rest.copy()
    lit[0, 0] = 60 * np.linalg.norm(rest)
    frames = [reference.measure(x, (160, 160)) for x in (rest, lit)]
    lags = [np.abs(np.fft.ifft2(y)) for y in (*frames, np.log(frames[1]))]
    for each in lags[1:]:
        each[0, 0] = 0
    panels = {
        "the rest": np.pad(rest, (80, 16)),
        "inverse DFT of y, no point": np.fft.fftshift(lags[0]),
        "the same with a bright point": np.fft.fftshift(lags[1]),
        "inverse DFT of log y": np.fft.fftshift(lags[2]),
    }
    figure = report.new_figure(11, 2.9)
    for axes, (title, values) in zip(figure.subplots(1, 4), panels.items(), strict=True):
        axes.imshow(values, cmap="gray")
        axes.set(title=title, xticks=[], yticks=[])
    report.write_figure("linear", figure)


if __name__ == "__main__":
    for each in ("hologram", "reference", "pattern"):
        tutorial(each)
    linear()
    gallery(Path(sys.argv[1]))
