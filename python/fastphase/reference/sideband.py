"""Finds a hologram's sideband. Frequencies are in cycles a pixel, as (row, column)."""

from typing import NamedTuple

import numpy as np

from fastphase._internal.types import Array

# The thresholds are explained in cpp/src/hologram/geometry.cpp and power_map.cpp.
_CELLS = 128
_DYNAMIC_RANGE = 1e-9
_LOWEST_CARRIER = 0.03
_ENERGY_REACH = 4
_PEAK_OVER_SURROUNDINGS = 300
_SECTORS = 48
_CLIFF = 0.7
_SMALLEST_RADIUS = 5
_BLOB_LEVEL = 0.03


class Sideband(NamedTuple):
    carrier: tuple[float, float]
    pupil: float


class PowerMap:
    """The windowed power spectrum, and its means over cells."""

    def __init__(self, image: Array) -> None:
        window = np.outer(*(np.sin(np.pi * (np.arange(n) + 0.5) / n) ** 2 for n in image.shape))
        self.varying = image - np.average(image, weights=window)
        self.power = np.abs(np.fft.fft2(window * self.varying)) ** 2 / np.sum(window**2)
        self.side = min(_CELLS, min(image.shape) // 2)
        rows, columns = (
            np.floor(np.fft.fftfreq(n) * self.side + 0.5).astype(int) % self.side
            for n in image.shape
        )
        cell = (rows[:, None] * self.side + columns).ravel()
        means = np.bincount(cell, self.power.ravel()) / np.bincount(cell)
        self.cells = means.reshape(self.side, self.side) + _DYNAMIC_RANGE * self.power.mean()
        self.logs = np.log(self.cells)
        steps = np.fft.fftfreq(self.side)
        #: Each cell's frequency, as row + i column.
        self.place = steps[:, None] + 1j * steps

    def blurred(self, values: Array, reach: int) -> Array:
        for axis in (0, 1):
            values = np.mean([np.roll(values, k, axis) for k in range(-reach, reach + 1)], axis=0)
        return values

    def isotropic(self) -> Array:
        """The lower quartile on each ring about zero, which a sideband does not raise."""
        ring = np.rint(np.abs(self.place) * self.side).astype(int)
        rings = [np.sort(self.cells[ring == r]) for r in range(ring.max() + 1)]
        return np.asarray(np.take([r[len(r) // 4] if len(r) else 0 for r in rings], ring))

    def log_at(self, place: Array) -> Array:
        row, column = place.real * self.side, place.imag * self.side
        top, left = np.floor(row).astype(int), np.floor(column).astype(int)
        return np.asarray(
            sum(
                self.logs[(top + i) % self.side, (left + j) % self.side]
                * (1 - np.abs(row - top - i))
                * (1 - np.abs(column - left - j))
                for i in (0, 1)
                for j in (0, 1)
            )
        )

    def rim(self, center: Array, radius: Array) -> Array:
        """The drop of the log power across each sector of a circle; NaN inside the twin."""
        center, radius = np.asarray(center)[..., None], np.asarray(radius)[..., None]
        outward = np.exp(2j * np.pi * np.arange(_SECTORS) / _SECTORS)

        def drop(cells: float) -> Array:
            inner, outer = (center + (radius + d / self.side) * outward for d in (-cells, cells))
            return np.asarray(self.log_at(inner) - self.log_at(outer))

        clear = np.abs(_wrapped(2 * center + radius * outward)) > radius + 3 / self.side
        return np.where(clear, 1.5 * drop(1.5) - 0.5 * drop(4.5), np.nan)

    def rim_score(self, center: Array, radius: Array) -> Array:
        return np.asarray(np.nansum(self.rim(center, radius), axis=-1) * np.sqrt(radius))

    def is_cliff(self, center: complex, radius: float) -> bool:
        drops = self.rim(np.array(center), np.array(radius))
        drops = np.sort(drops[~np.isnan(drops)])
        return len(drops) >= _SECTORS // 4 and bool(drops[len(drops) // 3] > _CLIFF)


def _wrapped(place: Array) -> Array:
    return np.asarray(place - np.round(place))


def _strongest(spectrum: PowerMap) -> complex:
    distance = np.abs(spectrum.place)
    excess = np.maximum(spectrum.cells - spectrum.isotropic(), 0) * distance**2
    energy = spectrum.blurred(excess * (distance >= _LOWEST_CARRIER), _ENERGY_REACH)
    return complex(spectrum.place.flat[np.argmax(energy)])


def _peak_near(spectrum: PowerMap, place: complex) -> complex | None:
    rows, columns = map(np.fft.fftfreq, spectrum.power.shape)
    bins = rows[:, None] + 1j * columns
    near = np.abs(_wrapped(bins - place)) <= 1.5 * (_ENERGY_REACH + 1) / spectrum.side
    near &= np.abs(bins) >= _LOWEST_CARRIER
    if spectrum.power[near].max() <= _PEAK_OVER_SURROUNDINGS * np.median(spectrum.power[near]):
        return None
    peak = bins[near][np.argmax(spectrum.power[near])]
    # Without the window, so that the ground counts as much as the middle of the frame.
    offsets = np.arange(-8, 9) / 4
    waves = [
        np.exp(-2j * np.pi * np.outer(f + offsets / n, np.arange(n)))
        for f, n in zip((peak.real, peak.imag), spectrum.power.shape, strict=True)
    ]
    heights = np.abs(waves[0] @ spectrum.varying @ waves[1].T)
    i, j = np.add(np.unravel_index(np.argmax(heights[1:-1, 1:-1]), (15, 15)), 1)
    row, column = (
        (offsets[k] + np.clip((c - a) / (2 * b - a - c), -1, 1) / 8) / n
        for k, (a, b, c), n in zip(
            (i, j),
            (heights[i - 1 : i + 2, j], heights[i, j - 1 : j + 2]),
            spectrum.power.shape,
            strict=True,
        )
    )
    return complex(peak + complex(row, column))


def _best_circle(
    spectrum: PowerMap, inside: complex | None, pupil: float | None
) -> tuple[complex, float]:
    """One that holds the place ``inside`` or, with none, that passes near zero."""
    cell = 1 / spectrum.side

    def best_of(centers: Array, radii: Array) -> tuple[complex, float]:
        centers, radii = (part.ravel() for part in np.broadcast_arrays(centers, radii))
        allowed = (radii >= _SMALLEST_RADIUS * cell) & (radii <= 1.1 * np.abs(centers) + cell)
        if inside is None:
            allowed &= np.abs(centers) <= 1.05 * radii + cell
        else:
            allowed &= np.abs(centers - inside) <= radii
        if not allowed.any():
            return 0j, 0.0
        centers, radii = centers[allowed], radii[allowed]
        best = np.argmax(spectrum.rim_score(centers, radii))
        return complex(centers[best]), float(radii[best])

    radii = np.arange(_SMALLEST_RADIUS, spectrum.side / 3, 2) * cell if pupil is None else [pupil]
    center, radius = best_of(spectrum.place[::2, ::2, None], np.array(radii))
    moves = np.arange(-1, 2)
    for step in (cell, cell, cell / 2, cell / 2, cell / 4):
        shifts = (moves[:, None] + 1j * moves)[..., None]
        center, radius = best_of(center + step * shifts, radius + step * moves * (pupil is None))
    return center, radius


def _blob(spectrum: PowerMap, place: complex) -> tuple[complex, float]:
    smooth = spectrum.blurred(spectrum.cells, 1)
    offset = _wrapped(spectrum.place - place)
    level = _BLOB_LEVEL * smooth[np.abs(offset) <= _ENERGY_REACH / spectrum.side].max()
    inside = (smooth > np.maximum(level, 3 * spectrum.isotropic())) & (
        np.abs(offset) < 0.8 * abs(place)
    )
    inside = spectrum.blurred(inside, 1) > 0.7
    if not inside.any():
        return place, abs(place) / 3
    middle = offset[inside].mean()
    radius = np.abs(offset[inside] - middle).max() + 1 / spectrum.side
    return complex(place + middle), min(float(radius), 0.9 * abs(place + middle))


def _pupil_about(spectrum: PowerMap, carrier: complex) -> float:
    cell = 1 / spectrum.side
    radii = np.arange(_SMALLEST_RADIUS, abs(carrier) / cell + 0.01, 0.25) * cell
    if len(radii):
        best = float(radii[np.argmax(spectrum.rim_score(np.array(carrier), radii))])
        if spectrum.is_cliff(carrier, best):
            return best
    # With no edge to see, the pupil ends where its far side sinks into the noise.
    floor = np.sort(spectrum.blurred(spectrum.logs, 1), None)[spectrum.side**2 // 10]
    far_side = carrier / abs(carrier) * np.exp(1j * np.linspace(-1, 1, 17) * np.pi / 2)
    radius = abs(carrier) / 3
    while radius < abs(carrier) / 2 and spectrum.log_at(carrier + radius * far_side).mean() > (
        floor + _CLIFF
    ):
        radius += cell / 4
    return min(radius, abs(carrier) / 2)


def find_sideband(
    image: Array, pupil: float | None = None, self_referenced: bool = False
) -> Sideband:
    """Of the two twins, the one with a positive row frequency."""
    spectrum = PowerMap(np.asarray(image, float))
    strongest = None if self_referenced else _strongest(spectrum)
    peak = None if strongest is None else _peak_near(spectrum, strongest)
    if peak is not None:
        carrier, radius = peak, pupil or _pupil_about(spectrum, peak)
    else:
        carrier, radius = _best_circle(spectrum, strongest, pupil)
        if strongest is not None and not spectrum.is_cliff(carrier, radius):
            carrier, radius = _blob(spectrum, strongest)
    carrier = complex(_wrapped(np.array(carrier)))
    if (carrier.real if abs(carrier.real) * len(image) > 0.5 else carrier.imag) < 0:
        carrier = -carrier
    return Sideband((carrier.real, carrier.imag), pupil or radius)
