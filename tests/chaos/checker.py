"""Compares all that the bridge publishes with the ground truth."""

import json
from collections import Counter

from tests.chaos.ground_truth import agrees
from tests.chaos.plant import MEMORY, SENSORS, level_of, level_shown_for

_WORDS = {"None": None, "": None, "ON": True, "OFF": False}


def _value_of(name, key, payload):
    if payload in _WORDS:
        return _WORDS[payload]
    try:
        value = json.loads(payload)
    except ValueError:
        return payload
    if key != "output":
        return value
    if isinstance(value, dict):
        value = value.get("brightness") or value.get("percentage") or 0
    return level_of(name, value)


class Checker:
    """Reads the bridge's messages, and reports false values and what has not yet recovered."""

    def __init__(self, run):
        self.counts = Counter()
        self._run, self._truth = run, run.truth
        self._read_up_to = 0
        self._shown = {}
        self._answered = set()
        self._reported_errors = set()

    def is_online(self, name):
        return self.shown(name, "availability") == "online"

    def read(self):
        mqtt = self._run.mqtt
        received = mqtt.messages(since=self._read_up_to)
        self._read_up_to += len(received)
        for message in (each for each in received if each.topic.startswith(mqtt.base)):
            name, key, *rest = message.topic.removeprefix(mqtt.base).split("/")
            if key == "response":
                self._response(name, rest[0], message.json)
            elif key == "error":
                self._reported_errors.add(name)
                self._error(name, message.json)
            elif (key, rest) == ("thermostat_fault", ["attributes"]) and message.payload:
                self._shown[name, "cause"] = message.json["cause"]
            elif not rest and key != "spectrum":
                self._state(name, key, _value_of(name, key, message.payload))

    def forget_availability(self):
        """After an outage, only what is published anew counts."""
        self.read()
        self._shown.pop(("bridge", "availability"), None)

    def failures(self):
        """Yield the kind and description of everything that has not recovered."""
        self.read()
        run, users = self._run, self._run.users
        names = ("bridge", *run.plant.units, *run.plant.bath.devices)
        offline = [name for name in names if not self.is_online(name)]
        yield from (("no recovery", f"{name} is offline") for name in offline)
        for name in run.plant.units.keys() - offline:
            now = self._truth.now(name)
            now.pop("temperature", None)  # it is read too seldom to be up to date
            for key, actual in now.items():
                due = level_shown_for(name, actual) if key == "output" else actual
                if not agrees(key, shown := self.shown(name, key), due):
                    yield "no recovery", f"{name}/{key} shows {shown}, but is {actual}"
            if self._must_obey(name) and users.targets.get(name) not in (None, now.get("output")):
                yield "lost command", f"{name} is at {now['output']}, not {users.targets[name]}"
        if not {"mat", "chamber", "bridge"}.intersection(offline):
            yield from run.heat.failures(connected=self._must_obey("mat"))
        yield from run.spares.failures()
        for name, count in self.shock_counts().items():
            if count not in (allowed := run.shocks.allowed(name)):
                kind = "lost shock" if count < allowed[0] else "false shock"
                yield kind, f"{name} counts {count}, not {allowed[0]} to {allowed[-1]}"
        if users.connected:
            for request_id in users.requests.keys() - self._answered:
                yield "unanswered request", f"{request_id}: {users.requests[request_id]}"

    def shown(self, name, key):
        return self._shown.get((name, key))

    def shock_counts(self):
        return {name: self.shown(name, "shock_count") or 0 for name in SENSORS}

    def begin_round(self):
        self._reported_errors.clear()

    def _must_obey(self, name):
        users = self._run.users
        return users.connected and name not in users.excused | self._reported_errors

    def _state(self, name, key, value):
        repeated = self.shown(name, key) == value
        self._shown[name, key] = value
        if not repeated:
            if key in ("availability", "shock_count"):
                self._truth.note(f"  {name}/{key} shows {value}")
            self._check(name, key, value)

    def _check(self, name, key, value):
        if value is not None and (actuals := self._truth.history(name, key)):
            self.counts["values checked"] += 1
            if not self._truth.was_true(name, key, value):
                self._run.report("false value", f"{name}/{key} was never {value}, only {actuals}")

    def _response(self, name, action, response):
        self.counts["responses"] += 1
        if response["id"] in self._answered:
            self._run.report("answered twice", f"{name} {action}: {response}")
        self._answered.add(response["id"])
        if not response["ok"]:
            self._error(name, response["error"])
        elif action == "read_memory":
            start, content = response["data"]["address"], bytes(response["data"]["bytes"])
            if content != MEMORY[start : start + len(content)]:
                self._run.report("false value", f"{name}'s memory is not {response['data']}")
        else:
            for key, value in response["data"].get("settings", {}).items():
                self._check(name, key, value)

    def _error(self, name, error):
        self.counts["commands and requests that failed"] += 1
        self._truth.note(f"  {name} fails: {error['message']}")
        if error["code"] == "internal":
            self._run.report("bug", f"{name}: {error}")
