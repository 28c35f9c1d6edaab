"""The exchanges that wait for a line, and whose turn it is."""

import asyncio
from collections import deque
from dataclasses import dataclass
from enum import IntEnum

from .exchange import Outcome
from .shapes import Request

_REST_AFTER_SLOW = 0.25
"""Polls get at least this share of the time that slow jobs take."""
_COMMANDS_IN_A_ROW = 32
"""After so many, one poll goes first, so that endless commands cannot blind the line."""
_FOLLOW_UPS = 3
"""So many exchanges of one command may keep the polls waiting in between."""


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

    def may_go_on(self, job: Job) -> bool:
        """Whether this job's owner should get the chance to send another before any poll."""
        return job.priority is Priority.COMMAND and self._commands_in_a_row < _FOLLOW_UPS

    def add(self, job: Job) -> None:
        self._queues[job.priority].append(job)

    def take(self, now: float, only_for: object = None) -> Job | None:
        urgent, commands, slow, polls = self._queues
        background = (slow, polls) if now >= self._slow_not_before else (polls, slow)
        starving = self._commands_in_a_row >= _COMMANDS_IN_A_ROW
        ordinary = (*background, commands) if starving else (commands, *background)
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
            self._slow_not_before = now + (now - job.began) * _REST_AFTER_SLOW

    def fail(self, error: Exception, owner: object = None) -> None:
        """End all waiting jobs, or those of one owner that are not urgent."""
        for queue in self._queues if owner is None else self._queues[Priority.COMMAND :]:
            for job in [job for job in queue if owner is None or job.owner is owner]:
                queue.remove(job)
                if not job.outcome.done():
                    job.outcome.set_exception(error)
