"""Chooses the columns of the table, and puts their values into cells. No I/O."""

import csv
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from lab2mqtt.entities import LAST_ERROR
from lab2mqtt.errors import UnknownActionError, quoted
from lab2mqtt.fields import name_hint
from lab2mqtt.mqtt.topics import BRIDGE

from ..live.view import DeviceView, LabView, is_minor, percent_of, printable, value_of

_FORMULA_STARTS = ("=", "+", "-", "@")


@dataclass(frozen=True)
class Column:
    """One state of one device, in the unit that it had when the table began."""

    device: str
    key: str
    unit: str | None

    @property
    def name(self) -> str:
        return f"{self.device}.{self.key}"

    @property
    def title(self) -> str:
        return as_text(f"{self.name} [{self.unit}]" if self.unit else self.name)

    def has_other_unit(self, view: DeviceView) -> bool:
        return bool(view.online and view.component_of(self.key)) and (
            _unit_of(view, self.key) != self.unit
        )

    def cell(self, view: DeviceView) -> str:
        state = view.states.get(self.key, "None")
        if not view.online or self.has_other_unit(view) or (value := value_of(state)) is None:
            return ""
        if isinstance(value, dict) and "state" in value:
            return str(percent_of(value))
        return state if isinstance(value, int | float) else as_text(state)


def choose_columns(lab: LabView, wanted: Sequence[tuple[str, str]]) -> list[Column]:
    """Take pairs of a device and a key. No key means its main values, and no pair all devices."""
    columns: list[Column] = []
    for device, key in wanted or [(each, "") for each in lab.devices]:
        view = lab.device(device)
        keys = view.state_keys()
        if key and key not in keys:
            raise UnknownActionError(
                f"{device} has no value {quoted(key)}{_why_missing(view)}; {name_hint(key, keys)}"
            )
        if not key and device != BRIDGE:
            keys = _main_keys(view, keys)
        columns += (Column(device, each, _unit_of(view, each)) for each in ([key] if key else keys))
    return list(dict.fromkeys(columns))


def as_text(text: str) -> str:
    """Keep a text on one line, and keep a spreadsheet from running it as a formula."""
    return "'" * text.lstrip().startswith(_FORMULA_STARTS) + printable(text)


def as_line(cells: Iterable[str]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(cells)
    return line.getvalue()


def _main_keys(view: DeviceView, keys: Sequence[str]) -> list[str]:
    if not view.components:  # only discovery says which are minor
        return [each for each in keys if each != LAST_ERROR.key]
    return [each for each in view.declared_keys() if not is_minor(view.component_of(each))]


def _unit_of(view: DeviceView, key: str) -> str | None:
    component = view.component_of(key)
    is_dimmed = key == "output" and "load" in view.config
    unit = "%" if is_dimmed else component.get("unit_of_measurement")
    return str(unit) if unit else None


def _why_missing(view: DeviceView) -> str:
    if view.config.get("thermostat") and view.components and "thermostat" not in view.components:
        return " (a thermostat has values only in the running bridge)"
    return ""
