"""Which states the demo shows, and in what words."""

import json
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Self

import click
from rich.console import Console
from rich.live import Live
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

UNKNOWN = "unknown"
WIDEST = 96
REFRESHES_PER_SECOND = 5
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
    key: str
    label: str
    wording: Callable[[str], str] = str

    def text(self, payload: str | None) -> str:
        if payload in (None, "None"):
            return UNKNOWN
        try:
            return self.wording(str(payload))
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
        Row("pitch", "Pitch", _number("°", 1)),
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


class Lines:
    """A line for each change."""

    def __init__(self, names: Mapping[str, str]) -> None:
        self._names = names
        self._failure: BrokenPipeError | None = None
        self._texts: dict[tuple[str, Row], str] = {}
        self._readings = {
            f"{device}/{reading.key}": (device, reading)
            for device, readings in ROWS.items()
            for reading in (AVAILABILITY, *readings)
        }

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def say(self, text: str) -> None:
        try:
            click.echo(text)
        except BrokenPipeError as error:
            self._failure = error

    def check(self) -> None:
        """Raise if nobody reads any more, as after `| head`."""
        if self._failure:
            raise self._failure

    def show(self, path: str, payload: str) -> None:
        if shown := self._readings.get(path):
            device, reading = shown
            text = reading.text(payload)
            starting = shown not in self._texts and text in ("offline", UNKNOWN)
            if not starting and self._texts.get(shown) != text:
                self._texts[shown] = text
                self._changed(self._names[device], reading.label, text)

    def _changed(self, name: str, label: str, text: str) -> None:
        self.say(f"{time.strftime('%X')} {name}: {label}: {text}")


class Panels(Lines):
    """A panel for each device, redrawn in place."""

    def __init__(self, names: Mapping[str, str], console: Console) -> None:
        super().__init__(names)
        self._console = console
        self._live = Live(
            console=console, get_renderable=self._render, refresh_per_second=REFRESHES_PER_SECOND
        )

    def __enter__(self) -> Self:
        self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._live.stop()

    def say(self, text: str) -> None:
        self._console.print(Text(text))

    def _changed(self, name: str, label: str, text: str) -> None:
        pass

    def _render(self) -> Table:
        grid = Table.grid(expand=True)
        grid.width = min(WIDEST, self._console.width)
        grid.add_column(ratio=1)
        grid.add_column(ratio=1)
        devices = list(ROWS)
        for pair in zip(devices[::2], devices[1::2], strict=True):
            rows = max(len(ROWS[device]) for device in pair)
            grid.add_row(*(self._panel(device, rows) for device in pair))
        return grid

    def _panel(self, device: str, rows: int) -> Panel:
        table = Table.grid(expand=True, padding=(0, 1))
        table.add_column(no_wrap=True)
        table.add_column(justify="right", no_wrap=True)
        for reading in ROWS[device]:
            table.add_row(reading.label, self._styled(device, reading))
        title = Text.assemble(
            (self._names[device], "bold"), " ", self._styled(device, AVAILABILITY)
        )
        return Panel(table, title=title, title_align="left", height=rows + 2)

    def _styled(self, device: str, reading: Row) -> Text:
        text = self._texts.get((device, reading), UNKNOWN)
        return Text(text, STYLES.get(text, "bold"))


def choose_display(names: Mapping[str, str]) -> Lines:
    console = Console()
    return Panels(names, console) if console.is_interactive else Lines(names)
