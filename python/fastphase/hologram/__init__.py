"""Off-axis holograms: from a camera frame to the complex field and its phase."""

from fastphase.hologram._focus import find_focus
from fastphase.hologram._phase import flatten, remove_tilt, unwrap
from fastphase.hologram._plan import Plan, retrieve
from fastphase.hologram._propagation import OpticsWarning, propagate, propagated_pixel_size
from fastphase.hologram._result import Result

__all__ = [
    "OpticsWarning",
    "Plan",
    "Result",
    "find_focus",
    "flatten",
    "propagate",
    "propagated_pixel_size",
    "remove_tilt",
    "retrieve",
    "unwrap",
]
