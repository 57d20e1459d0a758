"""Off-axis microscopes drawn at random, with the faults that real ones have."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from fastphase import hologram
from fastphase._internal.types import Array, Mask, Shape
from objects import picture

_MARGIN = 24


@dataclass
class Exposure:
    image: Array
    field: Array
    lit: Mask
    carrier: tuple[float, float]
    curvature: tuple[float, float, float]
    pupil: float

    def error(self, found: Array) -> float:
        """Over the field's variation, where it is lit, and apart from the twin and the optics."""
        where = ndimage.binary_erosion(self.lit, iterations=10)
        truth = self.field[where]
        errors = []
        for twin in (found, np.conj(found)):
            ratio = twin * np.conj(self.field)
            level = (self.field * hologram.flatten(ratio, valid=where))[where] / abs(truth) ** 2
            errors.append(
                np.linalg.norm(level * np.vdot(level, truth) / np.vdot(level, level) - truth)
            )
        return float(min(errors) / np.linalg.norm(truth - truth.mean()))


def _sample(shape: Shape, rng: np.random.Generator, pupil: float) -> Array:
    side = max(shape)
    texture = picture(int(rng.integers(14)), side)[: shape[0], : shape[1]]
    kind = rng.integers(3)
    if kind == 0:
        return np.asarray(np.exp(1j * rng.uniform(1.5, 3.5) * texture))
    if kind == 1:
        return np.asarray((0.25 + texture) * np.exp(0.5j * texture))
    seeds = np.ones(shape, bool)
    seeds[tuple(rng.integers(n, size=5) for n in shape)] = False
    depth = np.clip(1 - (ndimage.distance_transform_edt(seeds) / (0.13 * side)) ** 2, 0, 1)
    height = min(rng.uniform(2, 8), 0.15 * side * pupil)
    return np.asarray(np.exp(1j * depth * (height * depth + texture)))


def make_exposure(
    seed: int, shape: Shape | None = None, curved: bool | None = None, dark: bool | None = None
) -> Exposure:
    rng = np.random.default_rng(seed)
    shape = shape or tuple(int(n) for n in rng.integers(200, 420, 2))
    whole = tuple(n + 2 * _MARGIN for n in shape)
    rows, columns = (np.arange(n) - (n - 1) / 2 for n in whole)
    rows = rows[:, None]
    carrier = rng.uniform(0.22, 0.36) * np.exp(1j * rng.uniform(0.1, np.pi - 0.1))
    is_curved, is_dark = rng.random() < 0.5, rng.random() < 0.25
    sweep = (
        rng.choice([-1, 1]) * rng.uniform(0.03, 0.08) * (is_curved if curved is None else curved)
    )
    slope = float(sweep / max(shape))
    pupil = float(rng.uniform(0.22, 0.42) * abs(carrier))

    lit = np.ones(whole, bool)
    if is_dark if dark is None else dark:
        angle = rng.uniform(0, 2 * np.pi)
        lit = rows * np.cos(angle) + columns * np.sin(angle) < rng.uniform(0, 0.25) * min(shape)
    radius = np.hypot(np.fft.fftfreq(whole[0])[:, None], np.fft.fftfreq(whole[1])) / pupil
    lens = (radius < 1) * np.cos(np.pi / 2 * radius) ** rng.choice([0, 1, 2], p=[0.4, 0.3, 0.3])
    field = np.fft.ifft2(np.fft.fft2(lit * _sample(whole, rng, pupil)) * lens)

    cycles = carrier.imag * rows + carrier.real * columns + slope * (rows**2 + columns**2) / 2
    ratio, coherence = rng.uniform(1.2, 3), rng.uniform(0.5, 1)
    light = ratio**2 + abs(field) ** 2
    light += 2 * coherence * ratio * (field * np.exp(2j * np.pi * cycles)).real
    seen = np.s_[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN]
    counts = rng.poisson(light[seen] * 10 ** rng.uniform(2.5, 4.3) / light.mean())
    image = np.minimum(counts, np.quantile(counts, rng.choice([1, 1, 0.98])))
    return Exposure(
        image, field[seen], lit[seen], (carrier.imag, carrier.real), (slope, 0, slope), pupil
    )
