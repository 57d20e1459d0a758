"""Takes CuPy, PyTorch and JAX arrays in, and gives results back in kind, through DLPack."""

import math
import sys
from typing import Any

import numpy as np

from fastphase._internal import arguments
from fastphase._internal.devices import Device
from fastphase._internal.types import Array, Shape

_DLPACK_CUDA = 2
_DLPACK_CUDA_MANAGED = 13
_LEGACY_DEFAULT_STREAM = 1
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

    def take(self, name: str, value: Any, dtypes: tuple[Any, ...]) -> Any:
        """A numpy array, or a GPU's array as it lies, which must have one of these types."""
        gpu = gpu_of(value)
        if gpu is None:
            return arguments.host_array(name, value)
        if not self._device.is_gpu or gpu != self._device.index:
            raise ValueError(
                f"{name} is on cuda:{gpu} but device is '{self._device}'; pass "
                f"device='cuda:{gpu}', or move the array"
            )
        try:
            capsule = value.__dlpack__(stream=self.stream or _LEGACY_DEFAULT_STREAM)
            array = self._device.module().DeviceArray.from_capsule(capsule)
        except (BufferError, TypeError, ValueError) as error:
            raise ValueError(f"{name} cannot be used where it lies: {error}") from None
        if array.dtype not in dtypes:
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
        return array if self._library is None else self._library.from_dlpack(array)

    def give_from_host(self, array: Array) -> Any:
        """As :meth:`give`, for a result that was made in numpy."""
        if self._gpu is None:
            return self.give(array)
        return self.give(self._device.module().DeviceArray.from_numpy(array, self._gpu))


def _library_of(array: Any) -> Any:
    library = sys.modules.get(type(array).__module__.partition(".")[0])
    if not hasattr(library, "from_dlpack") and hasattr(array, "__array_namespace__"):
        library = array.__array_namespace__()
    return library if hasattr(library, "from_dlpack") else None
