"""Decides which exchange goes onto a line next, and when polls must pause."""

import asyncio
import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum

from .framing.exchange import Outcome
from .shapes import Request

_POLL_SHARE = 0.25
"""Polls get at least this share of the time that slow jobs take."""
_COMMANDS_IN_A_ROW = 32
"""After so many, one poll goes first, so that endless commands cannot blind the line."""
_FOLLOW_UPS = 3
"""So many exchanges of one command may keep the polls waiting in between."""
_LOOP_TURNS_FOR_COMMAND = 3
"""The turns of the loop in which a device's poll steps aside and its command reaches the line."""
_HOLD_FOR_ALARM = 0.002
"""An alarm that was held back by a reply comes right behind it, where a poll would destroy it."""
_IDLE_TIME = 0.02
_LIGHT_LOAD_TIME = 0.25
"""Only for so long after a rest do polls leave that room: a full line has none to spare."""


class Priority(IntEnum):
    URGENT = 0
    """For safety: ahead of everything, and never withdrawn."""
    COMMAND = 1
    SLOW = 2
    """Probes that will probably time out, and bursts."""
    POLL = 3


@dataclass
class Job:
    request: Request[object]
    owner: object
    priority: Priority
    timeout: float | None
    outcome: asyncio.Future[Outcome]
    is_probe: bool = False
    began: float = 0.0


class JobQueue:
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
    def __init__(self, resume: Callable[[], None]) -> None:
        self._resume = resume
        self._loop = asyncio.get_running_loop()
        self._holds: dict[str, asyncio.Handle] = {}
        self._ended = self._light_load_until = -math.inf

    def __bool__(self) -> bool:
        return bool(self._holds)

    def for_command(self, turns: int = _LOOP_TURNS_FOR_COMMAND) -> None:
        """A command may be on its way."""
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
