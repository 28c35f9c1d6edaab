"""A heater's thermostat as plain objects: its rules amid faults, and how it holds a plant."""

import random
from contextlib import suppress
from dataclasses import replace

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from lab2mqtt.control.display import PowerThrottle
from lab2mqtt.control.rise_check import RiseCheck
from lab2mqtt.control.settings import ThermostatConfig, default_settings, resume
from lab2mqtt.devices.do9404.simulator import Plant
from lab2mqtt.devices.idp_pwm1.output.steps import WriteLevel
from lab2mqtt.errors import ConflictError, InvalidValueError
from tests.support.output_bench import HEARD, MISHEARD, UNANSWERED, UNHEARD, ModelDimmer
from tests.support.plants import HeatedPlant, PlantSpec
from tests.support.thermostat_bench import HEATER, ThermostatBench

TIMEOUT, RISE_TIME, FAILSAFE, CUT_OFF = 4, 12, 3, 45
RETRY = 6
"""An owed off has been tried again by then."""


class AThermostatAmidFaults(RuleBasedStateMachine):
    @initialize(autosave_survives=st.booleans(), state=st.sampled_from(["off", "heat", "manual"]))
    def begin(self, autosave_survives, state):
        self.dimmer = ModelDimmer(autosave_survives=autosave_survives)
        self.bench = ThermostatBench(
            self.dimmer, failsafes=(FAILSAFE, 0), sensor_timeout=TIMEOUT, rise_time=RISE_TIME
        )
        self.good_at, self.last = self.bench.now, None
        self.heat_at = self.heard_since = -1e9
        self.manual = self.has_read = False
        if state != "off":
            self.aim(37)
            self.live(36.5, 1)
            self.heat() if state == "heat" else self.manual_power(100)
            self.live(36.5, 3)

    @property
    def thermostat(self):
        return self.bench.rules

    @property
    def control(self):
        return self.bench.output.control

    def commanded(self):
        self.bench.output.broker_gone(None)

    @rule()
    def heat(self):
        self.commanded()
        if self.control.online:
            with suppress(ConflictError):
                self.thermostat.heat(self.bench.now)
                self.heat_at, self.manual = self.bench.now, False
            assert (self.thermostat.settings.mode == "heat") == ((self.last or 0) < CUT_OFF)

    @rule()
    def off(self):
        self.commanded()
        written, now = len(self.bench.output.writes), self.bench.now
        self.thermostat.set_off(now)
        self.manual = False
        self.bench.second()
        assert self.bench.output.writes[written] == 0
        assert (self.thermostat.settings.mode, self.thermostat.settings.fault) == ("off", None)

    @rule(percentage=st.sampled_from([11, 100]))
    def manual_power(self, percentage):
        self.commanded()
        in_a_scene = self.thermostat.settings.mode == "heat" and self.bench.now - self.heat_at <= 2
        if self.control.online:
            before = self.thermostat.settings
            try:
                self.thermostat.set_manual_power(percentage, self.bench.now)
            except ConflictError:
                assert self.thermostat.temperature is None or self.last >= CUT_OFF
                assert self.thermostat.settings == before
            else:
                self.manual = not in_a_scene
                assert (self.thermostat.settings.mode == "heat") == in_a_scene
                assert in_a_scene or self.thermostat.temperature is not None

    @rule(degrees=st.sampled_from([10, 30, 37.04, 44.9]))
    def aim(self, degrees):
        before = self.thermostat.settings
        self.thermostat.set_target(degrees, self.bench.now)
        assert self.thermostat.settings == replace(before, target=round(degrees, 1))

    def heat_afresh(self, temperature):
        self.line_mends()
        self.live(temperature, 1)
        self.aim(37)
        self.heat()

    @rule(breaks=st.lists(st.sampled_from(["heat", "gap", "kill", "reload"]), max_size=4))
    def the_probe_falls_off(self, breaks):
        self.heat_afresh(20)
        at_full_power = 0
        while self.thermostat.settings.mode == "heat":
            if breaks and at_full_power % 3 == 2:
                match breaks.pop():
                    case "heat":
                        self.heat()
                    case "gap":
                        self.live(None, TIMEOUT + 1)
                    case other:
                        self.bridge_restarts(kill=other == "kill")
            self.live(20, 1)
            at_full_power += 1
            # Readings from before it fell off are in the mean for a moment.
            assert at_full_power <= RISE_TIME + 3
        assert (self.thermostat.cause, self.dimmer.level) == ("not_heating", 0)
        self.aim(30)

    @rule(absent=st.sampled_from(["sensor", "dimmer", "mode"]))
    def the_integral_skips_a_pause(self, absent):
        self.heat_afresh(36.5)
        integral = self.thermostat.regulation.pi.integral
        if absent == "dimmer":
            self.line_breaks(UNHEARD)
        elif absent == "mode":
            self.off()
        self.live(... if absent == "sensor" else 36.5, 15)
        self.heat_afresh(36.5)
        self.live(36.5, 1)
        one_second = 100 * 0.5 / self.bench.config.band / self.bench.config.integral_time
        assert self.thermostat.regulation.pi.integral - integral < 2 * one_second

    @rule(
        temperature=st.sampled_from([20, 20, 29, 36.5, 40, CUT_OFF, None, ...]),
        seconds=st.sampled_from([1, 1, 3, 7, 15]),
    )
    def live(self, temperature, seconds):
        for _ in range(seconds):
            integral, output = self.thermostat.regulation.pi.integral, self.bench.output
            is_good = temperature not in (None, ...)
            is_in_control = (
                self.thermostat.settings.mode == "heat" and self.control.online and is_good
            )
            if is_good:
                self.good_at, self.last, self.has_read = self.bench.now, temperature, True
            self.bench.second(temperature)
            assert is_in_control or self.thermostat.regulation.pi.integral == integral
            if temperature == CUT_OFF:
                assert (self.thermostat.cause, self.thermostat.settings.mode) == ("too_hot", "off")
            if self.thermostat.cause:
                self.manual = False  # and it must not return by itself
            if self.thermostat.settings.mode == "heat" and is_in_control and output.line == HEARD:
                self.check_power(self.thermostat.settings.target - temperature)
        self.check_guards()

    @rule()
    def broker_goes(self):
        self.bench.output.broker_gone(self.bench.now)

    @rule(fate=st.sampled_from([UNHEARD, UNANSWERED]))
    def line_breaks(self, fate):
        self.bench.output.line = fate
        self.bench.output.go_offline()
        self.heard_since = self.bench.now if fate == UNANSWERED else 1e9

    @rule()
    def line_mends(self):
        self.bench.output.line = HEARD
        self.heard_since = min(self.heard_since, self.bench.now)

    @rule()
    def a_write_is_misheard(self):
        if self.bench.output.line == HEARD and not self.control.power_on.is_saving:
            self.bench.output.step(MISHEARD)
            self.bench.output.run(0.1)

    @rule()
    def dimmer_restarts(self):
        self.dimmer.restart()
        self.bench.output.poll()

    @rule(kill=st.booleans())
    def bridge_restarts(self, kill):
        kept, was_heard = self.thermostat.settings, self.bench.output.line != UNHEARD
        self.bench.restart(kill=kill)
        assert kill or not was_heard or self.bench.level_at_exit == 0
        assert self.thermostat.settings == kept
        self.good_at, self.last, self.has_read, self.heat_at = self.bench.now, None, False, -1e9
        self.manual = self.dimmer.level > 0 and kept.mode == "off"
        if kept.mode == "heat":
            self.bench.output.run(0.1)
            assert self.bench.output.writes[0] == 0

    def check_power(self, shortfall):
        if shortfall >= 2 and self.thermostat.checks.response.is_testing:
            assert self.dimmer.level, "a dip lowers the power, and never switches it off"
        elif shortfall >= 2:
            assert self.dimmer.level == 255, "no failsafe counts in heat"
        elif shortfall <= -2:
            assert self.dimmer.level == 0

    def check_guards(self):
        now, kept = self.bench.now, self.thermostat.settings
        assert kept.fault or (self.thermostat.cause == "sensor") == (now >= self.good_at + TIMEOUT)
        assert self.thermostat.checks.rise.spent < RISE_TIME + TIMEOUT + 2
        may_heat = (self.has_read and self.control.online) if kept.mode == "heat" else self.manual
        if (self.thermostat.cause or not may_heat) and now - self.heard_since > RETRY:
            self.bench.output.run(0.05)
            assert self.dimmer.level == 0

    @invariant()
    def nothing_but_off_is_stored(self):
        assert self.dimmer.saved == 0


