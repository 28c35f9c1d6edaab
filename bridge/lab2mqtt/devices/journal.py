"""Keeps on the disk how far a change has come, for the start that follows a kill."""

import asyncio
from collections.abc import Callable

from lab2mqtt.errors import StorageError
from lab2mqtt.store import Memory

_KEY = "unfinished_change"
_DISK_TIMEOUT = 1.0


class Journal:
    """A disk that fails or stalls does not hold the change up."""

    def __init__(self, memory: Memory, warn: Callable[[str], None]) -> None:
        self.warn = warn
        self._memory = memory
        self._disk_works = True

    async def note(self, progress: str) -> None:
        if self._disk_works:
            try:
                async with asyncio.timeout(_DISK_TIMEOUT):
                    await self._memory.commit(**{_KEY: progress})
            except (StorageError, TimeoutError):
                self._disk_works = False
        self._memory.set(_KEY, progress, within=0)

    def close(self) -> None:
        self._disk_works = True
        self._memory.set(_KEY, None, within=0)

    def tell_what_was_left(self) -> None:
        if progress := self._memory.get(_KEY, str):
            self.warn(f"a change was left half made when the bridge ended, {progress}")
            self._memory.set(_KEY, None)
