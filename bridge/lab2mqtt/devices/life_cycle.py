"""When a device takes work, and how the work under way ends before the device goes."""

import asyncio
import math
from collections.abc import Iterator
from contextlib import contextmanager
from enum import Enum
from typing import Any, Protocol, runtime_checkable

from lab2mqtt.errors import OfflineError
from lab2mqtt.tasks import wait_for_event

STOP_GRACE = 5.0
"""How long a stop waits for work that changes nothing."""
STOP_DEADLINE = 20.0
"""How long it waits for a change. The watcher kills the process after 24 s."""
EDIT_GRACE = 10.0
"""How long an edit or a removal waits for work that changes nothing. A change has no limit."""


class StopReason(Enum):
    """Why a device is stopping. The value is the message for a command that is refused."""

    EDIT = "{} is being changed"
    REMOVAL = "{} is being removed"
    STOP = "the bridge is stopping"
    DUPLICATE = "another bridge with this id is running"
    """The devices are in its hands, so only what this bridge has powered is switched off."""


@runtime_checkable
class Switchable(Protocol):
    """A device with a load that can be switched off, also while the device winds down."""

    def accepts_while_stopping(self, key: str, payload: str) -> bool: ...

    def may_be_on(self) -> bool: ...

    def switch_off(self, reason: str) -> None:
        """Switch off, and keep trying until that is confirmed. The reason goes into the log."""

    async def send_owed_off(self, patience: float) -> bool:
        """Switch off for an earlier run. Say whether that was confirmed within so many seconds."""


class LifeCycle:
    """Tracks the work under way on a device, so that a stop can refuse new work and wait for it.

    Work that changes nothing is cancelled after a short grace. Protected work, which changes the
    device, is cancelled only at the deadline of the bridge's own stop.
    """

    def __init__(self, name: str) -> None:
        self.stop_reason: StopReason | None = None
        self.deadline = math.inf
        """When even a change is cut off, on the loop's clock."""
        self._name = name
        self._clock = asyncio.get_running_loop().time
        self._grace_ends = math.inf
        self._working: set[asyncio.Task[Any]] = set()
        self._protected: set[asyncio.Task[Any]] = set()
        self._cut_off: set[asyncio.Task[Any]] = set()
        self._changed = asyncio.Event()

    def refusal(self) -> OfflineError:
        return OfflineError((self.stop_reason or StopReason.STOP).value.format(self._name))

    def require_open(self) -> None:
        if self.stop_reason:
            raise self.refusal()

    @contextmanager
    def working(self) -> Iterator[None]:
        """Make a stop wait for this block. If it is cut off, it raises the stop's refusal."""
        task = asyncio.current_task()
        if task is None or task in self._working:
            yield
            return
        self._working.add(task)
        try:
            yield
        except asyncio.CancelledError:
            if task in self._cut_off and not task.uncancel():
                raise self.refusal() from None
            raise
        finally:
            for tasks in (self._working, self._protected, self._cut_off):
                tasks.discard(task)
            self._changed.set()

    def protect(self) -> None:
        """Mark the present work as a change, which only the deadline cuts off."""
        if (task := asyncio.current_task()) and task in self._working:
            self._protected.add(task)

    def end(self, why: StopReason) -> None:
        """Refuse new work from now on. A stop that overtakes an edit shortens its limits."""
        now, exits = self._clock(), why in (StopReason.STOP, StopReason.DUPLICATE)
        if self.deadline == math.inf:
            self.stop_reason = why
        self._grace_ends = min(self._grace_ends, now + (STOP_GRACE if exits else EDIT_GRACE))
        if exits:
            self.deadline = min(self.deadline, now + STOP_DEADLINE)
        self._changed.set()

    async def drained(self) -> None:
        """Return once no work is left, cutting off whatever outlasts its limit."""
        await asyncio.sleep(0)  # work that was let in just now has yet to take its first step
        while self._working:
            self._changed.clear()
            now, limits = self._clock(), []
            for task in self._working - self._cut_off:
                limit = self.deadline if task in self._protected else self._grace_ends
                if limit <= now:
                    self._cut_off.add(task)
                    task.cancel()
                elif limit < math.inf:
                    limits.append(limit - now)
            await wait_for_event(self._changed, min(limits, default=None))
