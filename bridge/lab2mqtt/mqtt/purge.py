"""Clears what a stopped bridge has left on the broker."""

import asyncio

from lab2mqtt.errors import ConflictError, InvalidValueError, quoted

from .broker_check.inspection import acl_advice, inspect_broker
from .connection.client import BrokerError, temporary_client
from .connection.options import BrokerFeatures, MqttOptions
from .publishing.device_publisher import DISCOVERY_LAG
from .topics import Topics

_EXTRA_WAIT = 1.0


async def find_leftovers(options: MqttOptions, bridge_id: str) -> list[str]:
    """Return the bridge's retained topics. Raises ConflictError if it runs, or BrokerError."""
    if not bridge_id or set(bridge_id) & set("/+#"):
        raise InvalidValueError(
            f"{quoted(bridge_id)} is no bridge id; an id is not empty, and has no /, + or #"
        )
    topics = Topics(bridge_id, options.discovery_prefix)
    found = await inspect_broker(options, topics, extra_wait=_EXTRA_WAIT)
    if found.has_duplicate:
        raise ConflictError(f"the bridge {bridge_id} is running; stop it first")
    if found.drops_messages:
        raise BrokerError(
            f"cannot find out from the broker whether the bridge {bridge_id} is running; "
            f"{acl_advice(topics.of('#'))}"
        )
    return sorted(found.retained)


async def purge_bridge(options: MqttOptions, bridge_id: str) -> int:
    """Clear those topics and return their number. Raises the same errors, also if any remain."""
    if not (left := await find_leftovers(options, bridge_id)):
        return 0
    topics = Topics(bridge_id, options.discovery_prefix)
    states = [each for each in left if each.startswith(topics.base)]
    if discovery := [each for each in left if each not in states]:
        await _clear(options, topics, discovery)
        # An entity that still exists would complain of its emptied state.
        await asyncio.sleep(DISCOVERY_LAG)
    await _clear(options, topics, states)
    if remaining := await find_leftovers(options, bridge_id):
        raise BrokerError(
            f"the broker keeps {len(remaining)} of the {len(left)} topics, such as "
            f"{remaining[0]}; does its ACL allow writing that topic?"
        )
    return len(left)


async def _clear(options: MqttOptions, topics: Topics, names: list[str]) -> None:
    untried = list(names)
    while untried:  # a broker may hang up on one that its ACL bars
        async with temporary_client(options, topics) as client:
            client.features = BrokerFeatures(qos=0)  # which every broker allows
            while untried and not client.closed.is_set():
                await client.publish_confirmed(untried.pop(), b"", retain=True)
