"""A program that the demo runs, and that cannot outlive it."""

import asyncio
import os
import sys
from collections import deque
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager

from lab2mqtt.errors import BridgeError

EXIT_TIMEOUT = 15.0
REMEMBERED_LINES = 15
# Ends the program once its standard input closes, as it does even when the demo is killed.
TETHER = 'exec 3<&0; (read _ <&3; kill 0) >/dev/null 2>&1 & exec "$@" </dev/null 3<&-'


def module(name: str, *arguments: str) -> list[str]:
    """The command that runs it. With -P, no file in the user's folder stands in for a library."""
    return [sys.executable, "-P", "-m", name, *arguments]


class Child:
    def __init__(
        self, name: str, process: asyncio.subprocess.Process, on_line: Callable[[str], None]
    ) -> None:
        self.name = name
        self._process = process
        self._last_lines: deque[str] = deque(maxlen=REMEMBERED_LINES)
        self._ended = asyncio.create_task(self._follow(on_line), name=f"output of {name}")

    def check(self) -> None:
        """Raise, with its last words, if the program has ended."""
        if self._ended.done():
            summary = f"{self.name} stopped with exit code {self._process.returncode}"
            raise BridgeError("\n".join([summary, *self._last_lines]))

    async def wait_or_kill(self) -> None:
        done, _ = await asyncio.wait([self._ended], timeout=EXIT_TIMEOUT)
        if not done:
            self._process.kill()
        await self._ended

    async def _follow(self, on_line: Callable[[str], None]) -> None:
        assert self._process.stdout
        async for raw in self._process.stdout:
            self._last_lines.append(raw.decode(errors="replace").rstrip())
            on_line(self._last_lines[-1])
        await self._process.wait()


@asynccontextmanager
async def run_child(
    name: str, command: Sequence[str], on_line: Callable[[str], None] = lambda _: None
) -> AsyncIterator[Child]:
    far_end, near_end = os.pipe()
    with os.fdopen(far_end) as theirs, os.fdopen(near_end, "w") as tether:
        process = await asyncio.create_subprocess_exec(
            *("/bin/sh", "-c", TETHER, name, *command),
            stdin=theirs,
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.STDOUT,
            start_new_session=True,  # Ctrl-C reaches only the demo, which stops things in order
        )
        child = Child(name, process, on_line)
        try:
            yield child
        finally:
            tether.close()
            await child.wait_or_kill()
