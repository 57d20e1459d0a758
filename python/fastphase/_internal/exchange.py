"""Takes CuPy, PyTorch and JAX arrays in, and gives results back in kind, through DLPack."""

import math
import sys
import warnings
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from fastphase._internal import arguments
from fastphase._internal.devices import Device
from fastphase._internal.types import Array, Shape

_DLPACK_CUDA = 2
_DLPACK_CUDA_MANAGED = 13
_LEGACY_DEFAULT_STREAM = 1
_PER_THREAD_STREAM = 2
# JAX copies a host array that is aligned to less.
_ALIGNMENT = 64


def gpu_of(value: Any) -> int | None:
    """The index of the GPU that an array lies on."""
    if isinstance(value, np.ndarray) or not hasattr(value, "__dlpack_device__"):
        return None
    kind, index = value.__dlpack_device__()
    return int(index) if kind in (_DLPACK_CUDA, _DLPACK_CUDA_MANAGED) else None


def on_host(array: Any) -> Array:
    """What :meth:`Exchange.take` or :meth:`Exchange.empty` gave, copied to the host if need be."""
    return array if isinstance(array, np.ndarray) else array.to_numpy()


def fetched(value: Any) -> Any:
    """A GPU's array copied to the host; anything else as it is."""
    if (gpu := gpu_of(value)) is None:
        return value
    return on_host(Exchange(value, Device(True, gpu)).take("the array", value, ()))


class Exchange:
    """The library, the place and the stream of a call's main argument."""

    def __init__(self, main: Any, device: Device, stream: int | None = None) -> None:
        self._device = device
        self._gpu = gpu_of(main) if device.is_gpu else None
        self._library = None
        if not isinstance(main, np.ndarray) and hasattr(main, "__dlpack__"):
            self._library = _library_of(main)
        self.stream = self._current_stream() if stream is None else stream

    def _current_stream(self) -> int:
        cuda = getattr(self._library, "cuda", None) if self._gpu is not None else None
        if hasattr(cuda, "current_stream"):
            return int(cuda.current_stream(self._device.index).cuda_stream)  # type: ignore[union-attr]
        if hasattr(cuda, "get_current_stream"):
            return int(cuda.get_current_stream(self._device.index).ptr)  # type: ignore[union-attr]
        return 0

    @property
    def own_stream(self) -> int:
        """For work beside other threads'. It waits for the default stream, as the caller's must."""
        return self.stream or _PER_THREAD_STREAM

    def take(self, name: str, value: Any, dtypes: tuple[Any, ...]) -> Any:
        """A numpy array, or a GPU's array as it lies, with one of these types if any is named."""
        gpu = gpu_of(value)
        if gpu is None:
            return arguments.host_array(name, value)
        if not self._device.is_gpu or gpu != self._device.index:
            raise ValueError(
                f"{name} is on cuda:{gpu} but device is '{self._device}'; pass "
                f"device='cuda:{gpu}', or move the array"
            )
        try:
            with _selected(_library_of(value), gpu):
                capsule = value.__dlpack__(stream=self.stream or _LEGACY_DEFAULT_STREAM)
            array = self._device.module().DeviceArray.from_capsule(capsule)
        except (BufferError, TypeError, ValueError) as error:
            raise ValueError(f"{name} cannot be used where it lies: {error}") from None
        if dtypes and array.dtype not in dtypes:
            wanted = " or ".join(np.dtype(dtype).name for dtype in dtypes)
            raise TypeError(f"{name} is {array.dtype}; on the GPU, convert it to {wanted}")
        return array

    def empty(self, shape: Shape, dtype: Any) -> Any:
        """Room for a result, in the place of the main argument."""
        if self._gpu is not None:
            return self._device.module().DeviceArray.empty(
                shape, np.dtype(dtype), self._device.index
            )
        if self._library is None:
            return np.empty(shape, dtype)
        size = math.prod(shape) * np.dtype(dtype).itemsize
        room = np.empty(size + _ALIGNMENT, np.uint8)
        start = -room.ctypes.data % _ALIGNMENT
        return room[start : start + size].view(dtype).reshape(shape)

    def give(self, array: Any) -> Any:
        """A result as an array of the main argument's library."""
        if self._library is None:
            return array
        given = self._library.from_dlpack(array)
        if isinstance(getattr(given, "dtype", None), np.dtype) and given.dtype != array.dtype:
            warnings.warn(
                f"the result was computed as {array.dtype}, but {self._library.__name__} has "
                f"rounded it to {given.dtype}; turn on its 64-bit mode (jax_enable_x64), or ask "
                'for precision="single"',
                stacklevel=4,
            )
        return given

    def give_from_host(self, array: Array) -> Any:
        """As :meth:`give`, for a result that was made in numpy."""
        if self._gpu is None:
            return self.give(array)
        return self.give(self._device.module().DeviceArray.from_numpy(array, self._gpu))


def _selected(library: Any, gpu: int) -> AbstractContextManager[Any]:
    """PyTorch exports a tensor only while its GPU is the current one."""
    select = getattr(getattr(library, "cuda", None), "device", None)
    return select(gpu) if callable(select) else nullcontext()


def _library_of(array: Any) -> Any:
    library = sys.modules.get(type(array).__module__.partition(".")[0])
    if not hasattr(library, "from_dlpack") and hasattr(array, "__array_namespace__"):
        library = array.__array_namespace__()
    return library if hasattr(library, "from_dlpack") else None
