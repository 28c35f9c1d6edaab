"""A heater with its probe, behind the virtual bridge."""

import asyncio
from contextlib import asynccontextmanager

from tests.support.lab import Dimmer, Regulator
from tests.support.plants import HeatedPlant
from tests.support.rig import keys_for
from tests.support.virtual_bridge import now, until

CELSIUS = {1: {"unit": "°C", "device_class": "temperature"}, 2: {"enabled": False}}
THERMOSTAT = {"sensor": "chamber.channel_1", "max_temperature": 45}
_STEP = 0.25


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

    def swap_dimmer(self, **options):
        """Put a factory-new dimmer in the place of the old one."""
        self.line.remove(self.dimmer)
        self.dimmer = Dimmer(clock=now, **options)
        self.line.add(self.dimmer)

    @asynccontextmanager
    async def warming(self, spec):
        """Let the dimmer heat a plant, which the regulator reads through `self.read`."""
        self.plant = plant = HeatedPlant(spec)
        self.peak, self.read = plant.temperature, plant.read

        async def run():
            while True:
                self.regulator.pin(1, self.read())
                await asyncio.sleep(_STEP)
                plant.advance(_STEP, self.dimmer.level / 255)
                self.peak = max(self.peak, plant.temperature)

        task = asyncio.create_task(run())
        try:
            yield plant
        finally:
            task.cancel()
