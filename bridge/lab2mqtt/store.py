"""What the bridge remembers: one versioned JSON file in the data folder, and its second copy."""

import asyncio
import fcntl
import json
import logging
import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import voluptuous as vol

from .errors import ConflictError, StorageError
from .files import write_atomically
from .json_patches import apply_patch
from .logs import FailureLog
from .migrations import FORMAT, migrate
from .store_format import Decoded, decode
from .store_writer import StoreWriter
from .tasks import Tasks, Timer

SAVE_DELAY = 5.0
"""Changes are gathered for this long, unless their owner asks for less."""
IN_USE = "in_use"
"""A device may set this key in its section. It is dropped when the device leaves the file."""
_RETRY_DELAY = 10.0
_GROUPS = ("bridge", "devices", "ports")
_LAYOUT = vol.Schema(
    {
        vol.Required("format"): vol.In(range(1, FORMAT + 1)),
        "sequence": vol.All(int, vol.Range(min=0)),
        vol.In(_GROUPS): vol.Schema({str: dict}),
    }
)
_LOG = logging.getLogger(__name__)


class Store:
    """Holds all that the bridge remembers, and saves it to the data folder soon after each change.

    If the disk fails, the store goes on in memory. Only one process can have it open.
    """

    def __init__(self, folder: Path, bridge_id: str) -> None:
        self.path = folder / f"{bridge_id}.json"
        self.on_failure: Callable[[str], None] = lambda _: None
        self.on_saved: Callable[[], None] = lambda: None
        self.sequence = self.saved_sequence = 0
        """The sequence number grows with each change, and so tells which of two states is newer."""
        self._found_sequence: int | None = None
        self.failure: str | None = None
        self.may_be_stale = False
        """The file was not found whole, or its last save failed: a change may be missing."""
        self._copy = folder / f"{bridge_id}.json.copy"
        self._data: dict[str, Any] = {"format": FORMAT}
        self._loaded: bytes | None = None
        self._lock: IO[bytes] | None = None
        self._damage: str | None = None
        self._protected = False
        self._unsaved = False
        self._files = StoreWriter(self.path, self._copy)
        self._timer = Timer(lambda: self._tasks.spawn("saving the store", self._save_quietly()))
        self._writing = asyncio.Lock()
        # One thread, so that a save whose caller was cancelled cannot overlap the next.
        self._writer = ThreadPoolExecutor(1, "store")
        self._tasks = Tasks()
        self._failure_log = FailureLog(_LOG)

    def open(self) -> None:
        """Raises ConflictError if the store is in use, and StorageError if it is too new."""
        self._take_lock()
        try:
            self._load()
        except StorageError:
            self._release_lock()
            raise

    async def close(self) -> None:
        """Leave the file with no changes behind its snapshot, so that it is easy to read."""
        self._unsaved |= self._files.changes > 0
        with suppress(StorageError):
            await self.save(whole=True)
        self._timer.cancel()
        await self._tasks.close(grace=_RETRY_DELAY)
        self._writer.shutdown(wait=False)
        self._release_lock()

    def section(self, group: str, name: str) -> "StoreSection":
        return StoreSection(self, self._data.setdefault(group, {}).setdefault(name, {}))

    def scratch_section(self) -> "StoreSection":
        """Return a section whose values are never saved."""
        return StoreSection(self, {})

    def is_older_than(self, sequence: int) -> bool:
        """Tell whether the file that this run began from is older than a state with this number.

        Only the first call can say yes. A run that found no file began afresh on purpose.
        """
        found, self._found_sequence = self._found_sequence, None
        if sequence > self.sequence:
            self.sequence = sequence
            self.changed(SAVE_DELAY)
        return found is not None and found < sequence

    def names(self, group: str) -> list[str]:
        return list(self._data.get(group, {}))

    def changed(self, within: float) -> None:
        self._unsaved, self.sequence = True, self.sequence + 1
        self._timer.start_at(min(self._timer.due_at, asyncio.get_running_loop().time() + within))

    async def save(self, *, whole: bool = False) -> None:
        """Return once all changes are on the disk, or raise StorageError.

        With `whole`, the files are replaced even for a change that could be added to them.
        """
        async with self._writing:
            if not self._unsaved:
                return
            if self._protected:
                self._mark_unsaved(True)
                raise StorageError(self.failure or "")
            content, sequence, self._unsaved = self._serialized(), self.sequence, False
            try:
                loop = asyncio.get_running_loop()
                await loop.run_in_executor(self._writer, self._write, content, whole)
            except asyncio.CancelledError:
                self._unsaved = True
                raise
            except OSError as error:
                self.changed(_RETRY_DELAY)
                raise self._report(f"cannot write {self.path}: {error.strerror}") from error
            self.failure, self.saved_sequence = self._damage, sequence
            self.on_saved()
            self._failure_log.clear(f"{self.path} can be written again")

    def set_aside(self, damage: str) -> None:
        """Keep the file as it was found under another name, before anything overwrites it."""
        if self._loaded is not None:
            self._report_damage(self._set_aside_file(self.path, self._loaded, damage))
            self._loaded = None

    def _write(self, content: bytes, whole: bool) -> None:
        try:
            self._files.write(content, whole=whole)
        except OSError:
            self._mark_unsaved(True)
            raise
        self._mark_unsaved(False)

    def _mark_unsaved(self, unsaved: bool) -> None:
        """The mark is an odd size of the lock file, which needs no room or writable folder.

        The file only grows, since one that shrinks can fail a backup.
        """
        with suppress(OSError, ValueError):
            if self._lock and (size := self._lock_size()) % 2 != unsaved:
                self._lock.truncate(size + 1)
                os.fsync(self._lock)

    def _lock_size(self) -> int:
        return os.fstat(self._lock.fileno()).st_size if self._lock else 0

    def _serialized(self) -> bytes:
        groups = {
            group: {name: values for name, values in self._data.get(group, {}).items() if values}
            for group in _GROUPS
        }
        return json.dumps({"format": FORMAT, "sequence": self.sequence, **groups}).encode()

    def _load(self) -> None:
        try:
            failure = self._read(self.path)
        except FileNotFoundError:
            if not os.path.lexists(self._copy):
                return
            failure = f"{self.path} is missing"
        if failure:
            self._fall_back(failure)
        if self._damage or self._lock_size() % 2:
            # Stored, since a single command may repair the store before the bridge next runs.
            self._data.setdefault("bridge", {}).setdefault("state", {})["incomplete"] = True
        self.may_be_stale = self.section("bridge", "state").get("incomplete", bool, False)

    def _fall_back(self, failure: str) -> None:
        with suppress(FileNotFoundError):
            outcome = self._read(self._copy) or (
                f"going on from its second copy, {self._copy.name}. To start afresh on purpose, "
                "stop the bridge and delete both files"
            )
            failure = f"{failure}; {outcome}"
        self._report_damage(failure)

    def _read(self, path: Path) -> str | None:
        """Take over the file's content, or return what is wrong with it."""
        try:
            found = decode(content := path.read_bytes())
            version = found.snapshot.get("format") if isinstance(found.snapshot, dict) else None
            if isinstance(version, int) and version > FORMAT:
                raise StorageError(
                    f"{path} has format {version}, from a newer lab2mqtt; this one reads "
                    f"format {FORMAT}. Update lab2mqtt, or choose another data_dir"
                )
            if path == self.path:
                found = self._completed_from_copy(found)
            for patch in found.changes:
                apply_patch(found.snapshot, patch)
            self._data, self._loaded = _LAYOUT(found.snapshot), content
            migrate(self._data)
            self.sequence = self.saved_sequence = self._data.get("sequence", 0)
            self._found_sequence = self.sequence
        except FileNotFoundError:
            raise
        except OSError as error:
            self._protected = True
            return f"cannot read {path}: {error.strerror}, so nothing will be remembered"
        except (ValueError, RecursionError):
            return self._set_aside_file(
                path, content, "it is not JSON" if content else "it is empty"
            )
        except vol.Invalid:
            return self._set_aside_file(path, content, "it is not a store")
        if not found.has_end:
            self._report_damage(self._set_aside_file(path, content, "its last changes are lost"))
        return None

    def _completed_from_copy(self, found: Decoded) -> Decoded:
        try:
            completed = found.completed_by(decode(self._copy.read_bytes()))
        except (OSError, ValueError, RecursionError):
            return found
        if completed.has_end and not found.has_end:
            _LOG.warning("%s is damaged at its end, but its second copy is whole", self.path)
        return completed

    def _set_aside_file(self, path: Path, content: bytes, damage: str) -> str:
        aside = path.with_name(f"{path.name}.damaged-{time.time_ns() // 10**6}")
        try:
            write_atomically(aside, content)
        except OSError as error:
            self._protected = True
            return f"{path} is damaged ({damage}) and stays so: {error.strerror}"
        return f"{path} is damaged ({damage}); it is kept as {aside.name}"

    def _report_damage(self, damage: str) -> None:
        self._damage, self._unsaved = damage, True
        self._report(damage)
        self._failure_log.clear()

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

    async def _save_quietly(self) -> None:
        with suppress(StorageError):
            await self.save()

    def _report(self, failure: str) -> StorageError:
        self._failure_log.report(failure)
        self.failure = failure
        self.on_failure(failure)
        return StorageError(failure)


