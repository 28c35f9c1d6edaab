"""The warnings about what a broker refuses or lacks."""

import logging
from collections.abc import Callable, Collection

from ..connection.client import Message
from ..topics import Topics
from .inspection import BrokerFindings, acl_advice
from .limits import SizeLimit

_MOST_NAMED = 5
_MOST_REMEMBERED = 256
_LOG = logging.getLogger(__name__)


class BrokerWarnings:
    """Logs a warning for each thing that the broker refuses, and passes it to `show`.

    Each warning is given only once, until `reset`, which passes None to `show`.
    """

    def __init__(self, topics: Topics, show: Callable[[str | None], None]) -> None:
        self._topics, self._show = topics, show
        self._shown: set[str] = set()
        self._showing = False

    def reset(self) -> None:
        self._shown.clear()
        self._show(None)

    def refusal_lifted(self) -> None:
        _LOG.info("The broker now takes messages that it refused before")
        self.reset()

    def report_findings(self, found: BrokerFindings) -> None:
        if found.drops_messages:
            self.messages_dropped()
        elif not (found.features.retain and found.kept_marker):
            self._warn(
                "the broker does not retain this bridge's messages, so Home Assistant finds the "
                "devices only when it starts or the bridge connects; allow retained messages "
                f"(retain_available), also on {self._topics.marker}"
            )
        if not found.features.qos:
            self._warn("the broker does not allow QoS 1 (max_qos); going on with QoS 0")
        if found.replays_as_live:
            self._warn(
                "the broker replays old messages as if they were live, so the bridge ignores "
                "all messages that arrive just after it connects"
            )

    def messages_dropped(self) -> None:
        self._warn(
            "the broker does not pass on this bridge's messages, so commands may not arrive; "
            f"{acl_advice(self._topics.of('#'))}"
        )

    def refused_subscription(self, topic_filter: str, *, is_sensor: bool = False) -> None:
        is_ours = topic_filter.startswith(self._topics.base)
        loss = "commands may not arrive" if is_ours else "Home Assistant's restarts go unnoticed"
        loss = "a thermostat gets no readings" if is_sensor else loss
        self._warn(
            f"the broker refuses the subscription to {topic_filter}, so {loss}; does its ACL "
            "allow reading that topic?"
        )

    def refused_topics(self, refused: Collection[str]) -> None:
        ours = sorted(each for each in refused if each.startswith(self._topics.base))
        if discovery := sorted(set(refused).difference(ours)):
            self._warn(
                f"the broker does not take {_first_few(discovery)}, so Home Assistant may show "
                f"nothing; {acl_advice(self._topics.discovery('+'))}"
            )
        if ours:
            self._warn(
                f"the broker does not take {_first_few(ours)}; {acl_advice(self._topics.of('#'))}"
            )

    def hangs_up_after(self, topic: str) -> None:
        self._warn(
            f"the broker has hung up twice just after a message on {topic}; does its ACL allow "
            "writing that topic?"
        )

    def too_large(self, message: Message, limit: SizeLimit) -> str:
        setting = "max_packet_size" if limit.of_packet else "message_size_limit"
        text = (
            f"the broker does not take the message of {len(message.payload)} bytes on "
            f"{message.topic}; raise its limit of about {limit.max_bytes} bytes ({setting})"
        )
        self._warn(text, key=message.topic)
        return text

    def _warn(self, text: str, key: str | None = None) -> None:
        if (key or text) in self._shown or self._showing:
            return
        if len(self._shown) >= _MOST_REMEMBERED:
            self._shown.pop()
        self._shown.add(key or text)
        _LOG.warning("%s", text)
        self._showing = True  # showing it publishes a message, which may be refused in turn
        try:
            self._show(text)
        finally:
            self._showing = False


def _first_few(topics: list[str]) -> str:
    more = len(topics) - _MOST_NAMED
    return ", ".join(topics[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")
