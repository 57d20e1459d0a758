"""The cost ``sum(W r^2) / 4`` with ``r = |F x|^2 - y``, and its derivatives."""

from typing import Literal

import numpy as np

from fastphase._internal.types import Array, Shape, SupportLike
from fastphase.reference.transforms import adjoint, forward, support_mask


class Objective:
    """The twin of :class:`fastphase.Objective`. ``weights`` replaces the loss's own W."""

    def __init__(
        self,
        y: Array,
        support: SupportLike,
        *,
        loss: Literal["normalized", "plain"] = "normalized",
        hessian: Literal["exact", "gauss-newton"] = "exact",
        winding: Shape | None = None,
        phase_weight: float = 1.0,
        weights: Array | None = None,
    ) -> None:
        mean = np.nanmean(y)
        if weights is None:
            weights = np.ones(y.shape) if loss == "plain" else 0.5 / np.maximum(y, 1e-3 * mean)
        self._weights = np.where(np.isnan(y), 0, weights)
        self._y = np.nan_to_num(y)
        self._mask = support_mask(support)
        self._exact = hessian == "exact"
        self._phase_weights = np.zeros(self._mask.shape)
        if winding is not None:
            self._phase_weights[winding] = phase_weight * (mean if loss == "plain" else 0.5)
        self._last: tuple[Array, Array, Array] | None = None

    def cost(self, x: Array) -> float:
        _, residual = self._linearize(x)
        phase = np.sum(self._phase_weights * x.imag**2) / 2
        return float(np.sum(self._weights * residual**2) / 4 + phase)

    def gradient(self, x: Array) -> Array:
        spectrum, residual = self._linearize(x)
        return self._pull_back(residual * spectrum, x)

    def hessp(self, x: Array, v: Array) -> Array:
        spectrum, residual = self._linearize(x)
        change = forward(self._mask * v, self._y.shape)
        product = 2 * spectrum * (spectrum.conj() * change).real
        return self._pull_back(product + residual * change if self._exact else product, v)

    def _linearize(self, x: Array) -> tuple[Array, Array]:
        if self._last is None or not np.array_equal(self._last[0], x):
            spectrum = forward(self._mask * x, self._y.shape)
            self._last = x.copy(), spectrum, np.abs(spectrum) ** 2 - self._y
        return self._last[1:]

    def _pull_back(self, spectrum: Array, argument: Array) -> Array:
        misfit = self._mask * adjoint(self._weights * spectrum, self._mask.shape)
        return np.asarray(misfit + 1j * self._phase_weights * argument.imag)
