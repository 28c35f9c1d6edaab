"""Python runs this first in a bridge that has this folder on its path. It plants bugs.

A device with the id `bug_in_<method>` raises in that method; the other ids are below.
"""

import asyncio

from lab2mqtt.devices.idp_pwm1.driver import DimmerDriver
from lab2mqtt.devices.link import Preempted
from lab2mqtt.devices.md_accelerometer.shocks.counter import ShockCounter
from lab2mqtt.presence import Presence

METHODS = "__init__ start entities recover poll availability_changed set act"
METHODS += " begin_wind_down wind_down stop"


def fail(*_):
    raise RuntimeError("a planted bug")


def plant(method):
    original = getattr(DimmerDriver, method)

    def buggy(self, *arguments, **keywords):
        device = arguments[0].id if method == "__init__" else self.id
        chosen = fail if device == f"bug_in_{method.strip('_')}" else original
        return chosen(self, *arguments, **keywords)

    setattr(DimmerDriver, method, buggy)


async def poll(self, original=DimmerDriver.poll):
    if self.id == "hangs":
        await asyncio.Event().wait()
    elif self.id == "always_steps_aside":
        raise Preempted
    elif self.id != "never_waits":
        await original(self)


def watch(self, watcher, original=Presence.watch):
    original(self, fail)
    original(self, watcher)


DimmerDriver.poll, Presence.watch, ShockCounter.on_alarm = poll, watch, fail
for name in METHODS.split():
    plant(name)
