"""Success by the kind of object, the kind of reference and its strength."""

import itertools
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

import report
from fastphase import measure, retrieve
from fastphase._internal.types import Array
from objects import aperture, beside, sample_error
from verdict_cases import OBJECTS, make_object

SIDE = 32
STRENGTHS = (0.3, 1, 3, 10, 30)
SEEDS = 3
SUCCESS = 1e-3
# The sample keeps clear of every aperture by this margin.
MARGIN = 10
SPOTS = {"corner spot": 0, "inner spot": SIDE // 4, "central spot": SIDE // 2}
#: Each row's aperture, and what the solver is told of it.
WIDE = {
    "pinhole, known": ("pinhole", "shape"),
    "slit, known": ("slit", "shape"),
    "pinhole in a mask": ("pinhole", "mask"),
    "Gaussian in a mask": ("gaussian", "mask"),
    "slit in a mask": ("slit", "mask"),
    "block in a mask": ("block", "mask"),
    "two holes in a mask": ("two holes", "mask"),
    "pinhole in a box": ("pinhole", "box"),
}
ROWS = (*SPOTS, *WIDE)


def scene(kind: str, row: str, strength: float, seed: int) -> tuple[Array, Array, dict[str, Any]]:
    """The object, where its sample lies, and the solver's arguments."""
    rng = np.random.default_rng([seed, ROWS.index(row), STRENGTHS.index(strength)])
    if row in SPOTS:
        x = make_object(kind, SIDE, rng)
        sample = np.ones(x.shape, bool)
        sample[SPOTS[row], SPOTS[row]] = False
        x[~sample] = strength * np.linalg.norm(x[sample])
        return x, sample, {"support": x.shape}
    name, told = WIDE[row]
    hole = aperture(name, SIDE)
    x, sample = beside(hole, make_object(kind, SIDE - MARGIN, rng), strength)
    arguments: dict[str, dict[str, Any]] = {
        "shape": {"support": sample, "reference": hole},
        "mask": {"support": sample | (hole != 0)},
        "box": {"support": x.shape},
    }
    return x, sample, arguments[told]


def trial(case: tuple[str, str, float, int]) -> tuple[bool, bool]:
    """Whether the sample is recovered, and whether a wrong one is trusted."""
    x, sample, arguments = scene(*case)
    result = retrieve(measure(x, threads=1), threads=1, **arguments)
    error = sample_error(result.x, x, sample)
    return error <= SUCCESS, result.trusted and error > max(SUCCESS, 3 * result.error_estimate)


def draw(recovered: Array) -> None:
    figure = report.new_figure(10, 4.2)
    panels = figure.subplots(1, len(OBJECTS), sharey=True)
    for axes, kind, counts in zip(panels, OBJECTS, recovered, strict=True):
        axes.imshow(counts, cmap="RdYlBu", vmin=-0.7, vmax=SEEDS + 1.5, aspect="auto")
        axes.set(title=kind, xlabel="strength s")
        axes.set_xticks(range(len(STRENGTHS)), [f"{s:g}" for s in STRENGTHS])
        axes.set_yticks(range(len(ROWS)), ROWS)
        for (row, column), count in np.ndenumerate(counts):
            axes.text(column, row, f"{count}/{SEEDS}", ha="center", va="center")
    report.write_figure("success", figure)


def main() -> None:
    seeds = report.fresh_seeds(SEEDS)
    axes = (OBJECTS, ROWS, STRENGTHS, seeds)
    with ProcessPoolExecutor() as pool:
        trials = list(pool.map(trial, itertools.product(*axes), chunksize=SEEDS))
    recovered, passed_off = np.reshape(np.transpose(trials), (2, *map(len, axes))).sum(axis=-1)
    draw(recovered)
    summary = (
        f"Of {len(trials)} noiseless {SIDE}x{SIDE} objects, from seed {seeds[0]}, "
        f"fastphase recovers {recovered.sum()} "
        f"to {SUCCESS:g}. It trusts {passed_off.sum()} that are off by more than that and by more "
        f"than three times their estimate. The numbers recovered, of {len(STRENGTHS) * SEEDS}:"
    )
    rows = zip(ROWS, recovered.sum(axis=2).T, strict=True)
    table = report.table(["reference", *OBJECTS], [[row, *map(str, sums)] for row, sums in rows])
    report.write_section("will-it-work.md", "map", f"{summary}\n\n{table}")


if __name__ == "__main__":
    main()
