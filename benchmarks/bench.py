"""The broker, the lines and the measured programs of one section of the benchmark."""

import asyncio
import itertools
import json
import sys
import tempfile
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from lab2mqtt.devices.idp_pwm1.simulator import Dimmer
from lab2mqtt.devices.md_accelerometer.simulator import Accelerometer
from lab2mqtt.simulation.instrument import Instrument
from lab2mqtt.simulation.wire import Wire
from tests.support.bridge import WatchedProcess
from tests.support.mosquitto import Mosquitto
from tests.support.process import Process

from .lines import TimedLine
from .probe import Probe

HERE = Path(__file__).parent


@dataclass(frozen=True)
class Setup:
    """The command-line options that every section of the benchmark needs."""

    peer_python: Path
    """The interpreter of mqtt-io's environment."""
    effort: float
    """Multiplies each number of samples and each measuring time."""

    def scaled(self, amount: int) -> int:
        return max(round(amount * self.effort), 1)


class Bench(ExitStack):
    """The test bench of one section, with a broker and an MQTT client. It opens simulated lines,
    starts the programs to be measured, and stops them all at the end of its `with` block.
    """

    def __init__(self, setup: Setup) -> None:
        super().__init__()
        self.setup = setup
        self._numbers = itertools.count()

    def __enter__(self) -> "Bench":
        self._root = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="benchmark-")))
        self.broker = self.enter_context(Mosquitto(self.new_path()))
        self.probe = Probe(self.broker.host, self.broker.port)
        self.callback(self.probe.close)
        return self

    def new_path(self) -> Path:
        return self._root / str(next(self._numbers))

    def line(self, instruments: Iterable[Instrument] = (), **options) -> TimedLine:
        line = TimedLine(self.new_path(), list(instruments), **options)
        self.callback(line.close)
        return line

    def bridge_file(self, bridge_id: str, devices: dict, **sections) -> Path:
        keys = {"id": bridge_id, "mqtt": self.broker.client_config, "devices": devices}
        return self._file({**keys, "data_dir": str(self.new_path()), **sections})

    async def bridge(self, bridge_id: str, devices: dict, **sections) -> WatchedProcess:
        """Returns once all its devices are online."""
        file = self.bridge_file(bridge_id, devices, **sections)
        await self.probe.subscribe(f"lab2mqtt/{bridge_id}/+/availability")
        command = [sys.executable, "-m", "lab2mqtt", "run", file]
        bridge = self.enter_context(WatchedProcess("lab2mqtt", command, self.new_path()))
        await self.all_online(bridge_id, devices)
        return bridge

    async def all_online(self, bridge_id: str, devices: Iterable[str]) -> None:
        for device in (*devices, "bridge"):
            await self.probe.wait_for(f"lab2mqtt/{bridge_id}/{device}/availability", b"online")

    async def floor(self, line: TimedLine) -> Process:
        await self.probe.subscribe("floor/status")
        floor = self._start("floor", sys.executable, HERE / "floor.py", line.port, self.broker.port)
        await self.probe.wait_for("floor/status", b"running")
        return floor

    async def peer(self, line: TimedLine) -> Process:
        stream = {"device": line.port, "baud": line.baud_rate, "read_interval": 0.01}
        keys = {
            "mqtt": {**self.broker.client_config, "topic_prefix": "peer"},
            "stream_modules": [{"name": "line", "module": "serial", **stream}],
            "reporting": {"enabled": False},
            "options": {"install_requirements": False},
            "logging": {"version": 1, "disable_existing_loggers": False},
        }
        await self.probe.subscribe("peer/status")
        peer = self._start("mqtt-io", self.setup.peer_python, "-m", "mqtt_io", self._file(keys))
        await self.probe.wait_for("peer/status", b"running")
        await asyncio.sleep(0.5)  # it subscribes only after it has published its status
        return peer

    def bare_loop(self, line: TimedLine, reply_lengths: dict[bytes, int]) -> Process:
        pairs = [f"{request.hex()}:{length}" for request, length in reply_lengths.items()]
        return self._start("bare loop", sys.executable, HERE / "bare_loop.py", line.port, *pairs)

    def _start(self, name: str, *command: object) -> Process:
        return self.enter_context(Process(name, list(map(str, command)), self.new_path()))

    def _file(self, keys: dict) -> Path:
        path = self.new_path()
        path.write_text(json.dumps(keys))
        return path


def devices_on(*lines: Wire, **keys: object) -> dict[str, dict]:
    """The `devices` of a file, with ids such as `sensor_0_5`: line 0, address 5."""
    devices = {}
    for number, line in enumerate(lines):
        for each in line.instruments:
            if isinstance(each, Accelerometer):
                kind, place = "sensor", {"type": "md_accelerometer", "address": each.settings.node}
            elif isinstance(each, Dimmer):
                kind, place = "dimmer", {"type": "idp_pwm1", "address": each.address}
            else:
                kind, place = "regulator", {"type": "do9404"}
            name = f"{kind}_{number}_{place.get('address', 0)}"
            devices[name] = {**place, "port": line.port, **keys}
    return devices


def with_every_alarm(devices: dict[str, dict]) -> dict[str, dict]:
    """Make every alarm an event at once. By default, only a knock's first alarm is."""
    return {
        name: {**keys, "event_interval": 0} if name.startswith("sensor") else keys
        for name, keys in devices.items()
    }
