"""Seeded diffraction patterns of isolated objects with no reference, as X-ray users record them."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from fastphase import align, reference
from fastphase._internal.types import Array
from objects import complex_normal, picture


@dataclass
class Pattern:
    kind: str
    truth: Array
    y: Array
    center: tuple[float, ...]
    beamstop: float

    def error(self, x: Array) -> float:
        """Over the phase, the twin and any shift."""
        x = x[tuple(slice(i.min(), i.max() + 1) for i in np.nonzero(x))]
        size = 2 * max(*x.shape, *self.truth.shape)
        found, truth = (np.pad(a, [(0, size - n) for n in a.shape]) for a in (x, self.truth))
        distance = np.linalg.norm(align(found, truth, translate=True) - truth)
        return float(distance / np.linalg.norm(truth))


def outline(shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """The depth below the surface of a random convex body, from 0 to 1."""
    places = np.stack(np.meshgrid(*(np.linspace(-1, 1, n) for n in shape), indexing="ij"), -1)
    normals = rng.normal(size=(len(shape), 4 * len(shape)))
    facets = places @ (normals / np.linalg.norm(normals, axis=0)) / rng.uniform(0.65, 1)
    reach = np.maximum(facets.max(-1), np.linalg.norm(places, axis=-1))
    return np.asarray(np.clip(1 - reach, 0, 1))


def make_isolated(kind: str, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    depth, seed = outline(shape, rng), int(rng.integers(2**31))
    white = complex_normal(shape, seed)
    smooth = ndimage.gaussian_filter(white.real, shape[0] / 8)
    smooth /= smooth.std()
    if kind == "particle":
        return np.asarray(np.sqrt(depth) * (1 + 0.2 * smooth) + 0j)
    if kind == "cluster":
        grains = np.zeros(shape)
        grains.flat[rng.choice(np.flatnonzero(depth > 0.2), 6)] = 1
        distance = ndimage.distance_transform_edt(grains == 0)
        return np.asarray(np.sqrt(np.clip(1 - (distance * 8 / shape[0]) ** 2, 0, 1)) + 0j)
    if kind == "photograph":
        return np.asarray((depth > 0) * (0.2 + picture(seed, shape[0])) * np.exp(0.5j * smooth))
    return np.asarray((depth > 0) * (np.exp(1j * smooth) if kind == "crystal" else white))


def record(
    kind: str, x: Array, side: int, photons: float, beamstop: float, rng: np.random.Generator
) -> Pattern:
    """``photons`` is for each element of the object, and the beamstop's radius is in speckles."""
    center = tuple(side // 2 + rng.uniform(-3, 3, x.ndim))
    y = reference.measure(x, (side,) * x.ndim, center)
    gain = photons * np.count_nonzero(x) / y.sum()
    y = rng.poisson(gain * y).astype(float)
    distance2 = sum(np.ix_(*((np.arange(side) - c) ** 2 for c in center)))
    y[distance2 < (beamstop * side / len(x)) ** 2] = np.nan
    return Pattern(kind, x * np.sqrt(gain), y, center, beamstop)
