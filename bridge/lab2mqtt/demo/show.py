"""The demo from start to end: simulators, a broker, the real bridge, and what it publishes."""

import asyncio
import math
import sys
from collections.abc import Mapping, Sequence
from contextlib import AsyncExitStack, closing, suppress
from pathlib import Path
from typing import Any

from lab2mqtt.config.model import Config
from lab2mqtt.demo.bridge_file import write_bridge_file
from lab2mqtt.demo.broker import HOST, claim_port, private_broker
from lab2mqtt.demo.child import Child, run_child
from lab2mqtt.demo.display import Lines, choose_display
from lab2mqtt.demo.lifetime import FOLDER_PREFIX
from lab2mqtt.demo.listener import Listener
from lab2mqtt.errors import BridgeError, ConflictError
from lab2mqtt.simulation.lab import StandardLab

CHECK_INTERVAL = 0.1
REPORT_INTERVAL = 1  # livelier than the bridge's default
OPENING_COMMANDS = {
    "lamp/output": {"state": "ON", "brightness": 204, "transition": 2},
    "hood_fan/output": {"percentage": 30},
}


class Show:
    """With no `host` in `mqtt`, it starts a private broker."""

    def __init__(self, bridge_id: str, mqtt: Mapping[str, Any], duration: float | None) -> None:
        self._id = bridge_id
        self._mqtt = dict(mqtt)
        self._duration = duration or math.inf
        self._lab = StandardLab()
        self._children: list[Child] = []

    async def run(self, folder: Path, stop: asyncio.Event) -> None:
        async with AsyncExitStack() as stack:
            stack.enter_context(closing(self._lab))
            self._lab.serve(folder / "rs485", folder / "rs232")
            self._lab.keep_short_records()
            private = "host" not in self._mqtt
            if private:
                self._mqtt |= {"host": HOST, "port": claim_port(self._mqtt.get("port"))}
            devices = self._lab.devices
            for keys in devices.values():
                keys["report_interval"] = REPORT_INTERVAL
            path, config = write_bridge_file(folder, self._id, self._mqtt, devices)
            if private:
                broker = private_broker(folder, config.mqtt.port)
                self._children.append(await stack.enter_async_context(broker))

            display = choose_display({device: keys["name"] for device, keys in devices.items()})
            listener = await stack.enter_async_context(Listener(config))
            self._refuse_taken_id(listener.states)
            if not private:
                stack.push_async_callback(self._clean_up, listener, display)
            display.say(_introduction(config, self._children))
            bridge = run_child(
                "the bridge",
                [sys.executable, "-m", "lab2mqtt", "run", str(path)],
                lambda line: None if " INFO " in line else display.say(line),
            )
            self._children.append(await stack.enter_async_context(bridge))
            with display, listener.reporting_to(display.show):
                await self._watch(listener, stop)

    def _refuse_taken_id(self, states: Mapping[str, str]) -> None:
        """Taking over a real bridge's topics would remove its devices from Home Assistant."""
        foreign = FOLDER_PREFIX not in states.get("bridge/info", FOLDER_PREFIX)
        if foreign or states.get("bridge/availability") == "online":
            raise ConflictError(
                f"another bridge uses the id {self._id} on this broker; choose another with --id"
            )

    async def _watch(self, listener: Listener, stop: asyncio.Event) -> None:
        loop = asyncio.get_running_loop()
        end = loop.time() + self._duration
        opened = False
        while not stop.is_set() and loop.time() < end:
            for child in self._children:
                child.check()
            if not opened and self._is_ready(listener.states):
                opened = True
                self._lab.pump.knock()
                for entity, payload in OPENING_COMMANDS.items():
                    listener.command(entity, payload)
            with suppress(TimeoutError):
                await asyncio.wait_for(stop.wait(), CHECK_INTERVAL)

    def _is_ready(self, states: Mapping[str, str]) -> bool:
        online = all(
            states.get(f"{device}/availability") == "online" for device in self._lab.devices
        )
        return online and states.get("pump/shock_armed") == "ON"

    async def _clean_up(self, listener: Listener, display: Lines) -> None:
        if not await listener.clear_retained():
            raise BridgeError(
                "the broker is gone, so the demo's devices may still be on it. To remove them, "
                "run the demo again and stop it, or delete them in Home Assistant."
            )
        display.say("Removed the demo's devices from the broker.")


def _introduction(config: Config, brokers: Sequence[Child]) -> str:
    kind = f"a private {brokers[0].name}" if brokers else "your broker"
    ending = "Ctrl-C stops." if brokers else "Ctrl-C stops, and removes the devices again."
    return (
        f"Simulated devices -> serial ports -> lab2mqtt -> {kind} -> the values below.\n"
        f"Topics: lab2mqtt/{config.id}/# at {config.mqtt.host}, port {config.mqtt.port}. {ending}"
    )
