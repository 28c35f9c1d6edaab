"""The baseline and the condition, on made-up machines of several kinds."""

import json
import re

import numpy as np
import pytest

from lab2mqtt.devices.md_accelerometer.analysis.verdict import examine
from lab2mqtt.devices.md_accelerometer.machine.condition import Condition
from lab2mqtt.errors import ConflictError
from tests.support.machines import MACHINES, Machine

PUMP = MACHINES["pump"]


class Bench:
    def __init__(self, *machines, captures=12):
        self.chance, self.condition = np.random.default_rng(1), Condition()
        for machine in machines:
            self.learn([machine] * captures)

    def learn(self, machines):
        self.condition = self.condition.with_learning(len(machines), 0)
        names = [self.capture(machine).name for machine in machines]
        assert names == ["learning"] * (len(machines) - 1) + ["normal"]

    def counts(self, machine, true_scale=8192, step=1):
        return (machine.samples(self.chance) * true_scale / step).round().astype(np.int64) * step

    def verdict(self, counts, full_scale=4, assumed_scale=8192):
        verdict, _ = examine(counts, 400, full_scale, assumed_scale, self.condition.question())
        return json.loads(json.dumps(verdict, allow_nan=False))

    def capture(self, machine, true_scale=8192, step=1, **sensor):
        verdict = self.verdict(self.counts(machine, true_scale, step), **sensor)
        assert "flaw" not in verdict
        self.condition = self.condition.after(verdict)
        return self.condition

    def names(self, machine, count, **sensor):
        return [self.capture(machine, **sensor).name for _ in range(count)]


def level(machine):
    return np.linalg.norm(machine.samples(np.random.default_rng(0)).std(axis=0))


@pytest.mark.slow
@pytest.mark.parametrize("captures", [5, 30])
@pytest.mark.parametrize("kind", MACHINES)
def test_a_healthy_machine_may_drift_and_lean(kind, captures):
    machine = MACHINES[kind]
    bench = Bench(machine, captures=captures)
    for drift in np.sin(np.linspace(0, 2 * np.pi, 24)):
        drifted = machine.but(gain=1 + 0.08 * drift, speed=machine.speed * (1 - 0.02 * drift))
        assert bench.capture(drifted.but(gravity=(0.3 * drift, 0.2, 0.9))).name == "normal"


