"""Off-axis holograms: from a camera frame to the complex field and its phase."""

from fastphase.hologram._plan import Plan, retrieve
from fastphase.hologram._result import Result
from fastphase.hologram._waves import propagate, propagated_pixel_size, remove_tilt, unwrap

__all__ = [
    "Plan",
    "Result",
    "propagate",
    "propagated_pixel_size",
    "remove_tilt",
    "retrieve",
    "unwrap",
]
