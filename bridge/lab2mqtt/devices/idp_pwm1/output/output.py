"""One dimmer's output, as its driver and its thermostat use it."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress

from lab2mqtt.devices.link import Link
from lab2mqtt.devices.profile import DeviceOptions
from lab2mqtt.errors import InvalidValueError, OfflineError
from lab2mqtt.presence import Presence
from lab2mqtt.store import StoreSection

from ..eeprom import Autosave, EepromWear
from ..loads import Load, OutputCommand
from ..protocol import DimmerRequests
from .control import OutputControl
from .display import OutputDisplay
from .executor import Executor
from .failsafe import Failsafe
from .power_on import PowerOnLevel
from .record import OutputRecord

_TIME_TO_FINISH = 4.0
"""How long a stop keeps trying to switch off."""
_LOG = logging.getLogger(__name__)


class Output:
    """Ties the state machine to the line, the store, the listeners and what is published."""

    def __init__(
        self,
        options: DeviceOptions,
        link: Link,
        storage: StoreSection,
        wear: EepromWear,
        display: OutputDisplay,
        presence: Presence | None,
    ) -> None:
        """With no `audience` it runs one command only, and writes nothing else."""
        keys, requests = options.extra, DimmerRequests(options.address or 0)
        load = Load.from_keys(keys if presence else {**keys, "kick_start": 0})
        self._id, self._link, self.display, self._presence = options.id, link, display, presence
        self.place = f"{options.port} {options.address}"
        self._record = OutputRecord(storage, wear, load, self.place)
        power_on = PowerOnLevel(self._record.saved_level, wear, previous=load.keeps_level)
        failsafe = Failsafe(keys["failsafe"], keys["home_assistant_failsafe"])
        self.control = OutputControl(load, power_on, failsafe, self._record.last_on)
        self.on_news: Callable[[], None] = lambda: None
        autosave = Autosave(link, requests)
        self.executor = Executor(self.control, link, requests, autosave, self._record, self._news)
        self._clock = asyncio.get_running_loop().time
        self._is_in_use = presence is not None
        self._stopping = self._finished = False
        self._has_thermostat = "thermostat" in keys

    def start(self) -> None:
        if self._presence:
            if self._record.off_is_owed:
                self.control.owe_off("because the last run could not")
            since = self._presence.home_assistant_gone_since
            if since is not None and since == self._record.will_outlived:
                self.control.guards.failsafe.commanded_at = since
            self._presence.watch(self._presence_changed)
            self._presence_changed()

    def require_online(self) -> None:
        self._link.require_online()

    def parse(self, payload: str) -> OutputCommand:
        """Raises BridgeError for a command that is not to be taken."""
        order = self.control.load.parse(payload)
        if not self.control.is_off(order):
            self.require_online()
            if not self._presence:
                _refuse_unguarded(order, self.control.load)
        return order

    def takes_while_stopping(self, payload: str) -> bool:
        """Only an off, for as long as it can still be written."""
        if self._stopping and not self._finished:
            with suppress(InvalidValueError):
                return self.control.load.parse(payload).setting == 0
        return False

    def command(self, payload: str) -> None:
        order = self.parse(payload)
        self._is_in_use, self.control.online = True, self._link.online
        self.control.command(order, self._clock())
        self.executor.advance()

    async def look(self) -> None:
        """For a poll."""
        await self.executor.look(at_autosave=self._is_in_use)
        self.display.level_read(self.control.level)

    def availability_changed(self) -> None:
        if self._link.online:
            self.control.online = self._is_in_use
        else:
            self.control.went_offline(OfflineError(f"{self._id} went offline"), self._clock())
        self.executor.advance()

    def begin_stopping(self, *, leaving: bool) -> None:
        self._stopping = True
        self.control.stop(self._clock(), leaving=leaving)
        self.executor.advance()

    async def finish(self) -> bool:
        """Returns False if the load may still be on, though it should not be."""
        try:
            await self.executor.finish(_TIME_TO_FINISH)
        finally:
            self._finished = True
            if self.control.owed_off:
                _LOG.error("%s: off could not be confirmed; the load may still be on", self._id)
        return not self.control.owed_off

    async def switch_off_after_crash(self, *, in_any_case: bool) -> bool:
        if not (
            in_any_case or self.control.guards.failsafe.acts_on_exit or self._record.off_is_owed
        ):
            return True
        self._is_in_use = True
        self.control.owe_off("because the bridge has crashed")
        self.executor.advance()
        return await self.finish()

    async def close(self) -> None:
        if self._presence:
            self._presence.unwatch(self._presence_changed)
        if since := self.control.guards.failsafe.will_outlived:
            self._record.keep_will_outlived(since)
        await self.executor.close()

    def remember_owed_off(self) -> None:
        """Were the bridge killed now, its next start would have to switch off."""
        if self._is_in_use:
            control, owed = self.control, self.control.owed_off
            # An automation's off that goes through at once is not worth two writes to the disk.
            matters = self._stopping or self._has_thermostat or self._record.off_is_owed
            is_owed = owed is not None and (matters or owed.is_in_doubt)
            self._record.owe_off(is_owed or control.must_not_last)

    def _presence_changed(self) -> None:
        assert self._presence
        failsafe = self.control.guards.failsafe
        failsafe.unreachable_since = self._presence.unreachable_since
        failsafe.home_assistant_gone_since = self._presence.home_assistant_gone_since
        self.executor.advance()

    def _news(self) -> None:
        control = self.control
        self.display.update(control)
        self.on_news()
        self._record.update(control)
        self.remember_owed_off()


def _refuse_unguarded(order: OutputCommand, load: Load) -> None:
    if load.kind == "heater":
        raise InvalidValueError("with no bridge running to guard it, a heater takes only off")
    if order.on_time:
        raise InvalidValueError("on_time needs a running bridge", field="on_time")
