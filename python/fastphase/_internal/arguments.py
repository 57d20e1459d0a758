"""Checks users' arguments, and converts them to what the engine takes."""

import numbers
import operator
import reprlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastphase._internal.types import Array, Center, Mask, Shape

_LARGEST_INTEGER = 2**62


def choice(name: str, value: object, allowed: Sequence[str | None]) -> Any:
    if not isinstance(value, str | None) or value not in allowed:
        options = ", ".join(map(repr, allowed))
        raise ValueError(f"{name} is {reprlib.repr(value)}; use one of {options}")
    return value


def integer(name: str, value: Any, least: int, most: int = _LARGEST_INTEGER) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} is {reprlib.repr(value)}; give an integer")
    if not least <= int(value) <= most:
        bound = f"at least {least}" if int(value) < least else f"at most {most}"
        raise ValueError(f"{name} is {value}; it must be {bound}")
    return int(value)


def optional_number(name: str, value: Any) -> float | None:
    if value is not None and (isinstance(value, bool) or not isinstance(value, numbers.Real)):
        raise TypeError(f"{name} is {reprlib.repr(value)}; give a number")
    return None if value is None else float(value)


def integers(name: str, value: Any) -> Shape:
    """A shape or an index; a lone integer stands for one dimension."""
    try:
        items = tuple(value) if np.iterable(value) else (value,)
        if any(isinstance(item, bool | np.bool_) for item in items):
            raise TypeError
        result = tuple(operator.index(item) for item in items)
    except TypeError:
        raise TypeError(
            f"{name} is {reprlib.repr(value)}; give one integer for each axis"
        ) from None
    if any(abs(item) > _LARGEST_INTEGER for item in result):
        raise ValueError(f"{name} is {result}, which is beyond any array's size")
    return result


def winding_index(value: Any) -> Shape:
    """The engine's form of ``winding``: empty for a search."""
    if value is None:
        return ()
    if not (index := integers("winding", value)):
        raise ValueError("winding is empty; give one integer for each axis, or None to search")
    return index


def host_array(name: str, value: Any) -> Array:
    """Any array-like of numbers as a numpy array, without a copy where it already is one."""
    try:
        array: Array = np.asanyarray(_shared(value))
    except (ValueError, TypeError, RuntimeError) as error:
        raise TypeError(f"{name} is not an array of numbers: {error}") from None
    if array.dtype.kind not in "buifc":
        raise TypeError(f"{name} is {reprlib.repr(value)}; give an array of numbers")
    return array


def _shared(value: Any) -> Any:
    if isinstance(value, np.ndarray) or not hasattr(value, "__dlpack__"):
        return value
    from fastphase._internal.exchange import fetched  # It imports this module.

    try:
        return np.from_dlpack(value := fetched(value))
    except (BufferError, RuntimeError):
        # numpy before 2.1 takes no read-only or boolean tensor this way; __array__ may.
        return value


def dense(array: Array, dtype: Any) -> Array:
    result: Array = np.require(np.asarray(array), dtype, ["C_CONTIGUOUS", "ALIGNED"])
    return result


def flags(name: str, value: Any) -> Mask:
    """A boolean array, also from one that holds zero and a single positive value."""
    array = host_array(name, value)
    if array.dtype.kind != "b" and array.size:
        marked = array[array != 0]
        if array.dtype.kind == "c" or np.any(marked != marked[:1]) or np.any(marked < 0):
            raise TypeError(
                f"{name} holds values other than true and false; pass a boolean array, "
                f"such as {name} > 0"
            )
    return dense(array, np.bool_)


def check_object_shape(name: str, array: Any, shape: Shape) -> None:
    if array.shape != shape:
        raise ValueError(f"{name} has shape {array.shape}; it must have the support's, {shape}")


def complex_array(name: str, value: Any, shape: Shape, dtype: Any) -> Array:
    array = host_array(name, value)
    check_object_shape(name, array, shape)
    return dense(array, dtype)


def bounding_box(array: Array) -> tuple[slice, ...]:
    """Of the non-zero elements."""
    return tuple(slice(i.min(), i.max() + 1) for i in np.nonzero(array))


@dataclass(frozen=True)
class Support:
    """A support that can key a cache. An empty shape asks for an estimate."""

    shape: Shape = ()
    packed: bytes | None = None

    @classmethod
    def parse(cls, value: Any) -> "Support":
        if value is None:
            return cls()
        if isinstance(value, str | bytes):
            raise TypeError(f"support is {value!r}; give a shape or a boolean array")
        array = host_array("support", value)
        if array.size == 0:
            raise ValueError("support is empty; give a shape or a boolean array")
        # No shape has a zero, or more entries than numpy has axes.
        listed = isinstance(value, tuple | list) or (array.size <= 8 and array.all())
        if array.ndim == 0 or (array.ndim == 1 and array.dtype.kind != "b" and listed):
            return cls(integers("support", value))
        return cls(array.shape, np.packbits(flags("support", array)).tobytes())

    def mask(self) -> Mask | None:
        if self.packed is None:
            return None
        bits = np.unpackbits(np.frombuffer(self.packed, np.uint8), count=int(np.prod(self.shape)))
        return bits.view(np.bool_).reshape(self.shape)


@dataclass(frozen=True)
class Reference:
    """A reference that can key a cache: its non-zero elements."""

    shape: Shape
    places: bytes
    elements: bytes

    @classmethod
    def parse(cls, value: Any, shape: Shape) -> "Reference":
        """``shape`` is the support's, or empty."""
        array = np.asarray(host_array("reference", value))
        if array.size == 0 or array.ndim == 0:
            raise ValueError("reference is empty or a lone number; give an array shaped like x")
        if shape:
            check_object_shape("reference", array, shape)
        places = np.flatnonzero(array)
        return cls(array.shape, places.tobytes(), array.flat[places].astype(complex).tobytes())

    def values(self) -> Array:
        array = np.zeros(self.shape, complex)
        array.flat[np.frombuffer(self.places, np.intp)] = np.frombuffer(self.elements, complex)
        return array


def blur_model(blur: Any) -> tuple[str, float]:
    """The engine's kind of blur, and a Gaussian's width."""
    if blur is None or (isinstance(blur, str) and blur in ("pixel", "fit")):
        return blur or "none", 0.0
    if isinstance(blur, bool) or not isinstance(blur, numbers.Real):
        kind = ValueError if isinstance(blur, str) else TypeError
        raise kind(f"blur is {reprlib.repr(blur)}; use 'pixel', 'fit' or a width in pixels")
    return "gaussian", float(blur)


def is_auto(center: object) -> bool:
    return isinstance(center, str) and center == "auto"


def center_coordinates(center: Center, shape: Shape) -> tuple[float, ...]:
    """Where zero frequency lies; empty for the corner."""
    if isinstance(center, str):
        if center not in ("corner", "middle"):
            raise ValueError(f"center is {center!r}; use 'corner', 'middle', 'auto' or coordinates")
        return () if center == "corner" else tuple(float(length // 2) for length in shape)
    coordinates = np.atleast_1d(host_array("center", center))
    if coordinates.shape != (len(shape),) or coordinates.dtype.kind in "bc":
        raise ValueError(
            f"center is {reprlib.repr(center)}; give {len(shape)} coordinate(s), one for each "
            "axis of y, or 'corner', 'middle' or 'auto'"
        )
    return tuple(map(float, coordinates))
