"""Whether the sensor sends alarms on RS-485, as it should unless the user has chosen otherwise."""

from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress

import voluptuous as vol

from lab2mqtt.devices.actions import Result
from lab2mqtt.devices.driver import Settings, outcome_of_writing
from lab2mqtt.devices.link import Link
from lab2mqtt.devices.transaction import Transactions
from lab2mqtt.errors import NoReplyError, PortError, RefusedError
from lab2mqtt.store import StoreSection

from ..entities import OPTIONS
from ..node import Node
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


class AlarmArming:
    def __init__(
        self,
        codes: Mapping[str, int],
        storage: StoreSection,
        show: Callable[[bool], None],
        set_problem: Callable[[str, str | None], None],
    ) -> None:
        self._codes, self._storage = codes, storage
        self._show, self._set_problem = show, set_problem
        self._choice: str | None = None
        self._assumed = False
        self.recall_choice()

    @property
    def armed(self) -> bool:
        code = self._codes.get("alarm_output")
        return self._assumed if code is None else bool(code & ALARMS_ON_RS485)

    @property
    def wanted(self) -> bool:
        """A unit that cannot tell its `alarm_output` may have lost it at any time."""
        return not (self._declined or self._codes.get("alarm_output", 0) & ALARMS_ON_RS485)

    @property
    def armed_code(self) -> int:
        """The `alarm_output` that arms it, and takes no alarms from the analog output."""
        shows_alarms = self._codes.get("analog_behavior", 0) != 0
        return self._codes.get("alarm_output", ALARMS_ON_ANALOG * shows_alarms) | ALARMS_ON_RS485

    @property
    def _declined(self) -> bool:
        return self._choice in ("off", "analog")

    def changed(self) -> None:
        self._show(self.armed)
        if self.armed:
            self._set_problem("alarms_disarmed", None)
        elif self._declined:
            explanation = f"alarm_output is {self._choice}, so no shock is reported"
            self._set_problem("alarms_disarmed", explanation)

    def acknowledged(self) -> None:
        """For a unit that cannot tell its `alarm_output`."""
        self._assumed = True
        self.changed()

    def refused(self) -> None:
        self._set_problem("alarms_disarmed", "it does not let its alarms be switched on")

    def choose(self, alarm_output: str | None) -> None:
        """None leaves it to the bridge again."""
        self._choice = alarm_output
        self.changed()

    def save_choice(self) -> None:
        self._storage.set("alarm_output", self._choice, within=0)

    def recall_choice(self) -> None:
        self._choice = self._storage.get("alarm_output", vol.In(OPTIONS["alarm_output"]))


class SavedSettings:
    """No command reads the saved settings, so they are noted before the first unsaved write."""

    def __init__(self, storage: StoreSection) -> None:
        self._storage = storage
        self._saved: dict[str, int] | None = storage.get("saved_codes", {vol.In(REGISTERS): int})

    def is_behind(self, codes: Mapping[str, int]) -> bool:
        """Whether a power cut would change any of these codes."""
        return self._saved is not None and self._saved != codes

    def about_to_write(self, codes: Mapping[str, int]) -> None:
        if self._saved is None:
            self._note(dict(codes))

    def caught_up(self) -> None:
        """The settings in use are the saved ones."""
        self._note(None)

    def _note(self, saved: dict[str, int] | None) -> None:
        self._saved = saved
        self._storage.set("saved_codes", saved, within=0)


class SettingsWriter:
    def __init__(
        self,
        link: Link,
        node: Node,
        registers: Registers,
        saved_settings: SavedSettings,
        arming: AlarmArming,
        transactions: Transactions,
        before_range_changes: Callable[[], Awaitable[None]],
    ) -> None:
        self._link, self._node, self._registers = link, node, registers
        self._saved_settings, self._arming, self._transactions = (
            saved_settings,
            arming,
            transactions,
        )
        self._before_range_changes = before_range_changes

    @property
    def has_unsaved_changes(self) -> bool:
        return self._saved_settings.is_behind(self._registers.codes)

    async def read_all(self) -> dict[str, int]:
        current = await self._registers.read_all()
        if not self.has_unsaved_changes:
            self._saved_settings.caught_up()
        return current

    async def write(self, wanted: Settings, *, save: bool, flooding: bool) -> Result:
        registers = self._registers
        known = dict(registers.codes)
        if flooding and wanted.keys() == {"shock_threshold"}:
            # Every exchange is a gamble until the flood ends, so end it first.
            self._saved_settings.about_to_write(known)
            await registers.write_threshold_in_flood(wanted)
            current = await self.read_all()
            before = current | known
        else:
            before = current = await self.read_all()
        codes.require_readable(wanted, current)
        await self._write_codes(current, codes.wanted_codes(wanted, current))
        if "alarm_output" in wanted:
            self._arming.choose(wanted["alarm_output"])
        if save and (self.has_unsaved_changes or self._node.is_unsaved):
            await self.save()
        elif save:
            self._arming.save_choice()
        return outcome_of_writing(codes.as_settings(before), codes.as_settings(registers.codes))

    async def save(self) -> None:
        """Nothing shows whether a save happened, and a second one does no harm."""
        try:
            await self._node.send_flash_command(Command.SAVE)
        except (NoReplyError, PortError) as error:  # a long silence makes the line reconnect
            message = "the sensor did not confirm saving; its settings hold until it loses power"
            raise NoReplyError(message) from error
        self._saved_settings.caught_up()
        self._node.mark_saved()
        self._arming.save_choice()

    async def recall(self) -> None:
        await self._before_range_changes()
        self._link.request_resync()
        await self._node.send_flash_command(Command.RECALL)
        self._saved_settings.caught_up()
        self._arming.recall_choice()
        await self.read_all()

    async def factory_reset(self) -> None:
        node = self._node
        request = node.requests.command(Command.FACTORY_RESET)
        await self._before_range_changes()
        self._link.request_resync()
        if node.requests.node == FACTORY_NODE:
            with suppress(NoReplyError):
                await self._link.ask(request)
            await node.find(FACTORY_NODE)
        else:
            await node.move(FACTORY_NODE, request)
        if not (await self._registers.read_all()).items() <= FACTORY_CODES.items():
            raise RefusedError("the sensor did not return to its factory settings")
        node.mark_saved()
        self._saved_settings.caught_up()
        self._arming.choose(None)
        self._arming.save_choice()

    async def arm(self) -> None:
        """What is being tried out is not saved along with it."""
        registers, arming = self._registers, self._arming
        if "alarm_output" not in registers.codes:
            await registers.write_unchecked("alarm_output", arming.armed_code)
            arming.acknowledged()
            return
        had_unsaved_changes = self.has_unsaved_changes
        self._saved_settings.about_to_write(registers.codes)
        try:
            await registers.write("alarm_output", arming.armed_code)
        except RefusedError:
            self._link.needs_resync = False  # it answers, and the next check tries again
            arming.refused()
            return
        if not had_unsaved_changes:
            with suppress(NoReplyError):
                await self.save()

    async def _write_codes(self, current: codes.Codes, target: codes.Codes) -> None:
        registers = self._registers
        if not (steps := codes.steps_between(current, target)):
            return
        if any(step.key == "full_scale" for step in steps):
            await self._before_range_changes()

        def show(key: str, code: int) -> object:
            return codes.physical(key, code, registers.codes.get("full_scale", 0))

        self._saved_settings.about_to_write(current)
        try:
            await self._transactions.write_all(steps, registers.write, show)
        except RestartedError:
            await self.recall()
            message = "the sensor restarted in the meantime, and has its saved settings; try again"
            raise NoReplyError(message) from None
