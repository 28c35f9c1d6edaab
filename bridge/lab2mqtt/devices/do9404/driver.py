"""The DO 9404's driver."""

import asyncio
import json
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from itertools import cycle

from lab2mqtt.bus.shapes import Request
from lab2mqtt.devices.actions import Result, action, needs_confirmation
from lab2mqtt.devices.driver import Driver, Settings, Surroundings, outcome_of_writing
from lab2mqtt.devices.link import Preempted
from lab2mqtt.devices.measurements import Measurement
from lab2mqtt.devices.options import DeviceOptions
from lab2mqtt.devices.supervisor import HEARTBEAT
from lab2mqtt.devices.transaction import Step, write_all
from lab2mqtt.entities import Entity
from lab2mqtt.errors import BridgeError, InvalidValueError, NoReplyError, RefusedError, StorageError
from lab2mqtt.fields import Parameter, Text
from lab2mqtt.files import write_atomically

from . import protocol
from .channel import Channel
from .entities import ALARM_RELAY, SETTINGS, channel_entities
from .profile import PROFILE
from .protocol import Function
from .relays import alarm_relay
from .setup import CHANNELS, PLACES, as_settings, key_of, physical, wanted_setup
from .write_order import writes_between

_PARAMETER_CHECK = 1.0
"""One parameter is read again so often, in case a change went by without a silence."""
_LONGEST_GAP = HEARTBEAT + 2
"""A long action at a low baud rate keeps the readings away for longer."""


