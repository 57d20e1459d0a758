"""Search, estimate, refine: the whole method on clean data."""

import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from fastphase._internal.result import Result, Status
from fastphase._internal.types import Array, Shape, SupportLike
from fastphase.reference.objective import Objective
from fastphase.reference.preconditioner import OverlapPreconditioner
from fastphase.reference.schwarz import schwarz_estimate
from fastphase.reference.transforms import measure, support_mask
from fastphase.reference.winding import winding_number

Operator = Callable[[Array], Array]

_ROUNDING = 2e-15
_MOST_CG_STEPS = 500


def _dot(a: Array, b: Array) -> float:
    return float(np.vdot(a, b).real)


def steihaug(
    gradient: Array, hessian: Operator, precondition: Operator, radius: float, reduction: float
) -> tuple[Array, float, float]:
    """Minimise the quadratic model within ``radius``, in the preconditioner's norm.

    Returns the step, its length and the model's decrease.
    """
    step, residual = np.zeros_like(gradient), -gradient
    direction = precondition(residual)
    rz = first_rz = _dot(residual, direction)
    ss, sp, pp, decrease = 0.0, 0.0, rz, 0.0
    for _ in range(_MOST_CG_STEPS if rz > 0 else 0):
        product = hessian(direction)
        curvature = _dot(direction, product)
        room = radius**2 - ss
        to_boundary = room / (sp + np.sqrt(sp**2 + pp * room))
        length = min(rz / curvature, to_boundary) if curvature > 0 else to_boundary
        step = step + length * direction
        residual = residual - length * product
        decrease += length * (rz - length * curvature / 2)
        ss += length * (2 * sp + length * pp)
        lifted = precondition(residual)
        rz, previous_rz = _dot(residual, lifted), rz
        if length == to_boundary or rz <= reduction**2 * first_rz:
            break
        weight = rz / previous_rz
        sp, pp = weight * (sp + length * pp), rz + weight**2 * pp
        direction = lifted + weight * direction
    return step, float(np.sqrt(ss)), decrease


def retrieve(
    y: ArrayLike,
    support: SupportLike,
    *,
    winding: Shape | None = None,
    tol: float = 1e-8,
    max_iter: int = 100,
) -> Result:
    """Recover an object with a bright element from a complete, noiseless ``y``."""
    y = np.asarray(y, float)
    mask = support_mask(support)
    spot = winding_number(y, mask) if winding is None else tuple(winding)
    # In these units x has norm 1, and with these weights the Hessian is near the identity.
    data = y / y.sum()
    weights = 1.1 / (data + 0.1 * data.mean())
    objective = Objective(data, mask, hessian="gauss-newton", winding=spot, weights=weights)

    x = schwarz_estimate(data, mask, spot)
    radius = 1.0
    for iteration in range(max_iter + 1):
        precondition = OverlapPreconditioner(x, mask, spot, y.shape)
        cost = objective.cost(x)
        misfit = np.sqrt(2 * cost)
        rest = np.linalg.norm(np.delete(x.ravel(), np.ravel_multi_index(spot, x.shape)))
        error = float(2 * precondition.amplification * misfit / max(rest, _ROUNDING))
        fits = error <= tol or misfit <= _ROUNDING
        if fits or iteration == max_iter or radius < 1e-6 * misfit:
            break
        step, length, decrease = steihaug(
            objective.gradient(x),
            functools.partial(objective.hessp, x),
            precondition,
            radius,
            min(max(misfit / rest, tol / error / 2), 0.1),
        )
        agreement = (cost - objective.cost(x + step)) / decrease if decrease > 0 else 0
        radius = length / 4 if agreement < 0.25 else max(radius, 2 * length)
        if agreement > 0:
            x = x + step

    x = x * np.exp(-1j * np.angle(x[spot]))
    x[spot] = x[spot].real
    residual = float(np.linalg.norm(measure(x, y.shape) - data) / np.linalg.norm(data))
    status, message = _verdict(fits, sum(n > 1 for n in mask.shape))
    dominance = float(abs(x[spot]) / max(rest, _ROUNDING))
    return Result(
        x * np.sqrt(y.sum()),
        spot,
        status,
        message,
        residual,
        iteration,
        error if fits else 1,
        dominance,
    )


def _verdict(fits: bool, dimensions: int) -> tuple[Status, str]:
    if not fits:
        return Status.FAILED, "The refinement did not reach an exact fit."
    if dimensions == 1:
        return Status.AMBIGUOUS, "The result fits y, but in one dimension many objects do."
    return Status.EXACT, "The fit is exact."
