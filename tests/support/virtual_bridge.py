"""The bridge's devices and actions in the test's process, on the virtual clock, with no broker."""

import asyncio
import inspect
import json
from contextlib import asynccontextmanager
from functools import partial

import yaml

from lab2mqtt.config.file import load
from lab2mqtt.devices.life_cycle import StopReason
from lab2mqtt.mqtt.publishing.publisher import Publisher
from lab2mqtt.mqtt.topics import Topics
from lab2mqtt.presence import Presence
from lab2mqtt.service.bridge_actions import BridgeActions
from lab2mqtt.service.running_devices import RunningDevices
from lab2mqtt.service.status import BridgeStatus
from lab2mqtt.simulation.gateway import GatewayWire
from lab2mqtt.store import Store
from lab2mqtt.tasks import Tasks
from tests.support.virtual_time import VirtualTimeLoop

BASE = "lab2mqtt/lab/"


def run_virtually(scenario):
    with asyncio.Runner(loop_factory=VirtualTimeLoop) as runner:
        return runner.run(scenario)


def now():
    return asyncio.get_running_loop().time()


async def until(condition, seconds=120):
    async with asyncio.timeout(seconds):
        while not condition():  # noqa: ASYNC110 - simulators signal nothing
            await asyncio.sleep(0.02)


def ledger_in(store_file):
    return list(json.loads(store_file.read_text())["bridge"].get("loads", {}).values())


class Published(list):
    """Stands in for the broker's client, and keeps each (topic, payload)."""

    def publish(self, topic, payload, retain=False):
        self.append((topic.removeprefix(BASE), payload.decode(errors="replace")))

    def deliver(self, topic, payload, done):
        self.publish(topic, payload)
        done(True)

    def __bool__(self):
        return True

    def on(self, topic, since=0):
        return [payload for name, payload in self[since:] if name == topic]

    def last(self, topic):
        return next((payload for name, payload in reversed(self) if name == topic), None)

    def json(self, topic):
        return json.loads(self.last(topic))


class VirtualBridge:
    def __init__(self, folder):
        self.file = folder / "lab2mqtt.yaml"
        self.wires = []

    def wire(self, *instruments, **options):
        self.wires.append(GatewayWire(0, instruments, **options))
        return self.wires[-1]

    def write(self, devices, **top):
        """Every wire is allowed for devices that are added later."""
        ports = {wire.port: {} for wire in self.wires} | top.pop("ports", {})
        content = {"data_dir": "data", "devices": devices, "ports": ports, **top}
        self.file.write_text(yaml.safe_dump(content, sort_keys=False))

    @asynccontextmanager
    async def running(self):
        config = load(self.file)
        self.store = Store(config.data_dir, config.id)
        self.store.open()
        self.published, publisher = Published(), Publisher(Topics("lab", "ha"))
        self.presence = presence = Presence()
        self.devices = RunningDevices(config, self.store, presence, publisher.open_device)
        status = BridgeStatus(self.devices, self.store, publisher.bridge)
        self.actions = BridgeActions(self.devices, publisher, status, partial(load, self.file))
        self.devices.on_change = status.show_info
        tasks = Tasks()
        try:
            self.devices.start_all(self.devices.plan_start(publisher.bridge.warn))
            status.show_info()
            tasks.spawn("sending owed offs", self.actions.send_owed_offs())
            publisher.connect(self.published)
            presence.broker_connected()
            for runner in self.devices.runners.values():
                await runner.decided.wait()
            yield self
        finally:
            await self.stop()
            await tasks.close()
            await self.store.close()

    async def stop(self, why=StopReason.STOP):
        await self.actions.wind_down(why)

    def set(self, device, key, payload):
        self.actions.find(device).set(key, str(payload))

    def begin(self, target, action, /, **arguments):
        return asyncio.create_task(self.do(target, action, **arguments))

    async def do(self, target, action, /, **arguments):
        return await self.actions.find(target).act(action, arguments)

    async def online(self, device):
        await until(lambda: self.published.last(f"{device}/availability") == "online")

    def info(self):
        return self.published.json("bridge/info")["devices"]

    def listed_loads(self):
        """The devices that the ledger on the disk names, as the next start would find it."""
        return [each["device"] for each in ledger_in(self.store.path)]


def virtually(test):
    """Runs `async def test(bridge, ...)`; its other arguments are pytest's."""

    async def scenario(folder, arguments):
        bridge = VirtualBridge(folder)
        try:
            await test(bridge, **arguments)
        finally:
            for wire in bridge.wires:
                wire.close()

    def wrapper(tmp_path, **arguments):
        run_virtually(scenario(tmp_path, arguments))

    first, *rest = inspect.signature(test).parameters.values()
    wrapper.__signature__ = inspect.Signature([first.replace(name="tmp_path"), *rest])
    wrapper.__name__, wrapper.__doc__ = test.__name__, test.__doc__
    return wrapper
