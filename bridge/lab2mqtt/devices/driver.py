"""What every device type has in common, and what each must supply."""

import asyncio
import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Container, Coroutine, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any, ClassVar

from lab2mqtt.bus.line import Line
from lab2mqtt.bus.shapes import Request
from lab2mqtt.entities import LAST_ERROR, Entity, Setting
from lab2mqtt.errors import (
    BridgeError,
    BusyError,
    InternalError,
    InvalidValueError,
    UnknownActionError,
    quoted,
)
from lab2mqtt.fields import Boolean, Number, Object, Parameter, Text, check, check_arguments
from lab2mqtt.hub import Hub
from lab2mqtt.logs import FailureLog
from lab2mqtt.outbox import Outbox
from lab2mqtt.presence import Presence
from lab2mqtt.reporter import Reporter
from lab2mqtt.state_sink import Description, StateSink
from lab2mqtt.store import StoreSection
from lab2mqtt.tasks import Tasks

from .actions import CONFIRM, Action, Result, action, actions_of, find_action
from .ledger import Ledger
from .life_cycle import LifeCycle
from .link import Link
from .measurements import Measurement, Measurements, Shocks
from .profile import DeviceOptions, Profile
from .setting_edits import SettingEdits
from .transaction import Journal, Transactions

BACKUP_FORMAT = 1
_MOST_BEGUN = 256
"""Presses that share one capture do not wait for the link, so its limit does not count them."""
_LOG = logging.getLogger(__name__)

Settings = dict[str, Any]


@dataclass(frozen=True)
class DriverContext:
    """Everything that the bridge gives a driver: its line, its sink, its storage and the rest."""

    line: Line
    sink: StateSink
    presence: Presence
    storage: StoreSection
    measurements: Measurements
    neighbours: Callable[[], Sequence["Driver"]]
    """Every driver on the line, this one included."""
    options_of: Callable[[str], DeviceOptions | None]
    """Any device of the bridge as it is configured, whether or not it runs yet."""
    taken_addresses: Callable[[], Container[int]]
    """The addresses on the line that other devices of this type have, or have claimed."""
    claim_address: Callable[[int], AbstractContextManager[None]]
    """Keeps others from an address while the device moves there. Raises ConflictError."""
    remember_baud_rate: Callable[[int], Awaitable[None]]
    on_change: Callable[[], None]
    """To be called when the device's address or problems have changed."""
    passive: bool = False
    """The driver serves a single action, and must write nothing that was not asked for."""
    may_search: bool = True
    """The driver may look for a silent unit at other baud rates."""
    shocks: Shocks = field(default_factory=Shocks)
    topics: Hub[bytes] = field(default_factory=Hub)
    """Passes on the live messages of any MQTT topic that is watched."""
    ledger: Ledger | None = None
    """Without one, the driver's loads are not recorded."""
    analyses: asyncio.Semaphore = field(default_factory=asyncio.Semaphore)
    """Limits how many analysis processes the bridge's devices run at once."""


