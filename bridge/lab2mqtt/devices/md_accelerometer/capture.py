"""Takes captures, and has each analysed in a process of its own."""

import asyncio
import base64
import json
import logging
import os
import signal
import sys
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from lab2mqtt.errors import BridgeError, InternalError
from lab2mqtt.state_sink import StateSink
from lab2mqtt.tasks import STOP_SIGNALS, wait_for_event

from .analysis.records import Question, Verdict
from .counts import Burst
from .entities import AXES
from .machine.monitor import MachineMonitor
from .protocol import SAMPLE_RATE

_ANALYSIS_TIMEOUT = 120
"""Matplotlib's first run lists all fonts, which is slow on a small machine."""
_PAUSE_AFTER_SHOCK = 30.0
_LOG = logging.getLogger(__name__)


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
        device_id: str,
        sink: StateSink,
        read_burst: Callable[[], Awaitable[Burst]],
        machine: MachineMonitor | None,
    ) -> None:
        self._id, self._sink = device_id, sink
        self._read_burst, self._machine = read_burst, machine
        self._had_alarm = asyncio.Event()
        self._lock, self._takers, self._next = asyncio.Lock(), 0, _Capture()

    def on_alarm(self) -> None:
        self._had_alarm.set()

    async def keep_schedule(
        self, interval: float, on_shock: bool, take: Callable[[], Awaitable[None]]
    ) -> None:
        """Call `take` every `interval` seconds unless that is 0, and if wanted after a shock."""
        trigger = self._had_alarm if on_shock else asyncio.Event()
        while True:
            had_alarm = await wait_for_event(trigger, interval or None)
            await take()
            if had_alarm:
                await asyncio.sleep(_PAUSE_AFTER_SHOCK)
                trigger.clear()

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
                    burst = await self._read_burst()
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
            result = await _run_analysis(await self._read_burst(), None, question)
        verdict: Verdict = result["verdict"]
        return verdict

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
        result = await _run_analysis(burst, caption if draw else None, question)
        attributes = {"clipped": clipped, "time": taken.isoformat(timespec="seconds")}
        for key, value in result["figures"].items():
            self._sink.attributes(key, attributes)
            self._sink.state(key, value)
        if draw:
            self._sink.state("spectrum", base64.b64decode(result["picture"]))
        condition = await machine.on_verdict(result["verdict"]) if machine else {}
        return {**result["figures"], **condition, "clipped": clipped, "sample_rate": SAMPLE_RATE}


def _in_g(burst: Burst) -> dict[str, list[float]]:
    return {
        axis: [round(count / burst.counts_per_g, 5) for count in counts]
        for axis, counts in zip(AXES, zip(*burst.counts, strict=True), strict=True)
    }


async def _start_analysis() -> asyncio.subprocess.Process:
    pipe = asyncio.subprocess.PIPE
    command = [sys.executable, "-P", "-m", f"{__package__}.analysis.program"]
    # For arrays this small, starting a thread for each core would be most of the work.
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    # Ctrl+C and systemd signal every process, but only the bridge may end the analysis. A child
    # inherits blocked signals, so it is safe even before Python has started in it.
    signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    try:
        return await asyncio.create_subprocess_exec(
            *command, stdin=pipe, stdout=pipe, stderr=pipe, env=environment
        )
    finally:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)


async def _run_analysis(burst: Burst, caption: str | None, question: Question | None) -> Any:
    request = {**burst._asdict(), "rate": SAMPLE_RATE, "clipped": burst.clipped}
    request |= {"caption": caption, "question": question}
    process = await _start_analysis()
    try:
        async with asyncio.timeout(_ANALYSIS_TIMEOUT):
            output, errors = await process.communicate(json.dumps(request).encode())
    except TimeoutError:
        raise InternalError(
            f"the analysis of a capture took more than {_ANALYSIS_TIMEOUT} s"
        ) from None
    finally:
        if process.returncode is None:
            with suppress(ProcessLookupError):
                process.kill()
            await process.communicate()
    if process.returncode:
        _LOG.error("The analysis failed:\n%s", errors.decode(errors="replace"))
        raise InternalError("the analysis of a capture failed")
    return json.loads(output)
