"""Reads and writes the sensor's settings, as the codes that go over the wire."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

from lab2mqtt.bus.line import SEARCH_TIMEOUT, Line
from lab2mqtt.bus.scheduling import Priority
from lab2mqtt.bus.shapes import Request
from lab2mqtt.devices.driver import Settings
from lab2mqtt.devices.link import Link
from lab2mqtt.devices.unreadable import UnreadableValues
from lab2mqtt.errors import NoReplyError

from ..protocol import REGISTERS, AccelerometerRequests, Label
from . import codes
from .node import NodeAddress

_SENDS_INTO_A_FLOOD = 200
_FLOOD_TIMEOUT = 0.05

T = TypeVar("T")


class RestartedError(Exception):
    """Amid a write. No BridgeError, since undoing would write old codes into another range."""


class Registers:
    def __init__(
        self,
        link: Link,
        node: NodeAddress,
        unreadable: UnreadableValues,
        on_change: Callable[[str], None],
    ) -> None:
        self.codes: dict[str, int] = {}
        """Those that are known. An unreadable one is left out."""
        self._link, self._node, self._unreadable = link, node, unreadable
        self._on_change = on_change

    async def read(self, key: str) -> int | None:
        code = await self._fetch(key)
        await self._adopt(key, code)
        return code

    async def read_all(self) -> dict[str, int]:
        for key in REGISTERS:
            await self.read(key)
        return dict(self.codes)

    async def write(self, key: str, code: int) -> None:
        requests = self._node.requests
        try:
            if key == "shock_threshold":
                await self._require_same_range()
            await self._link.write(requests.set(key, code), requests.get(key), code, key)
            if await self._adopt(key, code):
                raise RestartedError
        except BaseException:
            self._link.request_resync()
            raise

    async def write_unchecked(self, key: str, code: int) -> None:
        """For a setting that cannot be read back: the acknowledgement has to do."""
        await self._link.ask_with_retries(self._node.requests.set(key, code))

    async def get_threshold_through(self, wanted: Settings) -> None:
        """Few requests fit between the alarms of a flood, and reading back would be as hard.

        Repeating this one is harmless. The caller reads all settings, the range too, afterwards.
        """
        requests, scale = self._node.requests, self.codes.get("full_scale")
        if scale is None:
            scale = await self._get_through(requests.get("full_scale"))
        code = codes.wanted_codes(wanted, {"full_scale": scale})["shock_threshold"]
        self._link.request_resync()
        await self._get_through(requests.set("shock_threshold", code))

    async def _require_same_range(self) -> None:
        """In the range that a restart brings back, the code would be another threshold."""
        if self.codes.get("full_scale") != await self.read("full_scale"):
            raise RestartedError

    async def _get_through(self, request: Request[T]) -> T:
        line = self._link.line
        for _ in range(_SENDS_INTO_A_FLOOD):
            outcome = await line.exchange(request, self._link, Priority.COMMAND, _FLOOD_TIMEOUT)
            if outcome.frame:
                return request.decode(outcome.frame)
        raise NoReplyError(f"no request gets through the flood of alarms on {line.name}")

    async def _fetch(self, key: str) -> int | None:
        read = partial(self._link.read, expected=self.codes.get(key))
        return await self._unreadable.read(key, self._node.requests.get(key), read)

    async def _adopt(self, key: str, code: int | None) -> bool:
        """Returns whether the partner has changed too, as after a power cut.

        Neither's new code is shown with the other's old one.
        """
        if code == (known := self.codes.get(key)):
            return False
        found, partner = {key: code}, codes.PARTNERS.get(key, "")
        if partner in self.codes and known is not None:
            found[partner] = await self._fetch(partner)
        changed = [each for each in found if found[each] != self.codes.get(each)]
        for each in changed:
            if (value := found[each]) is None:
                del self.codes[each]
            else:
                self.codes[each] = value
        for each in changed:
            self._on_change(each)
        return partner in changed


async def read_labels(
    line: Line, requests: AccelerometerRequests, owner: object
) -> dict[str, int | None]:
    """Silence is no fault here, so this bypasses the link's count of failures."""

    async def read(label: Label) -> int | None:
        request = requests.label(label)
        outcome = await line.exchange(request, owner, Priority.COMMAND, SEARCH_TIMEOUT)
        return request.decode(outcome.frame) if outcome.frame and not outcome.maybe_late else None

    labels = {}
    for label in Label:
        first = await read(label)
        agreed = first is not None and first == await read(label)
        labels[label.name.lower()] = first if agreed else None
    return labels
