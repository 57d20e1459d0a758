"""The method in plain numpy: slow, short, and what the compiled kernels are tested against."""

from fastphase.reference.objective import Objective
from fastphase.reference.preconditioner import OverlapPreconditioner
from fastphase.reference.projections import project
from fastphase.reference.schwarz import schwarz_estimate, schwarz_mask
from fastphase.reference.solver import retrieve, steihaug
from fastphase.reference.transforms import cepstrum, measure, resample
from fastphase.reference.winding import winding_number, winding_scores

__all__ = [
    "Objective",
    "OverlapPreconditioner",
    "cepstrum",
    "measure",
    "project",
    "resample",
    "retrieve",
    "schwarz_estimate",
    "schwarz_mask",
    "steihaug",
    "winding_number",
    "winding_scores",
]
