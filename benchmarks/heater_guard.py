"""How soon a frozen or fallen probe cuts a heater, and what that guard costs a sound one."""

import math

from tests.support.guarded_heater import ROOM, GuardedHeater, Sensor, holding_power, seeded_heater
from tests.support.heater_scenarios import FAULTS, SOUND, is_cut_wrongly, time_to_cut
from tests.support.plants import EIGHT_PLANTS

from . import report
from .bench import Bench

SEEDS = 160
_EVERY_OTHER_SECOND = Sensor("every other second", 450)
_EACH_MINUTE = Sensor("each minute", 15, is_external=True)
_HOURS, _HEADROOM = 8, 8


def _settled(spec, *, is_manual=False, parameters=None, seed=0) -> GuardedHeater:
    heater = GuardedHeater(spec, _EVERY_OTHER_SECOND, seed=seed)
    if parameters:
        heater.set_parameters(*parameters)
    if is_manual:
        heater.set_manual_power(holding_power(spec))
    else:
        heater.heat()
    heater.run(_HOURS * 3600 / heater.rise_time)
    return heater


def _three_cases() -> None:
    rows, times = [], []
    for spec in EIGHT_PLANTS:
        frozen, manual = _settled(spec), _settled(spec, is_manual=True)
        wide = _settled(spec, parameters=(spec.step / 0.85, 0))
        frozen.freeze(frozen.target - 0.3)
        manual.drop_probe()
        wide.drop_probe()
        cells = []
        for heater in (frozen, manual, wide):
            times.append(time_to_cut(heater))
            cells.append(f"{times[-1]:.1f}, {heater.peak:.0f} °C")
        rows.append((spec.name, f"{ROOM + spec.step:g} °C", *cells))
    print("\nThe time to the cut, in `rise_time`, and the real peak. `rise_time` is 900 s, and")
    print("`band` and `integral_time` suit the plant. No `max_temperature` can act.")
    cases = "Frozen 0.3 °C short", "Fallen on manual power", "Fallen at 85 %"
    report.table(("Plant", "Target", *cases), rows)
    report.target("Longest time to the cut", max(times), at_most=3)


def _dips() -> None:
    rows, costs = [], []
    for spec in EIGHT_PLANTS:
        tuned = GuardedHeater(spec, _EVERY_OTHER_SECOND)
        tuned.tune()
        tuned.heat()
        tuned.run(_HOURS * 3600 / tuned.rise_time)
        heaters = _settled(spec), tuned, _settled(spec, is_manual=True)
        cells = [
            f"{len(each.dips) / _HOURS:.2f}, {max(each.dips):.1f} °C" if each.dips else "none"
            for each in heaters
        ]
        rows.append((spec.name, *cells))
        costs += [cost for each in heaters for cost in each.dips]
    print(f"\nDips an hour in the first {_HOURS} hours from cold, and the largest fall in one.")
    report.table(("Plant", "Untuned", "Tuned", "Manual power"), rows)
    report.target("Median fall in a dip, °C", report.percentile(costs, 50), at_most=0.6)


def _seeded_faults(seeds: range) -> None:
    rows = []
    for name, scenario in FAULTS.items():
        times = []
        for seed in seeds:
            scenario(heater := seeded_heater(seed))
            times.append(time_to_cut(heater))
        in_time, never = sum(each <= 3 for each in times), times.count(math.inf)
        median = f"{report.percentile(times, 50):.1f}"
        rows.append((name, median, in_time, len(times) - in_time - never, never))
    print(f"\n{len(seeds)} seeded heaters for each fault, on eight kinds of sensor.")
    report.table(("Fault", "Median time", "Cut within 3", "Within 8", "Not by then"), rows)


def _seeded_sound_heaters(seeds: range) -> None:
    rows, wrong = [], 0
    for name, scenario in SOUND.items():
        cut = wrongly = dips = duration = 0
        for seed in seeds:
            scenario(heater := seeded_heater(seed))
            cut, wrongly = (
                cut + bool(heater.fault),
                wrongly + is_cut_wrongly(scenario, heater, seed),
            )
            dips, duration = dips + len(heater.dips), duration + heater.time
        rows.append((name, f"{dips / duration:.2f}", cut - wrongly, wrongly))
        wrong += wrongly
    print("The same heaters with no fault. A cut is the dips' if it does not come without them.")
    header = "Dips in a `rise_time`", "Cut at full power anyway", "Cut by the dips"
    report.table(("Sound heater", *header), rows)
    report.target(f"Sound heaters cut by the dips, of {len(seeds) * len(SOUND)}", wrong, at_most=0)


def _between_readings() -> None:
    rows = []
    for spec in EIGHT_PLANTS:
        limit, cells = ROOM + spec.step + _HEADROOM, []
        for sensor in (Sensor("with no energy limit", 15), _EACH_MINUTE):
            heater = GuardedHeater(spec, sensor, limit=limit)
            heater.set_manual_power(100)
            for _ in range(12 * sensor.per_rise_time):
                heater.step()
            cells.append(f"{heater.peak - limit:+.1f} °C")
        heater = GuardedHeater(spec, _EACH_MINUTE, limit=limit)
        heater.give_model()
        heater.heat()
        while heater.plant.temperature < heater.target - 0.5 and heater.time < 12:
            heater.step()
        rows.append((spec.name, *cells, f"{heater.plant.time / 60:.0f} min"))
    print(
        f"\nOne reading a minute, and `max_temperature` {_HEADROOM} °C above the target. The peak"
    )
    print("at full manual power is shown from `max_temperature`.")
    header = "Peak with no energy limit", "Peak with it", "Tuned: time to the target"
    report.table(("Plant", *header), rows)


async def measure(bench: Bench) -> None:
    seeds = range(bench.setup.scaled(SEEDS))
    _three_cases()
    _dips()
    _seeded_faults(seeds)
    _seeded_sound_heaters(seeds)
    _between_readings()
