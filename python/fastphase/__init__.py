"""Phase retrieval: recover a complex object ``x`` from ``y = |DFT(x)|^2``, in any dimension."""

import importlib as _importlib
from types import ModuleType as _ModuleType

from fastphase._internal.api import retrieve, retrieve_batch
from fastphase._internal.compare import align, relative_error
from fastphase._internal.engines import clear_cache
from fastphase._internal.illumination import design_illumination, retrieve_illuminated
from fastphase._internal.objective import Objective
from fastphase._internal.parts import find_center, measure, schwarz_estimate, winding_number
from fastphase._internal.plan import Plan
from fastphase._internal.result import Attempt, CenterWarning, Progress, Result, Status

__version__ = "0.2.0"

__all__ = [
    "Attempt",
    "CenterWarning",
    "Objective",
    "Plan",
    "Progress",
    "Result",
    "Status",
    "align",
    "clear_cache",
    "design_illumination",
    "find_center",
    "measure",
    "relative_error",
    "retrieve",
    "retrieve_batch",
    "retrieve_illuminated",
    "schwarz_estimate",
    "winding_number",
]


def __getattr__(name: str) -> _ModuleType:
    """Import the subpackages on first use, so that ``import fastphase`` needs numpy alone."""
    if name in ("distributed", "hologram", "io", "plot", "reference"):
        return _importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
