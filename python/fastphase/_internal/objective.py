"""The paper's cost functions, for other optimisers."""

import math
import threading
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from fastphase._internal import arguments, parts
from fastphase._internal.types import Array, Index, Precision, SupportLike


class Objective:
    """A cost function with its gradient and Hessian products.

    With ``r = measure(x) - y`` the "plain" loss is ``sum(r**2) / 4`` and the "normalized" one is
    ``sum(r**2 / y) / 8``, where no pixel counts as darker than a thousandth of the mean. Given a
    ``winding``, the term ``weight * x[winding].imag**2 / 2`` fixes the global phase; the weight is
    ``phase_weight`` times the loss's own curvature, so that nothing depends on the units of ``y``.

    Each method takes ``x`` either in the support's shape, or as the flat real vector that
    :meth:`pack` gives and ``scipy.optimize`` needs, and answers in kind. A gradient's real and
    imaginary parts are the derivatives by those of ``x``. Elements outside the support count as 0.
    """

    def __init__(
        self,
        y: ArrayLike,
        support: SupportLike,
        *,
        loss: Literal["normalized", "plain"] = "normalized",
        hessian: Literal["exact", "gauss-newton"] = "exact",
        winding: Index | None = None,
        phase_weight: float = 1.0,
        valid: ArrayLike | None = None,
        precision: Precision = "double",
        threads: int | None = None,
        device: str = "cpu",
    ) -> None:
        normalized = arguments.choice("loss", loss, ("normalized", "plain")) == "normalized"
        self._exact = arguments.choice("hessian", hessian, ("exact", "gauss-newton")) == "exact"
        weight = arguments.optional_number("phase_weight", phase_weight)
        if weight is None or not 0 <= weight < math.inf:
            raise ValueError(f"phase_weight is {phase_weight}; it must be finite and 0 or more")
        geometry, self._engine, _, frame = parts.load(
            y, support, valid, precision=precision, threads=threads, device=device
        )
        self._engine.load_objective(
            frame.y, frame.valid, normalized, arguments.winding_index(winding), weight
        )
        self._lock = threading.Lock()
        self._dtype = geometry.dtype
        self._shape = geometry.support.shape
        self._mask = geometry.support.mask()
        if self._mask is not None:
            self._box = arguments.bounding_box(self._mask)

    def pack(self, x: ArrayLike) -> Array:
        """Return ``x`` as a flat vector of interleaved real and imaginary parts."""
        array = arguments.complex_array("x", x, self._shape, np.complex128)
        return array.reshape(-1).view(np.float64).copy()

    def unpack(self, vector: ArrayLike) -> Array:
        """Undo :meth:`pack`."""
        return self._parse("vector", vector)[0].copy()

    def cost(self, x: ArrayLike) -> float:
        """Return the cost at ``x``."""
        at = self._crop(self._parse("x", x)[0])
        with self._lock:
            return self._engine.cost(at)

    def gradient(self, x: ArrayLike) -> Array:
        """Return the gradient at ``x``."""
        whole, packed = self._parse("x", x)
        at = self._crop(whole)
        out = np.empty_like(at)
        with self._lock:
            self._engine.gradient(at, out)
        return self._answer(out, packed)

    def hessp(self, x: ArrayLike, v: ArrayLike) -> Array:
        """Return the Hessian at ``x`` times ``v``."""
        at = self._crop(self._parse("x", x)[0])
        direction, packed = self._parse("v", v)
        out = np.empty_like(at)
        with self._lock:
            self._engine.hessp(at, self._crop(direction), self._exact, out)
        return self._answer(out, packed)

    def _parse(self, name: str, value: ArrayLike) -> tuple[Array, bool]:
        array = arguments.host_array(name, value)
        packed = array.dtype.kind != "c" and array.shape == (2 * math.prod(self._shape),)
        if packed:
            array = arguments.dense(array, np.float64).view(np.complex128).reshape(self._shape)
        return arguments.complex_array(name, array, self._shape, self._dtype), packed

    def _crop(self, x: Array) -> Array:
        if self._mask is None:
            return x
        return arguments.dense(np.where(self._mask[self._box], x[self._box], 0), self._dtype)

    def _answer(self, out: Array, packed: bool) -> Array:
        if self._mask is not None:
            whole = np.zeros(self._shape, self._dtype)
            whole[self._box] = out * self._mask[self._box]
            out = whole
        return self.pack(out) if packed else out
