"""Sends the offs that the ledger holds, while no bridge is running."""

import asyncio
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress

from lab2mqtt.bus.transport.port_names import parse_gateway
from lab2mqtt.config.lines import LinePlan
from lab2mqtt.config.model import Config
from lab2mqtt.config.problems import ConfigError
from lab2mqtt.devices.profile import DeviceOptions
from lab2mqtt.devices.registry import PROFILES
from lab2mqtt.errors import BridgeError, ConflictError
from lab2mqtt.store import Store

from .calling import connect_to_bridge, passive_devices
from .claims import is_same_port
from .last_run import bridge_storage
from .other_ledgers import OtherLedgers
from .owed_offs import OffSender
from .running_devices import RunningDevices

_OPENING_TIME = 5.0
"""A gateway may take a moment to notice that the bridge's connection is gone."""
_PATIENCE = 4.0
_ROLL_CALL_TIMEOUT = 1.5


async def switch_off_after_crash(config: Config, *, was_killed: bool) -> Mapping[str, str]:
    """Send every off that is owed. Return the devices that may still be on, each with the cause.

    Raises ConflictError if a bridge with this id is running.
    """
    if not (was_killed or os.path.isdir(config.data_dir)):  # noqa: ASYNC240, PTH112 - never raises
        return {}
    store = Store(config.data_dir, config.id)
    async with passive_devices(config, store) as running:
        plans = _configured_lines(running)
        if was_killed and not bridge_storage(store).get("running", bool, False):
            _list_guarded_outputs(running, plans)  # the killed run could store nothing

        def configured_line(port: str) -> tuple[int | None, Sequence[DeviceOptions]]:
            same = (
                (each.baud_rate, each.devices) for each in plans if is_same_port(each.name, port)
            )
            return next(same, (None, ()))

        sender = OffSender(running, configured_line, patience=_PATIENCE, opening_time=_OPENING_TIME)
        others = OtherLedgers(store)
        entries = [*running.ledger.abandoned, *others.entries]
        remote = [each for each in entries if parse_gateway(each.place.lasting_port)]
        local = asyncio.create_task(sender.send([each for each in entries if each not in remote]))
        # A running bridge locks its local ports, but a gateway may accept a second client.
        has_duplicate = bool(remote) and await bridge_answers(config)
        causes = await sender.send([] if has_duplicate else remote) | await local
        await others.synchronize()
    if has_duplicate and not causes:
        raise ConflictError(f"a bridge with the id {config.id} answers on the broker")
    return {entry.place.device: cause for entry, cause in causes.items()}


def _configured_lines(running: RunningDevices) -> list[LinePlan]:
    """Plan the lines, unless the file is so broken that it says nothing about any."""
    config = running.config
    with suppress(ConfigError):
        if config.devices or config.ports:
            rates = running.lines.remembered_rates(config.ports)
            return running.planner.plan(config, rates, lambda _: None)
    return []


def _list_guarded_outputs(running: RunningDevices, plans: Sequence[LinePlan]) -> None:
    for plan in plans:
        for device in plan.devices:
            if PROFILES[device.type].is_guarded(device):
                entry = running.ledger.claim(device, plan.baud_rate)
                entry.update(is_listed=True, is_owed=True)
                entry.release(handing_over=False)


async def bridge_answers(config: Config) -> bool:
    with suppress(BridgeError, TimeoutError):
        async with (
            asyncio.timeout(_ROLL_CALL_TIMEOUT),
            connect_to_bridge(config, [], lambda _: None),
        ):
            return True
    return False
