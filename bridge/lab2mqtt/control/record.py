"""What the store keeps of a thermostat."""

import asyncio
import secrets
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any, get_args

import voluptuous as vol

from lab2mqtt.errors import StorageError
from lab2mqtt.state_sink import RetainedStates, StateSink
from lab2mqtt.store import IN_USE, StoreSection
from lab2mqtt.tasks import Tasks

from .checks import PowerChecks
from .controller import PiController
from .energy_limit import EnergyLimit
from .interfaces import UNITS
from .parameters import Parameters, forget_parameters
from .response_check import PROGRESS, ResponseCheck
from .rise_check import RiseCheck
from .settings import Fault, ThermostatConfig, ThermostatSettings

_THIS_RUN = secrets.token_hex(4)
_NUMBER = vol.Any(int, float)
_SETTINGS = {
    vol.Required("mode"): vol.In(("off", "heat")),
    vol.Required("target"): vol.All(_NUMBER, vol.Range(-10000, 10000)),
    vol.Required("unit"): vol.In(UNITS),
    vol.Required("sensor"): str,
    vol.Required("place"): str,
    vol.Required("fault"): vol.In((None, *get_args(Fault))),
    "fingerprint": {str: vol.Any(str, int)},
    vol.Required("run"): str,
}
_PROGRESS = {
    vol.Required("integral"): vol.All(_NUMBER, vol.Range(0, 100)),
    vol.Required("base"): vol.Maybe(_NUMBER),
    vol.Required("spent"): vol.All(_NUMBER, vol.Range(min=0)),
    "target": vol.Maybe(_NUMBER),
    "rate": vol.All(_NUMBER, vol.Range(min=0)),
}
_SAVE_INTEGRAL_WITHIN = 1800.0
_SAVE_RISE_CHECK_WITHIN = 30.0
"""Even a bridge that keeps crashing must add up the time at full power."""
_LONGEST_SAVE = 1.0
"""A state is shown once it is on the disk, but a stalled disk must not hide it."""
_RESPONSE = "thermostat_response"
_NOTE = "unstored_off"
MISSED_OFF = "the data folder may have missed an off command. Set the mode to heat to go on"
_OUTDATED = "the data folder is older than the state on the broker, as after restoring a backup"


class ThermostatRecord:
    """Reads and writes a thermostat's settings and its controller's progress in the store."""

    def __init__(self, storage: StoreSection) -> None:
        self._storage = storage
        kept = storage.get("thermostat", _SETTINGS)
        self.is_from_this_run = bool(kept) and kept.pop("run") == _THIS_RUN
        self.settings: ThermostatSettings | None = ThermostatSettings(**kept) if kept else None
        self._progress: dict[str, Any] = storage.get("thermostat_progress", _PROGRESS, {})

    @property
    def was_taken_out(self) -> bool:
        """The heater has been missing from the configuration since `heat` was stored."""
        return not self._storage.get(IN_USE, bool, False)

    @property
    def may_lack_an_off(self) -> bool:
        return self._storage.may_be_stale and not self.is_from_this_run

    def controller(self, parameters: Parameters) -> PiController:
        kept = self._progress
        target = kept.get("target", self.settings.target if self.settings else None)
        band, integral_time = parameters.band, parameters.integral_time
        return PiController(band, integral_time, kept.get("integral", 0), target)

    def checks(self, config: ThermostatConfig, unit: str, now: float) -> PowerChecks:
        kept = self._progress
        return PowerChecks(
            RiseCheck(config.rise_time, kept.get("base"), kept.get("spent", 0)),
            ResponseCheck(config.rise_time, self._storage.get(_RESPONSE, PROGRESS)),
            EnergyLimit(unit, kept.get("rate", 0)) if config.is_external else None,
            now,
        )

    def keep(self, settings: ThermostatSettings) -> None:
        self.settings = settings
        self._storage.set(IN_USE, settings.mode == "heat" or None)
        self._storage.set("thermostat", {**asdict(settings), "run": _THIS_RUN}, within=0)

    def switch_off(self) -> None:
        """Store the mode `off` for a thermostat that is not running."""
        if self.settings:
            self.keep(replace(self.settings, mode="off"))

    def keep_progress(self, controller: PiController, checks: PowerChecks) -> None:
        rise, response = checks.rise, checks.response
        kept = {
            "integral": round(controller.integral, 1),
            "base": rise.base if rise.spent else None,
            "spent": round(rise.spent, 2),
            "target": controller.target,
            "rate": checks.energy.rate if checks.energy else 0,
        }
        before, self._progress = self._progress, kept
        rise_check_runs = kept["spent"] != before.get("spent", 0)
        within = _SAVE_RISE_CHECK_WITHIN if rise_check_runs else _SAVE_INTEGRAL_WITHIN
        self._storage.set("thermostat_progress", kept, within)
        within = _SAVE_RISE_CHECK_WITHIN if response.progress_is_urgent else _SAVE_INTEGRAL_WITHIN
        self._storage.set(_RESPONSE, response.progress, within)

    def forget_progress(self) -> None:
        self._progress = {}
        self._storage.set("thermostat_progress", None)
        self._storage.set(_RESPONSE, None)

    def forget(self) -> None:
        """A thermostat that is configured again later must not resume an old `heat`."""
        self._storage.set("thermostat", None, within=0)
        self._storage.set(IN_USE, None)
        self.forget_progress()
        forget_parameters(self._storage)

    async def is_writable(self) -> bool:
        return await self._storage.is_writable()

    async def is_saved_soon(self) -> bool:
        """Try to save the store. The store itself reports a failure."""
        with suppress(StorageError, TimeoutError):
            async with asyncio.timeout(_LONGEST_SAVE):
                await self._storage.commit()
                return True
        return False


