"""The simulated installation of a chaos run, and what is true of it."""

import math
import random
from dataclasses import dataclass

from tests.chaos.bath import Bath
from tests.support.lab import Accelerometer, Dimmer, Regulator

FAILSAFE = 2
HOME_ASSISTANT_FAILSAFE = 1
THERMOSTAT = {
    "sensor": "chamber.channel_1",
    "max_temperature": 80,
    "band": 25,
    "integral_time": 0,
    "sensor_timeout": 2,
    "rise_time": 10,
}
SENSORS = ("pump", "press")
LOADS = {"lamp": "light", "heater": "heater", "fan": "fan", "mat": "heater"}
MEMORY = random.Random(0).randbytes(240)
FREQUENCIES = {0: "60 Hz", 1: "100 Hz", 10: "1 kHz", 32: "23 kHz"}
RELAYS = {1: (1, 2), 2: (4, 5)}
_RECORD_LENGTH = 1000


@dataclass(frozen=True)
class MaybeUnknown:
    """A true value that the bridge cannot know, and so may report as unknown."""

    value: object


class Plant:
    """Two sensors and two dimmers on one line, two dimmers behind a gateway, and a regulator.

    The bath stands apart from these `units`: users leave it alone, and it has its own check.
    Nodes 0 and 1 have alarms that begin like the commonest one-byte replies.
    """

    def __init__(self, lab, seed):
        self.units = {
            "pump": Accelerometer(0, temperature=25),
            "press": Accelerometer(1, temperature=26),
            "lamp": Dimmer(12, level=128),
            "heater": Dimmer(3, level=0, flag_survives_power_cut=False),
            "fan": Dimmer(0, level=0),
            "mat": Dimmer(5, level=0),
            "chamber": Regulator(),
        }
        *shared, fan, mat, chamber = self.units.values()
        self.wires = {
            "rs485": lab.line(*shared, baud_rate=57600, collisions=True, seed=seed),
            "gateway": lab.gateway(fan, mat, timing=True, seed=seed),
            "rs232": lab.line(chamber, timing=True, seed=seed),
        }
        for name in LOADS:
            self.units[name].memory[:] = MEMORY
        self.bath = Bath(lab, self.wires["gateway"])
        for wire in (*self.wires.values(), self.bath.probe_line):
            for record in (wire.sent, wire.received, *(each.commands for each in wire.instruments)):
                record.limit = _RECORD_LENGTH

    def wire_of(self, name):
        return next(each for each in self.wires.values() if self.units[name] in each.instruments)

    def devices(self):
        """The `devices` section of the bridge's file."""
        keys = {
            "chamber": {
                "type": "do9404",
                "channels": {1: {"unit": "°C", "device_class": "temperature"}},
            }
        }
        for name in SENSORS:
            keys[name] = {"type": "md_accelerometer", "address": self.units[name].settings.node}
        for name, load in LOADS.items():
            keys[name] = {"type": "idp_pwm1", "address": self.units[name].address, "load": load}
        keys["heater"] |= {"failsafe": FAILSAFE, "home_assistant_failsafe": HOME_ASSISTANT_FAILSAFE}
        keys["mat"] |= {"failsafe": FAILSAFE, "thermostat": THERMOSTAT}
        common = {"poll_interval": 0.25, "report_interval": 0}
        return self.bath.devices | {
            name: {**own, **common, "port": self.wire_of(name).port} for name, own in keys.items()
        }

    def settings(self, name):
        """What a host can change, by the bridge's keys. An `output` is the dimmer's level."""
        unit = self.units[name]
        if name in SENSORS:
            return {
                "full_scale": f"{unit.settings.full_scale_g} g",
                "shock_threshold": unit.settings.threshold_g,
                "shock_duration": unit.settings.duration * 2.5,
            }
        if name in LOADS:
            return {
                "output": unit.settings.level,
                "frequency": FREQUENCIES.get(unit.settings.frequency),
                "response_delay": unit.settings.delay * 10,
            }
        return dict(_points(unit))

    def readings(self, name):
        """What the bridge should report of a unit while nothing changes."""
        unit = self.units[name]
        if name in SENSORS:
            return dict(_motion(unit))
        if name in LOADS:
            return {"duty_cycle": round(unit.settings.level / 2.55, 1)}
        return dict(_climate(unit))


def level_of(name, setting):
    """The duty cycle for a brightness or a percentage."""
    return setting and round(1 + (setting - 1) * 254 / (254 if name == "lamp" else 99))


def level_shown_for(name, level):
    """A misheard level may lie between two percentages, and then shows as the nearer one."""
    if name == "lamp" or not level:
        return level
    return level_of(name, round(1 + (level - 1) * 99 / 254))


def _motion(sensor):
    x, y, _ = rest = sensor.motion.at_rest
    for axis, value in zip("xyz", rest, strict=True):
        for key in ("acceleration", "mean", "peak_max", "peak_min"):
            yield f"{key}_{axis}", value
    yield from (("pitch", math.degrees(math.asin(x))), ("roll", math.degrees(math.asin(y))))
    yield from (("vibration", 0), ("temperature", sensor.temperature))
    yield "shock_armed", sensor.armed


def _points(regulator):
    for channel, (first, second) in RELAYS.items():
        setup = regulator.setups[channel]
        keys = [f"relay_{relay}_{end}_at" for relay in (first, second) for end in ("close", "open")]
        keys += [f"channel_{channel}_alarm_{end}" for end in ("low", "high")]
        for number, key in enumerate(keys, 7):
            yield key, setup.parameter(number) / 10**setup.decimals


def _climate(regulator):
    relays, faults = regulator.relays, []
    for channel, numbers in RELAYS.items():
        setup, value = regulator.setups[channel], regulator.value(channel)
        digits = None if isinstance(value, str) else round(value * 10**setup.decimals)
        faults.append(fault := digits is None or setup.signal_at(digits) < 3.6)
        yield f"channel_{channel}", None if fault else value
        yield f"channel_{channel}_fault", fault
        for relay, parameter in zip(numbers, (7, 9), strict=True):
            low, high = sorted((setup.parameter(parameter), setup.parameter(parameter + 1)))
            if fault or low == high:
                yield f"relay_{relay}", None
            else:
                yield (
                    f"relay_{relay}",
                    MaybeUnknown(relays[relay]) if low < digits < high else relays[relay],
                )
    yield "relay_3", MaybeUnknown(relays[3]) if any(faults) else relays[3]
