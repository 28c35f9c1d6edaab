"""The base of each simulator's options: how it reads what its datasheet leaves open."""

from dataclasses import fields
from typing import Any, Literal, get_args, get_origin


class Options:
    """For dataclasses. A misspelt name or choice is an error, so no test runs on a default."""

    def __setattr__(self, name: str, value: object) -> None:
        choices = self.choices(name)
        if choices and value not in choices:
            listed = ", ".join(str(choice).lower() for choice in choices)
            raise ValueError(f"{name} is one of {listed}, not {value!r}")
        super().__setattr__(name, value)

    def choices(self, name: str) -> tuple[object, ...]:
        """What an option may be; empty when it is a number."""
        kinds = self._kinds()
        if name not in kinds:
            raise ValueError(f"there is no option {name!r}; there are {', '.join(kinds)}")
        if get_origin(kinds[name]) is Literal:
            return get_args(kinds[name])
        return (True, False) if kinds[name] is bool else ()

    def _kinds(self: Any) -> dict[str, object]:
        return {field.name: field.type for field in fields(self)}
