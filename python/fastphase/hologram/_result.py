"""What a hologram's reconstruction reports."""

import functools
from dataclasses import dataclass

from fastphase._internal.result import Status
from fastphase._internal.types import Array, Mask
from fastphase.hologram._phase import unwrap


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A field and the verdict on it.

    Attributes:
        field: Complex, on the camera's grid and without the carrier. Its squared magnitude is in
            the image's units if the fringes have full contrast, or relative to the empty one's.
        carrier: The middle of the sideband, in cycles a pixel as (row, column).
        pupil: The sideband's radius, in cycles a pixel.
        status: "noise_limited", "ambiguous" (other fields may fit) or "failed" (no fringes).
        message: The verdict in words, with what was assumed.
        residual: ``norm(model - image) / norm(image)`` over the measured pixels.
        error_estimate: The field's predicted error, relative to its variation about its mean.
        dominance: The reference's amplitude over the sample's.
        noise_level: The root-mean-square noise of a pixel, in the image's units.
        products: The Hessian products that the refinement took; 0 for the direct estimate.
        curvature: The carrier's slopes, in cycles a pixel squared as (rr, rc, cc).
        valid: True at the pixels that have fringes to give a phase.
        visibility: The fringes' median contrast there, from 0 to 1.
    """

    field: Array
    carrier: tuple[float, float]
    pupil: float
    status: Status
    message: str
    residual: float = 1.0
    error_estimate: float = 1.0
    dominance: float = 0.0
    noise_level: float = 0.0
    products: int = 0
    curvature: tuple[float, float, float] = (0.0, 0.0, 0.0)
    valid: Mask | None = None
    visibility: float = 0.0

    @functools.cached_property
    def phase(self) -> Array:
        """The unwrapped phase in radians, which is worked out when it is first asked for."""
        return unwrap(self.field, self.valid)

    @property
    def trusted(self) -> bool:
        return self.status is Status.NOISE_LIMITED

    @property
    def refined(self) -> bool:
        return self.products > 0

    def __repr__(self) -> str:
        rows = {
            "status": self.status,
            "message": self.message,
            "field": f"{self.field.dtype} array of shape {self.field.shape}",
            "residual": f"{self.residual:.3g}",
            "error_estimate": f"{self.error_estimate:.3g}",
        }
        return "\n".join(f"{name:>14}: {value}" for name, value in rows.items())
