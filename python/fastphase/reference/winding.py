"""The search for the bright element w.

To first order the cepstrum lives on U(w), the union of the box B - w and its reflection.
"""

import itertools
from typing import Literal

import numpy as np

from fastphase._internal.types import Array, Mask, Shape, SupportLike
from fastphase.reference.transforms import cepstrum, crop, embed, reflect, support_mask

Search = Literal["likelihood", "edges", "calm", "convolution"]

_NEIGHBORS = 150


def winding_scores(y: Array, shape: Shape, method: Search = "likelihood") -> Array:
    """Score each element of a box as the bright one; the lowest wins.

    "likelihood" fits one variance to the cepstrum on U(w) and another outside. "edges" does so on
    the twice-differenced autocorrelation, which widens U by one. "calm" takes the least mean energy
    outside U, in a cepstrum weighted towards where y swings least. "convolution" is the paper's
    Algorithm 1: the sum of the autocorrelation's magnitude over B - w.
    """
    margin = int(method == "edges")
    values = _lag_values(y, shape, method)
    counted = np.ones_like(values)
    counted[tuple(slice(max(n - 1 - margin, 0), n + margin) for n in shape)] = 0
    values = values * counted

    spots = [np.arange(n) for n in shape]
    box = [(-w - margin, w[::-1] + margin) for w in spots]
    if method == "convolution":
        return -_window_sums(values, box)
    reach = [np.minimum(w, w[::-1]) + margin for w in spots]
    overlap = [(-r, r) for r in reach]
    inside, count = (2 * _window_sums(a, box) - _window_sums(a, overlap) for a in (values, counted))
    return _score(method, inside, count, values.sum(), counted.sum())


def winding_number(y: Array, support: SupportLike, method: Search = "likelihood") -> Shape:
    """The bright element's index; of two twins, the first in row-major order."""
    whole = support_mask(support)
    bounds = [(int(i.min()), int(i.max()) + 1) for i in np.nonzero(whole)]
    mask = whole[tuple(slice(*bound) for bound in bounds)]
    spot = np.zeros(mask.ndim, int)
    # In one dimension the minimum-phase object, whose spot comes first, fits any y.
    if sum(n > 1 for n in mask.shape) > 1 or method == "convolution":
        scores = winding_scores(y, mask.shape, method)
        spot = np.array(np.unravel_index(np.argmin(scores), mask.shape))
        if not mask.all():
            spot = _best_nearby(y, mask, spot, "calm" if method == "calm" else "likelihood")
    rivals = [spot.tolist()]
    if np.array_equal(mask, np.flip(mask)):
        rivals.append((np.array(mask.shape) - 1 - spot).tolist())
    return tuple(w + first for w, (first, _) in zip(min(rivals), bounds, strict=True))


def swings(y: Array, shape: Shape) -> tuple[float, Array]:
    """The spot's own intensity, and the local swing of y about it over the typical swing."""
    level = float(np.exp(cepstrum(y).flat[0].real))
    lags = np.fft.ifftn(np.abs(y / level - 1))
    for axis, (m, n) in enumerate(zip(y.shape, shape, strict=True)):
        u = np.minimum(np.abs(np.fft.fftfreq(m, 1 / m)) / ((n - 1) // 2 + 1), 1)
        parzen = np.where(u < 0.5, 1 - 6 * u**2 * (1 - u), 2 * (1 - u) ** 3)
        lags = np.moveaxis(np.moveaxis(lags, axis, -1) * parzen, -1, axis)
    swing = np.maximum(np.fft.fftn(lags).real, 1e-9)
    return level, np.asarray(swing / np.exp(np.log(swing).mean()))


def _lag_values(y: Array, shape: Shape, method: Search) -> Array:
    """What is summed, on the lags from 1 - n to n - 1."""
    if method == "edges":
        frequencies = np.ix_(*(np.arange(m) / m for m in y.shape))
        for frequency, n in zip(frequencies, shape, strict=True):
            y = y * np.sin(np.pi * frequency) ** 2 if n > 1 else y
    if method == "calm":
        level, swing = swings(y, shape)
        y = np.log(np.maximum(y / level, 0.01)) / (1 + swing) ** 2
    lags = cepstrum(y) if method == "likelihood" else np.fft.ifftn(y)
    size = np.abs(crop(lags, tuple(2 * n - 1 for n in shape), tuple(n - 1 for n in shape)))
    return np.asarray(size if method == "convolution" else size**2)


def _window_sums(values: Array, windows: list[tuple[Array, Array]]) -> Array:
    """Sum over the lags from first[w] to last[w] along each axis, for every w."""
    for axis, (first, last) in enumerate(windows):
        length = values.shape[axis]
        running = np.insert(np.cumsum(values, axis), 0, 0, axis)
        start, stop = (np.clip(k + length // 2, 0, length) for k in (first, last + 1))
        values = running.take(stop, axis) - running.take(start, axis)
    return values


def _score(method: Search, inside: Array, count: Array, total: float, total_count: float) -> Array:
    parts = ((inside, count), (total - inside, total_count - count))
    least = 1e-14 * total + 1e-280
    if method == "calm":
        return np.asarray(np.log(np.maximum(total - inside, least) / np.maximum(parts[1][1], 1)))
    return np.asarray(sum(n * np.log(np.maximum(e, least) / np.maximum(n, 1)) for e, n in parts))


def _best_nearby(y: Array, mask: Mask, spot: Array, method: Search) -> Array:
    """Score the support's elements near the box's answer, or its twin, by the support's own U."""
    energy = _lag_values(y, mask.shape, method)
    energy = embed(energy, energy.shape, tuple(n - 1 for n in mask.shape))
    energy.flat[0] = 0

    def score(w: Array) -> float:
        shifted = embed(mask, energy.shape, tuple(w))
        union = shifted | reflect(shifted)
        return float(
            _score(method, energy[union].sum(), union.sum() - 1, energy.sum(), energy.size - 1)
        )

    points = np.argwhere(mask)
    nearest = (
        points[np.argsort(((points - w) ** 2).sum(1), kind="stable")[:_NEIGHBORS]]
        for w in (spot, np.array(mask.shape) - 1 - spot)
    )
    best: Array = min(itertools.chain(*nearest), key=score)
    return best
