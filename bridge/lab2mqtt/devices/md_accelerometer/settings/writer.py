"""Changes, saves, recalls and resets the sensor's settings, and keeps its alarms armed."""

from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress

import voluptuous as vol

from lab2mqtt.devices.actions import Result
from lab2mqtt.devices.driver import Settings, outcome_of_writing
from lab2mqtt.devices.remembered import RememberedSettings
from lab2mqtt.devices.transaction import Transactions
from lab2mqtt.errors import NoReplyError, PortError, RefusedError
from lab2mqtt.store import StoreSection

from ..entities import OPTIONS, label
from ..protocol import (
    ALARMS_ON_ANALOG,
    ALARMS_ON_RS485,
    FACTORY_CODES,
    FACTORY_NODE,
    REGISTERS,
    Command,
)
from . import codes
from .registers import Registers, RestartedError

_UNITS = {"shock_threshold": "g", "shock_duration": "ms"}


class AlarmArming:
    """Tracks whether the sensor is armed, which means that it sends its alarms on RS-485.

    The bridge arms it unless the user has chosen an `alarm_output` that leaves RS-485 out.
    """

    def __init__(
        self,
        codes: Mapping[str, int],
        storage: StoreSection,
        publish: Callable[[bool], None],
        set_problem: Callable[[str, str | None], None],
    ) -> None:
        self._codes, self._storage = codes, storage
        self._publish, self._set_problem = publish, set_problem
        self._is_assumed = False
        self.recall_choice()

    @property
    def armed(self) -> bool:
        code = self._codes.get("alarm_output")
        return self._is_assumed if code is None else bool(code & ALARMS_ON_RS485)

    @property
    def is_due(self) -> bool:
        """Whether to arm it. If `alarm_output` cannot be read, it may have been lost any time."""
        return not (self._is_declined or self._codes.get("alarm_output", 0) & ALARMS_ON_RS485)

    @property
    def armed_code(self) -> int:
        """The `alarm_output` that arms the sensor, and takes no alarms from the analog output."""
        shows_alarms = self._codes.get("analog_behavior", 0) != 0
        return self._codes.get("alarm_output", ALARMS_ON_ANALOG * shows_alarms) | ALARMS_ON_RS485

    @property
    def _is_declined(self) -> bool:
        return self._choice in ("off", "analog")

    def publish(self) -> None:
        self._publish(self.armed)
        if self.armed:
            self._set_problem("alarms_disarmed", None)
        elif self._is_declined:
            explanation = f"{label('alarm_output')} is not rs485 or both, so no shock is reported"
            self._set_problem("alarms_disarmed", explanation)

    def assume_armed(self) -> None:
        self._is_assumed = True
        self.publish()

    def on_refused(self) -> None:
        explanation = "the sensor does not let its alarms be switched on, so no shock is reported"
        self._set_problem("alarms_disarmed", explanation)

    def choose(self, alarm_output: str | None) -> None:
        """Note the user's choice. None leaves it to the bridge again."""
        self._choice = alarm_output
        self.publish()

    def save_choice(self) -> None:
        self._storage.set("alarm_output", self._choice, within=0)

    def recall_choice(self) -> None:
        self._choice = self._storage.get("alarm_output", vol.In(OPTIONS["alarm_output"]))


