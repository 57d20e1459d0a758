"""Far fields as a laboratory's camera records them, with all geometry drawn at random.

The object is continuous, so the frame is not periodic. The beam is off centre, a pixel has an area,
and there may be a beamstop and a gap between modules.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from fastphase import Result, align
from fastphase._internal.types import Array, Mask, Shape
from objects import picture
from pattern_cases import outline

REFERENCES = ("pinhole", "two holes", "slit", "none")
# The object is drawn on this many points an element.
_FINE = 3


@dataclass
class Recording:
    reference: str
    strength: float
    y: Array
    center: tuple[float, ...]
    #: On the frame's whole grid, as is ``sample``.
    truth: Array
    sample: Mask
    #: Two elements wider than the object all round, as a user would draw it.
    mask: Mask

    def aligned(self, result: Result) -> Array:
        """A found centre may be off by a pixel, which is a phase ramp that y cannot show."""
        x, moves = result.x, np.subtract(result.center or self.center, self.center) / self.y.shape
        x = x * np.exp(2j * np.pi * np.tensordot(moves, np.indices(x.shape), 1))
        whole = np.pad(x, [(0, m - n) for m, n in zip(self.y.shape, x.shape, strict=True)])
        return np.asarray(align(whole, self.truth, translate=True))

    def error(self, result: Result) -> float:
        """On the sample alone, over the phase, the twin and any shift."""
        off = (self.aligned(result) - self.truth)[self.sample]
        return float(np.linalg.norm(off) / np.linalg.norm(self.truth[self.sample]))


def _apertures(kind: str, side: int, rng: np.random.Generator) -> Array:
    """They lie in the strips beside the sample, which takes the far corner."""
    rows, columns = np.indices((side, side)) / _FINE
    far = side / _FINE

    def hole(row: float, column: float) -> Array:
        return np.asarray(np.hypot(rows - row, columns - column) < rng.uniform(0.6, 1.8))

    if kind == "slit":
        along = np.abs(columns - 0.4 * far) < rng.uniform(0.1, 0.3) * far
        return np.asarray(along & (np.abs(rows - 5 - 0.03 * columns) < rng.uniform(0.5, 1)))
    holes = hole(rng.uniform(5, 8), rng.uniform(0.1, 0.5) * far + 3)
    return holes | hole(rng.uniform(0.5, 0.8) * far, 6) if kind == "two holes" else holes


def _transform(pixels: Array, places: Array, length: int) -> Array:
    return np.asarray(np.exp(-2j * np.pi * np.outer(pixels, places) / length) / np.sqrt(length))


def make_recording(
    seed: int, reference: str | None = None, shape: Shape | None = None, photons: float = 0
) -> Recording:
    """``photons`` is the sample's light, for each of its elements."""
    rng = np.random.default_rng(seed)
    reference = reference or str(rng.choice(REFERENCES))
    shape = shape or tuple(int(m) for m in rng.integers(180, 340, 2))
    extent = int(min(shape) / rng.uniform(2.6, 4.5))
    side = _FINE * extent
    width = int(side * (rng.uniform(0.6, 0.9) if reference == "none" else rng.uniform(0.45, 0.6)))
    shade, delay = (picture(int(number), width) for number in rng.integers(14, size=2))
    inner = (outline((width, width), rng) > 0) * (0.3 + shade)
    rim = 3 * _FINE
    sample = np.pad(inner * np.exp(1j * rng.uniform(0, 2.5) * delay), (side - width - rim, rim))
    holes = _apertures(reference, side, rng) * (reference != "none")

    center = tuple(float(m * rng.uniform(0.44, 0.56)) for m in shape)
    pixels = [np.arange(m) - at for m, at in zip(shape, center, strict=True)]

    def far_field(values: Array, down: float = 0, across: float = 0) -> Array:
        places = (np.arange(side) - 1) / _FINE
        left = _transform(pixels[0] + down, places, shape[0])
        return np.asarray(left @ values @ _transform(pixels[1] + across, places, shape[1]).T)

    def elements(values: Array) -> Mask:
        return np.asarray(values.reshape(extent, _FINE, extent, _FINE).any((1, 3)))

    light = np.linalg.norm(far_field(sample))
    strength = float(10 ** rng.uniform(-0.6, 0.7)) if holes.any() else 0.0
    x = sample + holes * strength * light / max(float(np.linalg.norm(far_field(holes))), 1e-30)
    x *= np.sqrt((photons or 10 ** rng.uniform(3, 5)) * elements(sample).sum()) / light
    nodes = np.array([-1, 1]) / np.sqrt(12)
    mean = np.mean([abs(far_field(x, i, j)) ** 2 for i in nodes for j in nodes], 0)
    y = np.asarray(rng.poisson(mean), float)
    y[np.hypot(pixels[0][:, None], pixels[1]) < rng.choice([0, 0.6, 1]) * min(shape) / extent] = (
        np.nan
    )
    gap = int(rng.uniform(0.65, 0.9) * shape[1])
    y[:, gap : gap + rng.choice([0, 3])] = np.nan

    down, across = (_transform(p, np.arange(len(p)), len(p)).conj() for p in pixels)
    where = np.pad(elements(sample), [(0, m - extent) for m in shape])
    mask = ndimage.binary_dilation(elements(x), iterations=2)
    return Recording(reference, strength, y, center, down.T @ far_field(x) @ across, where, mask)
