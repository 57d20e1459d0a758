"""The method in plain numpy: slow, short, and what the compiled kernels are tested against."""

from fastphase.reference.audition import audition
from fastphase.reference.holes import fit_gain, separated_support, small_parts
from fastphase.reference.hologram import (
    angular_spectrum,
    direct_field,
    fresnel_transform,
    refined_field,
)
from fastphase.reference.objective import Objective
from fastphase.reference.patterns import blurred, largest_area, symmetry, transfer_function
from fastphase.reference.preconditioner import OverlapPreconditioner
from fastphase.reference.projections import project
from fastphase.reference.schwarz import schwarz_estimate, schwarz_mask
from fastphase.reference.sideband import Sideband, find_sideband
from fastphase.reference.solver import retrieve, steihaug
from fastphase.reference.transforms import cepstrum, measure, resample
from fastphase.reference.unfolding import unfold
from fastphase.reference.winding import winding_number, winding_scores

__all__ = [
    "Objective",
    "OverlapPreconditioner",
    "Sideband",
    "angular_spectrum",
    "audition",
    "blurred",
    "cepstrum",
    "direct_field",
    "find_sideband",
    "fit_gain",
    "fresnel_transform",
    "largest_area",
    "measure",
    "project",
    "refined_field",
    "resample",
    "retrieve",
    "schwarz_estimate",
    "schwarz_mask",
    "separated_support",
    "small_parts",
    "steihaug",
    "symmetry",
    "transfer_function",
    "unfold",
    "winding_number",
    "winding_scores",
]
