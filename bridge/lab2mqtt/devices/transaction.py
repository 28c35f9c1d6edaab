"""Several writes that take effect together or not at all."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from typing import NamedTuple

from lab2mqtt.errors import BridgeError, OfflineError, RefusedError, StorageError
from lab2mqtt.store import StoreSection

from .life_cycle import LifeCycle

_PACE_MARGIN = 1.5
"""The writes to come may take so much longer than those so far."""
Write = Callable[[str, int], Awaitable[None]]
Show = Callable[[str, int], object]
_KEY = "unfinished_change"
_DISK_TIMEOUT = 1.0


class ValueChange(NamedTuple):
    """One write of a transaction: the key of a value, and its code before and after."""

    key: str
    old: int
    new: int
    label: str | None = None
    """What messages call the value, if not by its key."""


class Journal:
    """Stores how far a change of several writes has come, so that a start after a kill can say so.

    A disk that fails or stalls does not hold the change up.
    """

    def __init__(self, storage: StoreSection, warn: Callable[[str], None]) -> None:
        self.warn = warn
        self._storage = storage
        self._disk_works = True

    async def note(self, progress: str) -> None:
        if self._disk_works:
            try:
                async with asyncio.timeout(_DISK_TIMEOUT):
                    await self._storage.commit(**{_KEY: progress})
            except (StorageError, TimeoutError):
                self._disk_works = False
        self._storage.set(_KEY, progress, within=0)

    def close(self) -> None:
        self._disk_works = True
        self._storage.set(_KEY, None, within=0)

    def report_unfinished_change(self) -> None:
        if progress := self._storage.get(_KEY, str):
            self.warn(f"a change was left half made when the bridge ended, {progress}")
            self._storage.set(_KEY, None)


class Transactions:
    """Makes several writes to a device as one change: if one fails, the others are undone.

    A stop waits until the change is complete or undone.
    """

    def __init__(self, life_cycle: LifeCycle, journal: Journal) -> None:
        self._life_cycle, self._journal = life_cycle, journal
        self._clock = asyncio.get_running_loop().time

    async def write_all(self, steps: Sequence[ValueChange], write: Write, show: Show) -> None:
        """Write each step. On a failure, undo them in reverse order, so each state stays valid.

        `show` gives a value as the user knows it. If `write` raises anything but a BridgeError,
        nothing is undone.
        """
        if not steps:
            return
        self._life_cycle.protect()
        progress = _Progress(steps, write, show, self._journal if len(steps) > 1 else None)
        try:
            await self._run(progress)
        except asyncio.CancelledError:
            if progress.taken:  # it stays in the journal too
                left = progress.left_changed(last_is_unsure=True)
                self._journal.warn(f"a change was cut off, and this is left changed: {left}")
            raise
        except Exception:
            progress.end()
            raise
        progress.end()

    async def _run(self, progress: "_Progress") -> None:
        began = self._clock()
        try:
            while progress.remaining and not self._must_turn_back(progress, began):
                await progress.forward()
        except BridgeError as error:
            key = progress.steps[progress.taken - 1].key
            outcome = await self._undo(progress)
            raise type(error)(f"{error}; {outcome}", field=key) from error
        except asyncio.CancelledError:
            if self._clock() < self._life_cycle.deadline:
                await self._undo(progress)
            raise
        if progress.remaining:
            outcome = await self._undo(progress)
            raise OfflineError(f"{self._life_cycle.refusal()}; {outcome}")

    def _must_turn_back(self, progress: "_Progress", began: float) -> bool:
        """If the end cannot be reached before a stop's deadline, and the start is nearer."""
        if not 0 < progress.taken < progress.remaining:
            return False
        now = self._clock()
        pace = _PACE_MARGIN * (now - began) / progress.taken
        return now + progress.remaining * pace > self._life_cycle.deadline

    async def _undo(self, progress: "_Progress") -> str:
        failed_at, left = progress.taken, ""
        try:
            while progress.taken:
                await progress.back()
        except BridgeError as error:
            # A value that was read back as neither the new one nor the old has been misheard.
            unsure = not isinstance(error, RefusedError) or progress.taken == failed_at
            left = progress.left_changed(last_is_unsure=unsure)
        progress.end()
        if not left:
            return "nothing was changed"
        outcome = f"undoing failed too, and this is left changed: {left}"
        self._journal.warn(f"a change failed; {outcome}")
        return outcome


class _Progress:
    """A position among the steps. The journal has each write before the device does."""

    def __init__(
        self, steps: Sequence[ValueChange], write: Write, show: Show, journal: Journal | None
    ) -> None:
        self.steps = steps
        self.taken = 0
        """How many steps may have taken effect."""
        self._write, self._show, self._journal = write, show, journal

    @property
    def remaining(self) -> int:
        return len(self.steps) - self.taken

    async def forward(self) -> None:
        self.taken += 1
        step = await self._record_step()
        await self._write(step.key, step.new)

    async def back(self) -> None:
        step = await self._record_step()
        await self._write(step.key, step.old)
        self.taken -= 1

    def end(self) -> None:
        """There is nothing more to tell of it."""
        self.taken = 0
        if self._journal:
            self._journal.close()

    def left_changed(self, *, last_is_unsure: bool) -> str:
        taken = self.steps[: self.taken]
        before = {each.key: each.old for each in reversed(taken)}
        labels = {each.key: each.label or each.key for each in taken}
        unsure = taken[-1].key if last_is_unsure else None
        return ", ".join(
            f"{labels[key]} {'may be' if key == unsure else 'is'} {self._show(key, value)} "
            f"(was {self._show(key, before[key])})"
            for key, value in {each.key: each.new for each in taken}.items()
            if value != before[key] or key == unsure
        )

    async def _record_step(self) -> ValueChange:
        if self._journal:
            left = self.left_changed(last_is_unsure=True)
            await self._journal.note(f"at write {self.taken} of {len(self.steps)}: {left}")
        return self.steps[self.taken - 1]
