"""Switches off the loads in the ledger that no running device looks after."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack
from dataclasses import replace
from itertools import groupby

from lab2mqtt.bus.line import Line
from lab2mqtt.bus.transport.port_names import identity
from lab2mqtt.bus.transport.port_sharing import restoring_settings
from lab2mqtt.config.devices import validate_device
from lab2mqtt.config.lines import find_clash
from lab2mqtt.config.problems import ConfigError
from lab2mqtt.devices.driver import Driver
from lab2mqtt.devices.ledger import LedgerEntry, LoadPlace
from lab2mqtt.devices.life_cycle import StopReason, Switchable
from lab2mqtt.devices.profile import DeviceOptions
from lab2mqtt.tasks import wait_for_event

from .lines import options_for
from .running_devices import RunningDevices

UNCONFIRMED = "the dimmer has not confirmed that it is off"
_LOG = logging.getLogger(__name__)

ConfiguredLine = Callable[[str], tuple[int | None, Sequence[DeviceOptions]]]
"""Gives the baud rate that a port is configured with now, if any, and the devices on it."""


class OffSender:
    """Makes one try at the offs that ledger entries are owed, and drops those that it confirms.

    It uses a line that is open already. Any other port is opened only for the try. Each load gets
    `patience` seconds to answer, and its port `opening_time` to open.
    """

    def __init__(
        self,
        running_devices: RunningDevices,
        configured_line: ConfiguredLine,
        *,
        patience: float,
        opening_time: float,
    ) -> None:
        self._running, self._configured_line = running_devices, configured_line
        self._patience, self._opening_time = patience, opening_time
        self._own_lines: dict[tuple[str, int], Line] = {}

    async def send(self, entries: Sequence[LedgerEntry]) -> dict[LedgerEntry, str]:
        """Return the entries whose loads may still be on, each with the cause."""
        by_port: dict[str, list[LedgerEntry]] = {}
        for entry in sorted(entries, key=_baud_rate):
            by_port.setdefault(identity(entry.place.lasting_port), []).append(entry)
        causes: dict[LedgerEntry, str] = {}

        async def serve(on_port: list[LedgerEntry]) -> None:
            for _, at_one_rate in groupby(on_port, _baud_rate):
                causes.update(await self._send_on_line(list(at_one_rate)))

        await asyncio.gather(*map(serve, by_port.values()))
        return causes

    async def _send_on_line(self, entries: list[LedgerEntry]) -> dict[LedgerEntry, str]:
        causes = {each: cause for each in entries if (cause := self._obstacle(each.place))}
        if not (entries := [each for each in entries if each not in causes]):
            return causes
        lines, place = self._running.lines, entries[0].place
        async with AsyncExitStack() as stack:
            if not (line := lines.find(place.lasting_port)):
                stack.enter_context(restoring_settings(place.lasting_port))
                where = place.lasting_port, place.baud_rate
                known = self._own_lines.get(where)
                line = self._own_lines[where] = lines.reopen(known) if known else lines.open(*where)
                stack.push_async_callback(lines.close, line)
                await line.connection.tried.wait()
            if not await wait_for_event(line.connection.opened, self._opening_time):
                return causes | dict.fromkeys(entries, line.connection.problem)
            confirmed = await asyncio.gather(*(self._switch_off(each, line) for each in entries))
        for entry, is_off in zip(entries, confirmed, strict=True):
            if not is_off:
                causes[entry] = UNCONFIRMED
            elif not entry.is_claimed:
                _LOG.warning("%s: switched off, since it may have been left on", entry.place.device)
                entry.drop()
        return causes

    def _obstacle(self, place: LoadPlace) -> str | None:
        """Say why nothing may be written to this load's line, if so."""
        try:
            device = _options(place)
        except ConfigError as error:
            return f"its entry in the data folder cannot be used: {error.problems[0]}"
        if (driver := self._driver_at(place)) and driver.link.online:
            return None
        rate, devices = self._configured_line(place.lasting_port)
        rate = rate or options_for(place.lasting_port, self._running.config.ports).baud_rate
        if rate not in (None, place.baud_rate):
            return f"{place.port} is now configured for {rate} baud, not {place.baud_rate}"
        if find_clash(device, [each for each in devices if not place.is_at(each)]):
            return f"{place.port} is now configured for another protocol"
        return None

    def _driver_at(self, place: LoadPlace) -> Driver | None:
        return next((each for each in self._running.drivers() if place.is_at(each.options)), None)

    async def _switch_off(self, entry: LedgerEntry, line: Line) -> bool:
        place = entry.place
        if isinstance(driver := self._driver_at(place), Switchable):
            return await driver.send_owed_off(self._patience)
        runner = self._running.start_passive(replace(_options(place), port=place.port), line)
        try:
            driver = runner.driver
            return isinstance(driver, Switchable) and await driver.send_owed_off(self._patience)
        finally:
            await runner.wind_down(StopReason.STOP, leaving=False)


def _baud_rate(entry: LedgerEntry) -> int:
    return entry.place.baud_rate


def _options(place: LoadPlace) -> DeviceOptions:
    keys = {"type": place.type, "port": place.lasting_port, "address": place.address}
    return validate_device(place.device, keys)