class StoreSection:
    """The part of the store that belongs to one device, one port or the bridge itself.

    `get` checks a value against a schema. `set` saves soon, and `commit` saves now or raises.
    """

    def __init__(self, store: Store, values: dict[str, Any]) -> None:
        self._store, self._values = store, values

    @property
    def folder(self) -> Path:
        return self._store.path.parent

    @property
    def may_be_stale(self) -> bool:
        """This run began from a store that was damaged, or whose last save had failed."""
        return self._store.may_be_stale

    @property
    def sequence(self) -> int:
        """The number of the store's latest change, for `has_saved`."""
        return self._store.sequence

    def has_saved(self, sequence: int) -> bool:
        return self._store.saved_sequence >= sequence

    def scratch_section(self) -> "StoreSection":
        return self._store.scratch_section()

    def names(self) -> list[str]:
        return list(self._values)

    async def is_writable(self) -> bool:
        """Find out whether the store can be saved, by saving it now."""
        self._store.changed(SAVE_DELAY)
        try:
            await self._store.save(whole=True)
        except StorageError:
            return False
        return True

    def get(self, key: str, schema: object, default: Any = None) -> Any:
        if key not in self._values:
            return default
        try:
            return vol.Schema(schema)(self._values[key])
        except vol.Invalid:
            self._store.set_aside(f"{key} has an impossible value")
            del self._values[key]
            return default

    def set(self, key: str, value: object, within: float = SAVE_DELAY) -> None:
        """None forgets the key. The value must not be changed afterwards."""
        if self._values.get(key) != value:
            if value is None:
                del self._values[key]
            else:
                self._values[key] = value
            self._store.changed(within)

    async def commit(self, **values: object) -> None:
        """Put these values on the disk now, or raise StorageError and keep the old ones."""
        before = {key: self._values.get(key) for key in values}
        for key, value in values.items():
            self.set(key, value)
        try:
            await self._store.save(whole=bool(values))
        except StorageError:
            for key, value in before.items():
                self.set(key, value)
            raise

    def forget(self) -> None:
        for key in list(self._values):
            self.set(key, None)
