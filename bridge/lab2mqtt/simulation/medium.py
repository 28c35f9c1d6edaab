"""The timing of a simulated wire: who sends when, for how long, and what collides."""

import asyncio
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from .instrument import Instrument


@dataclass
class Transmission:
    """Bytes on a simulated wire, with their sender and the time that they occupy it."""

    data: bytes
    sender: Instrument | None = None  # None for what no instrument sent
    is_alarm: bool = False
    ends_burst: bool = False
    start: float = 0.0
    end: float = 0.0
    collided: bool = False
    follows: "Transmission | None" = None  # the piece before it in a split frame
    arrived_whole: bool = False  # it and all pieces before it


class Medium:
    """Queues the transmissions on a simulated wire, and delivers each when its time is over.

    Instruments wait for each other. The host waits for nobody, and so can collide with them. All
    times are computed rather than measured, so that late timers do not add up.
    """

    def __init__(
        self, loop: asyncio.AbstractEventLoop, deliver: Callable[[Transmission], None]
    ) -> None:
        self._loop = loop
        self._deliver = deliver
        self._inbound: deque[Transmission] = deque()
        self._timer: asyncio.TimerHandle | None = None
        self._request = Transmission(b"")

    @property
    def backlog(self) -> float:
        """Seconds until the instruments have sent all that is queued."""
        return max(0.0, self._inbound[-1].end - self._loop.time()) if self._inbound else 0.0

    def from_host(self, data: bytes, duration: float, *, collisions: bool) -> Transmission:
        start = max(self._loop.time(), self._request.end)
        self._request = Transmission(data, start=start, end=start + duration)
        if collisions:
            for other in self._inbound:
                self._check_collision(other)
        return self._request

    def to_host(
        self,
        transmission: Transmission,
        duration: float,
        *,
        earliest: float,
        pause: float,
        collisions: bool,
    ) -> None:
        start = max(earliest, self._inbound[-1].end) if self._inbound else earliest
        transmission.start = start + pause
        transmission.end = transmission.start + duration
        if collisions:
            self._check_collision(transmission)
        self._inbound.append(transmission)

    def flush(self) -> None:
        """Deliver what is due, and plan for the rest."""
        if self._timer:
            self._timer.cancel()
            self._timer = None
        while self._inbound and self._inbound[0].end <= self._loop.time():
            self._deliver(self._inbound.popleft())
        if self._inbound:
            self._timer = self._loop.call_at(self._inbound[0].end, self.flush)

    def withdraw(self, sender: Instrument) -> list[Transmission]:
        """Remove and return what an instrument has yet to send."""
        withdrawn = [each for each in self._inbound if each.sender is sender]
        self._inbound = deque(each for each in self._inbound if each.sender is not sender)
        return withdrawn

    def close(self) -> None:
        self._inbound.clear()
        self.flush()

    def _check_collision(self, other: Transmission) -> None:
        request = self._request
        if other.sender and other.start < request.end and request.start < other.end:
            other.collided = request.collided = True
