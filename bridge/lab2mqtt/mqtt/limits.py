"""What a broker has been found not to take."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from .client import Message

_LENGTH_BITS = 7


def packet_size(topic: str, payload: bytes) -> int:
    """The size of the whole packet at QoS 0."""
    rest = 2 + len(topic.encode()) + len(payload)
    return 1 + -(-rest.bit_length() // _LENGTH_BITS) + rest


def largest(messages: Iterable[Message]) -> Message | None:
    return max(messages, key=lambda each: len(each.topic) + len(each.payload), default=None)


class SizeLimit(NamedTuple):
    most: int
    of_packet: bool
    """Whether the limit is on the whole packet, rather than on the payload."""

    def size_of(self, topic: str, payload: bytes) -> int:
        return packet_size(topic, payload) if self.of_packet else len(payload)

    def bars(self, topic: str, payload: bytes) -> bool:
        return self.size_of(topic, payload) > self.most


@dataclass
class Limits:
    size: SizeLimit | None = None
    fatal: dict[str, Message] = field(default_factory=dict)
    """By topic, the messages on which the broker hangs up, whatever their size."""
