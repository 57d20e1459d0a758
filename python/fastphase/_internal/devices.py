"""Names a device, and loads the compiled module that serves it."""

import ctypes
import functools
import importlib
import importlib.util
import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fastphase._core import Engine


@functools.cache
def cpu_module() -> Any:
    return importlib.import_module("fastphase._core")


def cuda_module() -> Any:
    """The CUDA module, or a RuntimeError that says what is missing."""
    if importlib.util.find_spec("fastphase._cuda") is None:
        raise RuntimeError(
            'device="cuda" needs the CUDA module, which this installation was built without. With '
            'nvcc 13 on the PATH, run in the source tree: FASTPHASE_CUDA=1 pip install ".[cuda]"'
        )
    try:
        _load_cufft()
        return importlib.import_module("fastphase._cuda")
    except (ImportError, OSError) as error:
        raise RuntimeError(
            f"the CUDA module cannot load its run-time libraries ({error}); install them with: "
            "pip install 'nvidia-cufft>=12,<13' 'nvidia-cuda-nvrtc>=13,<14'"
        ) from error


@functools.cache
def _load_cufft() -> None:
    """NVIDIA's package may be in another site directory than ours, where the linker won't look."""
    spec = importlib.util.find_spec("nvidia")
    for folder in (spec and spec.submodule_search_locations) or ():
        # cuFFT opens the first two by name, to compile kernels for some lengths.
        for name in ("libnvJitLink.so.13", "libnvrtc.so.13", "libcufft.so.12"):
            if (library := Path(folder, "cu13", "lib", name)).exists():
                ctypes.CDLL(str(library))


@dataclass(frozen=True)
class Device:
    is_gpu: bool = False
    index: int = 0

    @classmethod
    def parse(cls, name: object) -> "Device":
        match = re.fullmatch(r"cpu|(cuda)(?::(\d{1,4}))?", str(name))
        if match is None:
            raise ValueError(f"device is {name!r}; use 'cpu', 'cuda' or 'cuda:1'")
        device = cls(match[1] is not None, int(match[2] or 0))
        if device.is_gpu:
            cuda_module().require_gpu(device.index)
        return device

    def __str__(self) -> str:
        return f"cuda:{self.index}" if self.is_gpu else "cpu"

    def module(self) -> Any:
        return cuda_module() if self.is_gpu else cpu_module()

    def memory(self) -> float:
        """In bytes."""
        module = self.module()
        return float(module.gpu_memory(self.index) if self.is_gpu else module.memory_limit())

    def engine_type(self) -> "type[Engine]":
        engine: type[Engine] = self.module().Engine
        return engine
