"""Switches off the outputs that a killed bridge has left on."""

import asyncio
import logging
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import voluptuous as vol

from lab2mqtt.bus.timing import PortOptions
from lab2mqtt.bus.transport.port_names import parse_gateway
from lab2mqtt.config.devices import validate_device
from lab2mqtt.config.lines import LinePlan
from lab2mqtt.config.model import Config
from lab2mqtt.config.problems import ConfigError
from lab2mqtt.devices.driver import Driver
from lab2mqtt.devices.registry import DRIVERS
from lab2mqtt.errors import BridgeError, ConflictError
from lab2mqtt.state_sink import StateSink
from lab2mqtt.store import Store, StoreSection
from lab2mqtt.tasks import wait_for_event

from .calling import connect_to_bridge, passive_devices
from .last_run import bridge_storage

_OPENING_TIMEOUT = 5.0
"""A gateway may take a moment to notice that the bridge's connection is gone."""
_ROLL_CALL_TIMEOUT = 1.5
_OUTPUTS = "outputs"
_OUTPUTS_SCHEMA = {str: {vol.Required("baud_rate"): int, vol.Required("devices"): {str: dict}}}
_LOG = logging.getLogger(__name__)


class _LoggingSink(StateSink):
    def __init__(self, device: str) -> None:
        self._device = device

    def warn(self, message: str) -> None:
        _LOG.warning("%s: %s", self._device, message)


def store_outputs(drivers: Iterable[Driver], store: Store) -> None:
    """Store where the outputs are, because the file may be changed or broken after a crash."""
    ports: dict[str, dict[str, Any]] = {}
    for driver in drivers:
        if _has_output(type(driver)):
            line = driver.link.line
            entry = {"baud_rate": line.connection.baud_rate, "devices": {}}
            ports.setdefault(line.name, entry)["devices"][driver.id] = driver.options.as_keys()
    bridge_storage(store).set(_OUTPUTS, ports, within=0)


async def switch_off_after_crash(config: Config, *, was_killed: bool) -> Mapping[str, str]:
    """Switch all outputs off. Return the devices that may still be on, each with the cause.

    It does nothing unless `was_killed`, or the store shows that the last run never ended. Raises
    ConflictError if a bridge is running.
    """
    store = Store(config.data_dir, config.id)
    async with passive_devices(config, store, _LoggingSink) as running_devices:
        storage = bridge_storage(store)
        never_ended = storage.get("running", bool, False)
        if not (never_ended or was_killed):
            return {}
        plans = _stored_plans(storage) if never_ended else None
        if plans is None:
            plans = running_devices.plan_start(lambda _: None)
        plans = [plan for plan in plans if any(_has_output(DRIVERS[e.type]) for e in plan.devices)]
        # A running bridge locks its local ports, but a gateway may accept a second client.
        if any(parse_gateway(plan.name) for plan in plans) and await _bridge_answers(config):
            raise ConflictError(f"a bridge with the id {config.id} answers on the broker")
        running_devices.start_all(plans)
        drivers = running_devices.drivers()
        causes = await asyncio.gather(*map(_switch_off, drivers))
        if not any(causes):
            storage.set(_OUTPUTS, {})  # what someone switches on from here on is meant to be on
        return {each.id: cause for each, cause in zip(drivers, causes, strict=True) if cause}


def _has_output(kind: type[Driver]) -> bool:
    return kind.switch_off_after_crash is not Driver.switch_off_after_crash


def _stored_plans(storage: StoreSection) -> list[LinePlan] | None:
    if (stored := storage.get(_OUTPUTS, _OUTPUTS_SCHEMA)) is None:
        return None
    try:
        return [
            LinePlan(
                port,
                line["baud_rate"],
                PortOptions(),
                tuple(validate_device(*each) for each in line["devices"].items()),
            )
            for port, line in stored.items()
        ]
    except ConfigError:  # another version wrote them
        return None


async def _bridge_answers(config: Config) -> bool:
    with suppress(BridgeError, TimeoutError):
        async with (
            asyncio.timeout(_ROLL_CALL_TIMEOUT),
            connect_to_bridge(config, [], lambda _: None),
        ):
            return True
    return False


async def _switch_off(driver: Driver) -> str | None:
    """Switch one device off. Return the cause if its load may still be on."""
    connection = driver.link.line.connection
    await wait_for_event(connection.opened, _OPENING_TIMEOUT)
    if await driver.switch_off_after_crash():
        return None
    return "its off was not confirmed" if connection.opened.is_set() else connection.problem
