"""Plants each cause, sees whether the message names it, follows the advice, and counts."""

import itertools
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

import report
from fastphase import measure, retrieve
from objects import aperture, beside, photon_counts
from verdict_cases import OBJECTS, make_object

FRAMES = 20
#: The arguments of a solve with the cause, and of one that follows the advice.
Pair = tuple[dict[str, Any], dict[str, Any]]


def _object(rng: np.random.Generator, spot: float = 6) -> Any:
    x = make_object(str(rng.choice(OBJECTS)), int(rng.integers(20, 33)), rng)
    x[0, 0] += spot * np.linalg.norm(x)
    return x


def _sound(x: Any, rng: np.random.Generator, photons: float = 1e5) -> dict[str, Any]:
    return {
        "y": photon_counts(measure(x), photons, int(rng.integers(2**31)))[0],
        "support": x.shape,
    }


def offset(rng: np.random.Generator) -> Pair:
    sound = _sound(_object(rng), rng)
    lifted = {**sound, "y": sound["y"] + rng.uniform(0.2, 1) * sound["y"].mean()}
    return lifted, {**lifted, "background": True}


def amplitudes(rng: np.random.Generator) -> Pair:
    sound = _sound(_object(rng), rng)
    return {**sound, "y": np.sqrt(sound["y"])}, sound


def small_support(rng: np.random.Generator) -> Pair:
    sound = _sound(_object(rng), rng)
    return {**sound, "support": tuple(n - int(rng.integers(5, 9)) for n in sound["support"])}, sound


def wide_reference(rng: np.random.Generator) -> Pair:
    hole = aperture(str(rng.choice(["pinhole", "slit", "block"])), 36)
    x, sample = beside(hole, make_object(str(rng.choice(OBJECTS)), 24, rng), rng.uniform(3, 10))
    boxed = _sound(x, rng)
    return boxed, {**boxed, "support": sample, "reference": hole}


def little_light(rng: np.random.Generator) -> Pair:
    x = _object(rng)
    return _sound(x, rng, rng.uniform(10, 25)), _sound(x, rng, 2000)


def central_spot(rng: np.random.Generator) -> Pair:
    x = _object(rng)
    moved = x.copy()
    middle = len(x) // 2
    moved[0, 0], moved[middle, middle] = x[middle, middle], x[0, 0]
    return _sound(moved, rng, 3e3), _sound(x, rng, 3e3)


def few_iterations(rng: np.random.Generator) -> Pair:
    sound = _sound(_object(rng, 0.5), rng)
    return {**sound, "max_iter": 3}, sound


#: Each cause, and the words by which a message names it.
CAUSES: dict[Callable[[np.random.Generator], Pair], str] = {
    offset: "background=True",
    amplitudes: "square it",
    small_support: "spans at least",
    wide_reference: "looks extended",
    little_light: "more light",
    central_spot: "towards a corner",
    few_iterations: "max_iter",
}


def trial(case: tuple[Callable[[np.random.Generator], Pair], int]) -> tuple[bool, bool, bool, bool]:
    """Whether the result is in doubt, names the cause, names another, and the advice helps."""
    cause, seed = case
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        before, after = (
            retrieve(**given, threads=1) for given in cause(np.random.default_rng(seed))
        )
    said = [other for other, words in CAUSES.items() if words in before.message]
    better = after.trusted and (not before.trusted or after.error_estimate < before.error_estimate)
    return not before.trusted, cause in said, bool({*said} - {cause}), cause in said and better


if __name__ == "__main__":
    seeds = report.fresh_seeds(FRAMES)
    with ProcessPoolExecutor() as pool:
        outcomes = list(pool.map(trial, itertools.product(CAUSES, seeds)))
    counts = np.reshape(outcomes, (len(CAUSES), FRAMES, -1)).sum(1)
    rows = [
        [cause.__name__.replace("_", " "), *map(str, row)]
        for cause, row in zip(CAUSES, counts, strict=True)
    ]
    header = ["planted cause", "not trusted", "named", "another is named", "named, and that helps"]
    text = f"Each row has {FRAMES} frames, from seed {seeds[0]}.\n\n{report.table(header, rows)}"
    report.write_section("troubleshooting.md", "advice", text)
