"""A fuzz target for what others publish: any payload, to drivers with simulators on real ports."""

import asyncio
import json
import logging
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from lab2mqtt import payloads
from lab2mqtt.config.devices import validate_device
from lab2mqtt.config.file import load
from lab2mqtt.config.problems import ConfigError
from lab2mqtt.devices.registry import DRIVERS
from lab2mqtt.errors import InvalidRequestError
from lab2mqtt.mqtt.commands import Commands
from lab2mqtt.mqtt.connection.client import Message
from lab2mqtt.mqtt.publishing.publisher import Publisher
from lab2mqtt.mqtt.topics import Topics
from lab2mqtt.presence import Presence
from lab2mqtt.service.running_devices import RunningDevices
from lab2mqtt.store import Store
from tests.support.lab import Accelerometer, Dimmer, Lab, Regulator
from tests.support.rig import keys_for

NEW_DEVICE = "bridge/request/add_device"
"""Its keys are only validated, so that no port that the fuzzer makes up is ever opened."""
EXAMPLES = {
    "lamp/output/set": '{"state": "ON", "brightness": 90, "transition": 0.1}',
    "fan/output/set": '{"percentage": 30}',
    "heater/output/set": "40",
    "lamp/frequency/set": "23 kHz",
    "lamp/response_delay/set": "1000",
    "lamp/request/read_memory": '{"id": 1, "address": 3, "length": 2}',
    "lamp/request/write_memory": '{"id": "a", "address": 3, "bytes": [1, 2]}',
    "lamp/request/set_settings": '{"settings": {"frequency": "1 kHz"}, "save": false}',
    "pump/shock_duration/set": "2,5",
    "pump/full_scale/set": "8 g",
    "pump/request/set_settings": '{"format": 1, "info": {}, "settings": {"shock_duration": 5}}',
    "chamber/relay_1_close_at/set": "1.5",
    "chamber/request/set_settings": '{"settings": {"channel_1_decimals": 1}, "confirm": true}',
    "chamber/request/set_serial_number": '{"serial_number": "123456", "confirm": true}',
    "chamber/request/nothing": '{"id": [null, {"a": 1e3}]}',
    "nobody/request/get_settings": "{}",
    NEW_DEVICE: '{"type": "do9404", "port": "a", "channels": {"1": {"unit": "%", "name": "b"}}}',
}
TOPICS = list(EXAMPLES)
WORDS = ["true", "null", "NaN", "1e999", "-0.0", "\\ud800", "\\u0000", "[[", "{}", '":', "\ufeff"]
WORDS += [f'"{setting.key}":' for driver in DRIVERS.values() for setting in driver.settings]
WORDS += [*DRIVERS, '"counts_per_g":', '"device_class":', '"address":', '"load":', "socket://"]
_TIME_LIMIT = 30


class Recorder(logging.Handler):
    """Stands in for the broker, and collects what is logged as an error."""

    def __init__(self):
        super().__init__(logging.ERROR)
        self.responses, self.bugs = asyncio.Queue(), []

    def emit(self, record):
        self.bugs.append(self.format(record))

    def publish(self, topic, payload, *, retain=False):
        payload.decode()
        if "/response/" in topic:
            self.responses.put_nowait(json.loads(payload, parse_constant=self.bugs.append))

    def deliver(self, topic, payload, done, *, retain=False):
        done(True)


class Bench:
    """Runs the devices with no broker, and passes MQTT messages straight to Commands."""

    async def start(self, config):
        self._store = Store(config.data_dir, config.id)
        self._store.open()
        self.recorder, self._publisher = Recorder(), Publisher(Topics("lab", "homeassistant"))
        presence = Presence()
        presence.broker_connected()
        self._running = RunningDevices(config, self._store, presence, self._publisher.open_device)
        self._running.start_all(self._running.plan_start(self.recorder.bugs.append))
        for name in config.devices:
            self._publisher.for_device(name).client = self.recorder
            await self._running.runners[name].decided.wait()
        self._publisher.client = self.recorder
        self._commands = Commands(self._publisher, self)

    def find(self, device):
        return self._running.driver(device)

    async def send(self, topic, payload):
        self._commands.on_message(Message(self._publisher.topics.base + topic, payload, False))
        await asyncio.sleep(0)
        if "/request/" in topic:
            await asyncio.wait_for(self.recorder.responses.get(), _TIME_LIMIT)
        assert self.recorder.responses.empty(), "a request was answered twice"
        assert not self.recorder.bugs, self.recorder.bugs

    async def stop(self):
        await self._running.stop_all(leaving=False)
        await self._store.close()


@contextmanager
def running_bench():
    """Yield a function that takes a script: a byte that picks the topic, then the payload."""
    with ExitStack() as stack:
        lab, runner = stack.enter_context(Lab()), stack.enter_context(asyncio.Runner())
        file = Path(stack.enter_context(tempfile.TemporaryDirectory()), "lab.yaml")
        file.write_text(json.dumps(_configuration(lab, file.parent)))
        bench = Bench()
        runner.run(bench.start(load(file)))
        stack.callback(lambda: runner.run(bench.stop()))
        logging.getLogger().addHandler(bench.recorder)
        stack.callback(logging.getLogger().removeHandler, bench.recorder)

        def feed(script):
            topic = TOPICS[int.from_bytes(script[:1]) % len(TOPICS)]
            if topic != NEW_DEVICE:
                runner.get_loop().run_until_complete(bench.send(topic, script[1:]))
                return
            with suppress(InvalidRequestError, ConfigError):
                validate_device("new", payloads.as_object(payloads.as_text(script[1:])))

        yield feed


def _configuration(lab, folder):
    units = {"pump": Accelerometer(), "chamber": Regulator()}
    units |= {name: Dimmer() for name in ("lamp", "fan", "heater")}
    devices = {
        name: keys_for(unit, lab.line(unit).port, poll_interval=60) for name, unit in units.items()
    }
    for load_name in ("fan", "heater"):
        devices[load_name]["load"] = load_name
    ports = {keys["port"]: {"quiet_gap": 0.001} for keys in devices.values()}
    return {"data_dir": str(folder), "devices": devices, "ports": ports}