TestAThermostatAmidFaults = AThermostatAmidFaults.TestCase
TestAThermostatAmidFaults.settings = settings(max_examples=150, stateful_step_count=20)
TestAThermostatAmidFaults.pytestmark = [pytest.mark.slow]


class AThermostatOnAPlant(RuleBasedStateMachine):
    """Is judged by the dimmer's real level and the plant's real temperature alone."""

    @initialize(percent=st.sampled_from([None, 45, 70]), is_noisy=st.booleans())
    def begin(self, percent, is_noisy):
        self.bench = ThermostatBench(rise_time=RISE_TIME, band=12, integral_time=15)
        self.plant, self.is_noisy = HeatedPlant(PlantSpec("mat", 30, (15, 1), 0.5, 17)), is_noisy
        self.bench.rules.set_target(37, self.bench.now)
        self.live(1)
        self.switch_on(percent)
        self.live(2 * RISE_TIME)

    def second(self, reading=None):
        sound = self.plant.read() if self.is_noisy else round(self.plant.temperature, 1)
        self.bench.second(sound if reading is None else reading)
        for _ in range(4):
            self.plant.advance(0.25, self.bench.dimmer.level / 255)

    @rule(seconds=st.sampled_from([1, 5, 20, 60]))
    def live(self, seconds):
        for _ in range(seconds):
            self.second()
            assert self.bench.rules.cause is None, "a sound heater was cut"
            assert self.plant.temperature < CUT_OFF

    @rule(percent=st.sampled_from([None, None, 45, 70]))
    def switch_on(self, percent):
        """With None, in `heat`."""
        rules, self.percent = self.bench.rules, percent
        rules.set_off(self.bench.now)
        rules.set_manual_power(percent, self.bench.now) if percent else rules.heat(self.bench.now)
        self.live(1)
        assert self.bench.dimmer.level or not percent

    @rule(losses=st.sampled_from([1, 1.3]))
    def the_door_moves(self, losses):
        self.plant.losses = losses

    @rule(saved=st.sampled_from([128, 255]))
    def a_spare_dimmer_is_put_in(self, saved):
        dimmer = self.bench.dimmer
        dimmer.saved, dimmer.autosave = saved, True
        dimmer.restart()
        self.bench.output.poll()
        self.live(2)
        if self.percent:
            assert dimmer.level == 0
            self.switch_on(self.percent)

    @rule(kill=st.booleans())
    def the_bridge_restarts(self, kill):
        self.bench.restart(kill=kill)
        self.live(2)
        if self.percent:
            assert self.bench.dimmer.level == 0
            self.switch_on(self.percent)

    @rule(is_frozen=st.booleans(), restarts_at=st.sampled_from([None, 9, 20]))
    def the_probe_fails_and_is_mended(self, is_frozen, restarts_at):
        if is_frozen:
            self.switch_on(None)
            self.live(6 * RISE_TIME)
        # A dip that is under way takes the probe's fall for an answer, so one more is needed.
        allowed = RISE_TIME * (4 if self.bench.rules.checks.response.is_testing else 3)
        seconds, reading = 0, 36.7 if is_frozen else self.plant.room
        while self.bench.dimmer.level or not self.bench.rules.cause:
            if seconds == restarts_at and not self.percent:
                self.bench.restart(kill=True)
                allowed += 2
            self.second(reading)
            # The time counts from when the reading and the real temperature part.
            seconds += bool(seconds) or abs(self.plant.temperature - reading) >= 0.3
            assert seconds <= allowed
            assert self.plant.temperature < (CUT_OFF if is_frozen or self.percent else 49)
        assert self.bench.rules.cause == "not_heating"
        for _ in range(RISE_TIME):
            self.second(self.plant.room)
            assert self.bench.dimmer.level == 0
        self.bench.rules.set_off(self.bench.now)
        self.live(RISE_TIME)
        self.switch_on(self.percent)
        self.live(2 * RISE_TIME)


