"""The devices that the bridge has already: the file's, and those added from Home Assistant."""

import shutil
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from lab2mqtt.bus.transport.port_names import identity
from lab2mqtt.cli.live.watch import watching
from lab2mqtt.config.devices import validate_device
from lab2mqtt.config.model import Config
from lab2mqtt.devices.profile import DeviceOptions
from lab2mqtt.errors import BridgeError
from lab2mqtt.service.calling import passive_devices
from lab2mqtt.store import Store


@dataclass(frozen=True)
class ExistingDevices:
    devices: Sequence[DeviceOptions]
    """Each has the address that it really has, which may not be the file's."""
    remembered_rates: Mapping[str, int] = field(default_factory=dict)
    running_ports: Sequence[str] | None = None
    """The ports that the bridge has open; None if it does not run."""

    def on(self, port: str) -> list[DeviceOptions]:
        return [each for each in self.devices if identity(each.port) == identity(port)]

    def as_bridge_names(self, port: str) -> str | None:
        """The running bridge's name for a port that it has open."""
        return next((n for n in self.running_ports or () if identity(n) == identity(port)), None)


async def from_bridge(config: Config) -> ExistingDevices | None:
    """Ask the running bridge for its devices; None if no bridge answers."""
    with suppress(BridgeError):
        async with watching(config) as watch:
            entries = {name: view.info for name, view in watch.lab.devices.items()}
        running = {name: validate_device(name, each["config"]) for name, each in entries.items()}
        devices = list((dict(config.devices) | running).values())
        return ExistingDevices(devices, running_ports=[each.port for each in running.values()])
    return None


async def from_store(config: Config) -> ExistingDevices:
    """Read a copy of the store, so that `sudo lab2mqtt init` leaves no file of root's there."""
    with tempfile.TemporaryDirectory() as folder:
        store = Store(Path(folder), config.id)
        with suppress(OSError):
            shutil.copyfile(config.data_dir / store.path.name, store.path)
        async with passive_devices(config, store) as running_devices:
            plans = running_devices.plan_start(lambda _: None)
            rates = running_devices.lines.remembered_rates(config.ports)
    return ExistingDevices([each for plan in plans for each in plan.devices], rates)
