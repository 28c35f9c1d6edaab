"""What a process uses, as Linux counts it."""

import asyncio
import re
import time
from collections.abc import Awaitable, Sequence
from pathlib import Path


def memory(pid: int) -> float:
    """The resident set in MiB; 0 once the process has ended."""
    try:
        found = re.search(r"VmRSS:\s+(\d+) kB", Path(f"/proc/{pid}/status").read_text())
    except (FileNotFoundError, ProcessLookupError):
        return 0.0
    return int(found[1]) / 1024 if found else 0.0


def children(pid: int) -> list[int]:
    return [int(each) for each in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]


def processor_seconds(pid: int) -> float:
    """The processor time of all its threads. The clock's id is as from clock_getcpuclockid(3)."""
    return time.clock_gettime(~pid << 3 | 2)


async def core_shares(pids: Sequence[int], during: float | Awaitable[object]) -> list[float]:
    """The percentage of one core that each process uses over some seconds or some work."""
    began, before = time.monotonic(), [processor_seconds(pid) for pid in pids]
    await (during if isinstance(during, Awaitable) else asyncio.sleep(during))
    elapsed = time.monotonic() - began
    return [
        100 * (processor_seconds(pid) - used) / elapsed
        for pid, used in zip(pids, before, strict=True)
    ]


def bytes_written(pid: int) -> int:
    """What it has caused to be sent to a disk so far, in whole blocks."""
    return int(re.search(r"\nwrite_bytes: (\d+)", Path(f"/proc/{pid}/io").read_text())[1])
