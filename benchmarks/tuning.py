"""How well a thermostat tunes itself on simulated heaters, beside the relay method."""

import asyncio
import math
import re
import time
from collections import Counter
from dataclasses import dataclass, replace
from functools import partial

from lab2mqtt.control.calculation import fit_in_a_thread
from tests.support.heater_loop import ROOM, HeaterLoop, Sensor
from tests.support.plants import EIGHT_PLANTS, PlantSpec, quick_spec, random_spec
from tests.support.thermostat_loop import NotTunedError, ThermostatLoop

from . import report
from .bench import Bench
from .relay_tuning import PidLoop, RelayTest

RANDOM_PLANTS, QUICK_PLANTS, SEEDS = 300, 100, 5
_HELD_FOR = 8
"""In least times."""
_DOOR_LOSSES, _SAMPLE_DROP = 1.5, 0.2
_REASON = re.compile(r"too (slow|weak|noisy)|did not \w+|max_temperature|$")


@dataclass(frozen=True)
class Trial:
    """A tuning run, and then a start from cold. Times are in least times, temperatures in °C."""

    tuning_time: float
    above_while_tuning: float
    overshoot: float
    settling_time: float
    tuning: str
    holding: str


def _by_model(spec: PlantSpec, prepare=lambda loop: None, **options):
    """Return the loop, the run's seconds, and a function that makes a tuned loop."""
    loop = ThermostatLoop(spec, **options)
    prepare(loop)
    began, model = loop.now, loop.press_tune()
    return loop, loop.now - began, partial(ThermostatLoop, model=model)


def _by_relay(spec: PlantSpec, **options):
    loop = HeaterLoop(spec, **options)
    test = RelayTest(loop.target)
    while not test.is_done:
        loop.power = test.power(loop.reading, loop.power, loop.now)
        loop.read()
    return loop, loop.now, partial(PidLoop, gains=test.gains())


def _shown(loop, outcome, least_time: float) -> str:
    if isinstance(loop, ThermostatLoop) and loop.rules.cause:
        return f"cut: {loop.rules.cause}"
    if math.isinf(outcome.settled_after):
        return f"{outcome.above:.1f} °C, swings by {outcome.swing:.1f}"
    return f"{outcome.above:.1f} °C, {outcome.settled_after / least_time:.1f}x"


def _trial(spec: PlantSpec, method=_by_model, **options) -> Trial:
    least_time = spec.least_time
    loop, seconds, tuned = method(spec, **options)
    took, above = seconds / least_time, max(loop.highest - loop.target, 0)
    options.pop("prepare", None)
    loop = tuned(spec, **options)
    outcome = loop.regulate(_HELD_FOR * least_time)
    texts = f"{took:.1f}x, {above:.1f} °C", _shown(loop, outcome, least_time)
    return Trial(took, above, outcome.above, outcome.settled_after / least_time, *texts)


def _reason(error: NotTunedError) -> str:
    return _REASON.search(str(error))[0] or str(error)


def _eight_plants(seeds: int) -> None:
    rows, trials = [], []
    for spec in EIGHT_PLANTS:
        ours = [_trial(spec, seed=seed) for seed in range(seeds)]
        relay, least_time, loop = _trial(spec, _by_relay), spec.least_time, ThermostatLoop(spec)
        untuned = _shown(loop, loop.regulate(20 * least_time), least_time)
        untuned += ", `swinging`" if loop.regulation.swing else ""
        cells = ours[0].tuning, ours[0].holding, relay.tuning, relay.holding
        rows.append((spec.name, f"{least_time:.0f} s", untuned, *cells))
        trials += ours
    print("\nA run shows its time, in least times, and how far it went above the target.")
    print("A start from cold shows its overshoot, and the time to stay within 0.3 °C.")
    runs = "`tune`: run", "`tune`: from cold", "Relay: run", "Relay: from cold"
    report.table(("Plant", "Least time", "Untuned: from cold", *runs), rows)
    print(f"The worst of {seeds} seeds of the noise, on any of the eight:\n")
    for name, figure, must, aim in (
        ("Overshoot, °C", "overshoot", 1, 0.3),
        ("Time to settle", "settling_time", 4, 2),
        ("Time to tune", "tuning_time", 5, 2),
        ("Above the target in a run, °C", "above_while_tuning", 3, 0),
    ):
        worst = max(getattr(each, figure) for each in trials)
        report.target(f"{name} (the aim is {aim})", worst, at_most=must)


