"""The programs that the demo starts, which cannot outlive it: the bridge and a broker."""

import asyncio
import getpass
import importlib.util
import os
import shutil
import signal
import socket
import sys
from collections import deque
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from lab2mqtt.errors import BridgeError

EXIT_TIMEOUT = 15.0
REMEMBERED_LINES = 15
# Ends the program once its standard input closes, as it does even when the demo is killed.
STOP_WITH_STDIN = 'exec 3<&0; (read _ <&3; kill 0) >/dev/null 2>&1 & exec "$@" </dev/null 3<&-'
HOST = "127.0.0.1"
START_TIMEOUT = 60.0
RETRY_INTERVAL = 0.05


def python_command(name: str, *arguments: str) -> list[str]:
    """Return the command for a module. With -P, no file in the user's folder shadows a library."""
    return [sys.executable, "-P", "-m", name, *arguments]


class ChildProcess:
    """A running program whose output is passed on line by line, and quoted if it stops."""

    def __init__(
        self, name: str, process: asyncio.subprocess.Process, on_line: Callable[[str], None]
    ) -> None:
        self.name = name
        self._process = process
        self._last_lines: deque[str] = deque(maxlen=REMEMBERED_LINES)
        self._ended = asyncio.create_task(self._follow(on_line), name=f"output of {name}")

    def check(self) -> None:
        """Raise, with the program's last lines of output, if it has ended."""
        if self._ended.done():
            summary = f"{self.name} stopped with exit code {self._process.returncode}"
            raise BridgeError("\n".join([summary, *self._last_lines]))

    async def wait_or_kill(self) -> None:
        done, _ = await asyncio.wait([self._ended], timeout=EXIT_TIMEOUT)
        if not done:
            with suppress(ProcessLookupError):  # the whole group, as the bridge is two processes
                os.killpg(self._process.pid, signal.SIGKILL)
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
) -> AsyncIterator[ChildProcess]:
    far_end, near_end = os.pipe()
    with os.fdopen(far_end) as their_end, os.fdopen(near_end, "w") as our_end:
        process = await asyncio.create_subprocess_exec(
            *("/bin/sh", "-c", STOP_WITH_STDIN, name, *command),
            stdin=their_end,
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.STDOUT,
            start_new_session=True,  # Ctrl-C reaches only the demo, which stops things in order
        )
        child = ChildProcess(name, process, on_line)
        try:
            yield child
        finally:
            our_end.close()
            await child.wait_or_kill()


def free_port(wanted: int | None) -> int:
    """Return a port that is free now, so that the demo never joins somebody else's broker."""
    try:
        with socket.create_server((HOST, wanted or 0)) as probe:
            return int(probe.getsockname()[1])
    except OSError as error:
        raise BridgeError(
            f"cannot start a broker on port {wanted}: {os.strerror(error.errno or 0)}. "
            "To use a broker that already runs, give --host too."
        ) from None


@asynccontextmanager
async def private_broker(folder: Path, port: int) -> AsyncIterator[ChildProcess]:
    """Run a broker on loopback: Mosquitto if it is installed, else amqtt."""
    async with run_child(*_choose(folder, port)) as broker:
        deadline = asyncio.get_running_loop().time() + START_TIMEOUT
        while not _listening(port):
            broker.check()
            if asyncio.get_running_loop().time() > deadline:
                raise BridgeError(f"{broker.name} did not start in {START_TIMEOUT:g} s")
            await asyncio.sleep(RETRY_INTERVAL)
        yield broker


def _choose(folder: Path, port: int) -> tuple[str, list[str]]:
    if mosquitto := shutil.which("mosquitto"):
        lines = [f"listener {port} {HOST}", "allow_anonymous true", "set_tcp_nodelay true"]
        settings = folder / "mosquitto.conf"
        # Started by root, Mosquitto would otherwise switch to a user who may not exist.
        settings.write_text("\n".join([*lines, f"user {getpass.getuser()}", ""]), "utf-8")
        return "Mosquitto", [mosquitto, "-c", str(settings)]
    if importlib.util.find_spec("amqtt"):
        return "amqtt", python_command("lab2mqtt.demo.amqtt_broker", f"{HOST}:{port}")
    raise BridgeError(
        "the demo needs a broker: put Mosquitto on PATH, install lab2mqtt with its extra `demo` "
        '(in a checkout: pip install ".[demo]"), or name your own broker with --host'
    )


def _listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0
