"""The ledgers of stopped bridges with another id in the same data folder.

A load must not be forgotten because the file's `id` was changed, or cannot be read.
"""

from contextlib import suppress
from pathlib import Path

import voluptuous as vol

from lab2mqtt.devices.ledger import STORED_PLACE, Ledger, LedgerEntry, LoadPlace, ledger_storage
from lab2mqtt.errors import ConflictError, StorageError
from lab2mqtt.files import is_locked
from lab2mqtt.store import Store
from lab2mqtt.store_format import decode


class OtherLedgers:
    """Has a copy of each entry in those ledgers, for as long as its own bridge is not running."""

    def __init__(self, store: Store) -> None:
        self._copies, self._folder = Ledger(store.scratch_section()), store.path.parent
        self._sources: dict[LedgerEntry, Path] = {}
        with suppress(OSError):
            for path in sorted(set(self._folder.glob("*.json")) - {store.path}):
                for key, place in _places_in(path).items():
                    self._sources[self._copies.inherit(key, place)] = path
        self._let_go_of_running_bridges()

    @property
    def entries(self) -> list[LedgerEntry]:
        return self._copies.abandoned

    async def synchronize(self) -> None:
        """Take the entries that were dropped here out of their own stores."""
        self._let_go_of_running_bridges()
        for entry in [each for each in self._sources if not each.is_owed]:
            other = Store(self._folder, self._sources.pop(entry).stem)
            with suppress(ConflictError, StorageError):
                other.open()
                ledger_storage(other).set(entry.key, None)
                await other.close()

    def _let_go_of_running_bridges(self) -> None:
        for entry, path in list(self._sources.items()):
            if is_locked(path.with_suffix(".lock")):
                del self._sources[entry]
                entry.drop()


def _places_in(path: Path) -> dict[str, LoadPlace]:
    with suppress(OSError, ValueError, RecursionError, LookupError, TypeError, vol.Invalid):
        loads = decode(path.read_bytes()).snapshot["bridge"]["loads"] if path.is_file() else {}
        return {key: LoadPlace(**STORED_PLACE(each)) for key, each in dict(loads).items()}
    return {}
