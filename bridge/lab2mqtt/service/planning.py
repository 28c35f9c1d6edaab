"""Which devices a configuration and the store add up to, and on which lines."""

import logging
from collections.abc import Callable, Mapping
from contextlib import suppress

from lab2mqtt.config.devices import validate_device
from lab2mqtt.config.lines import LinePlan, plan_lines
from lab2mqtt.config.model import Config
from lab2mqtt.config.problems import ConfigError
from lab2mqtt.devices.profile import DeviceOptions
from lab2mqtt.devices.registry import DRIVERS
from lab2mqtt.errors import quoted
from lab2mqtt.store import IN_USE, Store, StoreSection

from .claims import is_same_place

_LOG = logging.getLogger(__name__)


class Planner:
    """The file comes first: nothing that is stored can keep its devices from starting."""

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
        """One that is put back later must not take up where it left off."""
        for device_id in self._store.names("devices"):
            if not self.configured(config, device_id):
                self.storage(device_id).set(IN_USE, None, within=0)

    def settle_moves(self, config: Config, warn: Callable[[str], None]) -> None:
        """Tell of the file's devices that were moved, and drop each move onto another device."""
        places = {name: self.relocated(each) for name, each in config.devices.items()}
        while moved := _moved_onto_another(places, config.devices):
            written = places[moved.id] = config.devices[moved.id]
            self.forget_move(moved.id)
            warn(
                f"{moved.id} was moved to address {moved.address}, which another device has too; "
                f"it is looked for at {written.address} again, as the file says"
            )
        for name, moved in places.items():
            if moved != config.devices[name]:
                _LOG.warning("%s was moved to address %s; update the file", name, moved.address)

    def plan(
        self, config: Config, rates: Mapping[str, int], warn: Callable[[str], None]
    ) -> list[LinePlan]:
        """Raises ConfigError for the file's devices. A stored one that clashes is left out."""
        devices = [self.relocated(each) for each in config.devices.values()]
        plans = plan_lines(devices, config.ports, rates)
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
    places: Mapping[str, DeviceOptions], written: Mapping[str, DeviceOptions]
) -> DeviceOptions | None:
    for name, device in reversed(list(places.items())):
        others = (each for each in places.values() if each is not device)
        if device != written[name] and any(is_same_place(device, each) for each in others):
            return device
    return None
