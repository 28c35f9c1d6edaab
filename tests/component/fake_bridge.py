"""The broker and a bridge, as Home Assistant's MQTT client sees them."""

import asyncio
import copy
import json

from paho.mqtt.client import topic_matches_sub
from pytest_homeassistant_custom_component.common import async_fire_mqtt_message

RS485, RS232 = "/dev/ttyUSB0", "/dev/ttyUSB1"
INTERVALS = {"poll_interval": 1, "report_interval": 5, "repeat_interval": 0}
DEVICES = {
    "pump": {
        "type": "md_accelerometer",
        "name": "Vacuum pump",
        "port": RS485,
        "address": 0,
        "source": "file",
        "config": {**INTERVALS, "event_interval": 1},
        "problems": [],
    },
    "lamp": {
        "type": "idp_pwm1",
        "name": "Bench lamp",
        "port": RS485,
        "address": 12,
        "source": "store",
        "config": {
            **INTERVALS,
            "load": "light",
            "min_level": 10,
            "max_level": 255,
            "power_on": "previous",
            "failsafe": 0,
            "home_assistant_failsafe": 0,
            "transition": 0,
            "gamma": 1,
            "kick_start": 0,
        },
        "problems": [],
    },
    "chamber": {
        "type": "do9404",
        "name": "Chamber",
        "port": RS232,
        "address": None,
        "source": "store",
        "config": {
            **INTERVALS,
            "channels": {
                "1": {"name": "Air", "enabled": True, "unit": "°C", "device_class": "temperature"},
                "2": {"name": "Channel 2", "enabled": False},
            },
            "relays": {each: {"name": f"Relay {each}", "enabled": True} for each in "12345"},
        },
        "problems": [],
    },
}


class FakeBridge:
    """`answers` maps an action to its response. An action that has none gets silence."""

    def __init__(self, hass, paho):
        self.devices = copy.deepcopy(DEVICES)
        self.answers = {}
        self.requests = []  # (target, action, arguments)
        self.request_ids = []
        self.commands = []  # (topic, payload)
        self.asked_bridges = []
        self._hass = hass
        self._retained = {}
        self._asked = asyncio.Event()
        self._publish, paho.publish.side_effect = paho.publish.side_effect, self._on_publish
        self._subscribe, paho.subscribe.side_effect = paho.subscribe.side_effect, self._on_subscribe

    def say(self, path, payload, bridge="lab"):
        text = payload if isinstance(payload, str) else json.dumps(payload)
        topic = f"lab2mqtt/{bridge}/{path}"
        if path == "bridge/info" or path.endswith("/availability"):
            self._retained[topic] = text
        async_fire_mqtt_message(self._hass, topic, text)

    def announce(self, bridge="lab", **changes):
        info = {"api": 1, "version": "0.1.0", "id": bridge, "devices": self.devices, **changes}
        self.say("bridge/info", info, bridge)
        self.say("bridge/availability", "online", bridge)

    def answer(self, action, **data):
        self.answers[action] = {"ok": True, "data": data}

    def refuse(self, action, code, message, **field):
        self.answers[action] = {"ok": False, "error": {"code": code, "message": message, **field}}

    def respond(self, index, **response):
        target, action, _ = self.requests[index]
        payload = {"id": self.request_ids[index], **response}
        self.say(f"{target}/response/{action}", payload, self.asked_bridges[index])

    async def asked(self, action, times=1):
        while len(self.arguments(action)) < times:
            self._asked.clear()
            await self._asked.wait()

    def arguments(self, action):
        return [arguments for _, name, arguments in self.requests if name == action]

    def _on_publish(self, topic, payload, qos, retain, properties=None):
        if topic_matches_sub("lab2mqtt/+/+/request/+", topic):
            assert (qos, retain) == (0, False), "a request must never be delivered late"
            _, bridge, target, _, action = topic.split("/")
            self.asked_bridges.append(bridge)
            arguments = json.loads(payload)
            self.request_ids.append(arguments.pop("id"))
            self.requests.append((target, action, arguments))
            self._asked.set()
            if action in self.answers:
                self.respond(-1, **self.answers[action])
        elif topic_matches_sub("lab2mqtt/+/+/+/set", topic):
            assert not retain
            self.commands.append((topic, payload))
        return self._publish(topic, payload, qos, retain, properties)

    def _on_subscribe(self, topics, *arguments, **options):
        patterns = [topics] if isinstance(topics, str) else [topic for topic, _ in topics]
        for topic, text in self._retained.items():
            if any(topic_matches_sub(pattern, topic) for pattern in patterns):
                self._hass.loop.call_soon(async_fire_mqtt_message, self._hass, topic, text, 0, True)
        return self._subscribe(topics, *arguments, **options)
