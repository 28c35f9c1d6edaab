"""What the bridge remembers: one versioned JSON file in the data folder."""

import asyncio
import fcntl
import json
import logging
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import voluptuous as vol

from .errors import ConflictError, StorageError
from .files import write_atomically
from .logs import TroubleLog
from .tasks import Tasks

FORMAT = 1
SAVE_DELAY = 5.0
"""Changes are gathered for this long, unless their owner asks for less."""
_RETRY_DELAY = 10.0
_SECTIONS = ("bridge", "devices", "ports")
_LAYOUT = vol.Schema({vol.Required("format"): FORMAT, vol.In(_SECTIONS): vol.Schema({str: dict})})
_LOG = logging.getLogger(__name__)


class Store:
    """Works on in memory when the disk fails. Only one process can have a store open."""

    def __init__(self, folder: Path, bridge_id: str) -> None:
        self.path = folder / f"{bridge_id}.json"
        self.on_trouble: Callable[[str], None] = lambda _: None
        self.trouble: str | None = None
        self._data: dict[str, Any] = {"format": FORMAT}
        self._loaded: bytes | None = None
        self._lock: IO[bytes] | None = None
        self._damage: str | None = None
        self._protected = False
        self._unsaved = False
        self._timer: asyncio.TimerHandle | None = None
        self._writing = asyncio.Lock()
        # One thread, so that a save whose caller was cancelled cannot overlap the next.
        self._writer = ThreadPoolExecutor(1, "store")
        self._tasks = Tasks()
        self._trouble_log = TroubleLog(_LOG)

    def open(self) -> None:
        """Raises ConflictError if the store is in use, and StorageError if it is too new."""
        self._take_lock()
        try:
            self._load()
        except StorageError:
            self._release_lock()
            raise

    async def close(self) -> None:
        await self._save_quietly()
        if self._timer:
            self._timer.cancel()
        await self._tasks.close(grace=_RETRY_DELAY)
        self._writer.shutdown(wait=False)
        self._release_lock()

    def memory(self, section: str, name: str) -> "Memory":
        return Memory(self, self._data.setdefault(section, {}).setdefault(name, {}))

    def names(self, section: str) -> list[str]:
        return list(self._data.get(section, {}))

    def changed(self, within: float) -> None:
        self._unsaved = True
        loop = asyncio.get_running_loop()
        if self._timer is None or self._timer.when() > loop.time() + within:
            if self._timer:
                self._timer.cancel()
            self._timer = loop.call_later(within, self._time_to_save)

    async def save(self) -> None:
        """Return once all changes are on the disk, or raise StorageError."""
        async with self._writing:
            if not self._unsaved:
                return
            if self._protected:
                raise StorageError(self.trouble or "")
            content, self._unsaved = self._serialized(), False
            try:
                loop = asyncio.get_running_loop()
                await loop.run_in_executor(self._writer, write_atomically, self.path, content)
            except asyncio.CancelledError:
                self._unsaved = True
                raise
            except OSError as error:
                self.changed(_RETRY_DELAY)
                raise self._report(f"cannot write {self.path}: {error.strerror}") from error
            self.trouble = self._damage
            self._trouble_log.clear(f"{self.path} can be written again")

    def set_aside(self, damage: str) -> None:
        """Keep the file as it was found under another name, before anything overwrites it."""
        if self._loaded is None:
            return
        aside = self.path.with_name(f"{self.path.name}.damaged-{time.time_ns() // 10**6}")
        try:
            write_atomically(aside, self._loaded)
        except OSError as error:
            self._protected = True
            self._report(f"{self.path} is damaged ({damage}) and stays so: {error.strerror}")
        else:
            self._unsaved = True
            self._damage = f"{self.path} is damaged ({damage}); it is kept as {aside.name}"
            self._report(self._damage)
            self._trouble_log.clear()
        self._loaded = None

    def _serialized(self) -> bytes:
        sections = {
            section: {name: kept for name, kept in self._data.get(section, {}).items() if kept}
            for section in _SECTIONS
        }
        return json.dumps({"format": FORMAT, **sections}).encode()

    def _load(self) -> None:
        try:
            self._loaded = self.path.read_bytes()
            data = json.loads(self._loaded)
            version = data.get("format") if isinstance(data, dict) else None
            if isinstance(version, int) and version > FORMAT:
                raise StorageError(
                    f"{self.path} has format {version}, from a newer lab2mqtt; this one reads "
                    f"format {FORMAT}. Update lab2mqtt, or choose another data_dir"
                )
            self._data = _LAYOUT(data)
        except FileNotFoundError:
            return
        except OSError as error:
            self._protected = True
            self._report(f"cannot read {self.path}: {error.strerror}; nothing will be remembered")
        except (ValueError, RecursionError):
            self.set_aside("it is not JSON")
        except vol.Invalid:
            self.set_aside("it is not a store")

    def _take_lock(self) -> None:
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._lock = self.path.with_suffix(".lock").open("ab")
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._release_lock()
            raise ConflictError(
                f"another lab2mqtt with the id {self.path.stem} is already running with "
                f"{self.path.parent}; stop it, or give this one another id"
            ) from None
        except OSError as error:
            _LOG.debug("Running without a lock on %s: %s", self.path, error)

    def _release_lock(self) -> None:
        if self._lock:
            self._lock.close()

    def _time_to_save(self) -> None:
        self._timer = None
        self._tasks.spawn("saving the store", self._save_quietly())

    async def _save_quietly(self) -> None:
        with suppress(StorageError):
            await self.save()

    def _report(self, trouble: str) -> StorageError:
        self._trouble_log.report(trouble)
        self.trouble = trouble
        self.on_trouble(trouble)
        return StorageError(trouble)


class Memory:
    """One device's, one port's or the bridge's own part of the store."""

    def __init__(self, store: Store, kept: dict[str, Any]) -> None:
        self._store, self._kept = store, kept

    @property
    def folder(self) -> Path:
        return self._store.path.parent

    def get(self, key: str, schema: object, default: Any = None) -> Any:
        if key not in self._kept:
            return default
        try:
            return vol.Schema(schema)(self._kept[key])
        except vol.Invalid:
            self._store.set_aside(f"{key} has an impossible value")
            del self._kept[key]
            return default

    def set(self, key: str, value: object, within: float = SAVE_DELAY) -> None:
        """None forgets the key. The value must not be changed afterwards."""
        if self._kept.get(key) != value:
            if value is None:
                del self._kept[key]
            else:
                self._kept[key] = value
            self._store.changed(within)

    async def commit(self, **values: object) -> None:
        """Put these values on the disk now, or raise StorageError and keep the old ones."""
        before = {key: self._kept.get(key) for key in values}
        for key, value in values.items():
            self.set(key, value)
        try:
            await self._store.save()
        except StorageError:
            for key, value in before.items():
                self.set(key, value)
            raise

    def forget(self) -> None:
        for key in list(self._kept):
            self.set(key, None)
