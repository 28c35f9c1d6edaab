"""The swing detector, on plants that the released PI controller holds well or badly."""

import math
from dataclasses import replace

import pytest

from lab2mqtt.control.swing import SwingDetector
from tests.support.heater_loop import ROOM, HeaterLoop, ReleasedPi, Sensor
from tests.support.plants import EIGHT_PLANTS, PlantSpec

pytestmark = pytest.mark.slow
PLANTS = {spec.name: spec for spec in EIGHT_PLANTS}
QUICK = PlantSpec("quick", 100, (10, 1), 0.5, 30)
DAY = 86400


class Watched:
    """A loop with a detector, which notes the times at which it says that the loop swings."""

    def __init__(self, spec, sensor=None):
        self.loop, self.controller = HeaterLoop(spec, sensor), ReleasedPi()
        self.detector, self.raised = SwingDetector(self.loop.sensor.unit), []

    def run(self, seconds, outside=lambda plant: None):
        loop = self.loop

        def each_reading():
            outside(loop.plant)
            self.detector.read(loop.reading, loop.sensor.shown(loop.target), loop.power, loop.now)
            if self.detector.swing:
                self.raised.append(loop.now)

        return loop.hold(self.controller, seconds, each_reading=each_reading)


@pytest.mark.parametrize(
    ("spec", "sensor", "within"),
    [
        (PLANTS["oven"], Sensor(), 3000),
        (PLANTS["hot block"], Sensor(), 900),
        (PLANTS["long pipe"], Sensor(), 3000),
        (PLANTS["hot block"], Sensor(noise=0.2), 900),
        (PLANTS["hot block"], Sensor(change=0.2), 900),
        (PLANTS["long pipe"], Sensor(60), 4000),
        (replace(PLANTS["hot block"], step=25), Sensor(), 1200),
        (replace(PLANTS["hot block"], step=210), Sensor(), 1800),
        (QUICK, Sensor(0.05), 40),
        (QUICK, Sensor(0.05, noise=0), 40),
        (QUICK, Sensor(0.5), 50),
    ],
)
def test_a_lasting_swing_is_raised_and_stays_raised(spec, sensor, within):
    watched = Watched(spec, sensor)
    watched.run(within)
    assert watched.detector.swing
    watched.raised.clear()
    readings = []
    watched.run(within, lambda plant: readings.append(plant.time))
    assert watched.raised == readings


def test_it_gives_the_size_and_period_in_the_sensors_unit():
    watched = Watched(PLANTS["long pipe"], Sensor(unit="°F"))
    watched.controller = ReleasedPi(band=3.6)
    watched.loop.hold(watched.controller, 2000)
    outcome = watched.run(3000)
    assert watched.detector.swing.size == pytest.approx(
        1.8 * (outcome.above + outcome.below), rel=0.05
    )
    assert 300 < watched.detector.swing.period < 450


def test_it_is_over_once_a_wider_band_has_calmed_the_loop():
    watched = Watched(PLANTS["hot block"])
    watched.run(900)
    assert watched.detector.swing
    watched.controller = ReleasedPi(band=30, integral_time=200)
    watched.run(600)
    assert not watched.detector.swing


@pytest.mark.parametrize("name", ["bench heater", "its far probe", "heat mat", "incubator"])
@pytest.mark.parametrize("noise", [0.03, 0.3, 1])
def test_noise_and_a_swing_that_dies_away_are_none(name, noise):
    spec = PLANTS[name]
    watched = Watched(spec, Sensor(spec.lags[0] / 150, noise=noise))
    watched.run(25 * spec.lags[0])
    assert not watched.raised


def test_a_swing_that_dies_away_slowly_is_none():
    watched = Watched(PLANTS["hot block"])
    watched.controller = ReleasedPi(band=6)
    first, last = watched.run(700), watched.run(3000)
    assert first.above > 3
    assert last.settled_after < math.inf
    assert not watched.raised


def test_a_target_that_moves_to_and_fro_is_none():
    watched = Watched(PLANTS["heat mat"])
    for n in range(20):
        watched.loop.target = 33 + 4 * (n % 2)
        watched.run(40)
    assert not watched.raised


def square(time, period, share):
    return time % period < share * period


@pytest.mark.parametrize(
    ("name", "period", "size"),
    [("heat mat", DAY, 16), ("incubator", DAY, 20), ("heat mat", 1200, 3), ("heat mat", 3600, 16)],
)
def test_a_room_that_swings_is_none_even_if_the_heater_saturates(name, period, size):
    def swing_the_room(plant):
        plant.room = ROOM + size * math.sin(2 * math.pi * plant.time / period)

    spec = PLANTS[name]
    if period == DAY:  # a plant this slow is simulated in long steps
        spec = replace(spec, lags=(8 * spec.lags[0] + 4000, spec.lags[1]))
    watched = Watched(spec, Sensor(30 if period == DAY else 2))
    watched.run(period, swing_the_room)
    outcome = watched.run(6 * period, swing_the_room)
    assert outcome.above + outcome.below > 0.3
    assert not watched.raised


@pytest.mark.parametrize("name", ["bench heater", "heat mat", "incubator"])
@pytest.mark.parametrize(("period", "share"), [(5, 0.1), (2, 0.25), (5, 0.5), (1, 0.2)])
def test_a_door_that_is_opened_regularly_is_none(name, period, share):
    spec = PLANTS[name]
    period *= spec.lags[0]

    def open_the_door(plant):
        plant.losses = 2.5 if square(plant.time, period, share) else 1

    watched = Watched(spec, Sensor(spec.lags[0] / 100))
    watched.run(4 * period, open_the_door)
    assert watched.run(8 * period, open_the_door).below > 0.5
    assert not watched.raised


@pytest.mark.parametrize("name", ["bench heater", "heat mat"])
def test_a_room_whose_own_thermostat_cycles_is_none(name):
    def cycle_the_room(plant):
        plant.room += ((26 if square(plant.time, 900, 0.4) else 17) - plant.room) / 60

    watched = Watched(replace(PLANTS[name], step=7), Sensor(2))
    watched.run(1800, cycle_the_room)
    outcome = watched.run(7200, cycle_the_room)
    assert outcome.above + outcome.below > 0.2
    assert not watched.raised
