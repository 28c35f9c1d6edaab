"""Asks Home Assistant's Supervisor for the broker app's address and login."""

import asyncio
import json
from contextlib import closing
from dataclasses import replace
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException

import voluptuous as vol

from lab2mqtt.mqtt.connection.client import BrokerError
from lab2mqtt.mqtt.connection.options import MqttOptions, TlsOptions

TOKEN_VARIABLE = "SUPERVISOR_TOKEN"
_ANSWER_TIMEOUT = 3.0
_LONGEST_ANSWER = 65536
_SERVICE = {
    vol.Required("host"): vol.All(str, vol.Length(min=1)),
    vol.Required("port"): vol.All(vol.Coerce(int), vol.Range(1, 65535)),
    vol.Optional("ssl", default=False): bool,
    vol.Optional("username", default=None): vol.Maybe(str),
    vol.Optional("password", default=None): vol.Maybe(str),
}
_ANSWER = vol.Schema({vol.Required("data"): _SERVICE}, extra=vol.REMOVE_EXTRA)


class BrokerApp:
    """It may be installed after the bridge, and has a new password when it is reinstalled."""

    def __init__(self, supervisor: str, token: str, defaults: MqttOptions) -> None:
        self._supervisor, self._token, self._defaults = supervisor, token, defaults
        self._known: MqttOptions | None = None

    async def find(self) -> MqttOptions:
        try:
            self._known = self._understand(*await asyncio.to_thread(self._ask))
        except BrokerError:
            # The broker runs on while the Supervisor restarts or updates itself.
            if self._known is None:
                raise
        return self._known

    def _ask(self) -> tuple[int, bytes]:
        # Unlike urllib, this follows no proxy and no redirect, which would get the token.
        try:
            with closing(HTTPConnection(self._supervisor, timeout=_ANSWER_TIMEOUT)) as connection:
                headers = {"Authorization": f"Bearer {self._token}"}
                connection.request("GET", "/services/mqtt", headers=headers)
                with connection.getresponse() as response:
                    return response.status, response.read(_LONGEST_ANSWER)
        except OSError as error:
            raise _failure(error.strerror or "it does not answer") from None
        except (HTTPException, ValueError) as error:  # whose text may quote the token
            raise _failure(f"the request failed ({type(error).__name__})") from None

    def _understand(self, status: int, body: bytes) -> MqttOptions:
        if status == HTTPStatus.BAD_REQUEST:
            raise BrokerError(
                "no broker app is running yet; install and start the Mosquitto broker app, or "
                "name another broker in this app's options"
            )
        if status != HTTPStatus.OK:
            raise _failure(f"it answers with HTTP {status}")
        try:
            service = _ANSWER(json.loads(body))["data"]
        except (ValueError, RecursionError, vol.Invalid):
            raise _failure("its answer names no broker") from None
        tls = TlsOptions() if service.pop("ssl") else None
        return replace(self._defaults, tls=tls, **service)


def _failure(reason: str) -> BrokerError:
    return BrokerError(f"cannot ask the Supervisor for the broker: {reason}")
