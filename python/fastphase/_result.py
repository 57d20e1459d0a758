"""What a solve reports."""

import enum
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from fastphase._types import Shape


class Status(str, enum.Enum):
    """The verdict on a result. It compares equal to its string."""

    EXACT = "exact"
    NOISE_LIMITED = "noise_limited"
    AMBIGUOUS = "ambiguous"
    FAILED = "failed"

    def __str__(self) -> str:
        return str(self.value)


class Progress(NamedTuple):
    """What a callback is given after each iteration."""

    iteration: int
    residual: float
    stage: str


class CenterWarning(UserWarning):
    """``y`` looks centred, but its zero frequency was declared to be at the corner."""


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A reconstruction and the verdict on it. "The rest" is ``x`` without its bright element.

    Attributes:
        x: The object, in the support's shape; ``x[winding]`` is real and positive.
        winding: The index of the bright element.
        status: "exact", "noise_limited", "ambiguous" (other objects fit too) or "failed".
        message: The verdict in words, with what to do about it.
        residual: ``norm(measure(x) - y) / norm(y)`` over the measured pixels.
        iterations: Trust-region, projection and gradient steps together.
        error_estimate: The relative error of the rest, predicted from ``y`` alone; 1 if unknown.
        dominance: The bright element's magnitude over the norm of the rest.
        noise_level: The root-mean-square noise of a pixel, in units of ``y``.
        background: The fitted flat background, in units of ``y``.
        history: The residual after each iteration.
    """

    x: Any
    winding: Shape
    status: Status
    message: str
    residual: float
    iterations: int
    error_estimate: float
    dominance: float = 0.0
    noise_level: float = 0.0
    background: float = 0.0
    history: tuple[float, ...] = field(default=())

    @property
    def converged(self) -> bool:
        """Whether ``x`` fits ``y``. An ambiguous result does too, so look at ``status``."""
        return self.status is not Status.FAILED

    def __repr__(self) -> str:
        rows = {
            "status": self.status,
            "message": self.message,
            "x": f"{self.x.dtype} array of shape {tuple(self.x.shape)}",
            "winding": self.winding,
            "dominance": f"{self.dominance:.3g}",
            "residual": f"{self.residual:.3g}",
            "error_estimate": f"{self.error_estimate:.3g}",
            "iterations": self.iterations,
        }
        return "\n".join(f"{name:>14}: {value}" for name, value in rows.items())
