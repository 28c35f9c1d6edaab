"""What the store keeps of a thermostat."""

import asyncio
import secrets
from contextlib import suppress
from dataclasses import asdict
from typing import Any

import voluptuous as vol

from lab2mqtt.devices.life_cycle import IN_USE
from lab2mqtt.errors import StorageError
from lab2mqtt.store import StoreSection

from ..thermostat_keys import UNITS, ThermostatConfig
from .controller import PiController
from .rise_check import RiseCheck
from .wishes import ThermostatSettings

_THIS_RUN = secrets.token_hex(4)
_NUMBER = vol.Any(int, float)
_WISHES = {
    vol.Required("mode"): vol.In(("off", "heat")),
    vol.Required("target"): vol.All(_NUMBER, vol.Range(-10000, 10000)),
    vol.Required("unit"): vol.In(UNITS),
    vol.Required("sensor"): str,
    vol.Required("place"): str,
    vol.Required("fault"): vol.In((None, "too_hot", "not_heating")),
    vol.Required("run"): str,
}
_PROGRESS = {
    vol.Required("integral"): vol.All(_NUMBER, vol.Range(0, 100)),
    vol.Required("base"): vol.Maybe(_NUMBER),
    vol.Required("spent"): vol.All(_NUMBER, vol.Range(min=0)),
}
_SAVE_INTEGRAL_WITHIN = 1800.0
_SAVE_STRAIN_WITHIN = 30.0
"""So that a bridge that keeps crashing still adds up the time at full power."""
_LONGEST_SAVE = 1.0
"""A state is shown once it is on the disk, but a stalled disk must not hide it."""


class ThermostatRecord:
    def __init__(self, storage: StoreSection) -> None:
        self._storage = storage
        kept = storage.get("thermostat", _WISHES)
        self.is_from_this_run = bool(kept) and kept.pop("run") == _THIS_RUN
        self.wishes: ThermostatSettings | None = ThermostatSettings(**kept) if kept else None
        self._progress: dict[str, Any] = storage.get("thermostat_progress", _PROGRESS, {})

    @property
    def was_taken_out(self) -> bool:
        """The heater has been missing from the configuration since `heat` was stored."""
        return not self._storage.get(IN_USE, bool, False)

    @property
    def may_lack_an_off(self) -> bool:
        return self._storage.may_be_stale and not self.is_from_this_run

    def progress(self, tuning: ThermostatConfig) -> tuple[PiController, RiseCheck]:
        kept = self._progress
        return (
            PiController(tuning.band, tuning.integral_time, kept.get("integral", 0)),
            RiseCheck(tuning.rise_time, kept.get("base"), kept.get("spent", 0)),
        )

    def keep(self, wishes: ThermostatSettings) -> None:
        self.wishes = wishes
        self._storage.set(IN_USE, wishes.mode == "heat" or None)
        self._storage.set("thermostat", {**asdict(wishes), "run": _THIS_RUN}, within=0)

    def keep_progress(self, controller: PiController, rise: RiseCheck) -> None:
        kept = {
            "integral": round(controller.integral, 1),
            "base": rise.base if rise.spent else None,
            "spent": round(rise.spent, 2),
        }
        before, self._progress = self._progress, kept
        strains = kept["spent"] != before.get("spent", 0)
        within = _SAVE_STRAIN_WITHIN if strains else _SAVE_INTEGRAL_WITHIN
        self._storage.set("thermostat_progress", kept, within)

    def forget_progress(self) -> None:
        self._progress = {}
        self._storage.set("thermostat_progress", None)

    def forget(self) -> None:
        """A thermostat that is configured again later must not resume an old `heat`."""
        self._storage.set("thermostat", None, within=0)
        self._storage.set(IN_USE, None)
        self.forget_progress()

    async def is_writable(self) -> bool:
        return await self._storage.is_writable()

    async def is_saved_soon(self) -> bool:
        """The store itself tells of a failure."""
        with suppress(StorageError, TimeoutError):
            async with asyncio.timeout(_LONGEST_SAVE):
                await self._storage.commit()
                return True
        return False
