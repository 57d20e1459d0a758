"""Success against the spot's strength and place, beside HIO alone."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import report
from fastphase import measure, relative_error, retrieve
from objects import complex_normal, gaussian

SIDE = 64
STRENGTHS = (0, 1, 2, 4, 8, 64)
INSETS = (0, 8, 16, 24, 28, 32)
SEEDS = 3
HIO_STEPS = 2000
SUCCESS = 1e-3


def trial(case: tuple[int, int, int]) -> tuple[bool, bool, bool]:
    """Whether we succeed, whether HIO does, and whether we pass a wrong image as right."""
    strength, inset, seed = case
    x = gaussian((SIDE, SIDE), strength, (inset, inset), 100 * inset + seed)
    y = measure(x, threads=1)
    ours = retrieve(y, x.shape, threads=1)
    start = complex_normal(x.shape, 10_000 + seed) * np.sqrt(y.sum() / x.size)
    hio = retrieve(
        y, x.shape, method="hio", start=start, max_iter=HIO_STEPS, precision="single", threads=1
    )
    right = relative_error(ours.x, x) <= SUCCESS
    return right, relative_error(hio.x, x) <= SUCCESS, not right and ours.status == "exact"


def main() -> None:
    with ThreadPoolExecutor(2) as pool:
        trials = list(pool.map(trial, itertools.product(STRENGTHS, INSETS, range(SEEDS))))
    counts = np.reshape(trials, (len(STRENGTHS), len(INSETS), SEEDS, 3)).sum(axis=2)

    figure = report.new_figure(9, 3.8)
    for column, title in enumerate(
        ("fastphase, with defaults", f"HIO alone, {HIO_STEPS} steps from a random start")
    ):
        axes = figure.add_subplot(1, 2, column + 1, title=title, ylabel="strength s")
        axes.imshow(
            counts[..., column],
            origin="lower",
            cmap="RdYlBu",
            vmin=-0.7,
            vmax=SEEDS + 1.5,
            aspect="auto",
        )
        axes.set_xticks(range(len(INSETS)), map(str, INSETS))
        axes.set_yticks(range(len(STRENGTHS)), map(str, STRENGTHS))
        axes.set_xlabel("spot at (k, k); 32 is the centre")
        for (row, place), count in np.ndenumerate(counts[..., column]):
            axes.text(place, row, f"{count}/{SEEDS}", ha="center", va="center")
    report.write_figure("success", figure)
    ours, hio, passed_off = counts.sum(axis=(0, 1))
    report.write_section(
        "will-it-work.md",
        "map",
        f"Of {len(trials)} noiseless {SIDE}x{SIDE} Gaussian objects, fastphase recovers {ours} to "
        f"{SUCCESS:g} and HIO alone {hio}. It calls {passed_off} of the others exact.",
    )


if __name__ == "__main__":
    main()
