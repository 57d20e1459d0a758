"""Checks a result against the numpy reference."""

import dataclasses

import numpy as np

from fastphase import reference
from fastphase._internal.exchange import on_host
from fastphase._internal.frame import Frame
from fastphase._internal.result import Result, Status


def verified(result: Result, frame: Frame, pixel_blur: bool) -> Result:
    """The result as it is if numpy finds the same residual for it, and marked failed if not."""
    x, y = on_host(result.x), on_host(frame.y)
    measured = ~np.isnan(y) if frame.valid is None else on_host(frame.valid) & ~np.isnan(y)
    if result.outliers is not None:
        measured &= ~result.outliers
    model = reference.measure(x, y.shape, result.center)
    model = reference.blurred(model, "pixel" if pixel_blur else result.blur) + result.background
    data = y[measured].astype(float)
    unit = data.mean()
    residual = float(np.linalg.norm((model[measured] - data) / unit) / np.linalg.norm(data / unit))
    # Residuals well above single precision's rounding are computed in it.
    rounding = 1e-6 if x.dtype == np.complex64 else 1e-13
    if abs(residual - result.residual) <= 0.1 * result.residual + rounding:
        return result
    return dataclasses.replace(
        result,
        status=Status.FAILED,
        residual=residual,
        error_estimate=1.0,
        message=f"Verification failed: the solver found a residual of {result.residual:.3g} but "
        f"the numpy reference finds {residual:.3g}. Do not use this result; please report it.",
    )
