"""A heater with its probe, behind the virtual bridge."""

import asyncio
import math
from contextlib import asynccontextmanager

from tests.support.lab import Dimmer, Regulator
from tests.support.plants import HeatedPlant
from tests.support.rig import keys_for
from tests.support.virtual_bridge import now, until

CELSIUS = {1: {"unit": "°C", "device_class": "temperature"}, 2: {"enabled": False}}
THERMOSTAT = {"sensor": "chamber.channel_1", "max_temperature": 45}
_STEP, _HEARTBEAT = 0.25, 300


class HeatedLab:
    """The heater `mat` and the regulator `chamber`, whose channel 1 reads 10 °C at first.

    `thermostat` is added to THERMOSTAT, unless it is None. Other keywords are the heater's keys.
    """

    def __init__(self, bridge, thermostat=(), *, dimmer=None, regulator=None, **keys):
        self.bridge = bridge
        self.dimmer = dimmer or Dimmer(level=0, clock=now)
        self.regulator = regulator or Regulator(clock=now)
        self.regulator.pin(1, 10)
        self.line, self.probe = bridge.wire(self.dimmer, timing=True), bridge.wire(self.regulator)
        if thermostat is not None:
            keys["thermostat"] = THERMOSTAT | dict(thermostat)
        self.devices = {
            "mat": keys_for(self.dimmer, self.line.port, poll_interval=2, load="heater") | keys,
            "chamber": keys_for(self.regulator, self.probe.port, poll_interval=1, channels=CELSIUS),
        }
        bridge.write(self.devices)

    def state(self, key):
        return self.bridge.published.last(f"mat/{key}")

    def attributes(self, key):
        return self.bridge.published.json(f"mat/{key}/attributes")

    @property
    def fault(self):
        return self.attributes("thermostat_fault")

    def set(self, key, payload):
        self.bridge.set("mat", key, payload)

    async def has_reading(self):
        await until(lambda: self.state("current_temperature") not in (None, "None"))

    async def heat(self, target=37):
        await self.has_reading()
        self.set("target", target)
        self.set("mode", "heat")
        await until(lambda: self.dimmer.level and self.state("mode") == "heat")

    async def cut_for(self, cause, seconds=120):
        """Wait until a guard has cut the power, and return its message."""
        await until(lambda: self.fault["cause"] == cause and not self.dimmer.level, seconds)
        return self.fault["message"]

    async def reload(self, **devices):
        """Replace these devices' keys; None takes a device out."""
        self.devices = {name: keys for name, keys in (self.devices | devices).items() if keys}
        self.bridge.write(self.devices)
        return await self.bridge.do("bridge", "reload")

    def write_thermostat(self, keys):
        self.devices["mat"]["thermostat"] = THERMOSTAT | keys
        self.bridge.write(self.devices)

    def swap_dimmer(self, **options):
        """Put a factory-new dimmer in the place of the old one."""
        self.line.remove(self.dimmer)
        self.dimmer = Dimmer(clock=now, **options)
        self.line.add(self.dimmer)

    @asynccontextmanager
    async def warming(self, spec, *, interval=0, change=0):
        """Let the dimmer heat a plant, whose readings come from `self.read`.

        With `interval` or `change`, they are sent as an external sensor's, and only so seldom.
        """
        self.plant = plant = HeatedPlant(spec)
        self.peak, self.read = plant.temperature, plant.read

        async def run():
            sent, sent_at = math.inf, -math.inf
            while True:
                self.regulator.pin(1, reading := self.read())
                is_due = now() - sent_at >= interval and abs(reading - sent) >= change - 1e-9
                if (interval or change) and (is_due or now() - sent_at >= _HEARTBEAT):
                    self.set("external_temperature", reading)
                    sent, sent_at = reading, now()
                await asyncio.sleep(_STEP)
                plant.advance(_STEP, self.dimmer.level / 255)
                self.peak = max(self.peak, plant.temperature)

        task = asyncio.create_task(run())
        await asyncio.sleep(2)
        try:
            yield plant
        finally:
            task.cancel()
