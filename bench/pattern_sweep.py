"""Whether the verdict holds on simulated patterns with no reference and no support."""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import report
from fastphase import retrieve
from pattern_cases import KINDS, make_pattern

SEEDS = range(100, 160)
MARGIN = 3


def trial(seed: int) -> tuple[str, bool, float, float]:
    pattern = make_pattern(seed)
    result = retrieve(pattern.y, center=pattern.center, threads=1)
    return pattern.kind, result.trusted, pattern.error(result.x), result.error_estimate


def main() -> int:
    with ProcessPoolExecutor() as pool:
        outcomes = list(pool.map(trial, SEEDS))
    rows, worst = [], 0.0
    for kind in KINDS:
        trusted = np.array([o[2:] for o in outcomes if o[0] == kind and o[1]]).reshape(-1, 2)
        errors, ratios = trusted[:, 0], trusted[:, 0] / trusted[:, 1]
        worst = max(worst, ratios.max(initial=0))
        figures = [np.median(errors), errors.max(), ratios.max()] if len(errors) else [np.nan] * 3
        count = f"{len(errors)} of {len(SEEDS) // len(KINDS)}"
        rows.append([kind, count, *(f"{figure:.2f}" for figure in figures)])
    header = ["object", "trusted", "their median error", "largest", "largest over its estimate"]
    report.write_section("patterns.md", "sweep", report.table(header, rows))
    return int(worst > MARGIN)


if __name__ == "__main__":
    sys.exit(main())
