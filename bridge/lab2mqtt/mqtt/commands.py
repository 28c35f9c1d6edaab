"""Takes commands and requests from MQTT, and gives every request exactly one response."""

import asyncio
import logging
from collections import Counter
from collections.abc import Mapping
from typing import Protocol

from lab2mqtt import payloads
from lab2mqtt.errors import BridgeError, BusyError, InternalError, OfflineError, quoted
from lab2mqtt.logs import FailureLog
from lab2mqtt.tasks import Tasks

from .connection.client import Message
from .publishing.publisher import Publisher

MOST_REQUESTS = 32
"""How many requests may wait for one device."""
_LONGEST_LEVEL = 200
_STOPPING = "the bridge is stopping"
_LOG = logging.getLogger(__name__)


class CommandTarget(Protocol):
    """Something that takes commands (`set`) and requests (`act`): a device, or the bridge."""

    def set(self, key: str, payload: str) -> None: ...
    async def act(self, name: str, given: Mapping[str, object]) -> Mapping[str, object]: ...


class TargetFinder(Protocol):
    """Looks up the target of a command or request by the device id in its topic."""

    def find(self, device: str) -> CommandTarget:
        """Return the target. Raises UnknownDeviceError, or OfflineError if it is stopping."""


class Commands:
    """Passes each command and request to its device, and publishes the response or the error."""

    def __init__(self, publisher: Publisher, targets: TargetFinder) -> None:
        self._publisher, self._targets = publisher, targets
        self._topics = publisher.topics
        self._tasks = Tasks()
        self._waiting: Counter[str] = Counter()
        self._bug_log = FailureLog(_LOG)

    def on_message(self, message: Message) -> None:
        device, second, third = levels = message.topic.split("/")[2:]
        if max(map(len, levels)) > _LONGEST_LEVEL:
            return  # the response's topic might not fit MQTT's limit
        if second == "request":
            self._request(device, third, message.payload)
        elif second != "response":  # our own answer to an action named "set"
            self._set(device, second, message.payload)

    async def close(self) -> None:
        await self._tasks.close()

    def _set(self, device: str, key: str, payload: bytes) -> None:
        try:
            self._targets.find(device).set(key, payloads.as_text(payload))
        except Exception as caught:
            error = self._as_error(caught)
            if device_publisher := self._publisher.for_device(device):
                device_publisher.error(key, error)
            else:
                self._publisher.publish(
                    self._topics.of(device, "error"), {**error.as_json(), "key": key}
                )

    def _request(self, device: str, action: str, payload: bytes) -> None:
        request_id = None
        try:
            arguments = payloads.as_object(payloads.as_text(payload) or "{}")
            request_id = arguments.pop("id", None)
            target = self._targets.find(device)
            if self._waiting[device] >= MOST_REQUESTS:
                raise BusyError(f"{MOST_REQUESTS} requests are already waiting for {device}")
        except BridgeError as error:
            self._respond(device, action, request_id, error)
            return
        self._waiting[device] += 1

        async def serve() -> None:
            result: Mapping[str, object] | BridgeError
            try:
                result = await target.act(action, arguments)
            except asyncio.CancelledError:
                self._respond(device, action, request_id, OfflineError(_STOPPING))
                raise
            except Exception as caught:
                result = self._as_error(caught)
            finally:
                self._waiting -= Counter([device])
            self._respond(device, action, request_id, result)

        self._tasks.spawn(f"a request to {device}", serve())

    def _respond(
        self,
        device: str,
        action: str,
        request_id: object,
        result: Mapping[str, object] | BridgeError,
    ) -> None:
        response: dict[str, object] = {"id": request_id, "ok": True, "data": result}
        if isinstance(result, BridgeError):
            _LOG.debug("%s for %s failed: %s", quoted(action), quoted(device), result)
            response = {"id": request_id, "ok": False, "error": result.as_json()}
        self._publisher.publish(self._topics.of(device, "response", action), response)

    def _as_error(self, caught: Exception) -> BridgeError:
        if isinstance(caught, BridgeError):
            return caught
        self._bug_log.report_bug("a command", caught)
        return InternalError()
