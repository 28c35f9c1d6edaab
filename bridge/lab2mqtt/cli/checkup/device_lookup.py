"""Finds a device as the bridge would, on a copy of the store, so that nothing stored changes."""

import shutil
import tempfile
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from pathlib import Path

from lab2mqtt.bus.transport.port_names import parse_gateway
from lab2mqtt.config.lines import LinePlan
from lab2mqtt.config.model import Config
from lab2mqtt.devices.examining import Finding
from lab2mqtt.devices.profile import DeviceOptions
from lab2mqtt.errors import BusyError, StorageError
from lab2mqtt.files import is_locked
from lab2mqtt.service.lines import OpenLines
from lab2mqtt.service.planning import Planner
from lab2mqtt.service.running_devices import unknown_device
from lab2mqtt.store import Store, StoreSection


@dataclass(frozen=True)
class ConfiguredDevice:
    """A device with the address, line and storage that the bridge would give it."""

    config: Config
    store: Store
    options: DeviceOptions
    plan: LinePlan
    storage: StoreSection
    findings: list[Finding]
    """What kept the store from being read."""

    @property
    def neighbours(self) -> list[DeviceOptions]:
        return [each for each in self.plan.devices if each.id != self.options.id]


@asynccontextmanager
async def look_up_device(config: Config, device: str) -> AsyncIterator[ConfiguredDevice]:
    with tempfile.TemporaryDirectory(prefix="lab2mqtt-doctor-") as folder:
        store = Store(Path(folder), config.id)
        original = config.data_dir / store.path.name
        troubles = list(_copy(original, Path(folder)))
        try:
            store.open()
            troubles += [f"{original} is damaged"] if store.failure else []
            yield _find(config, device, store, original, troubles)
        except StorageError as error:
            raise StorageError(str(error).replace(folder, str(config.data_dir))) from error
        finally:
            await store.close()


def _copy(store: Path, folder: Path) -> Iterator[str]:
    for path in (store, store.with_suffix(".json.copy")):
        try:
            shutil.copyfile(path, folder / path.name)
        except (FileNotFoundError, NotADirectoryError):
            continue
        except OSError as error:
            yield f"cannot read {path}: {error.strerror}"
            return


def _find(
    config: Config, device: str, store: Store, original: Path, troubles: list[str]
) -> ConfiguredDevice:
    planner, left_out = Planner(store), list[str]()
    planner.settle_moves(config, lambda _: None)
    rates = OpenLines(config.ports, store, None).remembered_rates(config.ports)
    plans = planner.plan(config, rates, left_out.append)
    places = {each.id: (each, plan) for plan in plans for each in plan.devices}
    if device not in places:
        unknown = unknown_device(device, places)
        raise type(unknown)("; ".join([str(unknown), *troubles, *left_out]))
    options, plan = places[device]
    # A local port has a lock of its own, but a gateway may take any number of clients.
    if parse_gateway(plan.name) and is_locked(original.with_suffix(".lock")):
        raise BusyError(f"the bridge {config.id} is running, and uses {plan.name}; stop it first")
    advice = (
        "A stored address, baud rate or calibration may be missed. Run this as the bridge's user."
    )
    findings = [Finding("Store", "warning", each, advice) for each in troubles]
    return ConfiguredDevice(config, store, options, plan, planner.storage(device), findings)
