"""The IDP-PWM1 dimmer's driver."""

import asyncio
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

from lab2mqtt.bus.shapes import Request
from lab2mqtt.control.record import ThermostatRecord
from lab2mqtt.control.settings import ThermostatConfig
from lab2mqtt.control.thermostat import ANY_TARGET, COMMAND_KEYS, Thermostat
from lab2mqtt.devices.actions import Result, action
from lab2mqtt.devices.driver import DriverContext, Settings, outcome_of_writing
from lab2mqtt.devices.external_temperature import EXTERNAL_KEY, ExternalTemperature
from lab2mqtt.devices.ledger import Ledger
from lab2mqtt.devices.life_cycle import StopReason
from lab2mqtt.devices.measurements import MeasuredTemperature
from lab2mqtt.devices.profile import DeviceOptions
from lab2mqtt.devices.replaceable import AdoptingDriver
from lab2mqtt.devices.transaction import ValueChange
from lab2mqtt.devices.unreadable import RetryPolicy, UnreadableValues
from lab2mqtt.entities import Entity
from lab2mqtt.errors import ConflictError, GarbledReplyError, InvalidValueError, NoReplyError
from lab2mqtt.fields import ByteList, Choice, Parameter, whole_number

from .baud_rate import BaudRateSwitch, move_line
from .eeprom import Autosave, EepromWear
from .entities import OUTPUTS, READINGS, SETTINGS, code_of, physical
from .output.display import OutputDisplay
from .output.output import Output
from .profile import ADDRESSES, PROFILE
from .protocol import MEMORY_SIZE, DimmerRequests
from .search import LineUse, RateSearch, find_new_dimmer
from .thermostat_keys import timeout_advice, unit_of
from .user_memory import UserMemory

_SETTINGS_CHECK = 30.0
_RETRIES = RetryPolicy(6, 6, first_pause=0, longest_pause=0)
_VERSIONS = "versions"
_LEVEL_PROBE_TURN = 4
_CELL = Parameter(whole_number(range(MEMORY_SIZE)))


T = TypeVar("T")


