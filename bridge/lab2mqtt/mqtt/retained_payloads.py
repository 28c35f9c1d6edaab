"""The latest payload of each retained topic that a connection has published."""

import zlib
from collections.abc import Container, Iterator, Mapping

from .client import Message

_WINDOW_BITS, _MEMORY_LEVEL = 12, 4
"""zlib's defaults would take 256 kB for each payload of 10 kB."""


class _Deflated(bytes):
    __slots__ = ()


class RetainedPayloads(Mapping[str, bytes]):
    def __init__(self) -> None:
        self._payloads: dict[str, bytes] = {}

    def __getitem__(self, topic: str) -> bytes:
        payload = self._payloads[topic]
        return zlib.decompress(payload, _WINDOW_BITS) if type(payload) is _Deflated else payload

    def __contains__(self, topic: object) -> bool:
        return topic in self._payloads

    def __iter__(self) -> Iterator[str]:
        return iter(self._payloads)

    def __len__(self) -> int:
        return len(self._payloads)

    def keep(self, topic: str, payload: bytes, *, deflated: bool) -> None:
        """Deflating pays for a long text that nobody else holds, as discovery is."""
        if deflated:
            deflater = zlib.compressobj(wbits=_WINDOW_BITS, memLevel=_MEMORY_LEVEL)
            payload = _Deflated(deflater.compress(payload) + deflater.flush())
        self._payloads[topic] = payload

    def of(self, topics: Container[str]) -> "RetainedPayloads":
        """A copy with only these topics, in the order of sending."""
        chosen = RetainedPayloads()
        chosen._payloads = {name: kept for name, kept in self._payloads.items() if name in topics}
        return chosen

    def messages(self) -> Iterator[Message]:
        return (Message(topic, self[topic], True) for topic in self)
