"""The forms in which `status` prints."""

import json
import time
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Self

import click
from rich.console import Console
from rich.live import Live
from rich.text import Text

from lab2mqtt.entities import LAST_ERROR
from lab2mqtt.mqtt.topics import BRIDGE

from .view import DeviceView, as_object, value_of
from .wording import printable, rows

_ALARMING = ("problems", LAST_ERROR.key)
_EVENTS_ON_SCREEN = 5


@dataclass(frozen=True)
class Snapshot:
    bridge_id: str
    bridge: DeviceView
    devices: Mapping[str, DeviceView]
    everything: bool
    events: Sequence[tuple[str, str, str]] = ()
    outage: str | None = None

    def during(self, outage: str) -> Self:
        devices = {name: replace(view, online=False) for name, view in self.devices.items()}
        return replace(self, devices=devices, events=(), outage=outage)

    def print(self, *, as_json: bool) -> None:
        if as_json:
            click.echo(json.dumps(self.as_json(), indent=2))
        else:
            Console(soft_wrap=True).print(Text("\n").join(self.lines()))

    def as_json(self) -> dict[str, object]:
        devices = {
            name: {
                "online": bool(view.online),
                "states": {key: value_of(state) for key, state in view.present_states().items()},
                "problems": view.problems,
            }
            for name, view in self.devices.items()
        }
        return {"devices": devices}

    def lines(self) -> Iterator[Text]:
        online = sum(bool(each.online) for each in self.devices.values())
        count = "running" if self.everything else f"{online} of {len(self.devices)} devices online"
        yield Text(f"Bridge {self.bridge_id}: {self.outage or count}", "red" if self.outage else "")
        if BRIDGE not in self.devices:
            yield from _table(
                [each for each in rows(self.bridge, everything=False) if each[0] in _ALARMING]
            )
        for name, view in self.devices.items():
            yield Text()
            yield _heading(name, view)
            yield from _table(list(rows(view, everything=self.everything)))

    def facts(self) -> Iterator[tuple[str, str]]:
        yield BRIDGE, self.outage or "online"
        for name, view in self.devices.items():
            yield printable(name), "online" if view.online else "offline"
            table = {"problems": "none"} | dict(rows(view, everything=self.everything))
            yield from ((f"{printable(name)} {label}", value) for label, value in table.items())

    def event_lines(self) -> list[str]:
        return [_stamped(printable(f"{name} {key}: {text}")) for name, key, text in self.events]


def _heading(name: str, view: DeviceView) -> Text:
    info = view.info
    state = ("online", "green") if view.online else ("offline", "red")
    heading = Text.assemble((printable(name), "bold"), ": ", state)
    if "type" in info:
        address = "" if info.get("address") is None else f", address {info['address']}"
        about = f" ({info.get('name')}; {info['type']} on {info.get('port')}{address})"
        heading.append(printable(about), "dim")
    return heading


def _table(entries: Sequence[tuple[str, str]]) -> Iterator[Text]:
    width = max((len(label) for label, _ in entries), default=0)
    for label, value in entries:
        alarming = label in _ALARMING and value != "none"
        yield Text(f"  {label:{width}}  {value}", "yellow" if alarming else "")


def _stamped(text: str) -> str:
    return f"{time.strftime('%Y-%m-%d %H:%M:%S')} {text}"


class Display(AbstractContextManager["Display"]):
    """Shows one snapshot after another."""

    def show(self, snapshot: Snapshot) -> None:
        raise NotImplementedError

    def __exit__(self, *_: object) -> None:
        return None


class JsonLines(Display):
    def __init__(self) -> None:
        self._printed = ""

    def show(self, snapshot: Snapshot) -> None:
        document = snapshot.as_json()
        events = [
            {**as_object(text), "device": name, "key": key} for name, key, text in snapshot.events
        ]
        if (line := json.dumps(document)) != self._printed or events:
            self._printed = line
            click.echo(json.dumps(document | {"events": events}) if events else line)


class ChangeLines(Display):
    def __init__(self) -> None:
        self._printed: dict[str, str] = {}

    def show(self, snapshot: Snapshot) -> None:
        facts = dict(snapshot.facts())
        for label, value in facts.items():
            if self._printed.get(label) != value:
                click.echo(_stamped(f"{label}: {value}"))
        self._printed = facts
        for line in snapshot.event_lines():
            click.echo(line)


class Screen(Display):
    def __init__(self) -> None:
        self._live = Live(auto_refresh=False)
        self._events: deque[str] = deque(maxlen=_EVENTS_ON_SCREEN)

    def show(self, snapshot: Snapshot) -> None:
        self._events += snapshot.event_lines()
        lines = [*snapshot.lines(), *(Text(each, "yellow") for each in self._events)]
        self._live.start()
        self._live.update(Text("\n").join(lines), refresh=True)

    def __exit__(self, *_: object) -> None:
        self._live.stop()
