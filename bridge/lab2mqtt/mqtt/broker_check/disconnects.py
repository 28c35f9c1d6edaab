"""Finds out whether it was one of the bridge's own messages that ended a connection."""

import asyncio
from collections import deque
from dataclasses import dataclass

from ..connection.client import Message
from ..topics import Topics
from .delivery import drop_lifted_limits
from .limits import BrokerLimits, LimitFinder, largest
from .tracking_client import TrackingClient
from .warnings import BrokerWarnings

_HANG_UP_WITHIN = 1.0
"""A broker that refuses a message hangs up within this time."""


@dataclass(frozen=True)
class _Disconnect:
    """The unverified messages that a connection had sent when it ended."""

    repeatable: list[Message]
    large: list[Message]
    last_topic: str | None
    retained: dict[str, bytes]


class DisconnectTracer:
    """Finds the message that made the broker hang up, so that it is not sent again.

    It keeps what the last two connections had sent, and tries those messages before the next one.
    """

    def __init__(self, topics: Topics, limits: BrokerLimits, warnings: BrokerWarnings) -> None:
        self._topics, self._limits, self._warnings = topics, limits, warnings
        self._disconnects: deque[_Disconnect] = deque(maxlen=2)

    def record_disconnect(self, client: TrackingClient) -> None:
        topics, last = self._topics, client.last_unretained
        # Only a connection that has a will may say that the bridge is online.
        repeatable = [each for each in client.unverified() if each.topic != topics.availability()]
        if not client.verified_size:
            repeatable.append(Message(topics.probe, b"probe", False))
        just_now = last and asyncio.get_running_loop().time() - last[1] < _HANG_UP_WITHIN
        last_topic = last[0] if last and just_now else None
        self._disconnects.append(
            _Disconnect(repeatable, list(client.unverified_large), last_topic, client.retained)
        )

    def clear(self) -> None:
        """Forget the disconnects. The broker itself was away, so no message is to blame."""
        self._disconnects.clear()

    async def trace(self, finder: LimitFinder) -> list[Message]:
        """Bring the limits up to date. Return the messages that were lost for their size."""
        limits, disconnects = self._limits, self._disconnects
        retained = disconnects[-1].retained if disconnects else {}
        await drop_lifted_limits(limits, finder, retained, self._warnings)
        if not disconnects:
            return []
        latest = disconnects[-1]
        candidates = (*latest.repeatable, *latest.large)
        sent = [each for each in candidates if not limits.is_too_large(each)]
        if (suspect := largest(sent)) and (limit := await finder.size_limit(suspect)):
            limits.size = limit
            disconnects.clear()
            return [each for each in sent if limits.is_too_large(each)]
        if len(disconnects) > 1:
            fatal = await finder.fatal_messages(each for each in latest.repeatable if each in sent)
            limits.fatal |= fatal
            if not fatal and latest.last_topic and latest.last_topic == disconnects[0].last_topic:
                self._warnings.hangs_up_after(latest.last_topic)
        return []
