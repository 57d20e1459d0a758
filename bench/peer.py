"""Finds the settings with which phastphase reaches an error soonest."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fastphase import relative_error
from fastphase._internal.types import Array, Shape
from timing import Worker

_TIGHTEST_DECADE = -10
_PATIENCE_SECONDS = 60


@dataclass(frozen=True)
class Setting:
    method: int
    decade: int
    seconds: float
    #: False if it was given up on, so that ``seconds`` is a lower bound.
    reached: bool = True


class Peer:
    def __init__(self, worker: Worker, folder: Path, x: Array, y: Array, spot: Shape) -> None:
        self._worker, self._truth, self._spot = worker, x, spot
        self._y, self._x = folder / "y.npy", folder / "x.npy"
        np.save(self._y, y)
        #: Compiling, with a tolerance so loose that it does nothing else.
        self.cold_seconds = self.run(1, 9)

    def run(self, method: int, decade: int) -> float:
        answer = self._worker.ask(
            y=str(self._y), x=str(self._x), spot=self._spot, method=method, tolerance=10.0**decade
        )
        return float(answer["seconds"])

    def fastest(self, error: float, first_guesses: dict[int, int]) -> Setting:
        """For each descent method, from a first decade of the tolerance, the loosest that does."""
        best = Setting(-1, 0, math.inf)
        for method, decade in first_guesses.items():
            outcomes: dict[int, bool] = {}
            while decade not in outcomes and decade >= _TIGHTEST_DECADE:
                seconds = self.run(method, decade)
                reached = relative_error(np.load(self._x), self._truth)
                print(f"phastphase method {method}, 1e{decade}: {seconds:.3g} s to {reached:.1e}")
                outcomes[decade] = reached <= error
                if outcomes[decade] and seconds < best.seconds:
                    best = Setting(method, decade, seconds)
                if not outcomes[decade] and seconds > best.seconds:
                    break
                if not outcomes[decade] and seconds > _PATIENCE_SECONDS and best.method < 0:
                    return Setting(method, decade, seconds, reached=False)
                decade += 1 if outcomes[decade] else -1
        if best.method < 0:
            raise RuntimeError(f"phastphase does not reach an error of {error}")
        return best
