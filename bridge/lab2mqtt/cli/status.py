"""`lab2mqtt status`."""

import asyncio
import logging
import sys
from contextlib import suppress
from pathlib import Path

import click

from lab2mqtt.bus.transport.port_names import identity
from lab2mqtt.config.model import Config
from lab2mqtt.errors import BridgeError, OfflineError
from lab2mqtt.mqtt.connection.client import BrokerError
from lab2mqtt.mqtt.topics import BRIDGE
from lab2mqtt.service.calling import NoBridgeError, call_through_bridge

from .common import (
    complete_device_or_bridge,
    file_option,
    load_for_bridge,
    reporting_errors,
    require_id,
)
from .live.displays import ChangeLines, Display, JsonLines, Screen, Snapshot
from .live.watch import Watch, watching
from .routes import explain_silence

_REDRAW_PAUSE = 0.1
_RETRY_PAUSE = 2.0
_CAUSE_TIMEOUT = 5.0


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
                with _display(as_json=as_json) as display, suppress(KeyboardInterrupt):
                    asyncio.run(_follow(config, device, display))
            else:
                asyncio.run(_look(config, device)).print(as_json=as_json)
        except NoBridgeError as error:
            raise BridgeError(explain_silence(config, error)) from error


def _display(*, as_json: bool) -> Display:
    return JsonLines() if as_json else Screen() if sys.stdout.isatty() else ChangeLines()


async def _look(config: Config, device: str | None) -> Snapshot:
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


async def _follow(config: Config, device: str | None, display: Display) -> None:
    """Show each change, also across restarts of the bridge and the broker."""
    latest: Snapshot | None = None
    while True:
        try:
            async with watching(config) as watch:
                while watch.lab.bridge.online and not watch.client.closed.is_set():
                    watch.news.clear()
                    display.show(latest := _snapshot(watch, device))
                    await asyncio.sleep(_REDRAW_PAUSE)
                    await watch.news.wait()
                outage = "the bridge is offline" if not watch.client.closed.is_set() else None
        except (OfflineError, BrokerError) as error:
            if latest is None:
                raise
            outage = str(error)
        if latest:
            display.show(latest.during(outage or "lost the broker"))
        await asyncio.sleep(_RETRY_PAUSE)


def _snapshot(watch: Watch, device: str | None) -> Snapshot:
    lab = watch.lab
    devices = {device: watch.device(device)} if device else lab.devices
    events = [each for each in lab.events if each[0] in devices]
    lab.events.clear()
    return Snapshot(watch.topics.bridge_id, lab.bridge, devices, device is not None, events)
