"""Names a device, and loads the compiled module that serves it."""

import importlib
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol, cast

if TYPE_CHECKING:
    from fastphase._core import Engine


class Module(Protocol):
    Engine: "type[Engine]"

    def default_threads(self) -> int: ...
    def memory_limit(self) -> float: ...


@dataclass(frozen=True)
class Device:
    kind: str = "cpu"
    index: int = 0

    @classmethod
    def parse(cls, name: object) -> "Device":
        if name != "cpu":
            raise ValueError(f"device is {name!r}; use 'cpu'")
        return cls()

    def module(self) -> Module:
        return cast(Module, importlib.import_module("fastphase._core"))
