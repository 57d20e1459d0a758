"""Error reduction, hybrid input-output and RAAR."""

from typing import Literal

import numpy as np

from fastphase._internal.types import Array, SupportLike
from fastphase.reference.transforms import crop, embed, support_mask

_GAIN_FOLLOWING = 0.05


def project(
    y: Array,
    support: SupportLike,
    start: Array,
    method: Literal["er", "hio", "raar"],
    steps: int,
    feedback: float = 0.9,
    held: Array | None = None,
) -> Array:
    """Iterate from ``start``, and return the last projection onto y, cut to the support.

    ``held`` is a reference outside the support. It keeps its shape, and its gain, which starts as
    that of ``start``, follows the projections slowly.
    """
    mask = support_mask(support)
    inside = embed(mask, y.shape)
    known = np.zeros(mask.shape, complex) if held is None else held / np.linalg.norm(held)
    known = embed(known * np.vdot(known, start), y.shape)
    field = fitted = embed(mask * start, y.shape) + known
    for _ in range(steps):
        spectrum = np.fft.fftn(field, norm="ortho")
        measured = np.sqrt(np.maximum(y, 0)) * np.exp(1j * np.angle(spectrum))
        fitted = np.fft.ifftn(np.where(np.isnan(y), spectrum, measured), norm="ortho")
        outside = {
            "er": np.zeros_like(field),
            "hio": field - feedback * fitted,
            "raar": feedback * field + (1 - 2 * feedback) * fitted,
        }
        if held is not None:
            known *= 1 + _GAIN_FOLLOWING * (
                np.vdot(known, fitted).real / np.vdot(known, known).real - 1
            )
        field = np.where(
            inside, fitted, outside[method] + (1 if method == "er" else feedback) * known
        )
    return np.asarray(crop(inside * fitted + known, mask.shape))
