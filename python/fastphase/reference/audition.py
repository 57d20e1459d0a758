"""The audition, which picks among the spots that several rules propose."""

import itertools

import numpy as np

from fastphase._internal.types import Array, Shape
from fastphase.reference.objective import Objective
from fastphase.reference.winding import swings, winding_number

_PRODUCTS = 3
_CALM_SWING = 2
_OVERLAP_PENALTY = 0.3


def audition(y: Array, shape: Shape) -> list[Shape]:
    """The three searches' spots and the corners, best first.

    Each is scored by the misfit that a few CG steps from the spot alone leave where y is calm.
    """
    data = y / y.sum()
    level, swing = swings(data, shape)
    weights = (swing <= _CALM_SWING) / (data + 0.1 * data.mean() ** 3 / np.mean(data**2))
    objective = Objective(data, shape, hessian="gauss-newton", weights=weights)

    def score(spot: Shape) -> float:
        x = np.zeros(shape, complex)
        x[spot] = np.sqrt(level * y.size)
        cost = objective.cost(x)
        direction = residual = -objective.gradient(x)
        for _ in range(_PRODUCTS):
            product, norm2 = objective.hessp(x, direction), np.vdot(residual, residual).real
            length = norm2 / np.vdot(direction, product).real
            cost -= length * norm2 / 2
            residual = residual - length * product
            direction = residual + np.vdot(residual, residual).real / norm2 * direction
        overlap = np.prod(
            [(2 * min(w, n - 1 - w) + 1) / n for w, n in zip(spot, shape, strict=True)]
        )
        return float(cost * (1 + _OVERLAP_PENALTY * overlap))

    corners = itertools.product((0,), *((0, n - 1) for n in shape[1:]))
    searched = (winding_number(y, shape, rule) for rule in ("likelihood", "edges", "calm"))
    return sorted(dict.fromkeys([*searched, *corners]), key=score)
