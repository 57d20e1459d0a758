"""Test objects, shared with the benchmarks."""

import functools

import numpy as np

from fastphase import align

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


APERTURES = ("point", "gaussian", "pinhole", "slit", "block", "two holes")


def aperture(kind, side):
    """A reference that keeps out of the square from (9, 9) on."""
    rows, columns = np.indices((side, side))
    distance = np.hypot(rows - 4.3, columns - 4.4)
    return (
        1.0
        * {
            "point": distance < 0.55,
            "gaussian": np.exp(-0.5 * (distance / 0.6) ** 2) * (distance < 3),
            "pinhole": np.clip(3 - distance, 0, 1),
            "slit": (columns == 2) & (rows >= 2) & (rows < 0.6 * side),
            "block": (rows < 6) & (columns < 6),
            "two holes": (distance < 2) + 0.6 * (np.hypot(rows - 3, columns - 0.7 * side) < 1.5),
        }[kind]
    )


def beside(hole, rest, strength):
    """The rest in the far corner of a reference's box, and where it lies."""
    margins = [(n - k, 0) for n, k in zip(hole.shape, rest.shape, strict=True)]
    x = np.pad(rest, margins) + hole * strength * np.linalg.norm(rest) / np.linalg.norm(hole)
    return x, np.pad(np.ones(rest.shape, bool), margins)


def sample_error(x, truth, sample):
    """The relative error on the sample, over the phase, the twin and any shift."""
    from scipy.ndimage import fourier_shift
    from skimage.registration import phase_cross_correlation

    x, truth, sample = (np.pad(a, len(a) // 2) for a in (x, truth, sample))
    rivals = [align(x, target, translate=True) for target in (truth, truth * sample)]
    # A dominant reference may look more like its twin's, whatever the sample says.
    for twin in (x, np.conj(np.flip(x))):
        shift = phase_cross_correlation(truth, twin, upsample_factor=50, normalization=None)[0]
        rivals.append(np.fft.ifftn(fourier_shift(np.fft.fftn(twin), shift)))
    wanted = truth[sample]
    turned = (r[sample] * np.exp(1j * np.angle(np.vdot(r[sample], wanted))) for r in rivals)
    return min(np.linalg.norm(rival - wanted) for rival in turned) / np.linalg.norm(wanted)


def off_grid(side, strength, width):
    """The middle band of a finer object's pattern, with a Gaussian spot between two elements."""
    fine = 4 * side
    rest = np.pad(photograph(0, (0, 0), phase=True, strength=1e-9, side=fine - 40), (32, 8))
    spot = np.exp(-0.5 * (np.hypot(*(np.indices(rest.shape) - 13.6)) / (4 * width)) ** 2)
    band = np.ix_(*2 * [np.r_[:side, -side:0]])
    far, beam = (np.fft.fft2(part, (2 * fine, 2 * fine))[band] for part in (rest, spot))
    far = far + beam * strength * np.linalg.norm(far) / np.linalg.norm(beam)
    sample = np.pad(np.ones((side - 12, side - 12), bool), (9, 3))
    return np.abs(far) ** 2, np.fft.ifft2(far, norm="ortho")[:side, :side], sample


def separated_hologram(side, holes):
    """A round window, and pinholes so far from it that no two correlations overlap."""
    rows, columns = np.indices((side, side))
    window = np.hypot(rows - 0.8 * side, columns - 0.8 * side) <= 0.14 * side
    x = window * (0.3 + picture(2, side)) * np.exp(3j * picture(5, side))
    for row, column in [(6.3, 0.4 * side), (0.35 * side, 5.6)][:holes]:
        x = x + 2 * np.clip(2 - np.hypot(rows - row, columns - column), 0, 1)
    return x, window


#: A pupil's radius and the carrier's length, in cycles a pixel.
SIDEBANDS = {"separate": (0.1, 0.34), "overlapping": (0.18, 0.29), "touching": (0.21, 0.23)}


class OffAxis:
    """A camera's window on a band-limited field, under a tilted plane wave."""

    def __init__(self, pupil, tilt, shape=(160, 160), degrees=52, ratio=1.5, diffuse=False, seed=0):
        side = 2 * max(shape)
        frequency = np.fft.fftfreq(side)
        phase = 2.5 * picture(13, side) + 0.7 * picture(10 + seed, side)
        whole = (1 - 0.3 * picture(11 + seed, side)) * np.exp(1j * phase)
        spectrum = complex_normal((side, side), seed) if diffuse else np.fft.fft2(whole)
        whole = np.fft.ifft2(spectrum * (np.hypot(frequency[:, None], frequency) <= pupil))
        field = whole[side // 4 :, side // 4 :][: shape[0], : shape[1]]
        self.field = field / np.sqrt(np.mean(np.abs(field) ** 2))
        self.pupil, self.ratio = pupil, ratio
        self.carrier = tilt * np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])
        self.fringes = np.exp(2j * np.pi * np.tensordot(self.carrier, np.indices(shape), 1))

    def image(self, photons=0, seed=0, field=None):
        clean = np.abs(self.ratio + (self.field if field is None else field) * self.fringes) ** 2
        return photon_counts(clean, photons, seed)[0] if photons else clean

    def error(self, found):
        """Relative to the contrast, over a factor, the twin and a slight tilt, without a rim."""
        truth, errors = self.field[12:-12, 12:-12], []
        for twin in (found[12:-12, 12:-12], np.conj(found[12:-12, 12:-12])):
            ratio = twin * np.conj(truth)
            slopes = [np.angle(np.vdot(r[:-8], r[8:])) / 8 for r in (ratio, ratio.T)]
            level = twin * np.exp(-1j * np.tensordot(slopes, np.indices(twin.shape), 1))
            errors.append(
                np.linalg.norm(level * np.vdot(level, truth) / np.vdot(level, level) - truth)
            )
        return min(errors) / np.linalg.norm(truth - truth.mean())
