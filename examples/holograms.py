"""Recover a bead's phase from Kramers-Kronig holograms, and save a picture of each.

    python examples/holograms.py FOLDER_OF_TIFFS OUTPUT_FOLDER

The camera image is y as it stands. The object is the field in the pupil: a disc, with the
unscattered beam as a bright element on its rim. The sample's phase is that of its transform.
The holograms that this was made for are from BMOLKAIST/Holomorphic-complex-field-2022 (MIT).
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import fastphase
from fastphase import io, plot

PUPIL_RADIUS = 100


def main() -> None:
    parser = argparse.ArgumentParser(description="Recover the phase of each hologram in a folder.")
    parser.add_argument("holograms", type=Path)
    parser.add_argument("output", type=Path)
    options = parser.parse_args()
    paths = sorted(options.holograms.glob("*.tif"))
    if not paths:
        parser.error(f"{options.holograms} holds no .tif file")
    options.output.mkdir(parents=True, exist_ok=True)

    steps = np.arange(-PUPIL_RADIUS, PUPIL_RADIUS + 1)
    pupil = np.hypot(steps[:, None], steps) <= PUPIL_RADIUS
    for path in paths:
        y = io.load(path)
        result = fastphase.retrieve(y, pupil)
        summary = (
            f"{path.name}: {result.status}, w = {result.winding}, residual {result.residual:.2%}"
        )
        print(summary)

        phase = plot.far_field_phase(result, y.shape)
        # y cannot tell the phase from its negative, the twin's; a bead delays the light.
        phase *= np.sign(np.median(phase[np.abs(phase) >= np.quantile(np.abs(phase), 0.97)]))
        figure = Figure((6.5, 5.5), layout="constrained")
        axes = figure.add_subplot()
        axes.set_title(summary, fontsize="medium", parse_math=False)
        figure.colorbar(axes.imshow(phase, cmap="RdBu_r", vmin=-2, vmax=2), label="phase (rad)")
        plot.save(options.output / f"{path.stem}.png", figure, overwrite=True)


if __name__ == "__main__":
    main()
