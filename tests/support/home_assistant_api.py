"""A client for Home Assistant's REST and websocket interfaces."""

import json
import uuid
from contextlib import closing
from http.client import HTTPConnection

from websockets.sync.client import connect

from tests.support.ports import HOST
from tests.support.waiting import wait_until

REPLY_TIMEOUT = 60.0
STATE_TIMEOUT = 30.0
POLL_INTERVAL = 0.1


class HomeAssistantError(Exception):
    """Home Assistant refused a request. `code` is its error code, or the HTTP status."""

    def __init__(self, code, message):
        super().__init__(f"{code}: {message}")
        self.code = code
        self.message = message


class HomeAssistantApi:
    def __init__(self, port, token):
        self.port = port
        self.token = token
        self.url = f"http://{HOST}:{port}"

    def rest(self, method, path, body=None):
        """Return the reply: parsed if it is JSON, else as bytes."""
        headers = {"Authorization": f"Bearer {self.token}"}
        with closing(HTTPConnection(HOST, self.port, timeout=REPLY_TIMEOUT)) as connection:
            connection.request(method, path, None if body is None else json.dumps(body), headers)
            response = connection.getresponse()
            content = response.read()
        if response.status >= 400:
            raise HomeAssistantError(response.status, content.decode(errors="replace"))
        is_json = response.headers.get_content_type() == "application/json"
        return json.loads(content) if is_json else content

    def websocket(self, command, /, **fields):
        """Send one command, and return its result."""
        address = f"ws://{HOST}:{self.port}/api/websocket"
        with connect(address, proxy=None, max_size=None, open_timeout=REPLY_TIMEOUT) as socket:

            def exchange(message):
                socket.send(json.dumps(message))
                return json.loads(socket.recv(REPLY_TIMEOUT))

            socket.recv(REPLY_TIMEOUT)
            login = exchange({"type": "auth", "access_token": self.token})
            assert login["type"] == "auth_ok", login
            reply = exchange({"id": 1, "type": command, **fields})
        if not reply["success"]:
            raise HomeAssistantError(reply["error"]["code"], reply["error"]["message"])
        return reply["result"]

    def states(self):
        """Every entity's state object, by entity id."""
        return {state["entity_id"]: state for state in self.rest("GET", "/api/states")}

    def state(self, entity_id):
        """The state object, with `state` and `attributes`, or None."""
        return self.states().get(entity_id)

    def wait_state(self, entity_id, expected=None, *, timeout=STATE_TIMEOUT, **attributes):
        """Wait for a state and attributes, and return the state object.

        `expected` is the text, or a function of it, which sees only real values. Without it,
        any real value will do: all but "unknown" and "unavailable".
        """
        __tracebackhide__ = True

        def match():
            state = self.state(entity_id)
            if not state or not attributes.items() <= state["attributes"].items():
                return None
            text = state["state"]
            if expected is None or callable(expected):
                real = text not in ("unknown", "unavailable")
                return state if real and (expected is None or expected(text)) else None
            return state if text == expected else None

        what = f"{entity_id} to be {expected or 'known'} {attributes or ''}".strip()
        return wait_until(
            match, what, timeout, seen=lambda: self.state(entity_id), interval=POLL_INTERVAL
        )

    def call_service(self, service, /, *, return_response=False, **data):
        """Call "domain.service" and wait for it. Returns its response if one was asked for."""
        domain, name = service.split(".")
        call = {"domain": domain, "service": name, "service_data": data}
        return self.websocket("call_service", return_response=return_response, **call).get(
            "response"
        )

    def converse(self, text, language="en"):
        """Say this to Assist. The reply's `response_type` is "error" if it was not understood."""
        return self.websocket("conversation/process", text=text, language=language)["response"]

    def add_automation(self, config):
        """Save an automation as the editor does. Returns its entity id once it is active."""
        key = uuid.uuid4().hex
        self.rest("POST", f"/api/config/automation/config/{key}", {"alias": key, **config})

        def active():
            for entity_id, state in self.states().items():
                if state["attributes"].get("id") == key and state["state"] == "on":
                    return entity_id
            return None

        return wait_until(active, "the automation to load", STATE_TIMEOUT, interval=POLL_INTERVAL)

    def entities(self):
        """The entity registry, by entity id. It holds disabled entities too."""
        entries = self.websocket("config/entity_registry/list")
        return {entry["entity_id"]: entry for entry in entries}

    def devices(self):
        """The device registry, as a list."""
        return self.websocket("config/device_registry/list")

    def device(self, identifier):
        """The device with this MQTT identifier, or None."""
        wanted = ["mqtt", identifier]
        return next((entry for entry in self.devices() if wanted in entry["identifiers"]), None)

    def reload_mqtt(self):
        self.rest("POST", "/api/config/config_entries/entry/mqtt/reload")
