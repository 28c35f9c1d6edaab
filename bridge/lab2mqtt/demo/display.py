"""Which states the demo shows, in what words, and in what layout."""

import json
import time
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

import click
from rich.console import Console
from rich.live import Live
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

UNKNOWN = "unknown"
WIDEST = 96
REDRAWS = 5  # a second
STYLES = {
    "online": "green",
    "offline": "red",
    "detected": "bold red",
    "alarm": "bold red",
    "closed": "bold cyan",
    UNKNOWN: "dim",
}


@dataclass(frozen=True)
class Row:
    """One value that the demo shows: its entity's key, its label, and how to word its payload."""

    key: str
    label: str
    wording: Callable[[str], str] = str

    def text(self, payload: str) -> str:
        if payload == "None":
            return UNKNOWN
        try:
            return self.wording(payload)
        except (ValueError, LookupError, TypeError):  # anyone may publish anything
            return UNKNOWN


def _number(unit: str, decimals: int) -> Callable[[str], str]:
    return lambda payload: f"{float(payload):z.{decimals}f} {unit}".rstrip()


def _words(on: str, off: str) -> Callable[[str], str]:
    return {"ON": on, "OFF": off}.__getitem__


def _output(key: str, highest: int) -> Callable[[str], str]:
    def wording(payload: str) -> str:
        state = json.loads(payload)
        if state["state"] != "ON":
            return "off"
        return f"on, {max(1, 100 * state[key] / highest):.0f} %"

    return wording


_G = _number("g", 3)
_RELAY = _words("closed", "open")
_FREQUENCY = Row("frequency", "PWM frequency")

ROWS = {
    "pump": (
        Row("acceleration_x", "Acceleration X", _G),
        Row("acceleration_y", "Acceleration Y", _G),
        Row("acceleration_z", "Acceleration Z", _G),
        Row("vibration", "Vibration", _G),
        Row("tilt", "Tilt", _number("°", 1)),
        Row("temperature", "Temperature", _number("°C", 0)),
        Row("shock", "Shock", _words("detected", "clear")),
        Row("shock_count", "Shocks so far", _number("", 0)),
        Row("running", "Machine", _words("running", "stopped")),
        Row("condition", "Condition"),
    ),
    "chamber": (
        Row("channel_1", "Temperature", _number("°C", 1)),
        Row("channel_2", "Humidity", _number("%", 1)),
        Row("target_1", "Target", _number("°C", 1)),
        Row("relay_1", "RL1, heater", _RELAY),
        Row("relay_2", "RL2, chiller", _RELAY),
        Row("relay_4", "RL4, humidifier", _RELAY),
        Row("relay_5", "RL5, dryer", _RELAY),
        Row("relay_3", "RL3, alarm", _words("alarm", "clear")),
    ),
    "lamp": (Row("output", "Light", _output("brightness", 255)), _FREQUENCY),
    "hood_fan": (Row("output", "Fan", _output("percentage", 100)), _FREQUENCY),
    "heat_mat": (
        Row("mode", "Thermostat"),
        Row("target", "Target", _number("°C", 1)),
        Row("output", "Power", _number("%", 0)),
    ),
    "probe": (Row("channel_1", "Temperature", _number("°C", 1)),),
}


AVAILABILITY = Row("availability", "Status")


class Display:
    """Shows the demo's values: in a panel for each device on a terminal, and else as lines."""

    def __init__(self, names: Mapping[str, str]) -> None:
        self._names, self._console = names, Console()
        self._failure: Exception | None = None
        self._texts: dict[tuple[str, Row], str] = {}
        self._panels = self._console.is_interactive
        self._rows = {
            f"{device}/{row.key}": (device, row)
            for device, rows in ROWS.items()
            for row in (AVAILABILITY, *rows)
        }

    def live(self) -> AbstractContextManager[object]:
        """Keep redrawing the panels, if there are any, while the result is entered."""
        if not self._panels:
            return nullcontext()
        return Live(console=self._console, get_renderable=self._render, refresh_per_second=REDRAWS)

    def say(self, text: str) -> None:
        if self._panels:
            self._console.print(Text(text))
            return
        try:
            click.echo(text)
        except (click.exceptions.Exit, click.ClickException) as error:  # see cli/streams.py
            self._failure = error

    def check(self) -> None:
        """Raise if the output can no longer be written, as after `| head` or on a full disk."""
        if self._failure:
            raise self._failure

    def show(self, path: str, payload: str) -> None:
        """Take the new payload of one of the bridge's topics, such as `pump/shock`."""
        if shown := self._rows.get(path):
            device, row = shown
            text = row.text(payload)
            starting = shown not in self._texts and text in ("offline", UNKNOWN)
            if not starting and self._texts.get(shown) != text:
                self._texts[shown] = text
                if not self._panels:
                    self.say(f"{time.strftime('%X')} {self._names[device]}: {row.label}: {text}")

    def _render(self) -> Table:
        grid = Table.grid(expand=True)
        grid.width = min(WIDEST, self._console.width)
        grid.add_column(ratio=1)
        grid.add_column(ratio=1)
        devices = list(ROWS)
        for pair in zip(devices[::2], devices[1::2], strict=True):
            height = max(len(ROWS[device]) for device in pair)
            grid.add_row(*(self._panel(device, height) for device in pair))
        return grid

    def _panel(self, device: str, height: int) -> Panel:
        table = Table.grid(expand=True, padding=(0, 1))
        table.add_column(no_wrap=True)
        table.add_column(justify="right", no_wrap=True)
        for row in ROWS[device]:
            table.add_row(row.label, self._styled(device, row))
        title = Text.assemble(
            (self._names[device], "bold"), " ", self._styled(device, AVAILABILITY)
        )
        return Panel(table, title=title, title_align="left", height=height + 2)

    def _styled(self, device: str, row: Row) -> Text:
        text = self._texts.get((device, row), UNKNOWN)
        return Text(text, STYLES.get(text, "bold"))
