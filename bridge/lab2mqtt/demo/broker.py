"""A private broker on loopback: Mosquitto if it is installed, else amqtt."""

import asyncio
import getpass
import importlib.util
import os
import shutil
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

from lab2mqtt.demo.child import Child, module, run_child
from lab2mqtt.errors import BridgeError

HOST = "127.0.0.1"
START_TIMEOUT = 60.0
RETRY_INTERVAL = 0.05


def claim_port(wanted: int | None) -> int:
    """A port that is free now, so that the demo never joins somebody else's broker."""
    try:
        with socket.create_server((HOST, wanted or 0)) as probe:
            return int(probe.getsockname()[1])
    except OSError as error:
        raise BridgeError(
            f"cannot start a broker on port {wanted}: {os.strerror(error.errno or 0)}. "
            "To use a broker that already runs, give --host too."
        ) from None


@asynccontextmanager
async def private_broker(folder: Path, port: int) -> AsyncIterator[Child]:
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
        # Run by root, it would become a user who may not exist.
        settings.write_text("\n".join([*lines, f"user {getpass.getuser()}", ""]), "utf-8")
        return "Mosquitto", [mosquitto, "-c", str(settings)]
    if importlib.util.find_spec("amqtt"):
        return "amqtt", module("lab2mqtt.demo.amqtt_broker", f"{HOST}:{port}")
    raise BridgeError(
        "the demo needs a broker: put Mosquitto on PATH, install lab2mqtt with its extra `demo` "
        '(in a checkout: pip install ".[demo]"), or name your own broker with --host'
    )


def _listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0
