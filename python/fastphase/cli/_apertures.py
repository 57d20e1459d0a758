"""References that the command line names by their shape."""

import re
from pathlib import Path

import numpy as np

from fastphase._internal.types import Array, Shape
from fastphase.cli import _values

HELP = (
    "point@I,J, pinhole:RADIUS@I,J, gaussian:WIDTH@I,J, or from a first corner slit:LENGTH@I,J "
    "(along the first axis) or block:3x5@I,J; join several with +"
)
_NUMBER = r"\d+(?:\.\d*)?|\.\d+"
_SHAPE = re.compile(
    rf"(point|pinhole|gaussian|slit|block)(?::((?:{_NUMBER})(?:x(?:{_NUMBER}))*))?"
    rf"@((?:{_NUMBER})(?:,(?:{_NUMBER}))*)"
)
# A Gaussian ends where it has fallen to this share of its peak.
_FAINTEST = 1e-3


def reference(text: str, shape: Shape) -> Array:
    """The array that a file holds, or that shapes such as pinhole:2.5@4,4 make."""
    if Path(text.partition("::")[0]).is_file():
        values = np.ma.filled(_values.array(text, len(shape)), 0)
        if values.shape != shape:
            raise ValueError(f"--reference has shape {values.shape}, but the object has {shape}")
        return np.asarray(values)
    return np.asarray(sum(_aperture(part.strip(), shape) for part in text.split("+")))


def _aperture(text: str, shape: Shape) -> Array:
    found = _SHAPE.fullmatch(text)
    if found is None or (found[1] == "point") != (found[2] is None):
        raise ValueError(f"--reference {text} is no file that exists, and not like {HELP}")
    kind, place = found[1], [float(word) for word in found[3].split(",")]
    sizes = [float(word) for word in (found[2] or "1").split("x")]
    if len(place) != len(shape) or any(at > n - 1 for at, n in zip(place, shape, strict=True)):
        raise ValueError(f"--reference {text} does not lie in an object of shape {shape}")
    if min(sizes) == 0 or len(sizes) not in (1, len(shape) if kind in ("slit", "block") else 1):
        raise ValueError(
            f"--reference {text} needs one size above zero, or for a block one an axis"
        )

    offsets = np.ix_(*(np.arange(n) - at for n, at in zip(shape, place, strict=True)))
    distance = np.sqrt(sum(offset**2 for offset in offsets))
    if kind == "pinhole":
        return np.asarray(np.clip(sizes[0] + 0.5 - distance, 0, 1))
    if kind == "gaussian":
        values = np.exp(-0.5 * (distance**2 - distance.min() ** 2) / sizes[0] ** 2)
        return np.asarray(values * (values > _FAINTEST))
    if len(sizes) == 1:
        sizes += [sizes[0] if kind == "block" else 1] * (len(shape) - 1)
    inside = np.ones(shape, bool)
    for offset, size in zip(offsets, sizes, strict=True):
        inside &= (offset >= -0.5) & (offset < size - 0.5)
    return inside.astype(float)