class LostOffCheck:
    """Keeps a start from resuming `heat` after an off that the disk did not take.

    A read-only file system cannot record that a write failed. So such an off is noted in a retained
    message on the broker, and a start in `heat` first checks both the disk and the broker. A data
    folder that was restored from a backup also lacks the later offs, and the broker shows that too.
    """

    def __init__(
        self,
        record: ThermostatRecord,
        sink: StateSink,
        tasks: Tasks,
        on_outcome: Callable[[str | None], None],
    ) -> None:
        """`on_outcome` is told, after each part of the check, why an off may be lost, if so."""
        self._record, self._sink, self._tasks = record, sink, tasks
        self._on_outcome = on_outcome
        self._awaited: set[str] = set()
        self._is_noted = False

    @property
    def is_pending(self) -> bool:
        return bool(self._awaited)

    def begin(self, patience: float) -> None:
        """A broker that answers later than `patience` still counts, but is not waited for."""
        self._awaited = {"disk", "broker"}
        self._sink.look_up(self._broker_answered)
        self._tasks.spawn("trying the store", self._try_the_disk(patience))

    async def save(self) -> None:
        """Return once the settings are on the disk, or an off is noted on the broker instead."""
        is_saved, settings = await self._record.is_saved_soon(), self._record.settings
        is_lost = not is_saved and settings is not None and settings.mode == "off"
        if is_lost != self._is_noted:
            self._is_noted = is_lost
            self._sink.state(_NOTE, is_lost or b"")

    async def _try_the_disk(self, patience: float) -> None:
        self._settle("disk", None if await self._record.is_writable() else MISSED_OFF)
        await asyncio.sleep(patience)
        self._settle("broker", None)

    def _broker_answered(self, retained: RetainedStates) -> None:
        settings, doubt = self._record.settings, None
        assert settings
        shown = retained.states.get("mode", settings.mode), retained.number("target")
        if _NOTE in retained.states:
            doubt = MISSED_OFF
        elif retained.is_newer and shown not in (("heat", settings.target), ("heat", None)):
            doubt = _OUTDATED
        else:
            self._record.keep(settings)  # as this run's, so that an edit need not ask again
        self._settle("broker", doubt)

    def _settle(self, part: str, doubt: str | None) -> None:
        self._awaited = set() if doubt else self._awaited - {part}
        self._on_outcome(doubt)
