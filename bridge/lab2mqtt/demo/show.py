"""The demo from start to end: simulators, a broker, the real bridge, and what it publishes."""

import asyncio
import math
from collections.abc import Mapping, Sequence
from contextlib import AsyncExitStack, closing
from pathlib import Path
from typing import Any

from lab2mqtt.config.model import Config
from lab2mqtt.demo.bridge_file import write_bridge_file
from lab2mqtt.demo.broker import HOST, claim_port, private_broker
from lab2mqtt.demo.child import Child, module, run_child
from lab2mqtt.demo.display import Lines, choose_display
from lab2mqtt.demo.guest import as_guest
from lab2mqtt.demo.listener import Listener
from lab2mqtt.mqtt.topics import Topics
from lab2mqtt.standard_lab import FullLab
from lab2mqtt.tasks import Tasks, wait_for_event

CHECK_INTERVAL = 0.1
REPORT_INTERVAL = 1  # livelier than the bridge's default
OPENING_COMMANDS = {
    "lamp/output/set": {"state": "ON", "brightness": 204, "transition": 2},
    "hood_fan/output/set": {"percentage": 30},
    "heat_mat/target/set": 30,
    "heat_mat/mode/set": "heat",
    "pump/request/learn_baseline": {"captures": 5, "interval": 10},
}
MACHINE_DELAYS = {"start_delay": 3, "stop_delay": 5}
PUMP_RUNS, PUMP_RESTS = 180, 30


class Show:
    """With no `host` in `mqtt`, it starts a private broker."""

    def __init__(self, bridge_id: str, mqtt: Mapping[str, Any], duration: float | None) -> None:
        self._id = bridge_id
        self._mqtt = dict(mqtt)
        self._duration = duration or math.inf
        self._lab = FullLab()
        self._children: list[Child] = []

    async def run(self, folder: Path, stop: asyncio.Event) -> None:
        async with AsyncExitStack() as stack:
            stack.enter_context(closing(self._lab))
            self._lab.serve(folder / "rs485", folder / "rs232")
            self._lab.add_spare_dimmer()
            self._lab.keep_short_records()
            private = "host" not in self._mqtt
            if private:
                self._mqtt |= {"host": HOST, "port": claim_port(self._mqtt.get("port"))}
            devices = self._lab.devices
            for keys in devices.values():
                keys["report_interval"] = REPORT_INTERVAL
            devices["pump"] |= MACHINE_DELAYS
            path, config = write_bridge_file(folder, self._id, self._mqtt, devices)
            topics = Topics(config.id, config.mqtt.discovery_prefix)
            if private:
                broker = private_broker(folder, config.mqtt.port)
                self._children.append(await stack.enter_async_context(broker))
            else:
                await stack.enter_async_context(as_guest(config.mqtt, topics))

            display = choose_display({device: keys["name"] for device, keys in devices.items()})
            display.say(_introduction(config, self._children))
            command = module("lab2mqtt", "run", "--log-level=warning", str(path))
            bridge = run_child("the bridge", command, display.say)
            self._children.append(await stack.enter_async_context(bridge))
            listener, tasks = Listener(config.mqtt, topics, display.show), Tasks()
            stack.enter_context(display)
            stack.push_async_callback(tasks.close)
            tasks.spawn("the demo's listener", listener.run())
            tasks.spawn("the demo's pump", self._cycle_pump())
            await self._watch(listener, display, stop)

    async def _watch(self, listener: Listener, display: Lines, stop: asyncio.Event) -> None:
        loop = asyncio.get_running_loop()
        end = loop.time() + self._duration
        opened = False
        while not stop.is_set() and loop.time() < end:
            display.check()
            for child in self._children:
                child.check()
            if not opened and self._is_ready(listener.states):
                opened = True
                self._lab.pump.knock()
                for path, payload in OPENING_COMMANDS.items():
                    listener.send(path, payload)
            await wait_for_event(stop, CHECK_INTERVAL)

    async def _cycle_pump(self) -> None:
        pump = self._lab.pump
        running = pump.motion.sines
        while True:
            await asyncio.sleep(PUMP_RUNS)
            pump.move(sines=())
            await asyncio.sleep(PUMP_RESTS)
            pump.move(sines=running)

    def _is_ready(self, states: Mapping[str, str]) -> bool:
        online = all(
            states.get(f"{device}/availability") == "online" for device in self._lab.devices
        )
        return online and states.get("pump/shock_armed") == "ON"


def _introduction(config: Config, brokers: Sequence[Child]) -> str:
    kind = f"a private {brokers[0].name}" if brokers else "your broker"
    ending = "Ctrl-C stops." if brokers else "Ctrl-C stops, and removes the devices again."
    return (
        f"Simulated devices -> serial ports -> lab2mqtt -> {kind} -> the values below.\n"
        f"Topics: lab2mqtt/{config.id}/# at {config.mqtt.host}, port {config.mqtt.port}. {ending}"
    )
