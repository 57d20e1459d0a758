"""Seeded frames with known answers: every kind of object, strength, noise and defect."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import ndimage

from fastphase import align, reference
from fastphase._internal.types import Array, Shape
from objects import complex_normal, picture

OBJECTS = ("white", "photograph", "smooth", "sparse")
STRENGTHS = (0, 0.5, 1, 2, 3, 8, 30)
PHOTONS = (10, 100, 1e3, 1e4, 1e6, 0)
_SIDES = (16, 20, 24, 32)


@dataclass
class Case:
    """A frame, what the solver is told of it, and the truth in its units."""

    kind: str
    strength: float
    photons: float
    defect: str
    truth: Array
    spot: Shape
    y: Array
    support: Shape
    options: dict[str, Any] = field(default_factory=dict)

    def error(self, x: Array) -> float:
        """Over the phase, the twin and any shift, and without the spot."""
        size = 2 * max(*x.shape, *self.truth.shape)
        found, truth = (np.pad(a, [(0, size - n) for n in a.shape]) for a in (x, self.truth))
        rest = np.ones(truth.shape, bool)
        rest[self.spot] = not self.strength
        rivals = [align(found, truth, translate=True), align(found, truth * rest, translate=True)]
        distance = min(np.linalg.norm((rival - truth)[rest]) for rival in rivals)
        return float(distance / np.linalg.norm(truth[rest]))


def make_object(kind: str, side: int, rng: np.random.Generator) -> Array:
    seed = int(rng.integers(2**31))
    white = complex_normal((side, side), seed)
    if kind == "photograph":
        return np.asarray(picture(seed, side) * np.exp(2j * np.pi * picture(seed + 3, side)))
    if kind == "smooth":
        radius = rng.uniform(0.3, 0.5) * side
        disc = np.hypot(*(np.indices(white.shape) - (side - 1 - radius))) <= radius + 0.5
        return np.asarray(disc * (1 + 3 * ndimage.gaussian_filter(white, 2) + 0.05 * white))
    return np.asarray(white * (rng.random(white.shape) < 0.15) if kind == "sparse" else white)


def _scatter(case: Case, rng: np.random.Generator, values: Callable[[int], Array]) -> None:
    count = int(rng.integers(1, 9))
    case.y.flat[rng.choice(case.y.size, count, replace=False)] = values(count)


def _hot(case: Case, rng: np.random.Generator) -> None:
    _scatter(case, rng, lambda count: np.round(case.y.mean() * 10 ** rng.uniform(0.5, 4, count)))


def _dead(case: Case, rng: np.random.Generator) -> None:
    _scatter(case, rng, np.zeros)


def _cosmic_ray(case: Case, rng: np.random.Generator) -> None:
    steps = np.arange(rng.integers(2, 8))[:, None] * rng.uniform(-1, 1, 2)
    track = np.round(rng.integers(len(case.y), size=2) + steps).astype(int) % len(case.y)
    case.y[tuple(track.T)] += np.round(case.y.mean() * 10 ** rng.uniform(0.5, 2))


def _saturated(case: Case, rng: np.random.Generator) -> None:
    np.minimum(case.y, np.quantile(case.y, rng.uniform(0.97, 0.998), method="lower"), out=case.y)


def _gaps(case: Case, rng: np.random.Generator) -> None:
    row, column = rng.integers(4, len(case.y) - 4, 2)
    case.y[row : row + rng.integers(1, 3)] = case.y[:, column] = -rng.integers(2)


def _seam(case: Case, rng: np.random.Generator) -> None:
    lines = case.y if rng.integers(2) else case.y.T
    first = rng.integers(len(lines) - 1)
    seam = lines[first : first + rng.integers(1, 3)]
    seam *= rng.choice([0.5, 0.8, 1.3, 2])
    if case.photons:
        seam[:] = np.round(seam)


def _offset(case: Case, rng: np.random.Generator) -> None:
    offset = case.y.mean() * 10 ** rng.uniform(-2, 0)
    case.y += np.ceil(offset) if case.photons else offset


def _amplitudes(case: Case, rng: np.random.Generator) -> None:
    case.truth = case.truth * np.sqrt(np.sqrt(case.y).sum() / case.y.sum())
    case.y = np.sqrt(case.y)


def _small_support(case: Case, rng: np.random.Generator) -> None:
    case.support = (case.support[0] - int(rng.integers(1, 4)), case.support[1])


def _beamstop(case: Case, rng: np.random.Generator) -> None:
    steps = np.fft.fftfreq(len(case.y), 1 / len(case.y))
    case.options["valid"] = np.hypot(steps[:, None], steps) > rng.uniform(0.5, 2.5)


DEFECTS: dict[str, Callable[[Case, np.random.Generator], None]] = {
    "none": lambda case, rng: None,
    "hot pixels": _hot,
    "dead pixels": _dead,
    "cosmic ray": _cosmic_ray,
    "saturation": _saturated,
    "unmarked gaps": _gaps,
    "seam": _seam,
    "beamstop": _beamstop,
    "offset": _offset,
    "amplitudes": _amplitudes,
    "small support": _small_support,
}


def make_case(seed: int) -> Case:
    """A third of the cases have no defect."""
    rng = np.random.default_rng(seed)
    kind, side = str(rng.choice(OBJECTS)), int(rng.choice(_SIDES))
    strength, photons = float(rng.choice(STRENGTHS)), float(rng.choice(PHOTONS))
    defect = str(rng.choice(["none"] * 4 + list(DEFECTS)))
    x = make_object(kind, side, rng)
    spot = (0, 0) if rng.integers(2) else tuple(map(int, rng.integers(side // 4, size=2)))
    if strength:
        x[spot] = 0
        x[spot] = strength * np.linalg.norm(x)
    y = reference.measure(x)
    if photons:
        gain = photons / y.mean()
        x, y = x * np.sqrt(gain), rng.poisson(gain * y).astype(float)
    case = Case(kind, strength, photons, defect, x, spot, y, x.shape)
    DEFECTS[defect](case, rng)
    return case
