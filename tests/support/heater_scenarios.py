"""What happens to sound heaters, which must go on, and to faulty ones, which must be cut.

Each scenario takes a GuardedHeater. A fault's scenario returns as the reading and the power part.
"""

import math

from tests.support.guarded_heater import ROOM, holding_power, seeded_heater

SOUND, FAULTS = {}, {}


def _listed_in(scenarios):
    return lambda scenario: scenarios.setdefault(scenario.__name__.replace("_", " "), scenario)


sound, fault = _listed_in(SOUND), _listed_in(FAULTS)


def is_cut_wrongly(scenario, heater, seed):
    """Whether a sound heater was cut that the guards would have left alone without their dips.

    A door that is open for long can rightly fail the check at full power.
    """
    if not heater.fault:
        return False
    twin = seeded_heater(seed, has_response_check=False)
    scenario(twin)
    return not twin.fault


def time_to_cut(heater, longest=8):
    """Run on after a fault's scenario, and return the time to the cut in `rise_time`."""
    began, heater.peak = heater.time, heater.plant.temperature
    heater.run(longest)
    return heater.time - began if heater.fault else math.inf


def _start_warm(heater, *, manual=None):
    """Start at the usual target, in `heat` or on manual power. None leaves that to chance."""
    heater.warm_up(round(holding_power(heater.spec)))
    if heater.random.random() < 0.5 if manual is None else manual:
        heater.set_manual_power(holding_power(heater.spec))
    else:
        heater.heat()
    heater.run(heater.random.uniform(0.1, 4))


@sound
def heating_up(heater):
    heater.heat()
    heater.run(12)


@sound
def starting_warm(heater):
    _start_warm(heater)
    heater.run(6)


@sound
def holding_for_long(heater):
    _start_warm(heater)
    heater.run(40)


@sound
def only_just_holding(heater):
    heater.warm_up(100)
    heater.heat_to(heater.plant.temperature + heater.random.uniform(-0.2, 0.2))
    heater.run(10)


@sound
def low_manual_power(heater):
    percent = heater.random.randint(1, 10)
    heater.warm_up(heater.random.choice((0, percent)))
    heater.set_manual_power(percent)
    heater.run(8)


@sound
def low_power_and_a_warm_sample(heater):
    heater.run(heater.random.choice((0, 1)))
    heater.set_manual_power(heater.random.randint(1, 14))
    heater.run(heater.random.uniform(0, 0.5))
    heater.plant.core = heater.plant.temperature = ROOM + heater.random.uniform(2, 15)
    heater.run(14)


@sound
def steady_manual_power(heater):
    percent = heater.random.choice((15, 16, 20, 25, 40, 70, 100))
    heater.warm_up(percent)
    heater.set_manual_power(percent)
    heater.run(8)


@sound
def changing_manual_power(heater):
    for _ in range(8):
        heater.set_manual_power(heater.random.choice((0, 3, 8, 15, 20, 30, 60, 100)))
        heater.run(heater.random.uniform(0.2, 4))


@sound
def warming_or_cooling_room(heater):
    _start_warm(heater)
    for _ in range(3):
        heater.room_drift = heater.random.uniform(-0.8, 0.8)
        heater.run(3)


@sound
def heated_again_while_cooling(heater):
    heater.warm_up(100)
    heater.run(heater.random.uniform(0.1, 2))
    heater.set_manual_power(heater.random.randint(5, 60))
    heater.run(10)


@sound
def opened_door(heater):
    _start_warm(heater)
    heater.plant.losses = heater.random.uniform(1.1, 4)
    heater.run(heater.random.choice((0.1, 0.5, 1, 2, 8)))
    heater.plant.losses = 1
    heater.run(4)


@sound
def cold_sample(heater):
    _start_warm(heater)
    drop = heater.random.uniform(0.1, 0.8) * heater.spec.step
    heater.plant.temperature -= drop
    heater.plant.core -= heater.random.choice((0, drop))
    heater.run(6)


@sound
def changing_target(heater):
    for _ in range(4):
        heater.heat(heater.random.uniform(0.2, 1))
        heater.run(heater.random.uniform(0.5, 5))


@sound
def swinging(heater):
    band, integral_time = heater.calm_tuning
    heater.set_parameters(band / 10, integral_time / 5)
    heating_up(heater)


@sound
def default_tuning(heater):
    heater.set_parameters(2, 600)
    heating_up(heater)


