"""The bridge as a device of its own: `bridge/info` and the health of its lines."""

import asyncio
import platform
from collections.abc import Mapping

from lab2mqtt import __version__
from lab2mqtt.bus.line import Line
from lab2mqtt.devices.driver import Driver
from lab2mqtt.devices.profile import Profile
from lab2mqtt.devices.registry import LOAD_FAILURES, PROFILES
from lab2mqtt.entities import LAST_ERROR, Entity
from lab2mqtt.reporter import Reporter
from lab2mqtt.state_sink import Description, StateSink
from lab2mqtt.store import Store

from .running_devices import RunningDevices
from .unconfirmed_offs import UNCONFIRMED_OFF, UnconfirmedOffs

API_VERSION = 1
_SAMPLE_INTERVAL = 5.0
_REPORT_INTERVAL = 14.0
_LOAD_DEAD_BAND = 5


def _diagnostic(key: str, name: str, icon: str, unit: str | None = None) -> Entity:
    state_class = "measurement" if unit else "total_increasing"
    return Entity(key, "sensor", name, unit, None, state_class, 0, "diagnostic", icon=f"mdi:{icon}")


ENTITIES = (
    _diagnostic("timeouts", "Time-outs", "timer-alert-outline"),
    _diagnostic("junk_bytes", "Junk bytes", "delete-variant"),
    _diagnostic("line_load", "Line load", "gauge", "%"),
    UNCONFIRMED_OFF,
    LAST_ERROR,
)


class BridgeStatus:
    """Publishes `bridge/info` and the counters of the lines, and builds the diagnostics report."""

    def __init__(self, running_devices: RunningDevices, store: Store, sink: StateSink) -> None:
        self._running, self._store, self._sink = running_devices, store, sink
        self._clock = asyncio.get_running_loop().time
        self._started_at = self._clock()
        self._loads: dict[Line, float] = {}
        name = f"lab2mqtt {running_devices.config.id}"
        sink.describe(Description(name, "lab2mqtt", "Bridge", ENTITIES, firmware=__version__))
        self.unconfirmed_offs = UnconfirmedOffs(running_devices, sink, self.show_info)

    def show_info(self) -> None:
        self._sink.state("info", self._info())

    async def run(self) -> None:
        reporter = Reporter(self._sink, _REPORT_INTERVAL)
        busy: dict[Line, float] = {}
        while True:
            lines = list(self._running.lines)
            self._loads = {
                line: min(100 * (line.busy_seconds - busy.get(line, 0)) / _SAMPLE_INTERVAL, 100)
                for line in lines
            }
            busy = {line: line.busy_seconds for line in lines}
            reporter.offer("timeouts", sum(line.timeouts for line in lines), 1)
            reporter.offer("junk_bytes", sum(line.junk_bytes for line in lines), 1)
            reporter.offer(
                "line_load", round(max(self._loads.values(), default=0)), _LOAD_DEAD_BAND
            )
            await asyncio.sleep(_SAMPLE_INTERVAL)

    def diagnostics(self) -> Mapping[str, object]:
        mqtt = self._running.config.mqtt
        return {
            **self._info(),
            "python": platform.python_version(),
            "system": platform.platform(),
            "uptime": round(self._clock() - self._started_at),
            "tasks": len(asyncio.all_tasks()),
            "mqtt": {"tls": bool(mqtt.tls), "discovery_prefix": mqtt.discovery_prefix},
            "store_trouble": self._store.failure,
            "online": {each.id: each.link.online for each in self._running.drivers()},
            "ports": {line.name: self._line(line) for line in self._running.lines},
        }

    def _info(self) -> dict[str, object]:
        return {
            "api": API_VERSION,
            "version": __version__,
            "id": self._running.config.id,
            "types": {name: _device_type(each) for name, each in PROFILES.items()},
            "driver_errors": [each.message for each in LOAD_FAILURES],
            "devices": {each.id: self._device(each) for each in self._running.drivers()},
            "unconfirmed_off": self.unconfirmed_offs.loads,
        }

    def _device(self, driver: Driver) -> Mapping[str, object]:
        options = driver.options
        return {
            "type": options.type,
            "name": options.name,
            "port": options.port,
            "address": options.address,
            "source": "file" if options.id in self._running.config.devices else "store",
            "config": options.as_keys(),
            "problems": sorted(driver.problems),
            "details": dict(sorted(driver.problem_details.items())),
            "temperatures": dict(options.temperatures or {}),
        }

    def _line(self, line: Line) -> Mapping[str, object]:
        connection = line.connection
        return {
            "baud_rate": connection.baud_rate,
            "problem": None if connection.opened.is_set() else connection.problem,
            "timeouts": line.timeouts,
            "junk_bytes": line.junk_bytes,
            "load": round(self._loads.get(line, 0), 1),
            **line.describe(),
        }


def _device_type(profile: Profile) -> Mapping[str, object]:
    addresses = profile.addresses
    return {
        "manufacturer": profile.manufacturer,
        "model": profile.model,
        "addresses": {"min": addresses[0], "max": addresses[-1]} if addresses else None,
    }
