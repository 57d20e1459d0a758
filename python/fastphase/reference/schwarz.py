"""The Schwarz transform: the half of the cepstrum that lies on the support is log X."""

import numpy as np

from fastphase._internal.types import Array, Shape, SupportLike
from fastphase.reference.transforms import cepstrum, crop, embed, reflect, support_mask


def schwarz_mask(support: SupportLike, winding: Shape, shape: Shape) -> Array:
    """1 on the support shifted by -w, and 1/2 where the opposite lag lies there too."""
    shifted = embed(support_mask(support).astype(float), shape, winding)
    return np.asarray(shifted / np.maximum(shifted + reflect(shifted), 1))


def schwarz_estimate(y: Array, support: SupportLike, winding: Shape) -> Array:
    """The direct estimate of an object whose bright element is at ``winding``."""
    mask = support_mask(support)
    spectrum = np.exp(np.fft.fftn(schwarz_mask(mask, winding, y.shape) * cepstrum(y)))
    x = mask * crop(np.fft.ifftn(spectrum, norm="ortho"), mask.shape, winding)
    return np.asarray(x * np.exp(-1j * np.angle(x[winding])))