TestAThermostatOnAPlant = AThermostatOnAPlant.TestCase
TestAThermostatOnAPlant.settings = settings(max_examples=25, stateful_step_count=12)
TestAThermostatOnAPlant.pytestmark = [pytest.mark.slow]


def warm(bench, plant, seconds, noise=0):
    """Return the probe's temperatures. It reads to a tenth of a degree."""
    dice, passed = random.Random(1), []
    for _ in range(seconds):
        bench.second(round(plant.probe + dice.uniform(-noise, noise), 1))
        plant.step(1)
        passed.append(plant.probe)
    return passed


def heating(target, gain=30, time_constant=600, **config):
    bench = ThermostatBench(**config)
    plant = Plant(
        lambda: bench.dimmer.level / 255,
        gain=gain,
        time_constant=time_constant,
        delay=time_constant / 20,
        ambient=20,
    )
    bench.rules.set_target(target, bench.now)
    bench.rules.heat(bench.now)
    return bench, plant


@pytest.mark.slow
@pytest.mark.parametrize(
    ("target", "gain", "time_constant"),
    [(37, 30, 600), (25, 30, 600), (40, 22, 600), (37, 30, 60), (37, 40, 300), (37, 30, 1800)],
)
def test_it_settles_with_little_overshoot(target, gain, time_constant):
    bench, plant = heating(target, gain, time_constant)
    passed = warm(bench, plant, max(4000, 4 * time_constant))
    overshoot, error = max(passed) - target, max(abs(each - target) for each in passed[-600:])
    print(f"{target=} {gain=} {time_constant=}: {overshoot=:.2f} {error=:.2f}")
    assert overshoot < 1.5
    assert error < 0.3
    assert (bench.rules.cause, bench.dimmer.autosave_writes) == (None, 1)


