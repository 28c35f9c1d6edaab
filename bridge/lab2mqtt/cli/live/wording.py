"""States as a person reads them."""

import re
from collections.abc import Iterator, Mapping

from lab2mqtt.entities import LAST_ERROR

from .view import DeviceView, value_of

BRIGHTEST = 255
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")


def printable(text: object) -> str:
    """Escape control characters, so that no name or message can steer the terminal."""
    return _CONTROLS.sub(lambda found: repr(found[0])[1:-1], str(text))


def in_words(view: DeviceView, key: str) -> str:
    value = value_of(view.states.get(key, "None"))
    if value is None:
        return "unknown"
    if isinstance(value, dict) and "state" in value:
        return printable(_output(value))
    unit = view.component_of(key).get("unit_of_measurement")
    has_unit = unit and isinstance(value, int | float)
    return printable(f"{view.states[key]} {unit}" if has_unit else view.states[key])


def _output(state: Mapping[str, object]) -> object:
    if isinstance(brightness := state.get("brightness"), int):
        return f"ON, {max(round(100 * brightness / BRIGHTEST), 1)} % (brightness {brightness})"
    return f"ON, {percentage} %" if (percentage := state.get("percentage")) else state["state"]


def rows(view: DeviceView, *, everything: bool) -> Iterator[tuple[str, str]]:
    """Labels and values. Without `everything`, those that Home Assistant puts on a dashboard."""
    if view.offline_cause:
        yield "cause", printable(view.offline_cause)
    if view.problems:
        yield "problems", printable(", ".join(view.problems))
    for key, state in view.present_states().items():
        component = view.component_of(key)
        minor = "entity_category" in component or component.get("enabled_by_default") is False
        if everything or (state != "None" if key == LAST_ERROR.key else not minor):
            no_error = key == LAST_ERROR.key and state == "None"
            yield printable(key), "none" if no_error else in_words(view, key)
