"""`lab2mqtt status`, and the forms in which it prints."""

import asyncio
import json
import logging
import sys
import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterator, Mapping, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

import click
from rich.console import Console
from rich.live import Live
from rich.text import Text

from lab2mqtt.bus.transport.port_names import identity
from lab2mqtt.config.file import load
from lab2mqtt.config.model import Config
from lab2mqtt.entities import LAST_ERROR
from lab2mqtt.errors import BridgeError
from lab2mqtt.mqtt.topics import BRIDGE
from lab2mqtt.service.calling import call_through_bridge

from .common import (
    complete_device_or_bridge,
    direct_option,
    file_option,
    load_for_bridge,
    naming_direct,
    reporting_errors,
    require_id,
    run_until_signal,
)
from .live.direct import reading_ports
from .live.feed import Feed, following
from .live.screen import fit
from .live.view import DeviceView, as_object, printable, rows, value_of

_HIGHLIGHTED = ("problems", LAST_ERROR.key)
_EVENTS_KEPT = 20
_REDRAW_PAUSE = 0.1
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
    direct: bool = False
    time: datetime = field(default_factory=lambda: datetime.now().astimezone())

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
        return {"time": self.time.isoformat(timespec="milliseconds"), "devices": devices}

    def lines(self) -> list[Text]:
        return [line for block in self.blocks() for line in (Text(), *block)][1:]

    def blocks(self) -> Iterator[list[Text]]:
        """List the lines of the bridge, and then those of each device."""
        online = sum(bool(each.online) for each in self.devices.values())
        count = f"{online} of {len(self.devices)} devices online"
        state = self.outage or ("running" if self.everything else count)
        title = f"Bridge {self.bridge_id}: {state}"
        if self.direct:
            title = f"Read directly, with no bridge: {count}"
        own = [] if BRIDGE in self.devices else rows(self.bridge, everything=False)
        troubles = [each for each in own if each[0] in _HIGHLIGHTED]
        yield [Text(title, "red" if self.outage else ""), *_table(troubles)]
        for name, view in self.devices.items():
            yield [_heading(name, view), *_table(list(rows(view, everything=self.everything)))]

    def facts(self) -> Iterator[tuple[str, str]]:
        """List each label with its value, so that two snapshots can be compared."""
        if not self.direct:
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
        if (devices := json.dumps(document["devices"])) != self._printed or events:
            self._printed = devices
            click.echo(json.dumps(document | {"events": events} if events else document))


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
        self._events: deque[str] = deque(maxlen=_EVENTS_KEPT)

    def show(self, snapshot: Snapshot) -> None:
        self._events += snapshot.event_lines()
        content = fit(list(snapshot.blocks()), list(self._events), self._live.console)
        self._live.start()
        self._live.update(content, refresh=True)


@click.command()
@click.argument("device", required=False, shell_complete=complete_device_or_bridge)
@file_option
@direct_option
@click.option("--watch", "follow", is_flag=True, help="Follow the changes, until Ctrl+C.")
@click.option(
    "--json",
    "as_json",
    is_flag=True,
    help="Print JSON. With --watch, print one line for each change.",
)
def status(device: str | None, file: Path, direct: bool, follow: bool, as_json: bool) -> None:
    """Show the running bridge's devices, values and problems.

    With DEVICE, it also shows that device's settings and diagnostics. With --direct, it reads the
    instruments itself, and needs neither a bridge nor a broker.
    """
    if device is not None:
        require_id(device, "DEVICE")
    logging.disable(logging.WARNING)
    with reporting_errors(file):
        query = _Query(load(file) if direct else load_for_bridge(file)[0], device, direct)
        with naming_direct(query.config):
            if follow:
                _follow_until_interrupted(query, as_json=as_json)
            else:
                asyncio.run(_print_once(query, as_json=as_json))


@dataclass(frozen=True)
class _Query:
    """What `lab2mqtt status` was asked to show, and by which way."""

    config: Config
    device: str | None
    direct: bool

    @asynccontextmanager
    async def feed(self) -> AsyncIterator[Feed]:
        names = [self.device] if self.device else []
        source = reading_ports(self.config, names) if self.direct else following(self.config)
        async with source as feed:
            for name in names:
                feed.lab.device(name)  # refuses an unknown one
            yield feed

    def snapshot(self, feed: Feed) -> Snapshot:
        lab, names = feed.lab, [self.device] if self.device else feed.lab.devices
        devices = {name: feed.device(name) for name in names}
        events = [each for each in lab.events if each[0] in devices]
        lab.events.clear()
        everything, outage = self.device is not None, feed.find_outage()
        return Snapshot(
            self.config.id, lab.bridge, devices, everything, events, outage, self.direct
        )


def _follow_until_interrupted(query: _Query, *, as_json: bool) -> None:
    live = Live(auto_refresh=False)
    display = _JsonLines() if as_json else _Screen(live) if sys.stdout.isatty() else _ChangeLines()
    try:
        run_until_signal(_follow(query, display.show))
    finally:
        live.stop()


async def _print_once(query: _Query, *, as_json: bool) -> None:
    async with query.feed() as feed:
        snapshot = query.snapshot(feed)
        offline = [each for each in snapshot.devices.values() if not each.online]
        if offline and not query.direct:
            await _find_causes(query.config, offline)
        snapshot.print(as_json=as_json)


async def _find_causes(config: Config, offline: Sequence[DeviceView]) -> None:
    with suppress(BridgeError):
        found = await call_through_bridge(config, BRIDGE, "diagnostics", {}, _CAUSE_TIMEOUT)
        problems = {identity(name): each["problem"] for name, each in found["ports"].items()}
        for view in offline:
            problem = problems.get(identity(view.info["port"]))
            view.offline_cause = problem or "no usable answer; the bridge's log has more"


async def _follow(query: _Query, show: Callable[[Snapshot], None]) -> None:
    async with query.feed() as feed:
        while True:
            feed.changed.clear()
            show(query.snapshot(feed))
            await asyncio.sleep(_REDRAW_PAUSE)
            await feed.changed.wait()
