"""A hologram's field, given its sideband: directly, refined, and moved along the axis."""

import numpy as np

from fastphase._internal.types import Array, Shape
from fastphase.reference.sideband import Sideband

_LOG_FLOOR = 0.02
_RIM = 16
_SOFT_EDGE = 0.2
_SHARP_EDGE = 1e-6
_WEIGHT_OFFSET = 0.3 / 0.7


def _distances(shape: Shape, carrier: tuple[float, ...]) -> Array:
    rows, columns = (
        (np.fft.fftfreq(n) - k + 0.5) % 1 - 0.5 for n, k in zip(shape, carrier, strict=True)
    )
    return np.asarray(np.hypot(rows[:, None], columns))


def _without_carrier(wave: Array, sideband: Sideband) -> Array:
    """The field of a wave a O exp(2 pi i k.u), in a frame of mean 1 with full contrast."""
    reference2 = (1 + np.sqrt(max(1 - 4 * np.mean(np.abs(wave) ** 2), 0))) / 2
    turns = np.tensordot(sideband.carrier, np.indices(wave.shape), 1)
    return np.asarray(wave * np.exp(-2j * np.pi * turns) / np.sqrt(reference2))


def direct_field(image: Array, sideband: Sideband, self_referenced: bool = False) -> Array:
    """The sideband filter or, with the sample's own beam as reference, the Schwarz transform."""
    mean = image.mean()
    shift = np.multiply(sideband.carrier, not self_referenced)
    pupil, twin = (
        _distances(image.shape, tuple(sign * np.array(sideband.carrier) - shift)) / sideband.pupil
        for sign in (1, -1)
    )
    edge = _SHARP_EDGE if self_referenced else _SOFT_EDGE
    pupil, twin = (np.clip((1 + edge - each**2) / edge, 0, 1) for each in (pupil, twin))
    weights = pupil / np.maximum(pupil + twin, 1)
    if self_referenced:
        weights[0, 0] = 0.5
        cepstrum = np.fft.fft2(np.log(np.maximum(image / mean, _LOG_FLOOR)))
        return np.asarray(np.sqrt(mean) * np.exp(np.fft.ifft2(cepstrum * weights)))
    fringes = np.exp(2j * np.pi * np.tensordot(shift, np.indices(image.shape), 1))
    wave = fringes * np.fft.ifft2(np.fft.fft2((image / mean - 1) / fringes) * weights)
    return np.asarray(np.sqrt(mean) * _without_carrier(wave, sideband))


def refined_field(image: Array, sideband: Sideband, steps: int = 8, products: int = 16) -> Array:
    """Gauss-Newton steps on |a + O|^2, for a flat reference a and fringes of full contrast."""
    mean = image.mean()
    y = np.pad(image / mean, (0, _RIM))
    weights = np.pad(1 / (image / mean + _WEIGHT_OFFSET), (0, _RIM))
    pupil = _distances(y.shape, sideband.carrier) <= sideband.pupil + 1 / min(y.shape)

    def allowed(values: Array) -> Array:
        return np.asarray(np.fft.ifft2(np.fft.fft2(values) * pupil) + values.real.mean())

    wave = np.fft.ifft2(np.fft.fft2(np.pad(image / mean - 1, (0, _RIM))) * pupil)
    first = np.sqrt((1 + np.sqrt(max(1 - 4 * np.sum(np.abs(wave) ** 2) / image.size, 0))) / 2)
    total = first + wave / first
    for _ in range(steps):
        residual = direction = allowed(total * weights * (y - np.abs(total) ** 2))
        step = np.zeros_like(total)
        for _ in range(products):
            curved = allowed(total * weights * 2 * (np.conj(total) * direction).real)
            norm2 = np.vdot(residual, residual).real
            length = norm2 / np.vdot(direction, curved).real
            step, residual = step + length * direction, residual - length * curved
            direction = residual + np.vdot(residual, residual).real / norm2 * direction
        total = total + step
    reference = total.mean().real
    wave = (reference * (total - reference))[:-_RIM, :-_RIM]
    return np.asarray(np.sqrt(mean) * _without_carrier(wave, sideband))


def angular_spectrum(field: Array, distance: float, wavelength: float, pixel_size: float) -> Array:
    """On a periodic frame; pad the field to keep its light from wrapping round."""
    rows, columns = (np.fft.fftfreq(n, pixel_size / wavelength) for n in field.shape)
    cosine2 = 1 - rows[:, None] ** 2 - columns**2
    lag = (np.sqrt(np.maximum(cosine2, 0)) - 1) * distance / wavelength
    return np.fft.ifft2(np.fft.fft2(field) * (cosine2 > 0) * np.exp(2j * np.pi * lag))


def fresnel_transform(field: Array, distance: float, wavelength: float, pixel_size: float) -> Array:
    """As a sum over each axis in turn, with the optical axis at element n // 2."""
    for _ in range(2):
        steps = np.arange(len(field)) - len(field) // 2
        there = steps * wavelength * abs(distance) / (len(field) * pixel_size)
        paths = (there[:, None] - steps * pixel_size) ** 2 / (2 * distance)
        field = (np.exp(2j * np.pi * paths / wavelength) @ field).T / np.sqrt(len(steps))
    return np.asarray(-1j * np.sign(distance) * field)