class SettingsWriter:
    """Changes the sensor's settings, and knows whether they differ from those in its flash.

    No command reads the flash, so the saved codes are noted before the first unsaved write.
    """

    def __init__(
        self,
        registers: Registers,
        arming: AlarmArming,
        storage: StoreSection,
        remembered: RememberedSettings,
        transactions: Transactions,
        before_range_changes: Callable[[], Awaitable[None]],
    ) -> None:
        self._registers, self._node, self._link = registers, registers.node, registers.node.link
        self._arming, self._storage, self._transactions = arming, storage, transactions
        self._remembered, self._before_range_changes = remembered, before_range_changes
        self._saved: dict[str, int] | None = storage.get("saved_codes", {vol.In(REGISTERS): int})
        """The codes in the flash, or None if they are the ones in use."""

    @property
    def has_unsaved_changes(self) -> bool:
        return self._saved not in (None, self._registers.codes)

    def lasting_settings(self) -> Settings:
        """Return the settings as they were last read, and as they will be once it is armed."""
        present = self._registers.codes
        if self._arming.is_due and "alarm_output" in present:
            present = present | {"alarm_output": self._arming.armed_code}
        return codes.as_settings(present)

    async def read_all(self) -> dict[str, int]:
        current = await self._registers.read_all()
        if not self.has_unsaved_changes:
            self._note_saved(None)
        return current

    async def write(self, wanted: Settings, *, save: bool, flooding: bool) -> Result:
        registers, known = self._registers, {}
        if flooding and wanted.keys() == {"shock_threshold"}:
            # Most exchanges fail until the flood ends, so end it first.
            known = dict(registers.codes)
            self._before_writing(known)
            await registers.write_threshold_in_flood(wanted)
        current = await self.read_all()
        codes.require_readable(wanted, current)
        await self._write_codes(current, codes.wanted_codes(wanted, current))
        if "alarm_output" in wanted:
            self._arming.choose(wanted["alarm_output"])
        before, after = map(codes.as_settings, (current | known, registers.codes))
        self._remembered.note_written(before, after, wanted)
        if save and (self.has_unsaved_changes or self._node.other_address is not None):
            await self.save()
        elif save:
            self._mark_all_saved()
        return outcome_of_writing(before, after)

    async def save(self) -> None:
        """Nothing shows whether a save has happened, and a second one does no harm."""
        try:
            await self._node.send_flash_command(Command.SAVE)
        except (NoReplyError, PortError) as error:  # a long silence makes the line reconnect
            message = "the sensor did not confirm saving, so a power cut may undo its new settings"
            raise NoReplyError(message) from error
        self._mark_all_saved()

    async def recall(self) -> None:
        await self._before_range_changes()
        self._link.request_resync()
        await self._node.send_flash_command(Command.RECALL)
        self._note_saved(None)
        self._arming.recall_choice()
        await self.read_all()

    async def factory_reset(self) -> None:
        node, request = self._node, self._node.requests.command(Command.FACTORY_RESET)
        await self._before_range_changes()
        self._link.request_resync()
        if node.address == FACTORY_NODE:
            with suppress(NoReplyError):
                await self._link.ask(request)
            await node.find(FACTORY_NODE)
        else:
            await node.move(FACTORY_NODE, request)
        if not (await self._registers.read_all()).items() <= FACTORY_CODES.items():
            raise RefusedError("the sensor did not return to its factory settings")
        self._arming.choose(None)
        self._mark_all_saved()
        self._remembered.note_saved(self.lasting_settings())

    async def arm(self) -> None:
        """Arm the sensor and save that, unless other unsaved changes would be saved with it."""
        code = self._arming.armed_code
        if "alarm_output" not in self._registers.codes:
            # It cannot be read back, so the acknowledgement has to do.
            await self._link.ask_with_retries(self._node.requests.set("alarm_output", code))
            self._arming.assume_armed()
            return
        had_unsaved_changes = self.has_unsaved_changes
        self._before_writing(self._registers.codes)
        try:
            await self._registers.write("alarm_output", code)
        except RefusedError:
            self._link.needs_resync = False  # it answers, and the next check tries again
            self._arming.on_refused()
            return
        if not had_unsaved_changes:
            with suppress(NoReplyError):
                await self.save()

    async def _write_codes(self, current: codes.Codes, target: codes.Codes) -> None:
        if not (steps := codes.steps_between(current, target)):
            return
        if self._link.online and any(step.key == "full_scale" for step in steps):
            await self._before_range_changes()

        def physical(key: str, code: int) -> object:
            # The old threshold's code belongs to the old range.
            in_use = current if code == current[key] else self._registers.codes
            value = codes.physical(key, code, in_use.get("full_scale", 0))
            return value if key in OPTIONS else f"{value:g} {_UNITS[key]}"

        self._before_writing(current)
        try:
            await self._transactions.write_all(steps, self._registers.write, physical)
        except RestartedError:
            await self.recall()
            message = "the sensor restarted in the meantime, and has its saved settings; try again"
            raise NoReplyError(message) from None

    def _before_writing(self, current: codes.Codes) -> None:
        if self._saved is None:
            self._note_saved(dict(current))

    def _mark_all_saved(self) -> None:
        self._note_saved(None)
        self._node.mark_saved()
        self._arming.save_choice()
        self._remembered.note_all_saved(self.lasting_settings())

    def _note_saved(self, saved: dict[str, int] | None) -> None:
        self._saved = saved
        self._storage.set("saved_codes", saved, within=0)
