"""One dimmer's output, as its driver and its thermostat use it."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from lab2mqtt.devices.ledger import LedgerEntry
from lab2mqtt.devices.link import Link
from lab2mqtt.devices.profile import DeviceOptions
from lab2mqtt.errors import InvalidValueError, OfflineError
from lab2mqtt.presence import Presence
from lab2mqtt.store import StoreSection

from ..eeprom import EepromWear
from ..loads import Load, OutputCommand
from ..protocol import DimmerRequests
from .control import OutputControl
from .display import OutputDisplay
from .executor import Executor
from .guards import Failsafe
from .power_on import PowerOnLevel
from .record import OutputRecord
from .states import Mode

_TIME_TO_FINISH = 4.0
"""How long a stop keeps trying to switch off."""
_LOG = logging.getLogger(__name__)


class Output:
    """One dimmer's output, as its driver and its thermostat use it.

    It connects the state machine to the line, the store and the published state. It is the
    `Heater` that a thermostat takes.
    """

    def __init__(
        self,
        options: DeviceOptions,
        link: Link,
        storage: StoreSection,
        wear: EepromWear,
        display: OutputDisplay,
        entry: LedgerEntry,
        presence: Presence | None,
    ) -> None:
        """With no `presence`, it serves a single command and writes nothing else."""
        keys, requests = options.extra, DimmerRequests(options.address or 0)
        load = Load.from_keys(keys)
        failsafe = Failsafe(keys["failsafe"], keys["home_assistant_failsafe"])
        if not presence:
            load, failsafe = replace(load, kick_start=0, has_thermostat=False), Failsafe()
        self._id, self._link, self._display, self._presence = options.id, link, display, presence
        self.place = f"{options.port} {options.address}"
        self.power_range = f"{load.min_level} {load.max_level}"
        self._entry, self._record = entry, OutputRecord(storage, wear, load, self.place, entry)
        record = self._record
        power_on = PowerOnLevel(record.saved_level, wear, previous=load.keeps_level)
        self.control = OutputControl(load, power_on, failsafe, record.last_on)
        self.executor = Executor(self.control, link, requests, record, self._changed)
        self._watcher: Callable[[], None] = lambda: None
        self._clock = asyncio.get_running_loop().time
        self._is_in_use = presence is not None
        self._finished = self._is_leaving = False

    @property
    def confirmed_power(self) -> int | None:
        return self.control.shown.setting if self.control.shown else None

    @property
    def shown_power(self) -> int | None:
        return self._display.shown.setting if self._display.shown else None

    def show_power(self) -> None:
        self._display.show(self.control)

    def watch(self, watcher: Callable[[], None]) -> None:
        self._watcher = watcher

    def apply(self) -> None:
        self.executor.advance()
        self._update_ledger()

    def require_online(self) -> None:
        self._link.require_online()

    def start(self) -> None:
        if self._presence:
            self._check_first_level()
            since = self._presence.home_assistant_gone_since
            if since is not None and since == self._record.will_outlived:
                self.control.guards.command_received(since)
            self._presence.watch(self._presence_changed)
            self._presence_changed()

    def parse(self, payload: str) -> OutputCommand:
        """Raises BridgeError for a command that must be refused."""
        command = self.control.load.parse(payload)
        if not self.control.is_off(command):
            self.require_online()
            if not self._presence:
                _refuse_unguarded(command, self.control.load)
        return command

    def accepts_while_stopping(self, payload: str) -> bool:
        """Only an off is accepted, for as long as it can still be written."""
        if self.control.state.mode is Mode.STOPPING and not self._finished:
            with suppress(InvalidValueError):
                return self.control.load.parse(payload).setting == 0
        return False

    def command(self, payload: str) -> None:
        command = self.parse(payload)
        self._is_in_use = True
        if self._link.online:
            self.control.went_online()
        self.control.command(command, self._clock())
        self.apply()

    def switch_off(self, reason: str) -> None:
        self.control.switch_off(reason)
        self.apply()

    async def poll(self) -> None:
        await self.executor.poll(check_autosave=self._is_in_use)
        self._display.level_read(self.control.level)

    def availability_changed(self) -> None:
        if not self._link.online:
            self.control.went_offline(OfflineError(f"{self._id} went offline"), self._clock())
        elif self._is_in_use:
            self.control.went_online()
        self.executor.advance()

    def begin_stopping(self, *, leaving: bool) -> None:
        self._is_leaving = leaving
        self.control.stop(self._clock(), leaving=leaving)
        self.apply()

    def leave_to_duplicate(self) -> None:
        """Write nothing more, since the level is another bridge's business."""
        self.executor.halt()
        if not self._entry.is_inherited:
            self._entry.drop()

    async def finish(self) -> None:
        if self.executor.is_halted:
            return
        try:
            await self.executor.finish(_TIME_TO_FINISH)
        finally:
            self._finished = True
            if self.control.owed_off:
                _LOG.error("%s: off could not be confirmed; the load may still be on", self._id)

    async def send_owed_off(self, patience: float) -> bool:
        self._is_in_use = True
        self.control.power_on.command_received()
        self.control.owe_off()
        self.apply()
        await self.executor.finish(patience)
        is_off = not self.control.owed_off
        if not self._presence:
            if is_off:  # a power cut must not bring the old level back either
                self.control.went_online()
                self.apply()
                await self.executor.finish(_TIME_TO_FINISH)
                is_off = self.control.levels.confirmed == 0  # saving writes the level again
            self.executor.halt()
        return is_off

    async def close(self) -> None:
        if self._presence:
            self._presence.unwatch(self._presence_changed)
        if since := self.control.guards.will_outlived:
            self._record.keep_will_outlived(since)
        await self.executor.close()
        if (levels := self.control.levels).last_read is not None:
            self._entry.note_levels([levels.last_read, *levels.unread])
        self._entry.release(handing_over=not self._is_leaving)

    def _check_first_level(self) -> None:
        """Decide whether the level that the dimmer holds at the start may stay."""
        control, has_become_heater = self.control, self._record.keep_kind()
        if self._entry.is_owed:
            control.owe_off("because it may have been left on")
        elif has_become_heater:
            control.owe_off("because it is now configured as a heater")
        # Any level but the one that the bridge left this heater at means another dimmer.
        known = self._entry.known_levels
        was_left_off = control.guards.is_guarded and self._record.saved_level == 0
        if control.load.restarts_off and (known or was_left_off):
            control.expect_off("because its dimmer came back on", unless=known)

    def _update_ledger(self) -> None:
        """List the load if the next start must switch it off, should the bridge be killed now."""
        if self._is_in_use and not self.executor.is_halted:
            control, owed, entry = self.control, self.control.owed_off, self._entry
            # An automation's off that goes through at once is not worth two writes to the disk.
            matters = control.state.mode is Mode.STOPPING or entry.is_listed
            is_listed = control.must_not_last or bool(owed and (matters or owed.is_in_doubt))
            entry.follow_baud_rate(self._link.line.connection.baud_rate)
            entry.update(is_listed=is_listed, is_owed=owed is not None)
            if not is_listed:
                control.record_cleared()

    def _presence_changed(self) -> None:
        assert self._presence
        gone_since = self._presence.home_assistant_gone_since
        self.control.guards.presence_changed(self._presence.unreachable_since, gone_since)
        self.executor.advance()

    def _changed(self) -> None:
        self._display.update(self.control)
        self._watcher()
        self._record.update(self.control)
        self._update_ledger()


def _refuse_unguarded(command: OutputCommand, load: Load) -> None:
    if load.kind == "heater":
        raise InvalidValueError("no bridge is running to guard it, so a heater takes only off")
    if command.on_time:
        raise InvalidValueError("on_time needs a running bridge", field="on_time")
