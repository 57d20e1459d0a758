"""Whether the verdict holds, over seeded objects, strengths, noise levels and defects."""

import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import report
from fastphase import CenterWarning, retrieve
from verdict_cases import DEFECTS, OBJECTS, PHOTONS, STRENGTHS, make_case

CASES = 1500
#: A trusted result may be off by this many times its estimate; an exact one by this in any case.
MARGIN = 3
EXACT = 1e-3


class Outcome(NamedTuple):
    seed: int
    kind: str
    strength: float
    photons: float
    defect: str
    trusted: bool
    #: The error over the estimate.
    ratio: float


def trial(seed: int) -> Outcome:
    case = make_case(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CenterWarning)
        try:
            result = retrieve(case.y, case.support, threads=1, **case.options)
        except ValueError:  # A defect can leave a frame with no light.
            return Outcome(seed, case.kind, case.strength, case.photons, case.defect, False, 0)
    estimate = max(result.error_estimate, EXACT / MARGIN if result.status == "exact" else 0)
    ratio = case.error(result.x) / estimate
    return Outcome(seed, case.kind, case.strength, case.photons, case.defect, result.trusted, ratio)


def share(outcomes: list[Outcome], belongs: Callable[[Outcome], bool]) -> str:
    chosen = [outcome.trusted for outcome in outcomes if belongs(outcome)]
    return f"{sum(chosen) / len(chosen):.0%} of {len(chosen)}" if chosen else "none"


def by_object(outcomes: list[Outcome], field: str, title: str, values: dict[str, object]) -> str:
    def cell(value: object, kind: str) -> str:
        return share(outcomes, lambda o: getattr(o, field) == value and o.kind == kind)

    rows = [[name, *(cell(value, kind) for kind in OBJECTS)] for name, value in values.items()]
    return report.table([title, *OBJECTS], rows)


def main() -> int:
    seeds = report.fresh_seeds(CASES)
    with ProcessPoolExecutor() as pool:
        outcomes = list(pool.map(trial, seeds, chunksize=4))
    trusted = [outcome for outcome in outcomes if outcome.trusted]
    wrong = [outcome for outcome in trusted if not outcome.ratio <= MARGIN]
    for outcome in wrong:
        print("wrong but trusted:", outcome)
    summary = (
        f"Of {CASES:,} frames, from seed {seeds[0]}, "
        f"{len(trusted):,} are trusted, and {len(wrong)} of those are off by "
        f"more than {MARGIN} times their estimate. The worst is off by "
        f"{max(outcome.ratio for outcome in trusted):.1f} times. The shares that are trusted:"
    )
    light: dict[str, object] = {f"{p:,.0f}" if p else "no noise": p for p in PHOTONS}
    tables = (
        by_object(outcomes, "strength", "strength", {f"{s:g}": s for s in STRENGTHS}),
        by_object(outcomes, "photons", "photons a pixel", light),
        by_object(outcomes, "defect", "defect", {name: name for name in DEFECTS}),
    )
    report.write_section("verdict.md", "sweep", "\n\n".join([summary, *tables]))
    return 1 if wrong else 0


if __name__ == "__main__":
    sys.exit(main())
