"""How a driver declares what can be asked of it."""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from typing import Any

from lab2mqtt.errors import ConfirmationRequiredError, UnknownActionError, quoted
from lab2mqtt.fields import Boolean, Parameter, check_arguments, name_hint

Result = Mapping[str, object]
CONFIRM = Parameter(Boolean(), False)


@dataclass(frozen=True)
class Action:
    """Something that can be requested of a device or of the bridge, with its parameters.

    The `@action` decorator makes one from a method.
    """

    run: Callable[..., Awaitable[Result]]
    parameters: Mapping[str, Parameter]
    risk: str | None = None
    """If this is set, the action needs `confirm`, and this text says why."""
    exclusive: bool = True
    """It has the device to itself for as long as it runs."""
    takes_keys: bool = False
    """Undeclared arguments go to it as `keys`, for it to check."""

    def check(self, name: str, given: Mapping[str, object]) -> dict[str, Any]:
        if self.takes_keys:
            keys = {key: value for key, value in given.items() if key not in self.parameters}
            declared = {
                key: value for key, value in given.items() if key not in keys and value is not None
            }
            return check_arguments(self.parameters, declared) | {"keys": keys}
        arguments = check_arguments(self.parameters, given)
        if self.risk and not arguments.pop("confirm"):
            raise needs_confirmation(f"{name} {self.risk}")
        return arguments


def needs_confirmation(reason: str) -> ConfirmationRequiredError:
    return ConfirmationRequiredError(f'{reason}; repeat with "confirm": true', field="confirm")


def action(
    *,
    risk: str | None = None,
    exclusive: bool = True,
    takes_keys: bool = False,
    **parameters: Parameter,
) -> Callable[[Callable[..., Awaitable[Result]]], Action]:
    """Turn a method into an action of the same name."""
    if risk:
        parameters["confirm"] = CONFIRM
    return lambda method: Action(method, parameters, risk, exclusive, takes_keys)


def find_action(actions: Mapping[str, Action], name: str) -> Action:
    if name not in actions:
        raise UnknownActionError(f"unknown action {quoted(name)}; {name_hint(name, actions)}")
    return actions[name]


def actions_of(owner: type) -> dict[str, Action]:
    members = (item for base in reversed(owner.__mro__) for item in vars(base).items())
    return {name: member for name, member in members if isinstance(member, Action)}
