"""Error reduction, hybrid input-output and RAAR."""

from typing import Literal

import numpy as np

from fastphase._internal.types import Array, SupportLike
from fastphase.reference.transforms import crop, embed, support_mask


def project(
    y: Array,
    support: SupportLike,
    start: Array,
    method: Literal["er", "hio", "raar"],
    steps: int,
    feedback: float = 0.9,
) -> Array:
    """Iterate from ``start``, and return the last projection onto y, cut to the support."""
    mask = support_mask(support)
    inside = embed(mask, y.shape)
    field = fitted = embed(mask * start, y.shape)
    for _ in range(steps):
        spectrum = np.fft.fftn(field, norm="ortho")
        measured = np.sqrt(np.maximum(y, 0)) * np.exp(1j * np.angle(spectrum))
        fitted = np.fft.ifftn(np.where(np.isnan(y), spectrum, measured), norm="ortho")
        outside = {
            "er": np.zeros_like(field),
            "hio": field - feedback * fitted,
            "raar": feedback * field + (1 - 2 * feedback) * fitted,
        }
        field = np.where(inside, fitted, outside[method])
    return np.asarray(mask * crop(fitted, mask.shape))
