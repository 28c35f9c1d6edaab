"""Finds out whether it was one of the bridge's own messages that ended a connection."""

import asyncio
from dataclasses import dataclass

from ..connection.client import Message
from ..topics import Topics
from .delivery import relax
from .limits import BrokerLimits, LimitFinder, largest
from .tracking_client import TrackingClient
from .warnings import BrokerWarnings

_AT_ONCE = 1.0
"""A broker that refuses a message hangs up within this time."""


@dataclass(frozen=True)
class _Loss:
    repeatable: list[Message]
    large: list[Message]
    last_topic: str | None
    latest: dict[str, bytes]


class DisconnectTracer:
    """Remembers what the last two connections had sent when they ended."""

    def __init__(self, topics: Topics, limits: BrokerLimits, warnings: BrokerWarnings) -> None:
        self._topics, self._limits, self._warnings = topics, limits, warnings
        self._losses: list[_Loss] = []

    def note_loss(self, client: TrackingClient) -> None:
        topics, last = self._topics, client.last_passing
        # Only a connection that has a will may say that the bridge is online.
        repeatable = [each for each in client.unproven() if each.topic != topics.availability()]
        if not client.proven_size:
            repeatable.append(Message(topics.probe, b"probe", False))
        just_now = last and asyncio.get_running_loop().time() - last[1] < _AT_ONCE
        last_topic = last[0] if last and just_now else None
        loss = _Loss(repeatable, list(client.unproven_sizes), last_topic, client.retained)
        self._losses = [*self._losses[-1:], loss]

    def dismiss(self) -> None:
        """The broker has gone away, which is explanation enough."""
        self._losses.clear()

    async def trace(self, finder: LimitFinder) -> list[Message]:
        """Bring the limits up to date. Return the messages that were lost for their size."""
        limits, losses = self._limits, self._losses
        if await relax(limits, finder, losses[-1].latest if losses else {}):
            self._warnings.forget()
        if not losses:
            return []
        loss, known = losses[-1], limits.size
        sent = [
            each
            for each in (*loss.repeatable, *loss.large)
            if not (known and known.bars(each.topic, each.payload))
        ]
        if (suspect := largest(sent)) and (limit := await finder.size_limit(suspect)):
            limits.size = limit
            losses.clear()
            return [each for each in sent if limit.bars(each.topic, each.payload)]
        if len(losses) > 1:
            fatal = await finder.fatal_messages(each for each in loss.repeatable if each in sent)
            limits.fatal |= fatal
            if not fatal and loss.last_topic and loss.last_topic == losses[0].last_topic:
                self._warnings.hangs_up_after(loss.last_topic)
        return []
