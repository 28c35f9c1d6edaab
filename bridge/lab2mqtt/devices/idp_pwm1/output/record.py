"""What the store keeps of one output."""

import voluptuous as vol

from lab2mqtt.devices.ledger import LedgerEntry
from lab2mqtt.store import StoreSection

from ..eeprom import EepromWear
from ..loads import Load
from .control import OutputControl
from .power_on import AUTOSAVE_WRITES, UNSETTLED


class OutputRecord:
    """Reads and writes what the store keeps of an output: its last setting, the level in its
    EEPROM, and its entry in the ledger.
    """

    def __init__(
        self, storage: StoreSection, wear: EepromWear, load: Load, place: str, entry: LedgerEntry
    ) -> None:
        """`place` names the dimmer's port and address."""
        self.wear, self.ledger_entry = wear, entry
        self._storage, self._load = storage, load
        self._setting_key = f"{load.kind}_setting"
        self.last_on: int = storage.get(
            self._setting_key, vol.All(int, vol.Range(1, load.top)), load.top
        )
        self._booking = False
        self.will_outlived: float | None = storage.get("will_outlived", float)
        """The time of Home Assistant's will, if a command came after it."""
        storage.set("will_outlived", None)
        if storage.get("stored_at", str, place) != place:  # it may be another dimmer now
            storage.set("stored_level", None)
        storage.set("stored_at", place)

    @property
    def saved_level(self) -> int | None:
        level: int | None = self._storage.get("stored_level", vol.All(int, vol.Range(-1, 255)))
        return level

    async def book_saving(self) -> None:
        """Store the coming writes, and that the saved level is in doubt. Raises StorageError."""
        self._booking = True
        try:
            self.wear.book(AUTOSAVE_WRITES)
            await self._storage.commit(stored_level=UNSETTLED)
        finally:
            self._booking = False

    def update(self, control: OutputControl) -> None:
        storage, power_on = self._storage, control.power_on
        if not (self._booking or power_on.is_saving):
            storage.set("stored_level", power_on.saved)
            if power_on.autosave_is_off:
                self.wear.book(0)
        if control.last_on != self.last_on:
            self.last_on = control.last_on
            # An automation may change a heater every minute, and a heater has no bare ON.
            storage.set(
                self._setting_key, control.last_on, 600 if self._load.kind == "heater" else 1
            )

    def keep_will_outlived(self, since: float) -> None:
        """Keep this for the output that replaces this one after an edit."""
        self._storage.set("will_outlived", since)

    def keep_kind(self) -> bool:
        """Store the kind of load, and tell whether it has just become a heater."""
        kind, before = self._load.kind, self._storage.get("load", str)
        self._storage.set("load", kind)
        return kind == "heater" and before not in (None, kind)