FAULTS = {
    "stronger": lambda machine: machine.but(gain=1.5),
    "weaker": lambda machine: machine.but(gain=0.65),
    "a new tone": lambda machine: machine.plus(
        tone=(71 / machine.speed, 0, 0.6 * level(machine), 0)
    ),
    "hiss": lambda machine: machine.plus(rumble=(140, 190, 0.3 * level(machine))),
    "impacts": lambda machine: machine.but(impacts=(6 / machine.speed, 7 * level(machine))),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", MACHINES)
def test_each_fault_shows_within_six_captures_and_clears_within_five(kind):
    machine = MACHINES[kind]
    bench = Bench(machine, captures=30)
    for fault, damage in FAULTS.items():
        assert bench.names(damage(machine), 6)[::5] == ["normal", "changed"], fault
        assert bench.condition.change["changes"], fault
        assert bench.names(machine, 5)[::4] == ["changed", "normal"], fault


@pytest.mark.parametrize(
    ("faulty", "words"),
    [
        (PUMP.but(gain=0.7, unrest=0), r"vibration along X, Y and Z is (29|30|31) % lower \(0.05"),
        (PUMP.but(speed=28), r"the strongest frequency is 28\.\d Hz, not 24\.5 Hz"),
        (PUMP.plus(tone=(3, 0.02, 0, 0)), r"vibration near 7[34] Hz is \d.\d times as high"),
        (PUMP.plus(rumble=(150, 200, 0.008)), r"vibration from 1[35]\d to 200 Hz is "),
    ],
)
def test_it_says_what_changed(faulty, words):
    bench = Bench(PUMP.but(speed=12, gain=0.3), PUMP)
    bench.names(faulty, 6)
    assert re.match(f"Compared with normal state 2, {words}", bench.condition.summary())


def test_each_speed_is_normal_and_one_in_between_is_not():
    speeds = [PUMP.but(speed=speed, gain=speed / 25) for speed in (12, 20, 35)]
    bench = Bench(*speeds)
    for number, machine in enumerate(speeds, 1):
        latest = bench.capture(machine).latest
        assert (latest["state"], latest["changes"]) == (number, [])
    assert bench.names(PUMP.but(speed=27), 6)[-1] == "changed"
    bench.learn([PUMP.but(speed=27)] * 5)
    assert bench.names(PUMP.but(speed=27), 6) == ["normal"] * 6


def test_a_capture_is_compared_with_the_most_similar_state_not_the_most_tolerant():
    bench = Bench(PUMP.but(gain=0.3, unrest=0.15), PUMP)
    assert bench.capture(PUMP.but(gain=0.72)).latest["state"] == 2


SENSORS = {
    "a narrower range": {"full_scale": 2, "true_scale": 16384, "assumed_scale": 16384},
    "a 12-bit chip at 16 g": {
        "full_scale": 16,
        "true_scale": 1365,
        "assumed_scale": 2048,
        "step": 16,
    },
    "a calibration": {"assumed_scale": 6000},
    "another unit, calibrated": {"true_scale": 6000, "assumed_scale": 6000},
}


@pytest.mark.slow
@pytest.mark.parametrize("sensor", SENSORS)
@pytest.mark.parametrize("kind", ["pump", "pure tone", "faint fan"])
def test_a_new_range_or_calibration_is_no_fault_and_hides_none(kind, sensor):
    machine, bench = MACHINES[kind], Bench(MACHINES[kind])
    assert max(bench.capture(machine, **SENSORS[sensor]).deviation for _ in range(6)) < 0.6
    assert bench.names(machine.but(gain=2), 6, **SENSORS[sensor])[-1] == "changed"


def test_the_range_may_change_while_it_learns():
    bench = Bench()
    bench.condition = bench.condition.with_learning(12, 0)
    bench.names(PUMP, 6, full_scale=16, true_scale=1365, assumed_scale=2048)
    assert bench.names(PUMP, 12)[5:] == ["normal"] * 7
    assert bench.names(PUMP.but(gain=0.67), 6)[-1] == "changed"


def test_outliers_while_learning_do_not_make_it_less_sensitive():
    bench, odd = Bench(), [PUMP.but(gain=gain) for gain in (0.3, 2, 5)]
    bench.learn([odd[0], *[PUMP] * 9, *odd[1:]])
    assert bench.capture(PUMP).deviation < 0.5
    assert min(bench.capture(each).deviation for each in [*odd, PUMP.but(gain=1.3)]) > 1


def test_a_machine_that_alternates_while_learning_is_normal_both_ways():
    bench, loaded = Bench(), PUMP.but(gain=2, speed=23)
    bench.learn([PUMP, PUMP, loaded] * 10)
    assert max(bench.capture(each).deviation for each in (PUMP, loaded)) < 1
    assert bench.capture(PUMP.but(gain=1.4)).deviation > 1


def flip(data):
    data[3000] ^= 0x20


def flip_the_last(data):
    data[-2] ^= 0x40


def flip_several(data):
    for index in (600, 1502, 5000, 5404):
        data[index] ^= 0x10


def slip(data, count=1):
    del data[1000 : 1000 + count]
    data[2500:2500] = bytes(count)


def garble(data):
    data[4000:4040] = np.random.default_rng(0).bytes(40)


def blank(data):
    data[5000:] = bytes(1000)


@pytest.mark.parametrize(
    "damage", [flip, flip_the_last, flip_several, slip, lambda data: slip(data, 2), garble, blank]
)
def test_a_damaged_capture_is_neither_compared_nor_learned(damage):
    bench = Bench(PUMP, captures=3)
    data = bytearray(bench.counts(PUMP).astype(">i2").tobytes())
    damage(data)
    verdict = bench.verdict(np.frombuffer(data, ">i2").reshape(-1, 3).astype(np.int64))
    assert verdict.keys() == {"flaw"}
    learning = bench.condition.with_learning(3, 0)
    assert learning.after(verdict) == learning


@pytest.mark.parametrize(
    "indexes",
    [
        slice(500, 508),
        slice(30, None, 200),
        slice(0, None, 31),
        [9, 80, 99, 340, 395, 700, 820, 910],
        [40, 173, 440, 573, 973],
    ],
    ids=["a knock", "slow impacts", "quick impacts", "a rattle", "impacts that skip beats"],
)
def test_what_the_machine_does_is_no_damage(indexes):
    bench = Bench(PUMP, captures=3)
    counts = bench.counts(PUMP)
    counts[indexes, 0] += 8192
    assert bench.verdict(counts)["comparison"]["deviation"] > 1


def test_a_machine_that_barely_moves_the_last_bit_can_be_learned():
    bench = Bench()
    bench.condition = bench.condition.with_learning(5, 0)
    coarse = {"true_scale": 32, "assumed_scale": 32}
    assert bench.names(Machine(24.5, ((1, 0.08, 0, 0),)), 12, **coarse)[4:] == ["normal"] * 8


@pytest.mark.parametrize(
    ("captures", "expected"),
    [
        ("..x...x..x.x....", "nnnnnnnnnnnnnnnn"),
        ("xxx......xxx....", "nnnnnnnnnnnnnnnn"),
        ("xx.x.x", "nnnnnc"),
        ("xxxx.x...x....x.", "nnnccccccccccnnn"),
    ],
)
def test_the_condition_follows_the_captures_without_flapping(captures, expected):
    condition, names = Condition(states=[[]]), ""
    for each in captures:
        comparison = {"deviation": 9 if each == "x" else 1, "state": 1, "changes": []}
        condition = condition.after({"comparison": comparison})
        names += condition.name[0]
    assert names == expected


def test_a_change_keeps_its_time_until_it_clears():
    condition, times = Condition(states=[[]]), []
    for time, deviation in zip("abcdefghij", [2] * 6 + [0] * 4, strict=True):
        comparison = {"deviation": deviation, "state": 1, "changes": []}
        condition = (
            condition.after({"comparison": comparison}, time).with_learning(3, 0).without_learning()
        )
        times.append(condition.changed_at or "-")
    assert "".join(times) == "---dddddd-"


def test_there_are_at_most_eight_states_and_one_is_learned_at_a_time():
    with pytest.raises(ConflictError, match="0 of 30 captures taken"):
        Condition(states=[[]] * 7).with_learning(30, 0).with_learning(5, 0)
    with pytest.raises(ConflictError, match="8 normal states are the most"):
        Condition(states=[[]] * 8).with_learning(30, 0)
