"""The method in plain numpy: slow, short, and what the compiled kernels are tested against."""

from fastphase.reference.audition import audition
from fastphase.reference.holes import fit_gain, separated_support, small_parts
from fastphase.reference.objective import Objective
from fastphase.reference.preconditioner import OverlapPreconditioner
from fastphase.reference.projections import project
from fastphase.reference.schwarz import schwarz_estimate, schwarz_mask
from fastphase.reference.solver import retrieve, steihaug
from fastphase.reference.transforms import cepstrum, measure, resample
from fastphase.reference.unfolding import unfold
from fastphase.reference.winding import winding_number, winding_scores

__all__ = [
    "Objective",
    "OverlapPreconditioner",
    "audition",
    "cepstrum",
    "fit_gain",
    "measure",
    "project",
    "resample",
    "retrieve",
    "schwarz_estimate",
    "schwarz_mask",
    "separated_support",
    "small_parts",
    "steihaug",
    "unfold",
    "winding_number",
    "winding_scores",
]
