"""Moves a sensor away from the factory's address, if the user agrees, to make room for the next."""

import asyncio
import os
import sys
from collections.abc import Iterator
from contextlib import nullcontext, suppress
from pathlib import Path

import click

from lab2mqtt.config.insertion import LayoutError, Values
from lab2mqtt.config.model import Config
from lab2mqtt.devices.profile import DeviceOptions
from lab2mqtt.devices.registry import PROFILES
from lab2mqtt.errors import BridgeError, OfflineError
from lab2mqtt.mqtt.topics import BRIDGE
from lab2mqtt.service.calling import call_on_port, call_through_bridge
from lab2mqtt.service.claims import is_same_port

from ..common import warn
from ..live.watch import watching
from ..terminal import say
from .devices import (
    SET_ADDRESS,
    NewEntries,
    can_change_address,
    from_bridge,
    from_store,
    with_copied_store,
)
from .user_file import UserFile, uninterrupted

_BRIDGE_TIMEOUT = 60.0
_ONLINE_TIMEOUT = 15.0


class SensorMover:
    """Offers to move the sensors that one scan found, once the file has them.

    A sensor is moved by its own `set_address`, which stores the move before it begins. The file
    follows, so the sensor is never at an address that neither the file nor the store knows.
    """

    def __init__(self, entries: NewEntries) -> None:
        self._entries, self._path = entries, entries.file.path
        self._bridge_runs = entries.existing.bridge_runs
        self._in_file = {*entries.file.config.devices, *entries.devices}
        known = {each.id for each in entries.all_devices()}
        self._not_running = known.difference(entries.existing.running_ids)

    @property
    def needs_reload(self) -> bool:
        """Whether a bridge runs that lacks some of the file's devices."""
        return self._bridge_runs and bool(self._not_running)

    def offer_moves(self) -> list[str]:
        """Ask about each sensor. Return the ports to which the user has connected another."""
        ports = []
        for sensor, target in self._possible_moves():
            if self._ask(sensor, target):
                self._move(sensor, target)
                say(f"If you have another new sensor, connect it to {sensor.port} now.")
                if _agrees("Scan that port again?"):
                    ports.append(sensor.port)
        return ports

    def _possible_moves(self) -> Iterator[tuple[DeviceOptions, int]]:
        """Yield each device that answered at its type's first address, with a free address."""
        devices = self._entries.all_devices()
        for port, findings in self._entries.findings.items():
            line = [each for each in devices if is_same_port(each.port, port)]
            for found in findings.devices:
                addresses = PROFILES[found.type].addresses or ()
                if not can_change_address(found.type) or found.address not in addresses[:1]:
                    continue
                owners = {each.address: each for each in line if each.type == found.type}
                taken = {each.address for each in findings.devices if each.type == found.type}
                free = [each for each in addresses if each not in taken and each not in owners]
                if not (free and (sensor := owners.get(found.address))):
                    continue
                if obstacle := self._obstacle(sensor, free[0], findings.may_be_shared(found)):
                    warn(f"{sensor.id} stays at address {sensor.address}: {obstacle}")
                else:
                    yield sensor, free[0]

    def _obstacle(self, sensor: DeviceOptions, target: int, may_be_shared: bool) -> str | None:
        if may_be_shared:
            return (
                "a second sensor may be there too, and both would move. "
                f"To move {sensor.id}, disconnect every other new sensor, and run init again"
            )
        if sensor.id in self._in_file:
            try:
                UserFile(self._path).config_with(_entry(sensor, target))
            except LayoutError as error:
                return f"{error}, so init could not write another address"
        elif not self._bridge_runs and _belongs_to_another_user(self._entries.file.config.data_dir):
            return "it was added from Home Assistant, and can be moved only while the bridge runs"
        return None

    def _ask(self, sensor: DeviceOptions, target: int) -> bool:
        known = "" if sensor.id in self._entries.devices else ", which you added earlier,"
        say(f"\n{sensor.id}{known} has address {sensor.address} on {sensor.port}.")
        say("Every new sensor has that address, so it must be free before you connect another.")
        if self._bridge_runs and sensor.id in self._not_running:
            say("For the move, the running bridge reloads the file, and applies all changes in it.")
        return _agrees(f"Move {sensor.id} to address {target}?")

    def _move(self, sensor: DeviceOptions, target: int) -> None:
        config = UserFile(self._path).config
        if self._bridge_runs and sensor.id in self._not_running:
            try:
                asyncio.run(self._reload(config, sensor.id))
            except BridgeError as error:
                raise BridgeError(f"{sensor.id} was not moved: {error}") from None
        is_foreign = _belongs_to_another_user(config.data_dir)
        own_store = with_copied_store(config) if is_foreign else nullcontext(config)
        with uninterrupted(), own_store as own:
            try:
                asyncio.run(self._set_address(own, sensor.id, target))
            except BridgeError as error:
                # It may have moved all the same, and then failed to save its new address.
                if asyncio.run(self._address_of(own, sensor.id)) == target:
                    self._write_address(sensor, target)
                raise BridgeError(f"the move of {sensor.id} was not completed: {error}") from None
            self._write_address(sensor, target)
            click.echo(f"Moved {sensor.id} to address {target}.")

    async def _reload(self, config: Config, device: str) -> None:
        """Have the bridge start the file's new devices, and wait until this one is online."""
        result = await call_through_bridge(config, BRIDGE, "reload", {}, _BRIDGE_TIMEOUT)
        self._not_running.clear()
        for warning in result["warnings"]:
            warn(warning)
        async with watching(config) as watch:
            with suppress(TimeoutError):
                async with asyncio.timeout(_ONLINE_TIMEOUT):
                    while not watch.lab.device(device).online:
                        watch.changed.clear()
                        await watch.changed.wait()
                    return
        raise OfflineError("it does not answer the running bridge")

    async def _set_address(self, config: Config, device: str, target: int) -> None:
        arguments = {"address": target, "confirm": True}
        if self._bridge_runs:
            await call_through_bridge(config, device, SET_ADDRESS, arguments, _BRIDGE_TIMEOUT)
        else:
            await call_on_port(config, device, SET_ADDRESS, arguments)

    async def _address_of(self, config: Config, device: str) -> int | None:
        existing = await (from_bridge(config) if self._bridge_runs else from_store(config))
        devices = existing.devices if existing else ()
        return next((each.address for each in devices if each.id == device), None)

    def _write_address(self, sensor: DeviceOptions, address: int) -> None:
        """Only the store has a device that was added from Home Assistant."""
        if sensor.id not in self._in_file:
            return
        try:
            UserFile(self._path).save(_entry(sensor, address), private=False)
        except BridgeError as error:
            raise BridgeError(
                f"{sensor.id} now has address {address}; write that into the file, "
                f"since init could not: {error}"
            ) from None


def _entry(sensor: DeviceOptions, address: int) -> Values:
    return {"devices": {sensor.id: {"address": address}}}


def _belongs_to_another_user(folder: Path) -> bool:
    for each in (folder, *folder.absolute().parents):  # the folder may not have been made yet
        with suppress(OSError):
            return each.stat().st_uid != os.geteuid()
    return True


def _agrees(question: str) -> bool:
    """Ask, with no as the default. A script's answers may end before these last questions."""
    try:
        return click.confirm(click.format_filename(question), err=True)
    except click.Abort as abort:
        if sys.stdin.isatty() or not isinstance(abort.__context__, EOFError):
            raise
        say()
        return False
