"""The two ways to a device: through a running bridge, or else on its port."""

import sys
from collections.abc import Awaitable, Callable
from typing import TypeVar

import click

from lab2mqtt.config.model import Config
from lab2mqtt.errors import BridgeError
from lab2mqtt.files import is_locked
from lab2mqtt.mqtt.broker_check.inspection import acl_advice
from lab2mqtt.mqtt.connection.client import BrokerError
from lab2mqtt.mqtt.topics import Topics
from lab2mqtt.service.calling import NoBridgeError
from lab2mqtt.store import Store

_Result = TypeVar("_Result")

direct_option = click.option(
    "--direct", is_flag=True, help="Use the port without looking for a running bridge."
)


def explain_silence(config: Config, error: BridgeError) -> str:
    """The error of a bridge that cannot be reached, with a hint if it runs all the same."""
    lock = Store(config.data_dir, config.id).path.with_suffix(".lock")
    if not (isinstance(error, NoBridgeError) and is_locked(lock)):
        return str(error)
    advice = acl_advice(Topics(config.id, config.mqtt.discovery_prefix).of("#"))
    return f"{error}, though one runs on this machine; is it on this broker, and {advice}"


async def by_either_route(
    through_bridge: Callable[[], Awaitable[_Result]],
    on_port: Callable[[], Awaitable[_Result]],
    *,
    direct: bool,
) -> _Result:
    if not direct:
        try:
            return await through_bridge()
        except (NoBridgeError, BrokerError) as error:
            # Through sys.stderr itself, so that a spinner makes room for it.
            print(f"Using the port directly, since {error}", file=sys.stderr)
    return await on_port()
