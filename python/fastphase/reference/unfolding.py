"""Unfolding: the antisymmetric half of an object whose spot lies near its middle.

With the spot at the origin, X = S + iA and y = S^2 + A^2, for real S and A whose coefficients lie
in U. Douglas-Rachford iteration finds the pair (A, C) in that subspace for which A^2 = T + C, where
T is the part of y - S^2 outside U.
"""

import numpy as np

from fastphase._internal.types import Array, Shape, SupportLike
from fastphase.reference.transforms import crop, embed, reflect, support_mask

_FEEDBACK = 0.8
_SQUARE_UNIT = 2
_REFRESH_INTERVAL = 20
_CLOSED_GAP = 1e-3


def unfold(
    y: Array, support: SupportLike, winding: Shape, steps: int = 1000, seed: int = 0
) -> Array:
    """An estimate from which refinement converges, if the iteration has."""
    mask = support_mask(support)
    own = embed(mask, y.shape, winding)
    covered, free = own | reflect(own), own & reflect(own)
    free.flat[0] = False

    def cover(values: Array) -> Array:
        return np.asarray(np.fft.ifftn(covered * np.fft.fftn(values)).real)

    def halves(antisymmetric: Array | float) -> tuple[Array, Array]:
        symmetric = cover(np.sqrt(np.maximum(y - np.square(antisymmetric), 0)))
        return symmetric, y - symmetric**2 - cover(y - symmetric**2)

    symmetric, target = halves(0.0)
    spread = (np.mean(target**2) / 2) ** 0.25
    start = cover(np.random.default_rng(seed).normal(size=y.shape))
    pair = z = start / start.std() + 0j
    for step in range(1, steps + 1):
        if step % _REFRESH_INTERVAL == 0:
            symmetric, target = halves(spread * pair.real)
        near = _on_parabola(z, target / spread**2)
        lags = np.fft.ifftn(2 * near - z)
        # Where only one of two opposite lags lies in the support, S gives A.
        tied = 1j * (reflect(own) * 1.0 - own) * np.fft.ifftn(symmetric) / spread
        pair = np.fft.fftn(
            np.where(free, lags, covered * (tied + (lags - reflect(lags).conj()) / 2))
        )
        z = z + _FEEDBACK * (pair - near)
        if np.mean(np.abs(pair - near) ** 2) < _CLOSED_GAP:
            break
    x = np.fft.ifftn(symmetric + 1j * spread * pair.real, norm="ortho")
    return np.asarray(mask * crop(x, mask.shape, winding))


def _on_parabola(z: Array, target: Array) -> Array:
    """The nearest a + ic with unit * c = a^2 - target, by Newton's method from outside."""
    square, pull = _SQUARE_UNIT * z.imag + target, _SQUARE_UNIT**2 / 2
    a = np.maximum(np.abs(z.real), np.sqrt(np.maximum(square, 0)))
    for _ in range(5):
        slope = np.maximum(3 * a**2 + pull - square, 1e-6)
        a = a - (a * (a**2 + pull - square) - pull * np.abs(z.real)) / slope
    return np.asarray(np.copysign(a, z.real) + 1j * (a**2 - target) / _SQUARE_UNIT)