def _open_door(loop, least_time: float) -> float:
    loop.plant.losses = _DOOR_LOSSES
    dip = loop.regulate(least_time).below
    loop.plant.losses = 1
    return dip


def _put_in_sample(loop, least_time: float) -> float:
    loop.plant.core -= _SAMPLE_DROP * loop.plant.spec.step
    return 0


def _recovery() -> None:
    rows = []
    for spec in EIGHT_PLANTS:
        least_time, cells = spec.least_time, []
        methods = [method(spec)[2] for method in (_by_model, _by_relay)]
        for disturb in (_open_door, _put_in_sample):
            for tuned in methods:
                loop = tuned(spec)
                loop.regulate(6 * least_time)
                dip, outcome = disturb(loop, least_time), loop.regulate(_HELD_FOR * least_time)
                dip = max(dip, outcome.below)
                cells.append(f"-{dip:.1f} °C, +{_shown(loop, outcome, least_time)}")
        rows.append((spec.name, *cells))
    print(f"\nA door multiplies the losses by {_DOOR_LOSSES} for one least time. A cold sample")
    print(f"takes {_SAMPLE_DROP:.0%} of the stored heat. Each cell has the dip, the overshoot, and")
    print("the time to settle once the door is shut or the sample is in.")
    report.table(("Plant", "Door: `tune`", "Door: relay", "Sample: `tune`", "Sample: relay"), rows)


def _other_targets() -> None:
    rows = []
    for spec in EIGHT_PLANTS:
        methods, cells = [method(spec)[2] for method in (_by_model, _by_relay)], []
        for step in (0.4 * spec.step, min(2 * spec.step, 0.85 * spec.rise)):
            other = replace(spec, step=round(step, 1))
            seconds = _HELD_FOR * max(other.least_time, spec.least_time)
            for tuned in methods:
                loop = tuned(other)
                cells.append(_shown(loop, loop.regulate(seconds), other.least_time))
        rows.append((spec.name, *cells))
    print("From cold to other targets: 0.4 times the step, and twice it or 85 % of the most.")
    report.table(("Plant", "Low: `tune`", "Low: relay", "High: `tune`", "High: relay"), rows)


def _in_use(loop: ThermostatLoop) -> None:
    loop.regulate(8 * loop.plant.spec.least_time)


def _heating_up(loop: ThermostatLoop) -> None:
    loop.regulate(loop.plant.spec.least_time / 2)


def _cooling_down(loop: ThermostatLoop) -> None:
    _in_use(loop)
    loop.command("set_off")
    while loop.temperature > ROOM + 0.6 * loop.plant.spec.step:
        loop.step()


def _cell(spec: PlantSpec, loss_exponent: float = 1, **options) -> str:
    try:
        trial = _trial(replace(spec, loss_exponent=loss_exponent), **options)
    except NotTunedError as error:
        return f"refused: {_reason(error)}"
    return f"{trial.tuning}; {trial.holding}"


def _variants(title: str, columns: dict[str, dict]) -> None:
    """Print a table in which each column is a set of options for `_cell`."""
    rows = [
        (spec.name, *(_cell(spec, **options) for options in columns.values()))
        for spec in EIGHT_PLANTS
    ]
    print(f"{title} Each cell has the run, and then a start from cold.")
    report.table(("Plant", *columns), rows)


