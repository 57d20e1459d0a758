"""The preconditioner for an inner spot."""

import numpy as np

from fastphase._internal.types import Array, Mask, Shape
from fastphase.reference.transforms import crop, embed, reflect


class OverlapPreconditioner:
    """``I + L D^-1 L^T``, for a Hessian that is near the identity in its strong directions.

    ``L phi = crop(i phi X)`` turns the phase of X by a real phi whose coefficients lie in the
    overlap. y sees only what the crop cuts off: D(k) is the energy of the rest that a shift by k
    pushes out of the support.
    """

    def __init__(self, x: Array, mask: Mask, winding: Shape, shape: Shape) -> None:
        self._mask, self._winding, self._shape = mask, winding, shape
        self._spectrum = self._transform(x / np.linalg.norm(x))
        energy = np.abs(x / np.linalg.norm(x)) ** 2
        energy[winding] = 0
        kept = np.fft.ifftn(self._transform(mask) * self._transform(energy).conj()).real
        lost = np.maximum(energy.sum() - (kept + reflect(kept)) / 2, 0.1 * energy.sum() / shape[-1])
        shifted = embed(mask, shape, winding)
        overlap = shifted & reflect(shifted)
        overlap.flat[0] = False
        self._gains = np.divide(1, lost, out=np.zeros(shape), where=overlap & (lost > 0))

    @property
    def amplification(self) -> float:
        """The most that a misfit may be magnified into an error."""
        return float(np.sqrt(max(self._gains.max(), 1)))

    def __call__(self, v: Array) -> Array:
        if not self._gains.any():
            return v
        phi = self._gains * np.fft.ifftn((self._spectrum.conj() * self._transform(v)).imag)
        turned = np.fft.ifftn(1j * np.fft.fftn(phi).real * self._spectrum)
        return np.asarray(v + self._mask * crop(turned, v.shape, self._winding))

    def _transform(self, x: Array) -> Array:
        return np.fft.fftn(embed(x, self._shape, self._winding))
