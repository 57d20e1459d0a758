"""Whether a hologram's verdict holds, on random microscopes."""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import report
from fastphase import hologram
from microscope_cases import make_exposure

FRAMES = 300


def trial(seed: int) -> tuple[bool, float, float]:
    case = make_exposure(seed)
    result = hologram.retrieve(case.image, threads=1)
    return (
        result.trusted,
        case.error(result.field) if result.field.any() else 1,
        result.error_estimate,
    )


def main() -> int:
    seeds = report.fresh_seeds(FRAMES)
    with ProcessPoolExecutor() as pool:
        trusted, errors, estimates = np.transpose(list(pool.map(trial, seeds, chunksize=4)))
    ratios = errors / estimates
    wrong = int(np.sum(ratios[trusted > 0] > 3))
    report.write_section(
        "holograms.md",
        "sweep",
        f"Of {FRAMES} frames, from seed {seeds[0]}, {trusted.sum():.0f} are trusted, with a median "
        f"error of {np.median(errors[trusted > 0]):.3f}. The estimate is within a factor of two of "
        f"the true error on {np.mean(abs(np.log2(ratios)) <= 1):.0%} of all frames, and {wrong} "
        "trusted fields are off by more than three times their estimate.",
    )
    return int(wrong > 0)


if __name__ == "__main__":
    sys.exit(main())