def _random_cases(count: int, quick_count: int):
    """Yield each plant's kind, the plant, and the options of its loop."""
    for seed in range(count):
        spec = random_spec(seed)
        sensor = Sensor(max(min(spec.lags[0] / 100, 1), spec.lags[0] / 200))
        kind = "linear" if spec.loss_exponent == 1 else "faster losses"
        yield kind, spec, {"sensor": sensor, "seed": seed}
    for seed in range(quick_count):
        sensor = Sensor((0.2, 0.5, 1)[seed % 3], noise=(0, 0.03)[seed % 2], jitter=0.2)
        yield "quick", quick_spec(seed), {"sensor": sensor, "seed": seed, "headroom": 3}


def _random_plants(count: int, quick_count: int) -> None:
    trials, failures = {"linear": [], "faster losses": [], "quick": []}, Counter()
    for kind, spec, options in _random_cases(count, quick_count):
        try:
            trials[kind].append(_trial(spec, **options))
        except NotTunedError as error:
            failures[_reason(error)] += 1
    figures = "overshoot", "settling_time", "tuning_time", "above_while_tuning"
    rows = [
        (kind, len(found), *(_spread([getattr(each, name) for each in found]) for name in figures))
        for kind, found in trials.items()
        if found
    ]
    print(f"{count} random plants with lags of 10 s to 2 h, and {quick_count} quick ones whose")
    print("max_temperature is 3 °C above the target: median, 95th percentile and worst.")
    header = "Overshoot, °C", "Time to settle", "Time to tune", "Above while tuning, °C"
    report.table(("Plants", "Tuned", *header), rows)
    print(f"- Refused: {dict(failures) or 'none'}")
    cuts = sum(each.holding.startswith("cut") for found in trials.values() for each in found)
    report.target("Cut by a guard afterwards", cuts, at_most=0)


def _spread(values: list[float]) -> str:
    return " / ".join(f"{report.percentile(values, percent):.2f}" for percent in (50, 95, 100))


async def _cost_of_a_fit() -> None:
    """A thread shares the interpreter's lock, so the event loop still waits for it at times."""
    durations, stalls = [], []
    for spec in EIGHT_PLANTS:
        response, began = HeaterLoop(spec).record(), time.perf_counter()
        fitting = asyncio.create_task(fit_in_a_thread(response))
        while not fitting.done():
            before = time.perf_counter()
            await asyncio.sleep(0.001)
            stalls.append(time.perf_counter() - before - 0.001)
        durations.append(time.perf_counter() - began)
    report.target("Longest fit, s", max(durations), at_most=3)
    median, most, worst = report.milliseconds(stalls, 50, 99, 100)
    print(f"- A timer of 1 ms is late during a fit by {median}; p99 {most}, at most {worst}")


async def measure(bench: Bench) -> None:
    await _cost_of_a_fit()
    _eight_plants(bench.setup.scaled(SEEDS))
    _recovery()
    _other_targets()
    starts = {"In use": _in_use, "Heating up": _heating_up, "Cooling down": _cooling_down}
    _variants("Warm starts.", {name: {"prepare": each} for name, each in starts.items()})
    _variants(
        "Heaters that are not linear.",
        {
            "Losses to the power 1.4": {"loss_exponent": 1.4},
            "Heat is the level squared": {"power_curve": lambda level: level**2},
            "S-shaped": {"power_curve": lambda x: x - math.sin(2 * math.pi * x) / (2 * math.pi)},
            "No heat below 15 %": {"power_curve": lambda level: max(level - 0.15, 0) / 0.85},
        },
    )
    sensors = {
        "Each minute": Sensor(60),
        "On a change of 0.2 °C": Sensor(change=0.2),
        "Noise of 0.2 °C": Sensor(noise=0.2),
        "In °F": Sensor(unit="°F"),
    }
    _variants("Other sensors.", {name: {"sensor": each} for name, each in sensors.items()})
    _random_plants(bench.setup.scaled(RANDOM_PLANTS), bench.setup.scaled(QUICK_PLANTS))