class DimmerDriver(AdoptingDriver):
    """The driver of an IDP-PWM1 dimmer, with its output, its settings and perhaps a thermostat."""

    profile = PROFILE
    settings = SETTINGS

    def __init__(self, options: DeviceOptions, context: DriverContext) -> None:
        super().__init__(options, context)
        link, storage = self.link, self.storage
        self._requests = DimmerRequests(options.address or 0)
        self._wear = EepromWear(storage, self.sink)
        self._autosave = Autosave(link, self._requests)
        self._display = OutputDisplay(self.id, self.sink, self.reporter, self.update_problem)
        presence = None if self.passive else context.presence
        ledger = context.ledger or Ledger(storage.scratch_section())
        self._entry = entry = ledger.claim(options, link.line.connection.baud_rate)
        self._output = Output(options, link, storage, self._wear, self._display, entry, presence)
        self._shock_sensors = [] if self.passive else options.extra.get("off_on_shock", [])
        self._external: ExternalTemperature | None = None
        self._thermostat = self._make_thermostat()
        self._user_memory = UserMemory(link, self._requests, self._wear, self.transactions)
        self._switch = BaudRateSwitch(
            self.id, link, self.life_cycle, storage, self._requests, self._wear
        )
        self._search = RateSearch(
            link, self._requests.address, self.sink, context.remember_baud_rate
        )
        self._unreadable = UnreadableValues(
            link,
            _RETRIES,
            lambda: link.ask_with_retries(self._requests.read("level")),
            on_change=lambda _: self.show_unreadable("dimmer", sorted(self._unreadable.names)),
        )
        self._clock = asyncio.get_running_loop().time
        self._codes: dict[str, int] = {}
        self._settings_read_at = 0.0
        self._restarts_seen = 0

    def _make_thermostat(self) -> Thermostat | None:
        if self.passive:
            return None
        if "thermostat" not in self.options.extra:
            ThermostatRecord(self.storage).forget()
            return None
        config, context = ThermostatConfig(**self.options.extra["thermostat"]), self.context
        if config.is_external:
            self._external = ExternalTemperature(config, self.id, context.topics, context.presence)
        source = self._external or MeasuredTemperature(
            context.measurements, config.sensor, self.id, unit_of(config.sensor, context.options_of)
        )
        return Thermostat(
            config,
            source,
            self._output,
            self.storage,
            self.sink,
            self.reporter,
            self.describe,
            self.set_problem,
        )

    @staticmethod
    def greeting(address: int) -> Request[object]:
        return DimmerRequests(address).versions()

    def entities(self) -> Sequence[Entity]:
        main: tuple[Entity, ...] = (OUTPUTS[self._output.control.load.kind],)
        if self._thermostat:  # which then bears the device's name
            main = (*self._thermostat.entities(), replace(main[0], name="Power"))
        return (*main, *READINGS, *(each.entity() for each in SETTINGS))

    def start(self) -> None:
        super().start()
        self._wear.start()
        for sensor in self._shock_sensors:
            self.context.shocks.watch(sensor, self.id, self._on_shock)
        self._output.start()
        if self._thermostat:
            self._thermostat.start()
            if advice := timeout_advice(self.options, self.context.options_of):
                self.sink.warn_while("sensor_timeout", advice)

    def begin_wind_down(self, leaving: bool) -> None:
        if self.life_cycle.stop_reason is StopReason.DUPLICATE:
            if not self._output.control.has_given_power:
                self._output.leave_to_duplicate()
                return
            leaving = True
        if self._thermostat:
            self._thermostat.begin_stopping()
        self._output.begin_stopping(leaving=leaving)

    async def wind_down(self, *, leaving: bool) -> None:
        await self._output.finish()

    async def stop(self) -> None:
        for sensor in self._shock_sensors:
            self.context.shocks.unwatch(sensor, self.id)
        await self._output.close()
        if self._thermostat:
            await self._thermostat.close()
        await super().stop()

    def may_be_on(self) -> bool:
        return self._output.control.may_be_on

    def switch_off(self, reason: str) -> None:
        self._output.switch_off(reason)
        if self._thermostat:
            self._thermostat.switch_off(reason)

    async def send_owed_off(self, patience: float) -> bool:
        return await self._output.send_owed_off(patience)

    def _on_shock(self, sensor: str) -> None:
        self.switch_off(f"after a shock at {sensor}")

    # Polling

    async def probe(self) -> None:
        try:
            versions = await self._ask_versions()
        except NoReplyError as silence:
            if self._switch.stray_rate:
                await self._switch.recover(self.link)
            elif self.context.may_search:
                await self._search.after_silence(silence, self._line_use)
            else:
                raise
            versions = await self._ask_versions()
        self._switch.finish()
        self._search.on_answered()
        if versions != self.versions:
            self.versions = versions
            self.describe()

    def _line_use(self) -> LineUse:
        neighbours = self.context.neighbours()
        dimmers = [each for each in neighbours if isinstance(each, DimmerDriver)]
        if len(dimmers) < len(neighbours) or any(each._search.has_answered for each in dimmers):
            return LineUse.IN_USE
        return LineUse.SILENT if any(each.remembered.saved for each in dimmers) else LineUse.NEW

    async def _ask_versions(self) -> dict[str, str]:
        request = self._requests.versions()
        # One that has never told its versions may be silent only to that request.
        tries_level = not self.versions and (self.link.failures + 1) % _LEVEL_PROBE_TURN == 0
        if not (tries_level or _VERSIONS in self._unreadable):
            for _ in range(2):  # one #NOK may follow binary traffic
                with suppress(GarbledReplyError):
                    return await self.link.probe(request)
        await self.link.probe(self._requests.read("level"))
        return await self._read(_VERSIONS, request, self.versions) or {}

    async def _read(self, name: str, request: Request[T], expected: T | None) -> T | None:
        """Return None if the dimmer answers, but does not give this value."""
        return await self._unreadable.read(name, request, lambda it: self.link.read(it, expected))

    async def recover(self) -> None:
        await self._entry.find_lasting_port()
        await self.read_settings()

    async def poll(self) -> None:
        await self._output.poll()
        restarts = self._display.restarts + self._output.control.power_on.times_found_on
        overdue = self._clock() - self._settings_read_at >= _SETTINGS_CHECK
        if overdue or restarts != self._restarts_seen:
            await self.read_settings()
            self._restarts_seen = restarts
        if not self._output.control.owes_off:  # or the news of that off would replace the list
            self.compare_settings()

    def availability_changed(self) -> None:
        super().availability_changed()
        self._output.availability_changed()

    # Commands and settings

    def set(self, key: str, payload: str) -> None:
        if self._thermostat and key in COMMAND_KEYS:
            self._thermostat.set(key, payload)
        elif self._external and key == EXTERNAL_KEY:
            self._external.set(payload)
        elif self._thermostat and key == "output":
            self._thermostat.set_manual_power(self._output.parse(payload).setting or 0)
        elif key in (*COMMAND_KEYS, "output") and "thermostat" in self.options.extra:
            self._switch_off_unguarded(key, payload)
        elif key == "output":
            self._output.command(payload)
        else:
            super().set(key, payload)

    def accepts_while_stopping(self, key: str, payload: str) -> bool:
        if self._external and key == EXTERNAL_KEY:
            return True  # a reading moves nothing now, and refusing it would only raise an error
        if self._thermostat and (key, payload.lower()) == ("mode", "off"):
            key, payload = "output", "0"
        return key == "output" and self._output.accepts_while_stopping(payload)

    def _switch_off_unguarded(self, key: str, payload: str) -> None:
        """With no bridge running, off is the only command, and the next start must keep to it."""
        if key != "output" and (key, payload.lower()) != ("mode", "off"):
            raise InvalidValueError("no bridge is running to guard it, so a heater takes only off")
        self._output.command(payload if key == "output" else "0")
        ThermostatRecord(self.storage).switch_off()
        self.sink.state("mode", "off")

    async def read_settings(self) -> Settings:
        for key in (each.key for each in SETTINGS):
            code = await self._read(key, self._requests.read(key), self._codes.get(key))
            if code is None:
                self._codes.pop(key, None)
                self.sink.state(key, None)
            else:
                self._show_setting(key, code)
        self._settings_read_at = self._clock()
        return self.known_settings()

    async def read_info(self) -> Result:
        versions = await self._read(_VERSIONS, self._requests.versions(), self.versions)
        return {
            **(versions or {}),
            "address": self._requests.address,
            "baud_rate": self.link.line.connection.baud_rate,
            "storing": await self._autosave.read(),
            "stored_level": self._output.control.power_on.known,
            **({"unreadable": sorted(names)} if (names := self._unreadable.names) else {}),
        }

    async def write_settings(self, wanted: Settings, *, save: bool, confirm: bool) -> Result:
        before = await self.read_settings()
        codes = {key: code_of(value) for key, value in wanted.items()}
        codes = {key: code for key, code in codes.items() if code != self._codes.get(key)}
        steps = [
            ValueChange(key, self._codes[key], code) for key, code in codes.items() if key in before
        ]
        unsaved = {*self.storage.get("unsaved", [str], []), *codes}
        self.storage.set("unsaved", sorted(unsaved) or None)
        await self._output.executor.switch_autosave_off()
        for key in codes.keys() - before.keys():  # unreadable, so there is no way back
            await self._write(key, codes[key])
        # Tried with storing off first: a delay that cuts the dimmer off must not outlast a restart.
        await self.transactions.write_all(steps, self._write, physical)
        after = self.known_settings()
        self.remembered.note_written(before, after, wanted)
        if save:
            if to_save := unsaved & wanted.keys():
                await self._save(to_save)
                self.storage.set("unsaved", sorted(unsaved - to_save) or None)
            self.remembered.note_saved({key: after[key] for key in wanted})
        return outcome_of_writing(dict.fromkeys(after) | before, after)

    async def _save(self, keys: Iterable[str]) -> None:
        control = self._output.control
        self.life_cycle.protect()
        self._wear.add(autosave=2)
        control.power_on.autosave_sent()
        async with self._autosave.switched_on():
            for key in keys:
                await self._autosave.write_again(key, self._codes[key], self._wear)
        control.power_on.autosave_written(False)

    async def _write(self, key: str, code: int) -> None:
        write, check = self._requests.write(key, code), self._requests.read(key)
        await self.link.write(write, check, code, key, refusals=1)
        self._show_setting(key, code)

    def _show_setting(self, key: str, code: int) -> None:
        self._codes[key] = code
        self.sink.state(key, physical(key, code))

    def known_settings(self) -> Settings:
        return {key: physical(key, code) for key, code in self._codes.items()}

    async def take_over(self, from_address: int) -> None:
        """A DIP switch sets its address, so one at `from_address` is only named in the error."""
        address, taken = self._requests.address, self.context.taken_addresses()
        is_free = from_address in ADDRESSES and from_address not in taken
        other = from_address if is_free and from_address != address else None
        rate = await find_new_dimmer(self.link, address, other)
        self.life_cycle.protect()
        try:
            await self._switch.take_over(rate)
        finally:
            self.switch_off("because a new dimmer was adopted")
            if self.passive and "thermostat" in self.options.extra:
                ThermostatRecord(self.storage).switch_off()

    # Actions

    @action(exclusive=False, target=Parameter(ANY_TARGET, None))
    async def tune(self, target: float | None = None) -> Result:
        if not self._thermostat:
            lacks = "the running bridge" if "thermostat" in self.options.extra else "a thermostat"
            raise ConflictError(f"{self.id} cannot be tuned without {lacks}")
        return {"target": self._thermostat.tune(target)}

    @action(
        exclusive=False, address=_CELL, length=Parameter(whole_number(range(1, MEMORY_SIZE + 1)), 1)
    )
    async def read_memory(self, address: int, length: int) -> Result:
        return {"address": address, "bytes": await self._user_memory.read(address, length)}

    @action(exclusive=False, address=_CELL, bytes=Parameter(ByteList(MEMORY_SIZE)))
    async def write_memory(self, address: int, **content: list[int]) -> Result:
        written = await self._user_memory.write(address, content["bytes"])
        return {"address": address, **content, "written": written}

    @action(
        risk="changes the speed of the port and of every dimmer on it",
        exclusive=False,
        baud_rate=Parameter(Choice(tuple(sorted(PROFILE.baud_rates)))),
    )
    async def set_baud_rate(self, baud_rate: int) -> Result:
        self.link.require_online()
        neighbours = self.context.neighbours()
        dimmers = [each for each in neighbours if isinstance(each, DimmerDriver)]
        if baud_rate != self.link.line.connection.baud_rate:
            switches, remember = (
                [each._switch for each in dimmers],
                self.context.remember_baud_rate,
            )
            await move_line(self.link, neighbours, switches, baud_rate, remember)
        return {"baud_rate": baud_rate, "devices": [each.id for each in dimmers]}
