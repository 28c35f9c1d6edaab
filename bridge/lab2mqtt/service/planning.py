"""Which devices a configuration and the store add up to, and on which lines."""

import logging
from collections.abc import Callable, Mapping
from contextlib import suppress

from lab2mqtt.config.devices import missing_driver_warnings, validate_device, with_driver
from lab2mqtt.config.lines import LinePlan, plan_lines
from lab2mqtt.config.model import Config
from lab2mqtt.config.problems import ConfigError
from lab2mqtt.devices.profile import DeviceOptions
from lab2mqtt.devices.registry import DRIVERS, load_failure
from lab2mqtt.errors import quoted
from lab2mqtt.store import IN_USE, Store, StoreSection

from .claims import is_same_place

_LOG = logging.getLogger(__name__)


class Planner:
    """Combines the devices of the file with those added over MQTT, and assigns them to lines.

    The file comes first: nothing that is stored can keep its devices from starting.
    """

    def __init__(self, store: Store) -> None:
        self._store = store

    def storage(self, device_id: str) -> StoreSection:
        return self._store.section("devices", device_id)

    def stored_keys(self, device_id: str) -> Mapping[str, object] | None:
        """The keys that a device was added with over MQTT."""
        if device_id not in self._store.names("devices"):
            return None
        keys: Mapping[str, object] | None = self.storage(device_id).get("config", dict)
        return keys

    def configured(self, config: Config, device_id: str) -> DeviceOptions | None:
        if device_id in config.devices:
            return config.devices[device_id]
        with suppress(ConfigError):
            if keys := self.stored_keys(device_id):
                return validate_device(device_id, keys)
        return None

    def relocated(self, configured: DeviceOptions) -> DeviceOptions:
        return DRIVERS[configured.type].relocated(configured, self.storage(configured.id))

    def forget_move(self, device_id: str) -> None:
        self.storage(device_id).set("address", None, within=0)

    def note_absent_devices(self, config: Config) -> None:
        """Mark removed devices as unused, so that one that is put back later does not resume."""
        for device_id in self._store.names("devices"):
            stored_type = (self.stored_keys(device_id) or {}).get("type")
            if not (self.configured(config, device_id) or load_failure(stored_type)):
                self.storage(device_id).set(IN_USE, None, within=0)

    def settle_moves(self, config: Config, warn: Callable[[str], None]) -> None:
        """Warn of the file's devices that were moved, and drop each move onto another device."""
        actual = {name: self.relocated(each) for name, each in with_driver(config.devices).items()}
        while moved := _moved_onto_another(actual, config.devices):
            in_file = actual[moved.id] = config.devices[moved.id]
            self.forget_move(moved.id)
            warn(
                f"{moved.id} was moved to address {moved.address}, which another device has too; "
                f"the bridge uses the file's address {in_file.address} for {moved.id} again"
            )
        for name, moved in actual.items():
            if moved != config.devices[name]:
                _LOG.warning("%s was moved to address %s; update the file", name, moved.address)

    def plan(
        self, config: Config, rates: Mapping[str, int], warn: Callable[[str], None]
    ) -> list[LinePlan]:
        """Assign the devices to lines. Raises ConfigError if those of the file clash.

        A stored device that clashes is left out with a warning, and so is any device whose driver
        failed to load.
        """
        devices = [self.relocated(each) for each in with_driver(config.devices).values()]
        plans = plan_lines(devices, config.ports, rates)
        for warning in missing_driver_warnings(config.devices):
            warn(warning)
        for device_id in self._store.names("devices"):
            if (keys := self.stored_keys(device_id)) and device_id not in config.devices:
                try:
                    device = self.relocated(validate_device(device_id, keys))
                    plans = plan_lines([*devices, device], config.ports, rates)
                    devices.append(device)
                except ConfigError as error:
                    warn(f"the stored device {quoted(device_id)} is left out: {error.problems[0]}")
        return plans


def _moved_onto_another(
    actual: Mapping[str, DeviceOptions], in_file: Mapping[str, DeviceOptions]
) -> DeviceOptions | None:
    for name, device in reversed(list(actual.items())):
        others = (each for each in actual.values() if each is not device)
        if device != in_file[name] and any(is_same_place(device, each) for each in others):
            return device
    return None