class Driver(ABC):
    """The base class of every device type. An instance looks after one configured device.

    A subclass declares its `profile` and `settings`, and implements the abstract methods. The
    bridge polls it, passes it commands and requests, and publishes its entities.
    """

    profile: ClassVar[Profile]
    settings: ClassVar[Sequence[Setting]]
    """Each setting is declared with the widest range that it can ever have."""
    actions: ClassVar[Mapping[str, Action]]

    def __init_subclass__(cls) -> None:
        cls.actions = actions_of(cls)

    def __init__(self, options: DeviceOptions, context: DriverContext) -> None:
        self.options, self.context = options, context
        self.id = options.id
        self.sink, self.storage = context.sink, context.storage
        self.passive = context.passive
        self.link = Link(options.id, context.line)
        self.outbox = Outbox(self.sink, context.presence, self.storage)
        self.reporter = Reporter(
            self.sink, options.report_interval, options.repeat_interval, self.share_reading
        )
        self.life_cycle = LifeCycle(options.id)
        self.journal = Journal(self.storage, self.sink.warn)
        self.transactions = Transactions(self.life_cycle, self.journal)
        self.edits = SettingEdits(self.write_edits, self.begin, self.sink.error)
        self.tasks = Tasks()
        self.problems: set[str] = set()
        self.problem_details: dict[str, str] = {}
        """The explanations that `update_problem` keeps up to date."""
        self.versions: dict[str, str] = {}
        """Any of Description's `firmware`, `hardware` and `serial_number`."""
        self._commands = Tasks()
        self._bug = FailureLog(_LOG)

    # What a device type supplies

    @staticmethod
    @abstractmethod
    def greeting(address: int) -> Request[object]:
        """Return a read-only request whose reply shows that this type is at the address."""

    @classmethod
    def relocated(cls, options: DeviceOptions, storage: StoreSection) -> DeviceOptions:
        """Return the options with the address that the device really has."""
        return options

    @abstractmethod
    def entities(self) -> Sequence[Entity]:
        """Return all of the device's entities, including those of its settings."""

    @abstractmethod
    async def recover(self) -> None:
        """Read whatever may have changed while the device was silent."""

    @abstractmethod
    async def poll(self) -> None: ...

    @abstractmethod
    async def read_settings(self) -> Settings: ...

    @abstractmethod
    async def read_info(self) -> Result: ...

    @abstractmethod
    async def write_settings(self, wanted: Settings, *, save: bool, confirm: bool) -> Result:
        """Read afresh, check all, write. Returns `settings` and the keys `changed`."""

    async def probe(self) -> None:
        await self.link.probe(self.greeting(self.options.address or 0))

    async def heartbeat(self) -> None:
        """This runs between polls that are too far apart to notice a silence in time."""
        await self.poll()

    def start(self) -> None:
        self.describe()

    def missed(self) -> bool:
        """A poll failed. Returns whether the device is plainly there nonetheless."""
        return False

    def availability_changed(self) -> None:
        if not self.link.online:
            self.reporter.start_over()

    def share_reading(self, key: str, value: float | None) -> None:
        """Hand a reading that the reporter was given to the thermostats that use it."""
        source, measurements = f"{self.id}.{key}", self.context.measurements
        if measurements.watching(source):
            entity = next((each for each in self.entities() if each.key == key), None)
            if entity is None or value is None or not math.isfinite(value):
                measurements.publish(source, None)
            else:
                measurements.publish(source, Measurement(value, entity.unit, entity.device_class))

    def begin_wind_down(self, leaving: bool) -> None:  # noqa: B027 - optional
        """No more commands will come, though some may still run. `life_cycle` says why.

        With `leaving`, nothing will look after the device from now on. If a stop overtakes an
        edit, this is called again.
        """

    async def wind_down(self, *, leaving: bool) -> None:  # noqa: B027 - optional
        """Use the device a last time. Its commands have ended, and the line is still open."""

    async def write_edits(self, wanted: Settings) -> None:
        """Write what was set on entities: each key's latest value, in the order they came."""
        async with self.link.command():
            await self.write_settings(wanted, save=True, confirm=False)

    async def stop(self) -> None:
        self.link.online = False
        await self._commands.close()
        await self.tasks.close()

    def set(self, key: str, payload: str) -> None:
        """Begin a command. A refusal is raised; a later failure goes to the sink."""
        settable = {each.key for each in self.entities() if each.category == "config"}
        setting = next((each for each in self.settings if each.key == key), None)
        if setting is None or key not in settable:
            raise UnknownActionError(f"{self.id} has no {quoted(key)} that can be set")
        value = check(key, setting.field, payload)
        self.link.require_online()
        self.edits.put(key, value)

    # What a device type gets

    def describe(self) -> None:
        self.sink.describe(self.description(self.options, self.entities(), self.versions))

    @classmethod
    def description(
        cls, options: DeviceOptions, entities: Sequence[Entity], versions: Mapping[str, str]
    ) -> Description:
        maker, model = cls.profile.manufacturer, cls.profile.model
        shown, repeats = (*entities, LAST_ERROR), bool(options.repeat_interval)
        return Description(
            options.name, maker, model, shown, options.area, repeats=repeats, **versions
        )

    def set_problem(self, problem: str, explanation: str | None) -> None:
        """An explanation raises the problem; None ends it."""
        if bool(explanation) == (problem in self.problems):
            return
        self.problems ^= {problem}
        self.sink.warn_while(problem, explanation)
        if not explanation:
            _LOG.info("%s: the problem '%s' is over", self.id, problem.replace("_", " "))
        self.context.on_change()

    def update_problem(self, problem: str, explanation: str | None) -> None:
        """Like `set_problem`, but a new explanation of a problem that stands is shown too."""
        before = self.problem_details.pop(problem, None)
        if explanation:
            self.problem_details[problem] = explanation
        if explanation and before not in (None, explanation):
            self.sink.warn_while(problem, explanation)
            self.context.on_change()
        self.set_problem(problem, explanation)

    def show_unreadable(self, noun: str, names: Sequence[str]) -> None:
        """Raise the problem `unreadable` for these values, or end it if there are none."""
        explanation = f"the {noun} does not tell its {', '.join(names)}; all else works"
        self.update_problem("unreadable", explanation if names else None)

    def begin(self, key: str, work: Callable[[], Coroutine[object, None, object]]) -> None:
        self.link.require_online()
        if len(self._commands) >= _MOST_BEGUN:
            raise BusyError(f"{_MOST_BEGUN} commands are already waiting for {self.id}")
        self._commands.spawn(f"{self.id} {key}", self.reporting_errors(key, work))

    async def reporting_errors(self, key: str, work: Callable[[], Awaitable[object]]) -> None:
        try:
            with self.life_cycle.working():
                await work()
        except BridgeError as error:
            self.sink.error(key, error)
        except Exception as error:
            self._bug.report_bug(f"{self.id} {key}", error)
            self.sink.error(key, InternalError())

    async def act(self, name: str, given: Mapping[str, object]) -> Result:
        chosen = find_action(self.actions, name)
        arguments = chosen.check(name, given)
        self.life_cycle.require_open()
        with self.life_cycle.working():
            await self.edits.flush()
            if chosen.risk:
                self.life_cycle.protect()
            if not chosen.exclusive:
                return await chosen.run(self, **arguments)
            async with self.link.command():
                return await chosen.run(self, **arguments)

    async def backup(self) -> Result:
        return {
            "format": BACKUP_FORMAT,
            "type": self.profile.name,
            "settings": await self.read_settings(),
            "info": await self.read_info(),
        }

    @action()
    async def get_settings(self) -> Result:
        return await self.backup()

    @action(
        exclusive=False,
        settings=Parameter(Object()),
        save=Parameter(Boolean(), True),
        confirm=CONFIRM,
        format=Parameter(Number(1, 10**6, whole=True), None),
        type=Parameter(Text(), None),
        info=Parameter(Object(), None),
    )
    async def set_settings(
        self, settings: Mapping[str, object], save: bool, confirm: bool, **backup: Any
    ) -> Result:
        if backup.get("format", BACKUP_FORMAT) > BACKUP_FORMAT:
            message = f"this backup has format {backup['format']}, from a newer lab2mqtt"
            raise InvalidValueError(f"{message}; this one reads {BACKUP_FORMAT}", field="format")
        if backup.get("type", self.profile.name) != self.profile.name:
            message = f"this backup is for the type {quoted(backup['type'])}"
            raise InvalidValueError(f"{message}, not {self.profile.name}", field="type")
        parameters = {each.key: Parameter(each.field, None) for each in self.settings}
        wanted = check_arguments(parameters, settings, "setting")
        async with self.link.command():
            return await self.write_settings(wanted, save=save, confirm=confirm)


def outcome_of_writing(before: Settings, after: Settings) -> Result:
    return {"settings": after, "changed": [key for key in after if after[key] != before[key]]}
