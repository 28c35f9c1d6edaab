"""What happens besides the faults: commands, requests, knocks and a changing climate."""

import itertools
import math
import time

from tests.chaos.plant import FREQUENCIES, LOADS, SENSORS, level_of

LIKE_AN_ALARM = math.degrees(math.asin(60 / 8192))
"""At this pitch and the factory's range, a reading begins with node 0's alarm."""
_CLIMATE_PACE = 3.0
"""A value that leaves a relay's band and returns between two polls cannot be seen."""


class Users:
    """Takes random actions on the lab and over MQTT, and records which results to expect."""

    def __init__(self, run):
        self._run, self._truth = run, run.truth
        self._numbers = itertools.count()
        self._climate_changed = 0.0
        self._knocks = {}
        self.home_assistant_is_gone = False
        self.begin_round()

    def begin_round(self):
        self.requests = {}
        """By id: the device and the action."""
        self.targets = {}
        """The level that each dimmer was last told to go to."""
        self.connected = True
        self.excused = set()
        self._fade = None
        """When the lamp was last told to fade, and to which level."""

    def excuse(self, name):
        """This device need not end up as it was told."""
        self.excused.add(name)

    def disconnect(self):
        """Commands and responses may vanish, and the failsafe may act."""
        self.connected = False
        self._truth.permit("heater", "output", [0])

    def disturb(self, name):
        """An edit or a removal cuts a fade short, and may switch off."""
        self.excuse(name)
        if name == "heater":
            self._truth.permit(name, "output", [0])

    def lose_home_assistant(self):
        self.home_assistant_is_gone = True
        self._truth.permit("heater", "output", [0])
        self.targets["heater"] = 0  # unless a command follows
        self._publish_status("offline")

    def find_home_assistant(self):
        self.home_assistant_is_gone = False
        self._publish_status("online")

    def restarted(self, name, unit):
        """A fade that has not taken its first step yet begins at the level after the restart."""
        if name == "lamp" and self._fade:
            ordered_at, target = self._fade
            if all(each.time < ordered_at for each in unit.received("PWMW")):
                low, high = sorted((unit.level, target))
                self._truth.permit(name, "output", range(low, high + 1))

    def misheard(self, name, key, before, received):
        """The bridge must put it right, which may take it back, or switch off."""
        self._truth.note(f"  {name}/{key} is misheard as {received}")
        passed = {received, *self._truth.history(name, key), *self._truth.permitted(name, key)}
        self._truth.permit(name, key, range(max(passed) + 1) if name == "lamp" else [0, before])
        if name == "lamp" and received == self._run.plant.units[name].saved.level:
            self.excuse(name)  # it is what a restart would show, which ends a fade

    def act(self, rng):
        actions = {
            self._dim: 5,
            self._work_the_thermostat: 1.5,
            self._knock: 4,
            self._tilt: 2,
            self._change_climate: 2,
            self._change_setting: 2,
            self._try_a_range: 0.5,
            self._ask: 2,
        }
        rng.choices(list(actions), list(actions.values()))[0](rng)

    # The world

    def _knock(self, rng):
        name, axis = rng.choice(SENSORS), rng.choice("xy")
        strength = rng.choice([-1, 1]) * rng.uniform(0.8, 1.2)

        def knock(sensor):
            sensor.knock(strength, axis)
            self._record_knock(name, sensor)

        self._knocks[name] = axis, strength
        self._truth.note(f"knock {name} {axis} {strength:.3f}")
        self._truth.change_unit(name, knock)

    def _tilt(self, rng):
        name, temperature = rng.choice(SENSORS), rng.choice([25, 26, 31, 85])
        pitch = rng.choice([LIKE_AN_ALARM, 0, rng.uniform(-30, 30)])
        roll = rng.choice([0, rng.uniform(-30, 30)])

        def tilt(sensor):
            sensor.move(pitch=pitch, roll=roll)
            sensor.temperature = temperature
            self._record_knock(name, sensor)

        self._truth.note(f"tilt {name} {pitch:.2f} {roll:.2f}, {temperature} °C")
        self._truth.change_unit(name, tilt)

    def _record_knock(self, name, sensor):
        if name in self._knocks:
            axis, strength = self._knocks[name]
            felt = sensor.motion.at_rest["xy".index(axis)] + strength
            for key in ("acceleration", "peak_max", "peak_min"):
                self._truth.record_value(name, f"{key}_{axis}", felt)

    def _change_climate(self, rng):
        if time.monotonic() - self._climate_changed < _CLIMATE_PACE:
            return
        self._climate_changed = time.monotonic()
        channel, signal = (
            rng.choice([1, 2]),
            rng.choice([0, 21, *[rng.uniform(6, 17)] * 6]),
        )
        self._truth.note(f"channel {channel} gets {signal:.3f} mA")
        self._truth.change_unit("chamber", lambda unit: unit.pin_signal(channel, signal))

    # Over MQTT

    def _dim(self, rng):
        name = rng.choice([each for each in LOADS if each != "mat"])
        setting = rng.choice([0, rng.randint(1, 100), rng.randint(1, 100)])
        level = level_of(name, setting)
        levels, payload = [level], setting
        if name == "fan":
            payload = {"percentage": setting}
        elif name == "lamp":
            payload = {"brightness": setting, "transition": rng.choice([0, 0, 0.5, 2])}
            if payload["transition"]:
                # It may begin at a level whose command is still on its way.
                truth = self._truth
                passed = {level, *truth.history(name, "output"), *truth.permitted(name, "output")}
                levels = range(min(passed), max(passed) + 1)
                self._fade = self._run.plant.units[name].clock(), level
        self._truth.permit(name, "output", levels)
        self.targets[name] = level
        self._publish(f"{name}/output/set", payload)

    def _work_the_thermostat(self, rng):
        key, value = rng.choice(
            [
                *[("mode", "heat")] * 4,
                *[("target", rng.choice([30, 55.5, 79]))] * 3,
                ("mode", "off"),
                ("output", rng.choice([0, rng.randint(1, 100)])),
            ]
        )
        if self._run.broker.running:
            self._run.heat.commanded(key, value)
        self._publish(f"mat/{key}/set", value)

    def change_several_settings(self, name, rng):
        if name in SENSORS:
            choices = {"shock_duration": [0, 2.5, 5], "shock_threshold": [0.5, 0.625, 0.75]}
        elif name in LOADS:
            choices = {"frequency": list(FREQUENCIES.values()), "response_delay": [100, 1000]}
        else:
            choices = {"relay_5_open_at": [50, 55, 58], "channel_2_alarm_low": [10, 15, 20]}
        settings = {key: rng.choice(values) for key, values in choices.items()}
        for key, value in settings.items():
            self._permit_setting(name, key, value)
        self.request(name, "set_settings", settings=settings)

    def _change_setting(self, rng):
        sensor, dimmer = rng.choice(SENSORS), rng.choice(list(LOADS))
        name, key, value = rng.choice(
            [
                (sensor, "shock_duration", rng.choice([0, 2.5, 5])),
                (sensor, "shock_threshold", rng.choice([0.5, 0.625, 0.75])),
                (dimmer, "frequency", rng.choice(list(FREQUENCIES.values()))),
                (dimmer, "response_delay", rng.choice([100, 1000, 2550])),
                ("chamber", "relay_5_open_at", rng.choice([50, 55, 58])),
            ]
        )
        self._permit_setting(name, key, value)
        self._publish(f"{name}/{key}/set", value)

    def _try_a_range(self, rng):
        """A range that is not saved falls back at the next power cut."""
        name, full_scale = rng.choice(SENSORS), rng.choice(["2 g", "4 g", "8 g"])
        self._permit_setting(name, "full_scale", full_scale)
        # Kept in g, the threshold passes through other values on the way.
        self._truth.permit(name, "shock_threshold", [step / 64 for step in range(1, 512)])
        self.request(name, "set_settings", settings={"full_scale": full_scale}, save=False)

    def _permit_setting(self, name, key, value):
        """A write that fails is undone."""
        self._truth.permit(name, key, [value, *self._truth.history(name, key)])

    def _ask(self, rng):
        if rng.random() < 0.6:
            self.request(rng.choice(list(self._run.plant.units)), "get_settings")
        else:
            address = rng.randrange(230)
            self.request(rng.choice(list(LOADS)), "read_memory", address=address, length=4)

    def request(self, name, action, /, **arguments):
        request_id = f"chaos-{next(self._numbers)}"
        self.requests[request_id] = name, action
        self._publish(f"{name}/request/{action}", {"id": request_id, **arguments})

    def _publish_status(self, status):
        if self._run.broker.running:
            self._run.mqtt.publish("homeassistant/status", status)

    def _publish(self, path, payload):
        if self._run.broker.running:
            self._truth.note(f"{path} {payload}")
            self._run.mqtt.publish(self._run.mqtt.base + path, payload)
