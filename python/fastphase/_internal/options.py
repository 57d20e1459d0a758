"""The options of a solve, as the compiled module's table declares them."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

from fastphase._internal import arguments
from fastphase._internal.devices import cpu_module
from fastphase._internal.types import Shape


class Option(NamedTuple):
    name: str
    whole: bool
    choices: dict[str, int]
    help: str

    @property
    def default(self) -> str | None:
        return next(iter(self.choices), None)

    def as_number(self, value: Any) -> float | None:
        """Checks the type. The engine checks the range."""
        if self.choices:
            return self.choices[arguments.choice(self.name, value, tuple(self.choices))]
        if self.whole and value is not None:
            return arguments.integer(self.name, value, 0)
        return arguments.optional_number(self.name, value)


@functools.cache
def option_table() -> tuple[Option, ...]:
    return tuple(Option(*row) for row in cpu_module().option_table())


class Settings(NamedTuple):
    """The arguments of Engine.configure."""

    winding: Shape
    values: dict[str, float]

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> "Settings":
        numbers = {option.name: option.as_number(given[option.name]) for option in option_table()}
        return cls(
            arguments.winding_index(given["winding"]),
            {name: value for name, value in numbers.items() if value is not None},
        )
