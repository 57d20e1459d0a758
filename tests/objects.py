"""Test objects, shared with the benchmarks."""

import functools

import numpy as np

PHOTOGRAPHS = (
    "camera", "astronaut", "coins", "moon", "text", "page", "chelsea",
    "coffee", "clock", "brick", "grass", "gravel", "rocket", "cell",
)  # fmt: skip


def complex_normal(shape, seed=0):
    rng = np.random.default_rng(seed)
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def gaussian(shape, strength, spot=None, seed=0):
    """Standard complex normal elements, and a spot of magnitude strength * sqrt(N)."""
    x = complex_normal(shape, seed)
    if strength:
        spot = spot or (0,) * x.ndim
        x[spot] *= strength * np.sqrt(x.size) / abs(x[spot])
    return x


@functools.cache
def picture(number, side=64):
    from skimage import color, data, transform

    image = getattr(data, PHOTOGRAPHS[number % len(PHOTOGRAPHS)])()
    if image.ndim == 3:
        image = color.rgb2gray(image)
    image = transform.resize(image.astype(float), (side, side), anti_aliasing=True)
    return image / image.max()


def photograph(number, spot, *, phase=False, strength=None, side=64):
    """A photograph whose spot is strength * norm(rest), or by default 2 max|DFT of rest|."""
    x = picture(number, side).astype(complex)
    if phase:
        x *= np.exp(2j * np.pi * picture(number + 3, side))
    x[spot] = 0
    schwarz = 2 * np.abs(np.fft.fft2(x, (2 * side, 2 * side))).max()
    x[spot] = strength * np.linalg.norm(x) if strength else schwarz
    return x


def disc(side, radius):
    rows, columns = np.indices((side, side)) - (side - 1) / 2
    return np.hypot(rows, columns) <= radius


def photon_counts(y, photons, seed=0):
    """Poisson counts with this mean, and the factor that x's units have grown by."""
    gain = photons / y.mean()
    return np.random.default_rng(seed).poisson(gain * y), np.sqrt(gain)


def beamstop(shape, radius, gap=None):
    """Valid pixels: all but a disc round zero frequency, and two columns from `gap` on."""
    rows, columns = np.meshgrid(*(np.fft.fftfreq(m, 1 / m) for m in shape), indexing="ij")
    valid = np.hypot(rows, columns) > radius
    if gap is not None:
        valid[:, gap : gap + 2] = False
    return valid
