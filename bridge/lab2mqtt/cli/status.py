"""`lab2mqtt status`, and the forms in which it prints."""

import asyncio
import json
import logging
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import click
from rich.console import Console
from rich.live import Live
from rich.text import Text

from lab2mqtt.bus.transport.port_names import identity
from lab2mqtt.config.model import Config
from lab2mqtt.entities import LAST_ERROR
from lab2mqtt.errors import BridgeError, OfflineError
from lab2mqtt.mqtt.connection.client import BrokerError
from lab2mqtt.mqtt.topics import BRIDGE
from lab2mqtt.service.calling import NoBridgeError, call_through_bridge

from .common import (
    complete_device_or_bridge,
    explain_silence,
    file_option,
    load_for_bridge,
    reporting_errors,
    require_id,
)
from .live.view import DeviceView, as_object, printable, rows, value_of
from .live.watch import BridgeWatch, watching

_HIGHLIGHTED = ("problems", LAST_ERROR.key)
_EVENTS_ON_SCREEN = 5
_REDRAW_PAUSE = 0.1
_RETRY_PAUSE = 2.0
_CAUSE_TIMEOUT = 5.0


@dataclass(frozen=True)
class Snapshot:
    """The bridge and its devices at one moment, with the events since the last snapshot."""

    bridge_id: str
    bridge: DeviceView
    devices: Mapping[str, DeviceView]
    everything: bool
    events: Sequence[tuple[str, str, str]] = ()
    outage: str | None = None

    def during(self, outage: str) -> Self:
        """Return this snapshot with all devices offline, and the outage as the reason."""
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
                [each for each in rows(self.bridge, everything=False) if each[0] in _HIGHLIGHTED]
            )
        for name, view in self.devices.items():
            yield Text()
            yield _heading(name, view)
            yield from _table(list(rows(view, everything=self.everything)))

    def facts(self) -> Iterator[tuple[str, str]]:
        """List each label with its value, so that two snapshots can be compared."""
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
        highlighted = label in _HIGHLIGHTED and value != "none"
        yield Text(f"  {label:{width}}  {value}", "yellow" if highlighted else "")


def _stamped(text: str) -> str:
    return f"{time.strftime('%Y-%m-%d %H:%M:%S')} {text}"


class _JsonLines:
    """Prints a line of JSON for each change."""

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


class _ChangeLines:
    """Prints a time-stamped line for each value that has changed."""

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


class _Screen:
    """Redraws all values in place on a terminal."""

    def __init__(self, live: Live) -> None:
        self._live = live
        self._events: deque[str] = deque(maxlen=_EVENTS_ON_SCREEN)

    def show(self, snapshot: Snapshot) -> None:
        self._events += snapshot.event_lines()
        lines = [*snapshot.lines(), *(Text(each, "yellow") for each in self._events)]
        self._live.start()
        self._live.update(Text("\n").join(lines), refresh=True)


@click.command()
@click.argument("device", required=False, shell_complete=complete_device_or_bridge)
@file_option
@click.option("--watch", "follow", is_flag=True, help="Follow the changes, until Ctrl+C.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON; with --watch, a line a change.")
def status(device: str | None, file: Path, follow: bool, as_json: bool) -> None:
    """Show the running bridge's devices, values and problems.

    With DEVICE, it also shows that device's settings and diagnostics.
    """
    if device is not None:
        require_id(device, "DEVICE")
    logging.disable(logging.WARNING)
    with reporting_errors(file):
        config, _ = load_for_bridge(file)
        try:
            if follow:
                _follow_until_interrupted(config, device, as_json=as_json)
            else:
                asyncio.run(_read_once(config, device)).print(as_json=as_json)
        except NoBridgeError as error:
            raise BridgeError(explain_silence(config, error)) from error


def _follow_until_interrupted(config: Config, device: str | None, *, as_json: bool) -> None:
    live = Live(auto_refresh=False)
    display = _JsonLines() if as_json else _Screen(live) if sys.stdout.isatty() else _ChangeLines()
    try:
        with suppress(KeyboardInterrupt):
            asyncio.run(_follow(config, device, display.show))
    finally:
        live.stop()


async def _read_once(config: Config, device: str | None) -> Snapshot:
    async with watching(config) as watch:
        snapshot = _snapshot(watch, device)
        if offline := [each for each in snapshot.devices.values() if not each.online]:
            with suppress(BridgeError):
                found = await call_through_bridge(config, BRIDGE, "diagnostics", {}, _CAUSE_TIMEOUT)
                problems = {identity(name): e["problem"] for name, e in found["ports"].items()}
                for view in offline:
                    problem = problems.get(identity(view.info["port"]))
                    view.offline_cause = problem or "no usable answer; the bridge's log has more"
        return snapshot


async def _follow(config: Config, device: str | None, show: Callable[[Snapshot], None]) -> None:
    """Show each change, also across restarts of the bridge and the broker."""
    latest: Snapshot | None = None
    while True:
        try:
            async with watching(config) as watch:
                while watch.lab.bridge.online and not watch.client.closed.is_set():
                    watch.changed.clear()
                    show(latest := _snapshot(watch, device))
                    await asyncio.sleep(_REDRAW_PAUSE)
                    await watch.changed.wait()
                outage = "the bridge is offline" if not watch.client.closed.is_set() else None
        except (OfflineError, BrokerError) as error:
            if latest is None:
                raise
            outage = str(error)
        if latest:
            show(latest.during(outage or "lost the broker"))
        await asyncio.sleep(_RETRY_PAUSE)


def _snapshot(watch: BridgeWatch, device: str | None) -> Snapshot:
    lab = watch.lab
    devices = {device: watch.device(device)} if device else lab.devices
    events = [each for each in lab.events if each[0] in devices]
    lab.events.clear()
    return Snapshot(watch.topics.bridge_id, lab.bridge, devices, device is not None, events)
