"""One simulated instrument behind a real bridge, as a user reaches it."""

import json

from tests.support.lab import Accelerometer, Dimmer

QUICK = {"poll_interval": 0.05, "report_interval": 0}


def keys_for(instrument, port, **keys):
    """A quickly polled device's section of the file."""
    if isinstance(instrument, Accelerometer):
        place = {"type": "md_accelerometer", "address": instrument.settings.node}
    elif isinstance(instrument, Dimmer):
        place = {"type": "idp_pwm1", "address": instrument.address}
    else:
        place = {"type": "do9404"}
    return {**place, "port": port, **QUICK, **keys}


class Rig:
    def __init__(self, mqtt, bridge, line, device="unit"):
        self.mqtt, self.bridge, self.line, self.device = mqtt, bridge, line, device

    def of(self, device):
        return Rig(self.mqtt, self.bridge, self.line, device)

    def state(self, key):
        return self.mqtt.state(f"{self.device}/{key}")

    def states(self, key, since=0):
        return self.mqtt.states(f"{self.device}/{key}", since)

    def wait(self, key, *expected, **options):
        __tracebackhide__ = True
        return self.mqtt.wait_state(f"{self.device}/{key}", *expected, **options)

    def wait_near(self, key, value, tolerance=0.002):
        __tracebackhide__ = True
        self.wait(key, lambda text: text != "None" and abs(float(text) - value) <= tolerance)

    def wait_cause(self, cause):
        """Wait for a thermostat's fault, and return its message."""
        __tracebackhide__ = True
        topic = "thermostat_fault/attributes"
        return self.wait(topic, lambda text: json.loads(text)["cause"] == cause).json["message"]

    def wait_problems(self, *problems):
        __tracebackhide__ = True

        def listed(text):
            return json.loads(text)["devices"][self.device]["problems"] == list(problems)

        self.mqtt.wait_state("bridge/info", listed)

    def set(self, key, payload):
        self.mqtt.set(f"{self.device}/{key}", payload)

    def refused_set(self, key, payload):
        """Return the error."""
        mark = self.mqtt.mark()
        self.set(key, payload)
        return self.wait("error", since=mark).json

    def do(self, action, /, **arguments):
        """Return the data of an action that must succeed."""
        __tracebackhide__ = True
        response = self.mqtt.request(self.device, action, timeout=90, **arguments)
        assert response["ok"], response
        return response["data"]

    def refused(self, action, /, **arguments):
        """Return the error of an action that must fail."""
        __tracebackhide__ = True
        response = self.mqtt.request(self.device, action, timeout=90, **arguments)
        assert not response["ok"], response
        return response["error"]

    def component(self, key):
        topic = f"homeassistant/device/lab2mqtt-lab/{self.device}/config"
        return self.mqtt.json(topic)["components"].get(key)

    def restart(self, *, crash=False):
        self.bridge.kill() if crash else self.bridge.stop()
        self.mqtt.wait_offline()
        mark = self.mqtt.mark()
        self.bridge.start()
        self.mqtt.wait_online(self.device, since=mark)
        self.mqtt.wait_online()
