"""Takes captures, each when it is its turn on the line and for an analysis."""

import asyncio
import base64
from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from lab2mqtt.devices.life_cycle import LifeCycle
from lab2mqtt.devices.link import Link
from lab2mqtt.errors import BridgeError
from lab2mqtt.state_sink import StateSink

from .analysis.records import Question, Verdict
from .analysis_process import run_analysis
from .counts import Burst
from .entities import AXES
from .machine.monitor import MachineMonitor
from .protocol import SAMPLE_RATE
from .readings.poller import SensorPoller


@dataclass
class _Capture:
    draw: bool = False
    outcome: tuple[Burst, dict[str, object]] | BridgeError | None = None


class Capturer:
    """Takes captures: it has a burst read and analysed, and publishes its figures and spectrum.

    If the sensor watches a machine, the analysis also compares the burst with the baseline.
    """

    def __init__(
        self,
        link: Link,
        poller: SensorPoller,
        sink: StateSink,
        life_cycle: LifeCycle,
        analyses: asyncio.Semaphore,
        machine: MachineMonitor | None,
    ) -> None:
        self._link, self._poller, self._sink = link, poller, sink
        self._life_cycle, self._analyses, self._machine = life_cycle, analyses, machine
        self._waits: set[asyncio.Timeout] = set()
        self._lock, self._takers, self._next = asyncio.Lock(), 0, _Capture()

    @property
    def busy(self) -> bool:
        return self._takers > 0

    async def take(self, *, draw: bool = True, with_samples: bool = False) -> dict[str, object]:
        """Capture, after any capture that is under way. All who wait together get the same one."""
        capture = self._next
        capture.draw |= draw
        async with self._turn():
            if capture.outcome is None:
                if capture is self._next:
                    self._next = _Capture()
                try:
                    burst = await self.read_burst()
                    capture.outcome = burst, await self._evaluate(burst, capture.draw)
                except BridgeError as error:
                    capture.outcome = error
        if isinstance(capture.outcome, BridgeError):
            raise capture.outcome
        burst, result = capture.outcome
        return result | {"samples": _in_g(burst)} if with_samples else result

    async def compare(self, question: Question) -> Verdict:
        """Compare a capture with these states, and neither publish it nor count it as judged."""
        async with self._turn():
            result = await self._analyse(await self.read_burst(), None, question)
        verdict: Verdict = result["verdict"]
        return verdict

    async def read_burst(self) -> Burst:
        """Read a burst, and another if it is damaged or has spikes. Spikes that recur are real."""
        link, tries, burst = self._link, 0, None
        while not burst:
            tries += 1
            link.require_online()
            async with self._unless_stopping(link.line.bursts.turn()), link.command():
                burst = await self._poller.read_burst(is_last_try=tries > 1)
        return burst

    def refuse_waiting(self) -> None:
        """The device is stopping. End the captures that wait for the line or for an analysis."""
        while self._waits:
            if not (wait := self._waits.pop()).expired():
                wait.reschedule(0)

    async def _analyse(self, burst: Burst, caption: str | None, question: Question | None) -> Any:
        async with self._unless_stopping(self._analyses):
            return await run_analysis(burst, caption, question)

    @asynccontextmanager
    async def _unless_stopping(
        self, turn: AbstractAsyncContextManager[None]
    ) -> AsyncIterator[None]:
        """Wait for a turn. A device that is stopping takes it only if it is free at once."""
        async with AsyncExitStack() as held:
            wait = asyncio.timeout(0 if self._life_cycle.stop_reason else None)
            try:
                async with wait:
                    self._waits.add(wait)
                    await held.enter_async_context(turn)
            except TimeoutError:
                raise self._life_cycle.refusal() from None
            finally:
                self._waits.discard(wait)
            yield

    @asynccontextmanager
    async def _turn(self) -> AsyncIterator[None]:
        self._takers += 1
        try:
            async with self._lock:
                yield
        finally:
            self._takers -= 1

    async def _evaluate(self, burst: Burst, draw: bool) -> dict[str, object]:
        taken, clipped, machine = datetime.now(UTC), burst.clipped, self._machine
        caption = f"±{burst.full_scale} g, {taken.astimezone():%Y-%m-%d %H:%M:%S %Z}"
        question = machine.question(burst) if machine else None
        result = await self._analyse(burst, caption if draw else None, question)
        attributes = {"clipped": clipped, "time": taken.isoformat(timespec="seconds")}
        for key, value in result["figures"].items():
            self._sink.attributes(key, attributes)
            self._sink.state(key, value)
        if draw:
            self._sink.state("spectrum", base64.b64decode(result["picture"]))
        condition = await machine.on_verdict(result["verdict"]) if machine else {}
        figures = result["figures"] | result["axis_figures"]
        return {**figures, **condition, "clipped": clipped, "sample_rate": SAMPLE_RATE}


def _in_g(burst: Burst) -> dict[str, list[float]]:
    return {
        axis: [round(count / burst.counts_per_g, 5) for count in counts]
        for axis, counts in zip(AXES, zip(*burst.counts, strict=True), strict=True)
    }
