"""The requests of one device, and which of their replies can be relied on."""

import asyncio
import math
import operator
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, nullcontext, suppress
from typing import TypeVar

from lab2mqtt.bus.framing.exchange import Outcome
from lab2mqtt.bus.line import Line
from lab2mqtt.bus.scheduling import Priority
from lab2mqtt.bus.shapes import Request
from lab2mqtt.errors import (
    BusyError,
    GarbledReplyError,
    NoReplyError,
    OfflineError,
    RefusedError,
)

from .verification import ReadVerifier

MOST_WAITING = 32
ATTEMPTS = 3
_SILENCES_BEFORE_SHORT_PROBES = 3

T = TypeVar("T")


class Preempted(Exception):  # noqa: N818 - not an error: background work steps aside
    """Raised in background work, such as a poll, when a command wants the device."""


class DisagreementError(GarbledReplyError):
    """The device answers, but no two of its replies agree."""


class Link:
    """One device's use of a line. It sends requests, repeats them, and verifies the replies.

    Only one task uses the link at a time. A command takes it with `command`, and thereby interrupts
    a poll that has taken it with `background`.
    """

    def __init__(self, device_id: str, line: Line) -> None:
        self.line = line
        self.online = False
        self.needs_resync = True
        """The device was silent, so anything about it may have changed."""
        self.failures = 0
        self.attempts = ATTEMPTS
        self.priority = Priority.COMMAND
        self.wake_up = asyncio.Event()
        """This is set when the device should be read before its next poll is due."""
        self._id = device_id
        self._loop = asyncio.get_running_loop()
        self._turn = asyncio.Lock()
        self._commands = 0
        self._preemptible = False
        self._active_at, self._burst_seconds = -math.inf, 0.0

    @property
    def last_activity(self) -> float:
        """When the device was last heard, on a clock that leaves out the line's bursts since then.

        Nobody can be asked during a burst, so that time is no silence. Once the device has missed
        a reply, further bursts no longer excuse it.
        """
        excused = 0 if self.failures else self.line.bursts.seconds - self._burst_seconds
        return self._active_at + excused

    def require_online(self) -> None:
        if not self.online:
            connection = self.line.connection
            cause = "it does not answer" if connection.opened.is_set() else connection.problem
            raise OfflineError(f"{self._id} is offline: {cause}")

    @asynccontextmanager
    async def command(self, *, force: bool = False) -> AsyncIterator[None]:
        """Take the link, ahead of the polls. Only with `force` may the device be offline."""
        if not force:
            self.require_online()
        if self._commands >= MOST_WAITING:
            raise BusyError(f"{MOST_WAITING} commands are already waiting for {self._id}")
        self._commands += 1
        try:
            if self._preemptible:
                self.line.withdraw(self, Preempted())
            async with self._turn:
                if not force:
                    self.require_online()
                self.priority = Priority.COMMAND
                yield
        finally:
            self._commands -= 1

    @asynccontextmanager
    async def background(self, priority: Priority = Priority.POLL) -> AsyncIterator[None]:
        """Take the link until a command comes. The next exchange then raises Preempted."""
        async with self._turn:
            self.priority, self._preemptible = priority, True
            try:
                yield
            finally:
                self._preemptible = False

    @asynccontextmanager
    async def uninterruptible(self) -> AsyncIterator[None]:
        """Within background work, finish these exchanges even if a command comes."""
        before, self._preemptible = self._preemptible, False
        try:
            yield
        finally:
            self._preemptible = before

    def set_priority(self, priority: Priority) -> None:
        """Give the following exchanges this priority, until the link changes hands."""
        self.priority = priority

    def note_activity(self) -> None:
        self._active_at, self._burst_seconds = self._loop.time(), self.line.bursts.seconds

    def request_resync(self) -> None:
        """Have everything about the device read again, soon."""
        self.needs_resync = True
        self.wake_up.set()

    async def ask(self, request: Request[T]) -> T:
        """Ask once. A reply that could belong to an earlier request is dropped."""
        return self._unless_late(*await self._exchange(request))

    async def urgent(self, request: Request[T]) -> T:
        """Ask once, ahead of all other requests, even if the device is offline or in use."""
        return self._unless_late(*await self._exchange_at(Priority.URGENT, request))

    async def attempt(self, request: Request[T]) -> T | None:
        """Ask once for something that may well fail, which then does not count as a failure."""
        self._yield_to_command()
        outcome = await self.line.exchange(request, self, self.priority)
        if outcome.frame is not None and not outcome.maybe_late:
            with suppress(GarbledReplyError):
                return request.decode(outcome.frame)
        return None

    async def probe(self, request: Request[T]) -> T:
        """Ask once, and again if the reply could be another device's."""
        value, outcome = await self._exchange(request)
        return (await self._exchange(request))[0] if outcome.maybe_late else value

    async def ask_with_retries(self, request: Request[T]) -> T:
        """Ask until a reply comes. The request must be harmless to repeat."""
        return (await self._exchange_until_answered(request))[0]

    async def read_verified(
        self,
        request: Request[T],
        plausible: Callable[[T], bool],
        agree: Callable[[T, T], bool] = operator.eq,
    ) -> T:
        """Read a value. One that is not `plausible` counts only once two reads `agree`."""
        first = await self._exchange_until_answered(request)
        return await self._read_until_verified(request, ReadVerifier(plausible, agree), *first)

    async def verify(
        self,
        request: Request[T],
        value: T,
        plausible: Callable[[T], bool],
        agree: Callable[[T, T], bool] = operator.eq,
    ) -> T:
        """Verify a value that `ask` has returned. It is read again if it is not `plausible`."""
        return await self._read_until_verified(
            request, ReadVerifier(plausible, agree), value, Outcome(None)
        )

    async def read(self, request: Request[T], expected: T | None = None) -> T:
        """Read a level or a setting. Any value but the `expected` one needs two that agree."""
        value, outcome = await self._exchange_until_answered(request)
        if value == expected:  # whoever's reply it is, it changes nothing
            return value
        verifier = ReadVerifier[T](lambda each: each == expected)
        return await self._read_until_verified(request, verifier, value, outcome)

    async def write(
        self,
        request: Request[bool],
        check: Request[T],
        wanted: T,
        what: str,
        *,
        refusals: int = 0,
    ) -> None:
        """Write, and read back. It is sent again only once it is known not to have arrived.

        `refusals` says how often the device may refuse a good request.
        """
        for _ in range(self.attempts):
            try:
                _, outcome = await self._exchange(request)
                refusals -= not outcome.maybe_late
            except NoReplyError:
                pass
            if await self.read_verified(check, lambda value: value == wanted) == wanted:
                return
            if refusals < 0:
                break
        raise RefusedError(f"{self._id} did not take the new {what}")

    def _unless_late(self, value: T, outcome: Outcome) -> T:
        if outcome.maybe_late:
            raise GarbledReplyError(f"{self._id}'s reply may belong to an earlier request")
        return value

    async def _read_until_verified(
        self, request: Request[T], verifier: ReadVerifier[T], value: T, outcome: Outcome
    ) -> T:
        if verifier.accepts(value, outcome):
            return value
        # With nobody in between, even replies that all lag behind end up being our own.
        async with self.line.reserved(self) if outcome.doubtful else nullcontext():
            while not verifier.has_given_up:
                value, outcome = await self._exchange_until_answered(request)
                if verifier.accepts(value, outcome):
                    return value
        raise DisagreementError(f"{self._id} gives a different answer each time")

    async def _exchange_until_answered(self, request: Request[T]) -> tuple[T, Outcome]:
        for _ in range(self.attempts - 1):
            try:
                return await self._exchange(request)
            except NoReplyError:
                continue
        return await self._exchange(request)

    def _yield_to_command(self) -> None:
        if self._preemptible and self._commands:
            raise Preempted

    async def _exchange(self, request: Request[T]) -> tuple[T, Outcome]:
        self._yield_to_command()
        return await self._exchange_at(self.priority, request)

    async def _exchange_at(self, priority: Priority, request: Request[T]) -> tuple[T, Outcome]:
        is_probe = priority is Priority.SLOW and self.failures >= _SILENCES_BEFORE_SHORT_PROBES
        outcome = await self.line.exchange(request, self, priority, is_probe=is_probe)
        if outcome.frame is None:
            self._active_at = self.last_activity
            self.failures += 1
            if not outcome.garbled or self.failures > 1:
                self.request_resync()
            if outcome.withheld:
                raise GarbledReplyError(f"another client shares the line {self.line.name}")
            if outcome.garbled:
                raise GarbledReplyError(f"{self._id}'s reply on {self.line.name} was garbled")
            raise NoReplyError(f"{self._id} did not answer on {self.line.name}")
        value = request.decode(outcome.frame)
        self.failures = 0
        self.note_activity()
        return value, outcome
