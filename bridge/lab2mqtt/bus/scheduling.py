"""Decides which request goes onto a line next, and when polls must wait."""

import asyncio
import math
from collections import deque
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass
from enum import IntEnum

from .framing.exchange import Outcome
from .shapes import Bulk, Request

_POLL_SHARE = 0.25
"""After a slow job, polls go first for this fraction of the time that it took."""
_COMMANDS_IN_A_ROW = 32
"""After this many commands, one poll goes first, so that commands cannot stop all polling."""
_FOLLOW_UPS = 3
"""Up to this many exchanges of one command follow each other with no poll in between."""
_LOOP_TURNS_FOR_COMMAND = 3
"""The turns of the event loop that a device needs to end its poll and queue its command."""
_HOLD_FOR_ALARM = 0.002
"""A sensor sends a delayed alarm right after a reply, where a poll would collide with it."""
_IDLE_TIME = 0.02
_LIGHT_LOAD_TIME = 0.25
"""Polls wait for such alarms only this long after the line was idle. A full line has no time."""
_PAUSE_AFTER_BURST = 0.4
"""The next burst waits at least this fraction of the time that the last one took."""
_EXCHANGES_AFTER_BURST = 10
"""On a busy line it also waits for this many exchanges a device, which is enough for a poll."""


class Priority(IntEnum):
    """How urgent a request is. A line sends the requests with lower numbers first."""

    URGENT = 0
    """For safety commands, which go ahead of everything and are never withdrawn."""
    COMMAND = 1
    SLOW = 2
    """For requests that occupy the line for long: bursts, and probes that will likely time out."""
    POLL = 3


@dataclass
class Job:
    """A request that is queued or in flight on a line, and the future of its outcome."""

    request: Request[object]
    owner: object
    priority: Priority
    timeout: float | None
    outcome: asyncio.Future[Outcome]
    is_probe: bool = False
    began: float = 0.0

    @property
    def is_burst(self) -> bool:
        """Whether the device records its reply first, which holds the line for seconds."""
        return isinstance(self.request.reply, Bulk) and self.request.reply.seconds > 0


class JobQueue:
    """The waiting jobs of one line, ordered by priority but so that polls are never starved."""

    def __init__(self) -> None:
        self._queues: tuple[deque[Job], ...] = tuple(deque() for _ in Priority)
        self._slow_not_before = 0.0
        self._commands_in_a_row = 0

    def __bool__(self) -> bool:
        return any(self._queues)

    def __len__(self) -> int:
        return sum(map(len, self._queues))

    @property
    def has_command(self) -> bool:
        return bool(self._queues[Priority.COMMAND] or self._queues[Priority.URGENT])

    def may_follow_up(self, job: Job) -> bool:
        """Whether this job's owner should get the chance to send another before any poll."""
        return job.priority is Priority.COMMAND and self._commands_in_a_row < _FOLLOW_UPS

    def add(self, job: Job) -> None:
        self._queues[job.priority].append(job)

    def take(self, now: float, only_for: object = None) -> Job | None:
        """Remove and return the next job. With `only_for`, take only a job of that owner."""
        urgent, commands, slow, polls = self._queues
        background = (slow, polls) if now >= self._slow_not_before else (polls, slow)
        polls_are_due = self._commands_in_a_row >= _COMMANDS_IN_A_ROW
        ordinary = (*background, commands) if polls_are_due else (commands, *background)
        for queue in (urgent, *ordinary):
            while queue and queue[0].outcome.done():
                queue.popleft()
            for job in queue:
                if (only_for is None or job.owner is only_for) and not job.outcome.done():
                    queue.remove(job)
                    passed_over = queue is commands and bool(slow or polls)
                    self._commands_in_a_row = self._commands_in_a_row + 1 if passed_over else 0
                    return job
        return None

    def finished(self, job: Job, now: float) -> None:
        if job.priority is Priority.SLOW:
            self._slow_not_before = now + (now - job.began) * _POLL_SHARE

    def fail(self, error: Exception, owner: object = None) -> None:
        """End all waiting jobs, or those of one owner that are not urgent."""
        for queue in self._queues if owner is None else self._queues[Priority.COMMAND :]:
            for job in [job for job in queue if owner is None or job.owner is owner]:
                queue.remove(job)
                if not job.outcome.done():
                    job.outcome.set_exception(error)


class BurstTurns:
    """Lets a line's devices take their bursts in turn, and serves everybody between two bursts.

    So no command, and no poll, has to wait for more than one burst.
    """

    def __init__(self, waiting: JobQueue) -> None:
        self._waiting = waiting
        self._clock = asyncio.get_running_loop().time
        self._lock = asyncio.Lock()
        self._burst: Job | None = None
        self._past_seconds = 0.0
        self._not_before = self._idle_from = -math.inf
        self._exchanges_owed = 0

    @property
    def seconds(self) -> float:
        """How long bursts have held the line in all, up to now."""
        return self._past_seconds + (self._clock() - self._burst.began if self._burst else 0)

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        """Wait until one burst may be requested. Take the link afterwards, so that polls go on."""
        async with self._lock:
            while (pause := self._pause()) > 0:  # noqa: ASYNC110 - no event marks an idle line
                await asyncio.sleep(pause)
            yield

    def exchange_began(self, job: Job) -> None:
        self._idle_from = math.inf
        if job.is_burst:
            self._burst = job

    def exchange_ended(self, job: Job, now: float) -> None:
        self._idle_from = now + _IDLE_TIME
        self._exchanges_owed -= 1
        if job is self._burst:
            self._burst = None
            self._past_seconds += now - job.began
            self._not_before = now + (now - job.began) * _PAUSE_AFTER_BURST
            self._exchanges_owed = _EXCHANGES_AFTER_BURST * (len(self._waiting) + 1)

    def _pause(self) -> float:
        now = self._clock()
        is_busy = self._burst or (self._exchanges_owed > 0 and now < self._idle_from)
        return max(self._not_before - now, _IDLE_TIME if is_busy else 0)


class PollHold:
    """Holds a line's polls back for a moment when a command or an alarm may be about to come.

    It is true while polls must wait, and calls `resume` when a hold ends.
    """

    def __init__(self, resume: Callable[[], None]) -> None:
        self._resume = resume
        self._loop = asyncio.get_running_loop()
        self._holds: dict[str, asyncio.Handle] = {}
        self._ended = self._light_load_until = -math.inf

    def __bool__(self) -> bool:
        return bool(self._holds)

    def for_command(self, turns: int = _LOOP_TURNS_FOR_COMMAND) -> None:
        """Hold the polls for some turns of the event loop, in which a command can be queued."""
        if turns:
            self._begin("command", self._loop.call_soon(self.for_command, turns - 1))
        else:
            self._end("command")

    def exchange_began(self, now: float, *, more_waiting: bool) -> None:
        if now - self._ended > _IDLE_TIME and not more_waiting:
            self._light_load_until = now + _LIGHT_LOAD_TIME

    def exchange_ended(self, now: float, *, alarms_possible: bool) -> None:
        self._ended = now
        if alarms_possible and now < self._light_load_until:
            self._begin("alarm", self._loop.call_later(_HOLD_FOR_ALARM, self._end, "alarm"))

    def _begin(self, reason: str, ending: asyncio.Handle) -> None:
        if reason in self._holds:
            self._holds[reason].cancel()
        self._holds[reason] = ending

    def _end(self, reason: str) -> None:
        del self._holds[reason]
        self._resume()