@sound
def restless_power(heater):
    percent = holding_power(heater.spec)
    heater.warm_up(percent)
    for _ in range(8 * heater.sensor.per_rise_time):
        heater.set_manual_power(percent * heater.random.uniform(0.6, 1.4))
        heater.run(0)


@sound
def tuning_run(heater):
    if heater.random.random() < 0.5:
        _start_warm(heater)
    heater.tune()
    heater.heat()
    heater.run(6)


@sound
def tuned_and_disturbed(heater):
    heater.give_model()
    heater.heat()
    heater.run(heater.random.uniform(4, 8))
    heater.plant.losses = heater.random.uniform(1, 1.3)
    heater.room_drift = heater.random.uniform(-0.5, 0.5)
    heater.run(3)
    heater.heat(heater.random.uniform(0.3, 1))
    heater.run(5)


@sound
def ramp(heater):
    if heater.random.random() < 0.5:
        heater.give_model()
    heater.set_ramp(heater.random.choice((0.3, 1, 2, heater.spec.step / 4)))
    heater.heat()
    heater.run(7)
    heater.heat(0.2)
    heater.run(5)


@sound
def gaps_and_restarts(heater):
    _start_warm(heater)
    for _ in range(12):
        heater.restart(heater.random.choice((0, 0.05, 0.5)))
        heater.run(heater.random.uniform(0.1, 1.5))


def _fall_off(heater):
    heater.room_drift = heater.random.uniform(-0.3, 0.3)
    heater.drop_probe(heater.random.choice((0, 0.03, 0.1, 0.2)))


@fault
def frozen_under_the_target(heater):
    """The power winds up as it does with the default `band` and `integral_time`."""
    frozen_with_a_calm_controller(heater)
    integral = heater.rules.regulation.pi.integral
    heater.set_parameters(2, heater.rise_time * 2 / 3)
    heater.rules.regulation.pi.integral = integral


@fault
def frozen_with_a_calm_controller(heater):
    _start_warm(heater, manual=False)
    heater.freeze(heater.target - 0.3)


@fault
def frozen_when_tuned(heater):
    heater.give_model()
    heater.heat()
    heater.run(heater.random.uniform(5, 8))
    heater.freeze(heater.target - 0.3)


@fault
def frozen_under_the_target_with_noise(heater):
    frozen_under_the_target(heater)
    heater.freeze(heater.target - 0.3, is_noisy=True)


@fault
def frozen_at_the_target_which_is_then_raised(heater):
    _start_warm(heater, manual=False)
    heater.freeze(heater.target)
    heater.run(heater.random.uniform(0, 2))
    heater.heat(1.3)


@fault
def frozen_on_manual_power(heater):
    heater.set_manual_power(heater.random.randint(40, 100))
    while heater.plant.temperature < ROOM + 0.2 * heater.spec.rise and not heater.fault:
        heater.step()
    heater.freeze()


@fault
def frozen_on_manual_power_with_noise(heater):
    frozen_on_manual_power(heater)
    heater.freeze(is_noisy=True)


@fault
def fallen_while_heating_up(heater):
    if heater.random.random() < 0.5:
        heater.heat()
    else:
        heater.set_manual_power(heater.random.randint(70, 100))
    reached = ROOM + heater.random.uniform(0.05, 0.6) * heater.spec.step
    while heater.plant.temperature < reached and not heater.fault:
        heater.step()
    _fall_off(heater)


@fault
def fallen_on_manual_power(heater):
    heater.set_manual_power(holding_power(heater.spec))
    heater.run(heater.random.uniform(1, 8))
    _fall_off(heater)


@fault
def fallen_after_a_warm_start(heater):
    """The guard has not seen this heater warm anything."""
    _start_warm(heater, manual=True)
    _fall_off(heater)


@fault
def fallen_at_85_percent(heater):
    heater.set_parameters(heater.spec.step / 0.85, 0)
    heater.heat()
    heater.run(heater.random.uniform(1, 5))
    _fall_off(heater)


@fault
def fallen_while_regulating(heater):
    _start_warm(heater, manual=False)
    _fall_off(heater)


@fault
def off_from_the_start(heater):
    _fall_off(heater)
    heater.run(heater.random.uniform(0, 2))
    heater.set_manual_power(heater.random.randint(15, 100))


@fault
def fallen_on_low_power(heater):
    heater.set_manual_power(percent := heater.random.randint(5, 14))
    heater.warm_up(percent)
    heater.run(heater.random.uniform(3, 5))
    _fall_off(heater)
