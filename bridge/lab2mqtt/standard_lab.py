"""The simulated labs: the standard one, and the full one of `demo` and `simulate`."""

from pathlib import Path
from typing import Any

from lab2mqtt.devices.do9404.simulator import Regulator
from lab2mqtt.devices.do9404.simulator.channel import HUMIDITY_SETUP, PROBE_SETUP, WORKED_SETUP
from lab2mqtt.devices.do9404.simulator.physics import Chamber, Plant
from lab2mqtt.devices.idp_pwm1.simulator import Dimmer
from lab2mqtt.devices.md_accelerometer.simulator import Accelerometer
from lab2mqtt.devices.md_accelerometer.simulator.physics import ON_A_PUMP, Motion, Playback
from lab2mqtt.simulation.gateway import GatewayWire
from lab2mqtt.simulation.instrument import Instrument
from lab2mqtt.simulation.terminal import TerminalWire
from lab2mqtt.simulation.wire import Wire

SHORT_RECORD = 100
_TEMPERATURE = {"name": "Temperature", "unit": "°C", "device_class": "temperature"}
# The datasheet's example has its points 20 degrees apart. These hold 21.5 ± 1 °C and 50 ± 3 %.
_CLOSE_TEMPERATURE = WORKED_SETUP._replace(
    first_close=205, first_open=212, second_close=225, second_open=218, alarm_high=300
)
_CLOSE_HUMIDITY = HUMIDITY_SETUP._replace(
    first_close=470, first_open=490, second_close=530, second_open=510
)
_RELAY_NAMES = {1: "Heater", 2: "Chiller", 4: "Humidifier", 5: "Dryer"}


class StandardLab:
    """A simulated lab: a pump's sensor, a lamp and a fan on one line, and a chamber on another.

    Unless `alive` is set, nothing changes by itself: the pump lies still, and the climate is
    steady.
    """

    rs485: Wire
    rs232: Wire

    def __init__(self, *, alive: bool = True, seed: int = 0) -> None:
        motion = ON_A_PUMP if alive else Motion()
        self.pump = Accelerometer(node=0, motion=motion, temperature=31, seed=seed)
        self.lamp = Dimmer(address=12, level=128)
        self.hood_fan = Dimmer(address=3, level=0, frequency=34)
        self.chamber = Regulator(chamber=Chamber(alive=alive, seed=seed))
        self.wires: list[Wire] = []
        self._seed = seed

    @property
    def instruments(self) -> dict[str, Accelerometer | Dimmer | Regulator]:
        return {
            "pump": self.pump,
            "lamp": self.lamp,
            "hood_fan": self.hood_fan,
            "chamber": self.chamber,
        }

    @property
    def devices(self) -> dict[str, dict[str, Any]]:
        """The `devices` section of a file for `lab2mqtt run`."""
        humidity = {"name": "Humidity", "unit": "%", "device_class": "humidity"}
        channels = {1: dict(_TEMPERATURE), 2: humidity}
        return {
            "pump": _keys("md_accelerometer", self.rs485, address=0, name="Vacuum pump"),
            "lamp": _keys("idp_pwm1", self.rs485, address=12, name="Bench lamp"),
            "hood_fan": _keys("idp_pwm1", self.rs485, address=3, name="Hood fan", load="fan"),
            "chamber": _keys("do9404", self.rs232, name="Climate chamber", channels=channels),
        }

    def serve(self, rs485: Path | int, rs232: Path | int, **options: Any) -> None:
        """Put each line behind a link to a pseudo-terminal, or on a TCP port. Needs a loop."""
        self.rs485 = self._open(rs485, [self.pump, self.lamp, self.hood_fan], options)
        self.rs232 = self._open(rs232, [self.chamber], options)

    def play(self, recording: Playback) -> None:
        """Have the pump's sensor measure this recording and nothing else."""
        self.pump.motion = Motion(recording=recording, recording_start=self.pump.clock())

    def add_spare_dimmer(self) -> None:
        """Add a dimmer that `devices` leaves out, so that a scan has something to find."""
        spare = Dimmer(address=5, level=0)
        spare.history.limit = spare.commands.limit = SHORT_RECORD
        self.rs485.add(spare)

    def keep_short_records(self) -> None:
        """Keep only the latest commands and bytes, for a long run in which nobody reads them."""
        for instrument in self.instruments.values():
            instrument.commands.limit = SHORT_RECORD
            if isinstance(instrument, Dimmer):
                instrument.history.limit = SHORT_RECORD
        for wire in self.wires:
            wire.received.limit = wire.sent.limit = SHORT_RECORD

    def close(self) -> None:
        while self.wires:
            self.wires.pop().close()

    def _open(
        self, place: Path | int, instruments: list[Instrument], options: dict[str, Any]
    ) -> Wire:
        wire: Wire
        if isinstance(place, Path):
            wire = TerminalWire(place, instruments, seed=self._seed, **options)
        else:
            wire = GatewayWire(place, instruments, seed=self._seed, **options)
        self.wires.append(wire)
        return wire


class FullLab(StandardLab):
    """The standard lab with its pump monitored as a machine, and a heat mat with a probe.

    Its chamber is held close to its targets. The probe is a second DO 9404 on a third line.
    """

    def __init__(self, *, alive: bool = True, seed: int = 0) -> None:
        super().__init__(alive=alive, seed=seed)
        self.chamber = Regulator(_CLOSE_TEMPERATURE, _CLOSE_HUMIDITY, chamber=self.chamber.chamber)
        self.heat_mat = Dimmer(address=9, level=0)
        # Quicker than a real mat, so that it settles while someone watches.
        self.plate = Plant(
            lambda: self.heat_mat.level / 255, gain=30, time_constant=120, delay=6, ambient=21
        )
        self.probe = Regulator(PROBE_SETUP, serial_number="123457")
        self.probe.attach(1, self.plate)

    @property
    def instruments(self) -> dict[str, Accelerometer | Dimmer | Regulator]:
        return {**super().instruments, "heat_mat": self.heat_mat, "probe": self.probe}

    @property
    def devices(self) -> dict[str, dict[str, Any]]:
        devices = super().devices
        devices["pump"]["machine"] = True
        devices["chamber"]["relays"] = {key: {"name": name} for key, name in _RELAY_NAMES.items()}
        mat = _keys("idp_pwm1", self.rs485, address=self.heat_mat.address, name="Heat mat")
        tuning = {"max_temperature": 45, "band": 4, "integral_time": 80}
        mat |= {"load": "heater", "thermostat": {"sensor": "probe.channel_1", **tuning}}
        probe = _keys("do9404", self.probe_line, name="Mat probe")
        probe["channels"] = {1: dict(_TEMPERATURE), 2: {"enabled": False}}
        probe["relays"] = {1: {"enabled": False}, 2: {"enabled": False}}
        return devices | {"heat_mat": mat, "probe": probe}

    def serve(self, rs485: Path | int, rs232: Path | int, **options: Any) -> None:
        """The probe's line is a link beside `rs232`, or takes any free TCP port."""
        super().serve(rs485, rs232, **options)
        self.rs485.add(self.heat_mat)
        place = rs232.with_name(f"{rs232.name}-probe") if isinstance(rs232, Path) else 0
        self.probe_line = self._open(place, [self.probe], options)


def _keys(kind: str, wire: Wire, **keys: object) -> dict[str, Any]:
    return {"type": kind, "port": wire.port, **keys}
