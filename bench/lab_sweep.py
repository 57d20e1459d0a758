"""Success on random laboratory frames, by the reference and by what the solver is told."""

import itertools
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import report
from fastphase import retrieve
from lab_cases import REFERENCES, make_recording

FRAMES = 24
RIGHT = 0.15
MARGIN = 3
TOLD = ("a mask and the centre", "nothing")


def trial(case: tuple[str, str, int]) -> tuple[bool, float, float]:
    reference, told, seed = case
    frame = make_recording(seed, reference)
    if told == "nothing":
        result = retrieve(frame.y, center="auto", threads=1)
    else:
        result = retrieve(frame.y, frame.mask, center=frame.center, threads=1)
    return result.trusted, frame.error(result), result.error_estimate


def main() -> int:
    seeds = report.fresh_seeds(FRAMES)
    with ProcessPoolExecutor() as pool:
        outcomes = np.array(list(pool.map(trial, itertools.product(REFERENCES, TOLD, seeds))))
    rows, wrong = [], 0
    groups = outcomes.reshape(-1, FRAMES, 3)
    for names, group in zip(itertools.product(REFERENCES, TOLD), groups, strict=True):
        errors, estimates = group[group[:, 0] > 0, 1:].T
        wrong += int(np.sum(errors > MARGIN * estimates))
        counts = np.sum(errors <= RIGHT), np.sum(errors > RIGHT), FRAMES - len(errors)
        rows.append([*names, *map(str, counts), f"{np.median(errors):.2f}"])
    header = ["reference", "told", f"trusted, error below {RIGHT}", "trusted, larger error"]
    table = report.table([*header, "not trusted", "median error if trusted"], rows)
    failed = np.mean(outcomes[:, 0] == 0)
    summary = (
        f"Of {len(outcomes)} solves, from seed {seeds[0]}, {failed:.0%} are not trusted. {wrong} "
        f"trusted results are off by more than {MARGIN} times their estimate."
    )
    report.write_section("will-it-work.md", "laboratory", f"{summary}\n\n{table}")
    return int(wrong > 0)


if __name__ == "__main__":
    sys.exit(main())