def test_an_open_door_and_a_restart_wind_nothing_up():
    bench, plant = heating(37)
    warm(bench, plant, 2500)
    plant.ambient = 0
    assert min(warm(bench, plant, 400)) < 35
    plant.ambient = 20
    assert max(warm(bench, plant, 1500)) < 38.5
    bench.restart(kill=True)
    assert all(abs(each - 37) < 0.3 for each in warm(bench, plant, 600))
    assert bench.rules.cause is None


@pytest.mark.parametrize("noise", [0, 0.6, 1])
def test_a_fallen_probe_cuts_the_power_whatever_happens_meanwhile(noise):
    bench, plant = heating(37, rise_time=100)
    plant.probe_attached = False
    warm(bench, plant, 20, noise)
    bench.rules.heat(bench.now)
    warm(bench, plant, 20, noise)
    bench.second(None)
    bench.restart(kill=False)
    warm(bench, plant, 50, noise)
    assert bench.dimmer.level == 255
    warm(bench, plant, 15, noise)
    assert (bench.rules.cause, bench.dimmer.level) == ("not_heating", 0)


@pytest.mark.parametrize("noise", [0.5, 1, 1.5])
def test_noise_does_not_put_the_rise_check_off(noise):
    for seed in range(20):
        check, dice = RiseCheck(900), random.Random(seed)
        for second in range(1800):
            check.read(round(20 + dice.uniform(-noise, noise), 1), second)
            if check.fails(37):
                break
            check.full_power_for(1)
        assert 900 <= second < 910


def test_a_degree_gained_at_the_last_moment_counts():
    bench = heating(37, rise_time=100)[0]
    for second in range(190):
        bench.second(20 if second < 99 else 21)
    assert bench.rules.cause is None


def test_a_heater_that_only_just_holds_its_target_is_in_order():
    bench, plant = heating(37, gain=16.6, time_constant=20, rise_time=10, band=0.2)
    bench.second(36.6)
    for _ in range(200):  # it has been at full power for long, unseen by the guards
        plant.step(1)
    passed = warm(bench, plant, 250)
    assert (bench.rules.cause, bench.dimmer.level, round(passed[-1], 1)) == (None, 255, 36.6)


