"""One frame's arrays, checked and in the form that the engine takes."""

import copy
from collections.abc import Iterator, Sized
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastphase._internal import arguments
from fastphase._internal.devices import Device
from fastphase._internal.exchange import Exchange, fetched, gpu_of, on_host
from fastphase._internal.types import Array, Shape


def shape_of(y: Any) -> Shape:
    """The shape of ``y``, found without copying it, since it may be too large."""
    if hasattr(y, "shape") and np.iterable(y.shape):
        return arguments.integers("y.shape", y.shape)
    return arguments.host_array("y", y).shape


def iterate(stack: Any) -> Iterator[Any]:
    if not np.iterable(stack):
        raise TypeError(f"stack is {stack!r}; give an array or a sequence of frames")
    return iter(stack)


def lasting(frames: Iterator[Any], stack: Any) -> Iterator[Any]:
    """Frames that outlast the reading of the next, though a camera may reuse its buffer."""
    stored = isinstance(stack, list | tuple) or hasattr(stack, "shape")
    return frames if stored else map(_snapshot, frames)


def _snapshot(y: Any) -> Any:
    try:
        return copy.deepcopy(y)
    except (TypeError, RuntimeError):  # A handle, such as h5py's, and so no buffer.
        return y


def frames_of(stack: Any, frame_shape: Shape) -> tuple[Iterator[Any], int | None]:
    """The frames of an array or any iterable, and their number if it is known."""
    if hasattr(stack, "shape"):
        shape = tuple(stack.shape)
        if shape[1:] != frame_shape:
            raise ValueError(
                f"stack has shape {shape}, but the plan is for frames of shape {frame_shape}; put "
                "the frames on the first axis"
            )
        return (stack[i, ...] for i in range(shape[0])), shape[0]
    return iterate(stack), len(stack) if isinstance(stack, Sized) else None


def valid_pixels(exchange: Exchange, value: Any, shape: Shape) -> Any:
    valid = exchange.take("valid", value, (np.bool_,))
    if valid.shape != shape:
        raise ValueError(f"valid has shape {valid.shape} but y has {shape}; they must match")
    return valid if gpu_of(valid) is not None else arguments.flags("valid", valid)


def complex_input(exchange: Exchange, name: str, value: Any, shape: Shape, dtype: Any) -> Any:
    array = exchange.take(name, value, (dtype,))
    arguments.check_object_shape(name, array, shape)
    return array if gpu_of(array) is not None else arguments.dense(array, dtype)


@dataclass(frozen=True)
class Frame:
    y: Any
    valid: Any

    @classmethod
    def parse(
        cls, exchange: Exchange, y: Any, shape: Shape, valid: Any, shared_valid: Any = None
    ) -> "Frame":
        """A pixel is measured if ``valid``, ``shared_valid`` and a masked array's mask agree."""
        array = exchange.take("y", y, (np.float32, np.float64))
        if array.dtype.kind == "c":
            raise TypeError("y is complex, but it must be a real intensity; pass abs(field) ** 2")
        if array.dtype.kind == "b":
            raise TypeError("y is boolean, but it must be an intensity; are y and support swapped?")
        if array.shape != shape:
            raise ValueError(f"y has shape {array.shape}, but the plan is for {shape}")

        masks = [] if shared_valid is None else [shared_valid]
        if valid is not None:
            masks.append(valid_pixels(exchange, valid, shape))
        if isinstance(array, np.ndarray):
            if hasattr(array, "mask"):
                masks.append(arguments.dense(~np.ma.getmaskarray(array), np.bool_))
            # Single precision holds every 16-bit count exactly.
            single = array.dtype.itemsize <= (4 if array.dtype.kind == "f" else 2)
            array = arguments.dense(array, np.float32 if single else np.float64)
        if len(masks) > 1:
            masks = [np.logical_and.reduce([on_host(mask) for mask in masks])]
        return cls(array, masks[0] if masks else None)


def frame_with_nans(y: Any, valid: Any = None) -> Array:
    """A copy of ``y`` on the host in which all unmeasured pixels are NaN."""
    y, valid = (fetched(each) for each in (y, valid))
    frame = Frame.parse(Exchange(y, Device()), y, shape_of(y), valid)
    return np.where(True if frame.valid is None else frame.valid, frame.y, np.nan)