class Regulator(Driver):
    profile = PROFILE
    settings = tuple(SETTINGS.values())

    def __init__(self, options: DeviceOptions, surroundings: Surroundings) -> None:
        super().__init__(options, surroundings)
        self._channels = {number: Channel(number, self) for number in CHANNELS}
        self._enabled = [channel for channel in self._channels.values() if channel.enabled]
        self._to_check = cycle(
            [(each, function) for function in Function for each in self._enabled]
        )
        self._clock = asyncio.get_running_loop().time
        self._checked_at = self._measured_at = 0.0
        self._ending = False

    @staticmethod
    def greeting(address: int) -> Request[object]:
        return protocol.identity("type")

    def entities(self) -> Sequence[Entity]:
        entities = [
            entity
            for each in self._enabled
            for entity in channel_entities(
                each.number, each.options, each.setup.get(Function.DECIMALS)
            )
        ]
        return [*entities, ALARM_RELAY]

    # Watching

    async def recover(self) -> None:
        self.missed()
        if not self.link.online:
            await self._read_versions()
        for channel in self._enabled:
            await channel.read_setup()
        self._checked_at = self._clock()

    async def poll(self) -> None:
        await self._measure(report=True)

    async def heartbeat(self) -> None:
        """The relays can only be followed by measuring."""
        await self._measure(report=False)

    def missed(self) -> bool:
        for channel in self._enabled:
            channel.lose_track()
        return False

    def availability_changed(self) -> None:
        super().availability_changed()
        self._tell_watchers(*self._enabled)

    async def wind_down(self, *, leaving: bool) -> None:
        self._ending = True
        self._tell_watchers(*self._enabled)
        await super().wind_down(leaving=leaving)

    def _tell_watchers(self, *channels: Channel) -> None:
        for channel in channels:
            value, options, measurement = channel.value, channel.options, None
            if value is not None and self.link.online and not self._ending:
                measurement = Measurement(value, options.get("unit"), options.get("device_class"))
            self.surroundings.measurements.tell(f"{self.id}.channel_{channel.number}", measurement)

    async def _measure(self, *, report: bool) -> None:
        if self._clock() - self._measured_at > _LONGEST_GAP:
            self.missed()
        for channel in self._enabled:
            channel.show(await channel.measure(), report=report)
            self._tell_watchers(channel)
        self._measured_at = self._clock()
        self.outlet.state("relay_3", alarm_relay([each.in_alarm for each in self._enabled]))
        if not self._enabled:
            await self.probe()
        elif self._clock() - self._checked_at >= _PARAMETER_CHECK * 0.9:
            self._checked_at = self._clock()
            channel, function = next(self._to_check)
            with suppress(Preempted):
                if await channel.read(function) != channel.setup[function]:
                    self.link.distrust()

    async def _read_versions(self) -> None:
        for key, request in (
            ("firmware", protocol.identity("firmware")),
            ("serial_number", protocol.serial_number()),
        ):
            self.versions[key] = await self.link.read(request, self.versions.get(key))
        self.describe()

    # Settings

    async def read_settings(self) -> Settings:
        for channel in self._channels.values():
            await channel.read_setup()
        return self._as_settings()

    async def read_info(self) -> Result:
        info = {key: await self.link.read(protocol.identity(key)) for key in protocol.IDENTITY}
        await self._read_versions()
        return {**info, **self.versions, "baud_rate": self.link.line.connection.baud_rate}

    async def write_settings(self, wanted: Settings, *, save: bool, confirm: bool) -> Result:
        if not save:
            raise InvalidValueError("save must be true: a DO 9404 stores every write", field="save")
        before = await self.read_settings()
        targets, steps = {}, []
        for number, channel in self._channels.items():
            own = {key: value for key, value in wanted.items() if PLACES[key][0] == number}
            targets[number] = wanted_setup(number, channel.setup, own) if own else channel.setup
            for function, old, new in writes_between(channel.setup, targets[number]):
                steps.append(Step(key_of(number, function), old, new))
        scaling = [step.key for step in steps if PLACES[step.key][1] < Function.FIRST_CLOSE]
        if scaling and not confirm:
            raise needs_confirmation(f"changing {scaling[0]} can switch the relays")
        await self._write_all(steps)
        for number, channel in self._channels.items():
            channel.adopt(targets[number])
        with suppress(NoReplyError):  # the next poll will do it
            await self._measure(report=True)
        return outcome_of_writing(before, self._as_settings())

    async def _write_all(self, steps: Sequence[Step]) -> None:
        live = {number: dict(channel.setup) for number, channel in self._channels.items()}

        async def write(key: str, value: int) -> None:
            place = number, function = PLACES[key]
            await self.link.write(protocol.write(*place, value), protocol.read(*place), value, key)
            live[number][function] = value

        def show(key: str, value: int) -> object:
            number, function = PLACES[key]
            return physical(function, {**live[number], function: value})

        try:
            await write_all(steps, write, show)
        except BridgeError:
            self.link.distrust()
            raise

    def _as_settings(self) -> Settings:
        first, second = (as_settings(each.number, each.setup) for each in self._channels.values())
        return first | second

    # Actions

    @action()
    async def dump_setup(self) -> Result:
        return {f"channel_{each}": await self.link.read(protocol.dump(each)) for each in CHANNELS}

    @action(
        risk="overwrites the maker's serial number",
        serial_number=Parameter(Text("[0-9]{6}", "six digits")),
    )
    async def set_serial_number(self, serial_number: str) -> Result:
        order = protocol.set_serial_number(serial_number)
        await self.link.write(order, protocol.serial_number(), serial_number, "serial number")
        await self._read_versions()
        return {"serial_number": serial_number}

    @action(risk="may erase the set-up and switch the relays")
    async def reset(self) -> Result:
        backup = await self.backup()
        path = (
            self.memory.folder / "backups" / f"{self.id}-{datetime.now(UTC):%Y%m%dT%H%M%S%fZ}.json"
        )
        try:
            await asyncio.to_thread(write_atomically, path, json.dumps(backup, indent=2).encode())
        except OSError as error:
            message = f"cannot write the backup {path}: {error.strerror}; nothing was reset"
            raise StorageError(message) from error
        self.link.distrust()
        try:
            accepted = await self.link.ask(protocol.reset())
        except NoReplyError as error:
            message = f"{self.id} did not confirm the reset, which was not repeated; see {path}"
            raise NoReplyError(message) from error
        if not accepted:
            raise RefusedError(f"{self.id} refused to reset")
        return {"backup": backup, "backup_file": str(path)}