def test_the_same_reading_is_cut_if_it_ignores_the_power():
    bench = heating(37, rise_time=10, band=0.2)[0]
    for _ in range(30):
        bench.second(36.5)
    assert (bench.rules.cause, bench.dimmer.level) == ("not_heating", 0)


def test_regulating_begins_by_storing_off_in_a_new_dimmer():
    bench = ThermostatBench(ModelDimmer(255, 255))
    bench.second(10)
    bench.rules.heat(bench.now)
    for _ in range(2):
        bench.second(10)
    assert (bench.dimmer.level, bench.dimmer.saved) == (255, 0)


def test_power_that_a_restart_has_stored_is_taken_out_again():
    bench = ThermostatBench(ModelDimmer(autosave_survives=False))
    bench.rules.heat(bench.now)
    bench.rules.read(10, bench.now)
    while bench.output.control.next_step(bench.now) != WriteLevel(255):
        bench.output.step()
    bench.dimmer.restart()
    bench.output.step()
    assert bench.dimmer.saved == 255
    for _ in range(3):
        bench.second(10)
    assert (bench.dimmer.level, bench.dimmer.saved) == (255, 0)


def test_a_flickering_digit_is_seldom_shown():
    bench, plant = heating(37)
    warm(bench, plant, 2500)
    throttle, shown, reports = PowerThrottle(interval=5), None, 0
    for second in range(3600):
        bench.second(round(plant.probe + random.Random(second).uniform(-0.15, 0.15), 1))
        plant.step(1)
        power = HEATER.setting_of(bench.dimmer.level)
        if throttle.lets_pass(power, shown, 2, bench.now):
            shown, reports = power, reports + 1
    print("reports an hour:", reports)
    assert 0 < reports < 200


def test_targets_are_rounded_and_stay_below_the_cut_off():
    rules = ThermostatBench().rules
    rules.set_target(26.6666, 0)
    for refused in (45, 44.96, -1):
        with pytest.raises(InvalidValueError, match=r"from 0 to 44\.9 °C"):
            rules.set_target(refused, 0)
    assert rules.settings.target == 26.7


@pytest.mark.parametrize(
    ("cut_off", "unit", "target"), [(45, "°C", 20), (113, "°F", 68), (20, "°C", 19), (-5, "°C", -6)]
)
def test_the_first_target(cut_off, unit, target):
    assert default_settings(ThermostatConfig("a.channel_1", cut_off), unit, "here").target == target


@pytest.mark.parametrize(
    ("change", "word"),
    [
        ({"unit": "°F"}, "unit"),
        ({"sensor": "a.channel_2"}, "sensor"),
        ({"target": 45}, "max_temperature"),
        ({"place": "there"}, "port"),
    ],
)
def test_heat_is_not_resumed_where_its_meaning_has_changed(change, word):
    config = ThermostatConfig("a.channel_1", 45)
    saved = replace(default_settings(config, "°C", "here"), mode="heat")
    assert resume(saved, config, "°C", "here") == (saved, None)
    kept, why = resume(replace(saved, **change), config, "°C", "here")
    assert (kept.mode, kept.target) == ("off", 20)
    assert word in why


@pytest.mark.slow
@pytest.mark.parametrize(("first", "rest", "second"), [(46, 3000, 25), (46, 0, 25), (40, 3000, 42)])
def test_what_was_learned_for_one_target_pushes_no_other(first, rest, second):
    def highest(bench, plant):
        bench.rules.set_target(second, bench.now)
        bench.rules.heat(bench.now)
        passed = warm(bench, plant, 2500)
        return max(passed[next(n for n, each in enumerate(passed) if each < second) :])

    bench, plant = heating(first, 40, 300, max_temperature=60)
    warm(bench, plant, 2500)
    bench.rules.set_off(bench.now)
    warm(bench, plant, rest)
    assert highest(bench, plant) <= highest(*heating(second, 40, 300, max_temperature=60)) + 0.05


def test_a_small_change_of_the_target_keeps_the_integral():
    bench, plant = heating(37, time_constant=120)
    warm(bench, plant, 2500)
    bench.rules.set_target(36.5, bench.now)
    assert min(warm(bench, plant, 300)) > 36.2
