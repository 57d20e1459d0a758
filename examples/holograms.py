"""Draw the phase of measured holograms: a cell, a die and beads.

    python examples/holograms.py FOLDER OUTPUT_FOLDER

It draws whichever of these it finds in the folder, or below it:

- cell.npz, an HL60 cell with its empty hologram, from RI-imaging/qpretrieve (MIT).
- die.bmp, Schnars's Fresnel hologram of a die, from OptoManishK/Digital_Holography (MIT).
- Any TIFF, as a Kramers-Kronig hologram of BMOLKAIST/Holomorphic-complex-field-2022 (MIT).
"""

import argparse
import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from fastphase import hologram, io, plot

#: The die's distance, wavelength and pixel size, in metres.
DIE = (-1.054, 632.8e-9, 6.8e-6)


def as_a_delay(result: hologram.Result) -> hologram.Result:
    """Of the two twins, the one in which the sample delays the light, as cells and beads do."""
    level = dataclasses.replace(result, field=hologram.remove_tilt(result.field))
    if np.quantile(level.phase, 0.99) > -np.quantile(level.phase, 0.01):
        return level
    row, column = result.carrier
    return dataclasses.replace(level, field=np.conj(level.field), carrier=(-row, -column))


def cell(path: Path) -> tuple[hologram.Result, Any]:
    image = io.load(path, "data")
    result = as_a_delay(hologram.retrieve(image, empty=io.load(path, "bg_data")))
    return result, plot.hologram_figure(result, image, title=path.name)


def die(path: Path) -> tuple[hologram.Result, Any]:
    image = io.load(path)
    result = hologram.retrieve(image)
    focused = dataclasses.replace(result, field=hologram.propagate(result.field, *DIE))
    sides = hologram.propagated_pixel_size(image.shape, *DIE)
    return result, plot.hologram_figure(
        focused, image, title=path.name, pixel_size=sides, unwrap=False
    )


def bead(path: Path) -> tuple[hologram.Result, Any]:
    image = io.load(path)
    result = as_a_delay(hologram.retrieve(image, self_referenced=True))
    return result, plot.hologram_figure(result, image, title=path.name)


def main() -> None:
    parser = argparse.ArgumentParser(description="Draw each hologram in a folder.")
    parser.add_argument("holograms", type=Path)
    parser.add_argument("output", type=Path)
    options = parser.parse_args()
    kinds = {"cell.npz": cell, "die.bmp": die, "*.tif": bead}
    jobs = [
        (path, draw)
        for name, draw in kinds.items()
        for path in sorted(options.holograms.rglob(name))
    ]
    if not jobs:
        parser.error(f"{options.holograms} holds no cell.npz, die.bmp or .tif file")
    options.output.mkdir(parents=True, exist_ok=True)
    for path, draw in jobs:
        result, figure = draw(path)
        print(f"{path.name}: {result.status}, residual {result.residual:.2%}")
        plot.save(options.output / f"{path.stem}.png", figure, overwrite=True)


if __name__ == "__main__":
    main()
