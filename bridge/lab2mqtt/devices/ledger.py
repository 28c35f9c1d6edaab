"""The ledger: the stored list of loads that may be on, and must not stay on without the bridge."""

import asyncio
import secrets
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, replace

import voluptuous as vol

from lab2mqtt.bus.transport.local_ports import lasting_name
from lab2mqtt.bus.transport.port_names import identity
from lab2mqtt.errors import StorageError
from lab2mqtt.store import Store, StoreSection

from .profile import DeviceOptions

_LONGEST_SAVE = 5.0


@dataclass(frozen=True)
class LoadPlace:
    """All that is needed to reach a load without the configuration. Its fields are stored keys."""

    device: str
    """The id that it last had. Only messages and `forget_load` go by it."""
    type: str
    port: str
    """The port as the configuration named it."""
    lasting_port: str
    """The name that still leads to its adapter after a reboot."""
    address: int
    baud_rate: int

    def is_at(self, device: DeviceOptions) -> bool:
        alike = (self.type, self.address) == (device.type, device.address)
        return alike and identity(self.lasting_port) == identity(device.port)


def _port_name(name: str) -> str:
    identity(name)  # raises ValueError
    return name


STORED_PLACE = vol.Schema(
    {
        "device": str,
        "type": str,
        "port": str,
        "lasting_port": vol.All(str, _port_name),
        "address": int,
        "baud_rate": vol.All(int, vol.Range(min=1)),
    },
    required=True,
)


def ledger_storage(store: Store) -> StoreSection:
    return store.section("bridge", "loads")


class Ledger:
    """Keeps an entry for each output, and stores those whose load may be on.

    An entry outlives its device and its process. One that is found in the store at the start is
    owed an off. `on_change` is called whenever an off becomes owed, or is no longer.
    """

    def __init__(self, storage: StoreSection) -> None:
        self.on_change: Callable[[], None] = lambda: None
        self._storage = storage
        self.entries: list[LedgerEntry] = []
        for key in storage.names():
            if stored := storage.get(key, STORED_PLACE):
                self.inherit(key, LoadPlace(**stored))

    @property
    def abandoned(self) -> list["LedgerEntry"]:
        """The entries that are owed an off, and that no running device looks after."""
        return [each for each in self.entries if each.is_owed and not each.is_claimed]

    def inherit(self, key: str, place: LoadPlace) -> "LedgerEntry":
        """Add an entry that an earlier run has left."""
        self.entries.append(LedgerEntry(self, self._storage, key, place, is_inherited=True))
        return self.entries[-1]

    def claim(self, device: DeviceOptions, baud_rate: int) -> "LedgerEntry":
        """Give a starting device the entry of its port and address."""
        for entry in self.entries:
            place = entry.place
            if not entry.is_claimed and place.is_at(device) and place.baud_rate == baud_rate:
                break
        else:
            port, address = device.port, device.address or 0
            place = LoadPlace(device.id, device.type, port, port, address, baud_rate)
            entry = LedgerEntry(self, self._storage, secrets.token_hex(4), place)
            self.entries.append(entry)
        entry.claim(device)
        return entry


class LedgerEntry:
    """One output's entry in the ledger. While it is listed, the store holds its place."""

    def __init__(
        self,
        ledger: Ledger,
        storage: StoreSection,
        key: str,
        place: LoadPlace,
        *,
        is_inherited: bool = False,
    ) -> None:
        self.key, self.place = key, place
        self.is_listed = self.is_inherited = is_inherited
        """An inherited entry has been listed ever since an earlier run."""
        self.is_claimed = False
        self.known_levels: frozenset[int] = frozenset()
        """The levels that the output may have had when an edit stopped its device."""
        self._ledger, self._storage = ledger, storage
        self._clock = asyncio.get_running_loop().time
        self.owed_since = self._clock() if is_inherited else None
        self._listed_at = 0
        """The store's sequence number from which on it holds this entry."""

    @property
    def is_owed(self) -> bool:
        return self.owed_since is not None

    def claim(self, device: DeviceOptions) -> None:
        self.is_claimed = True
        self._move(replace(self.place, device=device.id, port=device.port))

    def note_levels(self, levels: Iterable[int]) -> None:
        self.known_levels = frozenset(levels)

    def release(self, *, handing_over: bool) -> None:
        """The device has stopped. With `handing_over`, a successor is about to claim the entry."""
        self.is_claimed = False
        if not handing_over:
            self.known_levels = frozenset()
        if not (self.is_listed or handing_over):
            self.drop()
        self._ledger.on_change()

    def drop(self) -> None:
        """Take the entry out for good: the load is off, or the user has given up on it."""
        self.update(is_listed=False, is_owed=False)
        if self in self._ledger.entries:
            self._ledger.entries.remove(self)

    def update(self, *, is_listed: bool, is_owed: bool) -> None:
        if is_listed != self.is_listed:
            self.is_listed, self.is_inherited = is_listed, False
            self._store()
            self._listed_at = self._storage.sequence
        if is_owed != self.is_owed:
            self.owed_since = self._clock() if is_owed else None
            self._ledger.on_change()

    def follow_baud_rate(self, baud_rate: int) -> None:
        if baud_rate != self.place.baud_rate:
            self._move(replace(self.place, baud_rate=baud_rate))

    async def find_lasting_port(self) -> None:
        """Call this while the device answers, since only then is its adapter surely there."""
        name = await asyncio.to_thread(lasting_name, self.place.port)
        self._move(replace(self.place, lasting_port=name))

    async def save(self) -> None:
        """List the load, and return once that is on the disk. Raises StorageError."""
        self.update(is_listed=True, is_owed=self.is_owed)
        if not self._storage.has_saved(self._listed_at):
            try:
                async with asyncio.timeout(_LONGEST_SAVE):
                    await self._storage.commit()
            except TimeoutError:
                raise StorageError(f"the disk did not answer within {_LONGEST_SAVE:g} s") from None

    def _move(self, place: LoadPlace) -> None:
        self.place = place
        self._store()

    def _store(self) -> None:
        self._storage.set(self.key, asdict(self.place) if self.is_listed else None, within=0)
