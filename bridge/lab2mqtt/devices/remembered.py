"""The settings that a device's unit last saved, which the bridge can give to its replacement."""

from collections.abc import Collection

import voluptuous as vol

from lab2mqtt.store import StoreSection

from .driver import Settings

_KEY = "remembered"
_VALUES = {str: vol.Any(str, int, float)}
_STORED = {vol.Required("type"): str, vol.Required("saved"): _VALUES, "unsaved": _VALUES}


class RememberedSettings:
    """Stores the settings that a unit last saved, and tells in which of them a unit differs.

    A value that the bridge has written without saving it is no difference either.
    """

    def __init__(self, storage: StoreSection, device_type: str) -> None:
        self._storage, self._type = storage, device_type
        stored = storage.get(_KEY, _STORED, {})
        if stored.get("type") != device_type:  # the id has been given to another kind of device
            stored = {}
        self.saved: Settings = stored.get("saved", {})
        self._unsaved: Settings = stored.get("unsaved", {})

    def differing(self, found: Settings) -> list[str]:
        return [
            key
            for key, value in found.items()
            if key in self.saved and value not in (self.saved[key], self._unsaved.get(key))
        ]

    def fill_gaps(self, found: Settings) -> None:
        """Remember the settings of which nothing is known yet, as at the first contact."""
        if gaps := {key: value for key, value in found.items() if key not in self.saved}:
            self.note_saved(gaps)

    def note_written(self, before: Settings, after: Settings, wanted: Collection[str]) -> None:
        """Note a change that is not saved yet, with the settings that have followed from it."""
        changed = {key for key in after if after[key] != before.get(key)}
        own = changed.difference(self.differing(before)).union(wanted)
        self._store(self.saved, self._unsaved | {key: after[key] for key in own & after.keys()})

    def note_saved(self, values: Settings) -> None:
        unsaved = {key: value for key, value in self._unsaved.items() if key not in values}
        self._store(self.saved | values, unsaved)

    def note_all_saved(self, present: Settings) -> None:
        """The unit has saved all its settings. Only those that the bridge has written count.

        So the first change to a replacement does not make the bridge forget the other settings.
        """
        own = {key: value for key, value in present.items() if self._unsaved.get(key) == value}
        self._store(self.saved | own, {})

    def _store(self, saved: Settings, unsaved: Settings) -> None:
        self.saved, self._unsaved = saved, unsaved
        if saved:
            self._storage.set(_KEY, {"type": self._type, "saved": saved, "unsaved": unsaved}, 0)
