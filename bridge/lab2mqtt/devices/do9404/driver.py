"""The DO 9404's driver."""

import asyncio
import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime

from lab2mqtt.bus.shapes import Request
from lab2mqtt.devices.actions import Result, action, needs_confirmation
from lab2mqtt.devices.driver import DriverContext, Settings, outcome_of_writing
from lab2mqtt.devices.life_cycle import StopReason
from lab2mqtt.devices.profile import DeviceOptions
from lab2mqtt.devices.replaceable import ReplaceableDriver
from lab2mqtt.entities import Entity
from lab2mqtt.errors import (
    BridgeError,
    ConflictError,
    InvalidValueError,
    NoReplyError,
    OfflineError,
    RefusedError,
    StorageError,
    UnknownActionError,
    quoted,
)
from lab2mqtt.fields import Choice, Parameter, Text, check
from lab2mqtt.files import write_atomically

from . import protocol
from .channel import Channel
from .editor import SetPointEditor
from .entities import ACCEPT_UNIT, SETTINGS, all_entities
from .labels import label_of
from .monitor import Identity, RegulatorMonitor
from .profile import PROFILE, ChannelLayout, layout_of
from .protocol import Function
from .reader import RegulatorReader, tolerant
from .relays import MODES, mode_of
from .setup import CHANNELS, PARAMETERS, as_settings
from .validation import wanted_setup
from .wear import RegulatorWear
from .writer import SetupWriter


