"""Simulated instruments on real pseudo-terminals and sockets, for synchronous tests.

    from tests.support.lab import Accelerometer, Dimmer

    def test_lamp(lab, start_bridge, mqtt):
        pump, lamp = Accelerometer(node=0), Dimmer(address=12, level=0)
        line = lab.line(pump, lamp, baud_rate=57600)  # or lab.gateway(...), for socket://
        start_bridge({"lamp": {"type": "idp_pwm1", "port": line.port, "address": 12}})
        mqtt.wait_online("lamp")
        line.set_faults(echo=True, split=1)
        lamp.drop_ack("PWMW")
        mqtt.set("lamp/output", {"state": "ON", "brightness": 90})
        wait_until(lambda: lamp.level == 90, "the lamp to dim")
        assert lamp.levels == [0, 90]

    def test_all_four(lab, start_bridge, mqtt):
        bench = lab.standard()  # .pump .lamp .hood_fan .chamber, on .rs485 and .rs232
        start_bridge(bench.devices)
        mqtt.wait_state("pump/shock_armed", "ON")
        bench.pump.knock(2.0, "x")

Attributes may be read and methods called straight from the test's thread. Instruments stand still
unless told otherwise: see Motion, ON_A_PUMP, Chamber and `lab.standard(alive=True)`.
"""

import asyncio
import tempfile
import threading
from pathlib import Path

from lab2mqtt.devices.do9404.simulator import Regulator
from lab2mqtt.devices.do9404.simulator.channel import HUMIDITY_SETUP, WORKED_SETUP
from lab2mqtt.devices.do9404.simulator.physics import Chamber
from lab2mqtt.devices.idp_pwm1.simulator import Dimmer
from lab2mqtt.devices.md_accelerometer.simulator import Accelerometer
from lab2mqtt.devices.md_accelerometer.simulator.physics import ON_A_PUMP, Motion, Sine
from lab2mqtt.simulation.faults import Faults
from lab2mqtt.simulation.gateway import GatewayWire
from lab2mqtt.simulation.terminal import TerminalWire
from lab2mqtt.simulation.threads import call_on
from lab2mqtt.standard_lab import FullLab, StandardLab
from tests.support.ports import free_port
from tests.support.replay import ReplayWire

__all__ = [
    "HUMIDITY_SETUP",
    "ON_A_PUMP",
    "WORKED_SETUP",
    "Accelerometer",
    "Chamber",
    "Dimmer",
    "Faults",
    "Lab",
    "Motion",
    "Regulator",
    "Sine",
]


class Lab:
    """Runs the simulators on a thread of its own. An error in one fails the `with` block.

    The options of a line are Wire's: baud_rate, timing, collisions, faults and seed.
    """

    def __enter__(self):
        self._folder = tempfile.TemporaryDirectory(prefix="lab-")
        self._wires = []
        self._links = 0
        self._errors = []
        self._loop = asyncio.new_event_loop()
        self._loop.set_exception_handler(lambda _, context: self._errors.append(context))
        started = threading.Event()
        self._loop.call_soon(started.set)
        self._thread = threading.Thread(target=self._loop.run_forever, name="lab", daemon=True)
        self._thread.start()
        started.wait()
        return self

    def __exit__(self, *_):
        for wire in self._wires:
            wire.close()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
        self._folder.cleanup()
        if self._errors:
            first = self._errors[0]
            raise AssertionError(f"A simulator failed: {first}") from first.get("exception")

    def call(self, function):
        """Run a function between two events of the simulation, so that its steps are as one."""
        return call_on(self._loop, function)

    def line(self, *instruments, **options):
        """A wire on a pseudo-terminal."""
        self._wires.append(self.call(lambda: TerminalWire(self._link(), instruments, **options)))
        return self._wires[-1]

    def gateway(self, *instruments, **options):
        """A wire behind a TCP gateway."""
        self._wires.append(self.call(lambda: GatewayWire(free_port(), instruments, **options)))
        return self._wires[-1]

    def replay(self, exchanges):
        """A wire on which one port of a trace answers."""
        self._wires.append(self.call(lambda: ReplayWire(self._link(), exchanges)))
        return self._wires[-1]

    def standard(self, *, alive=False, tcp=False, seed=0, full=False, **options):
        """With `full` it is the demo's lab, whose pump is a machine, and which has a heat mat."""
        bench = (FullLab if full else StandardLab)(alive=alive, seed=seed)
        place = free_port if tcp else self._link
        self.call(lambda: bench.serve(place(), place(), **options))
        self._wires += bench.wires
        return bench

    def _link(self):
        self._links += 1
        return Path(self._folder.name, f"line-{self._links}")
