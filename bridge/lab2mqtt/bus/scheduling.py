"""Decides which request goes onto a line next, and when polls must wait."""

import asyncio
import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum

from .framing.exchange import Outcome
from .shapes import Request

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


class JobQueue:
    """The waiting jobs of one line, ordered by priority but so that polls are never starved."""

    def __init__(self) -> None:
        self._queues: tuple[deque[Job], ...] = tuple(deque() for _ in Priority)
        self._slow_not_before = 0.0
        self._commands_in_a_row = 0

    def __bool__(self) -> bool:
        return any(self._queues)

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