class RegulatorDriver(ReplaceableDriver):
    """Drives a DO 9404 regulator: its two channels, its relays and its set-up."""

    profile = PROFILE
    settings = tuple(SETTINGS.values())

    def __init__(self, options: DeviceOptions, context: DriverContext) -> None:
        super().__init__(options, context)
        self._layout, self._identity = layout_of(options.extra), Identity(self.storage)
        labels = self._layout.labels
        self._reader = RegulatorReader(self.link, self.storage, labels, self.sink)
        self._wear = RegulatorWear(self.storage, self.sink, labels, self.set_problem)
        self._monitor = RegulatorMonitor(
            options.name,
            self._layout,
            self._reader,
            self._identity,
            self.sink,
            self.reporter,
            on_change=self._on_change,
            on_reading=self._publish_measurements,
            is_relied_on=lambda channel: bool(self._heaters_on(channel.layout.number)),
        )
        self._writer = SetupWriter(self._reader, self.transactions, labels, self._wear)
        self._editor = SetPointEditor(
            self._monitor, self._writer, self.sink, lambda key: self.edits.put(key, None)
        )
        self._firmware: str | None = None

    @staticmethod
    def greeting(address: int) -> Request[object]:
        return protocol.identity("type")

    def entities(self) -> Sequence[Entity]:
        return list(all_entities(self._layout, self._monitor.setups))

    def start(self) -> None:
        super().start()
        self._wear.start()

    # Polling

    async def recover(self) -> None:
        await self._monitor.recover()
        self._firmware = await self._reader.read_value("firmware", protocol.identity("firmware"))
        self._publish_description()

    async def poll(self) -> None:
        self._wear.check()
        await self._monitor.measure(report=True)
        await self._monitor.check()

    async def heartbeat(self) -> None:
        """Measure between slow polls too, since the relays' states follow from the readings."""
        await self._monitor.measure(report=False)
        await self._monitor.check()

    def missed(self) -> bool:
        self._monitor.forget_relay_states()
        return False

    def availability_changed(self) -> None:
        super().availability_changed()
        self._publish_measurements(*self._monitor.channels.values())
        if not self.link.online:
            self._editor.drop(OfflineError(f"{self.id} went offline"))

    def begin_wind_down(self, leaving: bool) -> None:
        self._publish_measurements(*self._monitor.channels.values())
        if self.life_cycle.stop_reason is StopReason.DUPLICATE:
            self._editor.drop(self.life_cycle.refusal())
        self._editor.hurry()

    def share_reading(self, key: str, value: float | None) -> None:
        """The channels' readings are shared below, with their scales."""

    def _publish_measurements(self, *channels: Channel) -> None:
        is_valid = self.link.online and not self.life_cycle.stop_reason
        for channel in channels:
            measurement = channel.measurement(self._identity.present) if is_valid else None
            self.context.measurements.publish(f"{self.id}.{channel.layout.key()}", measurement)

    def _heaters_on(self, channel: int) -> list[str]:
        return self.context.measurements.watching(f"{self.id}.channel_{channel}")

    def _on_change(self) -> None:
        # The instrument saves every change, also one that is made on its keypad.
        self.remembered.note_saved(as_settings(self._monitor.setups))
        self._publish_description()

    def _publish_description(self) -> None:
        versions = {"serial_number": self._identity.present, "firmware": self._firmware}
        self.versions = {key: text for key, text in versions.items() if text}
        self.describe()
        self.update_problem("unit_changed", self._identity.mismatch)

    # Entities

    def set(self, key: str, payload: str) -> None:
        modes = {each.key("mode"): each for each in self._layout.channels if each.is_thermostat}
        humidifiers = {e.key("humidifier") for e in self._layout.channels if e.is_humidifier}
        if key in self._editor.subjects:
            value = self._editor.parse(key, payload)
            self.link.require_online()
            self._identity.require_accepted()
            self._editor.put(key, value)
        elif key in modes:
            self._check_mode(key, modes[key], payload)
        elif key in humidifiers:
            self._refuse_off(key, check(key, Choice(("on", "off")), payload))
        elif key == ACCEPT_UNIT.key:
            check(key, Choice(("PRESS",)), payload)
            self.begin(key, lambda: self.act(key, {}))
        else:
            raise UnknownActionError(f"{self.id} has no {quoted(key)} that can be set")

    def _check_mode(self, key: str, channel: ChannelLayout, payload: str) -> None:
        """The mode cannot be set. But scenes send the present one, so that one is no error."""
        wanted = check(key, Choice(("off", *MODES)), payload)
        self._refuse_off(key, wanted)
        if wanted != mode_of(channel.pairs, self._monitor.setups.get(channel.number, {})):
            raise ConflictError(
                "The mode cannot be chosen: it follows from where the relays switch on and off. "
                "To reverse a relay, set both of its points together.",
                field=key,
            )

    def _refuse_off(self, key: str, wanted: str) -> None:
        self.link.require_online()
        self._identity.require_accepted()
        if wanted == "off":
            raise ConflictError(
                f"{self.options.name} cannot be switched off from here: a DO 9404 regulates for as "
                "long as it has power. Change its target, or switch it off at its supply.",
                field=key,
            )

    async def write_edits(self, wanted: Settings) -> None:
        """Write the edits that wait in the editor. `wanted` holds only their keys."""
        try:
            async with self.link.command():
                if await self._editor.write(at_once=self.life_cycle.stop_reason is not None):
                    await self._measure_after_change()
        except BridgeError as error:
            self._editor.drop(error)

    async def _measure_after_change(self) -> None:
        with suppress(BridgeError):  # the next poll will do it
            await self._monitor.measure(report=True)

    # Settings

    async def read_settings(self) -> Settings:
        return as_settings(await self._monitor.read_all())

    async def read_info(self) -> Result:
        reader, keys = self._reader, protocol.IDENTITY
        info = {key: await reader.read_value(key, protocol.identity(key)) for key in keys}
        await self._monitor.identify()
        return {
            **info,
            "serial_number": self._identity.present,
            "baud_rate": self.link.line.connection.baud_rate,
            **({"unreadable": dict(reader.unreadable)} if reader.unreadable else {}),
        }

    async def write_settings(self, wanted: Settings, *, save: bool, confirm: bool) -> Result:
        if not save:
            message = "A DO 9404 saves every change, so save must be true."
            raise InvalidValueError(message, field="save")
        return await self._write_setup(wanted, confirm=confirm, accepts_unit=False)

    async def _write_setup(self, wanted: Settings, *, confirm: bool, accepts_unit: bool) -> Result:
        await self._editor.write(at_once=True)  # an older edit must not come after these
        current = await self._monitor.read_all()
        before = as_settings(current)
        # Part of a set-up may go to another unit only if the user knows that it is another.
        if not (before.keys() <= wanted.keys() or accepts_unit):
            self._identity.require_accepted()
        labels = self._layout.labels
        targets = {n: wanted_setup(labels[n], each, wanted) for n, each in current.items()}
        for key, (number, function) in PARAMETERS.items():
            changes = targets[number].get(function) != current[number].get(function)
            if changes and function < Function.FIRST_CLOSE and not confirm:
                stops = (
                    f", and stops the thermostat of {each}" for each in self._heaters_on(number)
                )
                risk = f"can switch the relays{''.join(stops)}"
                raise needs_confirmation(f"changing {label_of(key, labels)} {risk}")
        await self._writer.write(current, targets)
        self._identity.accept()
        self._monitor.apply_setups(targets)
        await self._measure_after_change()
        after = as_settings(targets)
        return outcome_of_writing(dict.fromkeys(after) | before, after)

    async def restore(self, *, confirm: bool) -> Result:
        remembered = self.settings_to_restore()
        await self._monitor.identify()
        if self._identity.mismatch and not confirm:
            raise needs_confirmation(
                "restore_settings overwrites the set-up of another instrument, which can switch "
                "its relays"
            )
        return await self._write_setup(remembered, confirm=confirm, accepts_unit=confirm)

    async def keep(self) -> Settings:
        await self._accept_unit()
        return await self.read_settings()

    async def _accept_unit(self) -> None:
        await self._monitor.identify()
        self._identity.accept()
        self._publish_description()
        await self._measure_after_change()

    # Actions

    async def act(self, name: str, given: Mapping[str, object]) -> Result:
        if name not in ("set_settings", "restore_settings", "reset"):
            return await super().act(name, given)
        with self.life_cycle.working(), self._editor.deferring():
            return await super().act(name, given)

    @action()
    async def dump_setup(self) -> Result:
        return {f"channel_{each}": await self.link.read(protocol.dump(each)) for each in CHANNELS}

    @action()
    async def accept_unit(self) -> Result:
        await self._accept_unit()
        return {"serial_number": self._identity.accepted}

    @action(
        risk="overwrites the maker's serial number, and stops a thermostat that reads this unit",
        serial_number=Parameter(Text("[0-9]{6}", "six digits")),
    )
    async def set_serial_number(self, serial_number: str) -> Result:
        await self._monitor.identify()
        self._identity.require_accepted()
        self._identity.expect(serial_number)
        self._reader.forget("serial_number")
        request, check = protocol.set_serial_number(serial_number), protocol.serial_number()
        self._wear.add("serial_number")
        await self.link.write(request, tolerant(check), serial_number, "serial number")
        await self._monitor.identify()
        return {"serial_number": serial_number}

    @action(risk="may erase the set-up, switch the relays and stop a thermostat that reads it")
    async def reset(self) -> Result:
        await self._editor.write(at_once=True)
        backup = await self.backup()
        self._identity.require_accepted()
        name = f"{self.id}-{datetime.now(UTC):%Y%m%dT%H%M%S%fZ}.json"
        path = self.storage.folder / "backups" / name
        try:
            await asyncio.to_thread(write_atomically, path, json.dumps(backup, indent=2).encode())
        except OSError as error:
            message = f"cannot write the backup {path}: {error.strerror}; nothing was reset"
            raise StorageError(message) from error
        self.link.request_resync()
        self._wear.add("reset")
        try:
            accepted = await self.link.ask(protocol.reset())
        except NoReplyError as error:
            message = (
                f"{self.id} did not confirm the reset, and the bridge did not repeat it. "
                f"Check the set-up. Its backup is {path}"
            )
            raise NoReplyError(message) from error
        if not accepted:
            raise RefusedError(f"{self.id} refused to reset")
        return {"backup": backup, "backup_file": str(path)}
