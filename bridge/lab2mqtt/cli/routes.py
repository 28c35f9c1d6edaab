"""The two ways to a device: through a running bridge, or else on its port."""

import sys
from collections.abc import Awaitable, Callable
from typing import TypeVar

import click

from lab2mqtt.mqtt.client import BrokerError
from lab2mqtt.service.calling import NoBridgeError

_Result = TypeVar("_Result")

direct_option = click.option(
    "--direct", is_flag=True, help="Use the port without looking for a running bridge."
)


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
