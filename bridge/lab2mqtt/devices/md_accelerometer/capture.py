"""Has a burst analysed, and shows the result."""

import asyncio
import base64
import json
import logging
import sys
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from lab2mqtt.errors import InternalError
from lab2mqtt.outlet import Outlet

from .entities import AXES
from .protocol import FULL_SCALE_COUNTS, SAMPLE_RATE, Counts

_ANALYSIS_TIMEOUT = 120
"""Matplotlib's first run lists all fonts, which is slow on a small machine."""
_CLIPPED = 0.995
_LOG = logging.getLogger(__name__)


async def evaluate(
    burst: list[Counts], full_scale: int, counts_per_g: float, outlet: Outlet
) -> dict[str, object]:
    """Publish a burst's figures and picture, and return the figures with the samples."""
    taken = datetime.now(UTC)
    limit = _CLIPPED * min(FULL_SCALE_COUNTS, full_scale * counts_per_g)
    clipped = any(abs(count) >= limit for counts in burst for count in counts)
    samples = [[round(count / counts_per_g, 5) for count in counts] for counts in burst]
    caption = f"±{full_scale} g, {taken.astimezone():%Y-%m-%d %H:%M:%S %Z}"
    order = {"samples": samples, "rate": SAMPLE_RATE, "caption": caption, "clipped": clipped}
    result = await _run_analysis(order)

    attributes = {"clipped": clipped, "time": taken.isoformat(timespec="seconds")}
    for key, value in result["figures"].items():
        outlet.attributes(key, attributes)
        outlet.state(key, value)
    outlet.state("spectrum", base64.b64decode(result["picture"]))
    by_axis = dict(zip(AXES, map(list, zip(*samples, strict=True)), strict=True))
    return {**result["figures"], "clipped": clipped, "sample_rate": SAMPLE_RATE, "samples": by_axis}


async def _run_analysis(order: dict[str, object]) -> Any:
    pipe = asyncio.subprocess.PIPE
    command = [sys.executable, "-P", "-m", f"{__package__}.spectrum"]
    program = await asyncio.create_subprocess_exec(*command, stdin=pipe, stdout=pipe, stderr=pipe)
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
