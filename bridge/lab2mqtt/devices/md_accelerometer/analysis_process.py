"""Has a burst analysed in a process of its own, and says why if that fails."""

import asyncio
import json
import logging
import os
import signal
import sys
from contextlib import suppress
from typing import Any

from lab2mqtt.errors import InternalError
from lab2mqtt.tasks import STOP_SIGNALS

from .analysis.records import Question
from .counts import Burst
from .protocol import SAMPLE_RATE

_TIMEOUT = 120
"""Matplotlib's first run lists all fonts, which is slow on a small machine."""
_NO_MEMORY = "the computer or the container has probably run out of memory"
_NUMPY_ADVICE = "install an older NumPy (from 2.4 on, NumPy needs x86-64-v2)"
_LONGEST_QUOTE = 100
_LOG = logging.getLogger(__name__)


async def run_analysis(burst: Burst, caption: str | None, question: Question | None) -> Any:
    """Return the answer of `analysis.program`."""
    request = {**burst._asdict(), "rate": SAMPLE_RATE, "clipped": burst.clipped}
    request |= {"caption": caption, "question": question}
    try:
        process = await _start()
    except OSError as error:
        raise _failure(f"it could not be started ({error.strerror})", str(error)) from None
    try:
        async with asyncio.timeout(_TIMEOUT):
            output, errors = await process.communicate(json.dumps(request).encode())
    except TimeoutError:
        raise InternalError(f"the analysis of a capture took more than {_TIMEOUT} s") from None
    finally:
        if process.returncode is None:
            with suppress(ProcessLookupError):
                process.kill()
            await process.communicate()
    if process.returncode:
        details = errors.decode(errors="replace").strip()
        raise _failure(_describe_end(process.returncode, details), details)
    return json.loads(output)


async def _start() -> asyncio.subprocess.Process:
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


def _failure(cause: str, details: str) -> InternalError:
    _LOG.error("The analysis failed: %s", f"{cause}\n{details}".strip())
    return InternalError(f"the analysis of a capture failed: {cause}")


def _describe_end(status: int, errors: str) -> str:
    """Name the signal or the exit status, and the likely cause."""
    if status < 0:
        name = next((f" ({each.name})" for each in signal.Signals if each == -status), "")
        end = f"it was ended by signal {-status}{name}"
    else:
        end = f"it ended with exit status {status}"
    # If NumPy gets far enough, it checks the processor itself.
    if status == -signal.SIGILL or "baseline optimizations" in errors:
        return f"{end}; the processor is probably too old for {_numpy_version()}; {_NUMPY_ADVICE}"
    if status == -signal.SIGKILL or "MemoryError" in errors:
        return f"{end}; {_NO_MEMORY}"
    if status > 0 and errors:
        return f"{end} ({errors.splitlines()[-1][:_LONGEST_QUOTE]})"
    return end


def _numpy_version() -> str:
    """Look it up without importing NumPy, which would end the bridge in the same way."""
    from importlib.metadata import PackageNotFoundError, version  # seldom needed, and large

    try:
        return f"NumPy {version('numpy')}"
    except PackageNotFoundError:
        return "this NumPy"
