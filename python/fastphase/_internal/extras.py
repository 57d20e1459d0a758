"""Imports optional libraries, and says how to install one that is missing."""

import importlib
from typing import Any

_PACKAGES = {
    "PIL": "pillow",
    "rsciio": "rosettasciio",
    "skimage": "scikit-image",
    "dask": "'dask[array,distributed]'",
}


def require(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        name = module.partition(".")[0]
        raise ImportError(
            f"this needs {name}, which could not be imported ({error}). Install it with: "
            f"pip install {_PACKAGES.get(name, name)}  (or 'fastphase-retrieval[{extra}]')",
            name=name,
        ) from error
