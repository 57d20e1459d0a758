"""Reads detector files, and writes results."""

from fastphase.io._contents import FormatError, MaskWarning
from fastphase.io._metadata import Metadata
from fastphase.io._reading import (
    Stack,
    list_datasets,
    load,
    load_intensity,
    load_metadata,
    open_stack,
)
from fastphase.io._results import Saved, load_result, save
from fastphase.io._writing import save_array

__all__ = [
    "FormatError",
    "MaskWarning",
    "Metadata",
    "Saved",
    "Stack",
    "list_datasets",
    "load",
    "load_intensity",
    "load_metadata",
    "load_result",
    "open_stack",
    "save",
    "save_array",
]
