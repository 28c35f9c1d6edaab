"""A line that lets only reads through, and whose bytes can be had raw."""

import asyncio
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager

from lab2mqtt.bus.connection import Tap
from lab2mqtt.bus.exchange import Outcome
from lab2mqtt.bus.jobs import Priority
from lab2mqtt.bus.line import Line
from lab2mqtt.bus.shapes import Request
from lab2mqtt.config.lines import LinePlan
from lab2mqtt.errors import RefusedError


class ReadOnlyLine(Line):
    def __init__(self, plan: LinePlan, reads: Container[bytes] | None, tap: Tap | None) -> None:
        """With no `reads`, as for a type that lists none, the passive driver is trusted."""
        super().__init__(plan.name, plan.baud_rate, plan.options, tap)
        self._reads = reads
        self._diversion: Callable[[bytes], None] | None = None

    def require_harmless(self, request: Request[object]) -> None:
        if self._reads is not None and request.data not in self._reads:
            raise RefusedError(f"{request.data!r} is not known to be a read, and was not sent")

    def exchange(
        self,
        request: Request[object],
        owner: object,
        priority: Priority,
        timeout: float | None = None,
        *,
        is_probe: bool = False,
    ) -> asyncio.Future[Outcome]:
        self.require_harmless(request)
        return super().exchange(request, owner, priority, timeout, is_probe=is_probe)

    def exchange_at_once(self, request: Request[object], owner: object) -> None:
        """Every request takes the way that is checked."""

    async def finish(self) -> None:
        """Wait for the exchange in flight, whose reply would else be taken for stray bytes."""
        if self._job:
            self._job_ended.clear()
            await self._job_ended.wait()

    @contextmanager
    def diverted_to(self, hear: Callable[[bytes], None]) -> Iterator[None]:
        self._diversion = hear
        try:
            yield
        finally:
            self._diversion = None

    def _received(self, data: bytes) -> None:
        (self._diversion or super()._received)(data)
