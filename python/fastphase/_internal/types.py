"""Type aliases."""

from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]
Mask: TypeAlias = NDArray[np.bool_]
Shape: TypeAlias = tuple[int, ...]
Index: TypeAlias = int | Sequence[int]
SupportLike: TypeAlias = int | Sequence[int] | ArrayLike
Center: TypeAlias = Literal["corner", "middle", "auto"] | float | Sequence[float]
Blur: TypeAlias = Literal["pixel", "fit"] | float | None
Constraint: TypeAlias = Literal["real", "nonnegative"] | None
Precision: TypeAlias = Literal["double", "single"]
Method: TypeAlias = Literal["auto", "trust-region", "er", "hio", "raar", "wirtinger"]
Effort: TypeAlias = Literal["quick", "normal", "thorough"]
Noise: TypeAlias = Literal["auto", "none", "gaussian", "poisson"]
