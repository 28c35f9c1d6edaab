"""Takes a burst on request, on a schedule or after a shock, and shows its analysis."""

import asyncio
import base64
import json
import logging
import os
import signal
import sys
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any, NamedTuple, Protocol

from lab2mqtt.errors import BusyError, InternalError
from lab2mqtt.state_sink import StateSink
from lab2mqtt.tasks import wait_for_event

from .entities import AXES
from .protocol import FULL_SCALE_COUNTS, SAMPLE_RATE, Counts

_ANALYSIS_TIMEOUT = 120
"""Matplotlib's first run lists all fonts, which is slow on a small machine."""
_CLIPPED = 0.995
_REST_AFTER_SHOCK = 30.0
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_LOG = logging.getLogger(__name__)


class Burst(NamedTuple):
    counts: list[Counts]
    full_scale: int
    counts_per_g: float

    @property
    def clipped(self) -> bool:
        limit = _CLIPPED * min(FULL_SCALE_COUNTS, self.full_scale * self.counts_per_g)
        return any(abs(count) >= limit for counts in self.counts for count in counts)


class CaptureEvaluator(Protocol):
    def question(self, burst: Burst) -> Mapping[str, object] | None:
        """What the analysis should answer about this capture, if anything."""

    async def on_verdict(self, verdict: Any) -> Mapping[str, object]:
        """Take the answer, and return what the capture's result gains."""


class Capturer:
    def __init__(
        self,
        device_id: str,
        sink: StateSink,
        read_burst: Callable[[], Awaitable[Burst]],
        judge: CaptureEvaluator | None,
    ) -> None:
        self._id, self._sink = device_id, sink
        self._read_burst, self._machine = read_burst, judge
        self._had_alarm = asyncio.Event()
        self.busy = False

    def on_alarm(self) -> None:
        self._had_alarm.set()

    async def keep_schedule(
        self, interval: float, on_shock: bool, take: Callable[[], Awaitable[None]]
    ) -> None:
        trigger = self._had_alarm if on_shock else asyncio.Event()
        while True:
            had_alarm = await wait_for_event(trigger, interval or None)
            await take()
            if had_alarm:
                await asyncio.sleep(_REST_AFTER_SHOCK)
                trigger.clear()

    async def take(self, *, draw: bool = True) -> dict[str, object]:
        """Publish a burst's figures and picture, and return the figures with the samples."""
        if self.busy:
            raise BusyError(f"{self._id} is already capturing")
        self.busy = True
        try:
            return await self._evaluate(await self._read_burst(), draw)
        finally:
            self.busy = False

    async def _evaluate(self, burst: Burst, draw: bool) -> dict[str, object]:
        taken, clipped = datetime.now(UTC), burst.clipped
        caption = f"±{burst.full_scale} g, {taken.astimezone():%Y-%m-%d %H:%M:%S %Z}"
        result = await _run_analysis(
            {
                **burst._asdict(),
                "rate": SAMPLE_RATE,
                "clipped": clipped,
                "caption": caption if draw else None,
                "question": self._machine.question(burst) if self._machine else None,
            }
        )
        attributes = {"clipped": clipped, "time": taken.isoformat(timespec="seconds")}
        for key, value in result["figures"].items():
            self._sink.attributes(key, attributes)
            self._sink.state(key, value)
        if draw:
            self._sink.state("spectrum", base64.b64decode(result["picture"]))
        samples = {
            axis: [round(count / burst.counts_per_g, 5) for count in counts]
            for axis, counts in zip(AXES, zip(*burst.counts, strict=True), strict=True)
        }
        return {
            **result["figures"],
            **(await self._machine.on_verdict(result["verdict"]) if self._machine else {}),
            "clipped": clipped,
            "sample_rate": SAMPLE_RATE,
            "samples": samples,
        }


async def _start_analysis() -> asyncio.subprocess.Process:
    pipe = asyncio.subprocess.PIPE
    command = [sys.executable, "-P", "-m", f"{__package__}.analysis.program"]
    # For arrays this small, starting a thread for each core would be most of the work.
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    # Ctrl+C and systemd signal every process, but only the bridge may end the analysis. A child
    # inherits blocked signals, so it is safe even before Python has started in it.
    signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)
    try:
        return await asyncio.create_subprocess_exec(
            *command, stdin=pipe, stdout=pipe, stderr=pipe, env=environment
        )
    finally:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOP_SIGNALS)


async def _run_analysis(order: dict[str, object]) -> Any:
    program = await _start_analysis()
    try:
        async with asyncio.timeout(_ANALYSIS_TIMEOUT):
            output, errors = await program.communicate(json.dumps(order).encode())
    except TimeoutError:
        raise InternalError(f"the analysis took more than {_ANALYSIS_TIMEOUT} s") from None
    finally:
        if program.returncode is None:
            with suppress(ProcessLookupError):
                program.kill()
            await program.communicate()
    if program.returncode:
        _LOG.error("The analysis failed:\n%s", errors.decode(errors="replace"))
        raise InternalError("the analysis failed")
    return json.loads(output)
