"""How well a thermostat tunes itself on simulated heaters, beside the relay method."""

import math
import time
from collections import Counter
from dataclasses import dataclass, replace

from lab2mqtt.control.tuning.failure import TuningError
from lab2mqtt.control.tuning.fit import fit
from lab2mqtt.control.tuning.predictive import PredictiveController
from tests.support.heater_loop import ROOM, HeaterLoop, Outcome, ReleasedPi, Sensor
from tests.support.plants import EIGHT_PLANTS, PlantSpec, random_spec

from . import report
from .bench import Bench
from .relay_tuning import Pid, RelayTest

RANDOM_PLANTS = 300
_HELD_FOR = 10
"""In least times."""
_DOOR_LOSSES, _SAMPLE_DROP = 1.5, 0.2


@dataclass(frozen=True)
class Trial:
    """A tuning run, and then a start from cold. Times are in least times, temperatures in °C."""

    tuning_time: float
    above_while_tuning: float
    overshoot: float
    settling_time: float
    swing: float

    @property
    def tuning(self) -> str:
        return f"{self.tuning_time:.1f}x, {self.above_while_tuning:.1f} °C"

    @property
    def holding(self) -> str:
        return _holding(self.overshoot, self.settling_time, self.swing)


def _holding(overshoot: float, settling_time: float, swing: float) -> str:
    end = f"{settling_time:.1f}x" if math.isfinite(settling_time) else f"swings by {swing:.1f}"
    return f"{overshoot:.1f} °C, {end}"


def _shown(outcome: Outcome, least_time: float) -> str:
    return _holding(outcome.above, outcome.settled_after / least_time, outcome.swing)


def _by_model(loop: HeaterLoop):
    """Tune, and return a function that makes a tuned controller."""
    model = loop.tune()
    return lambda: PredictiveController(model)


def _by_relay(loop: HeaterLoop):
    test = RelayTest(loop.target)
    while not test.is_done:
        loop.power = test.power(loop.reading, loop.power, loop.now)
        loop.read()
    return lambda: Pid(*test.gains())


def _trial(spec: PlantSpec, method=_by_model, prepare=lambda loop: None, **options) -> Trial:
    least_time, loop = spec.least_time, HeaterLoop(spec, **options)
    prepare(loop)
    began = loop.now
    controller = method(loop)()
    outcome = HeaterLoop(spec, **options).hold(controller, _HELD_FOR * least_time)
    tuning = (loop.now - began) / least_time, max(loop.highest - loop.target, 0)
    return Trial(*tuning, outcome.above, outcome.settled_after / least_time, outcome.swing)


def _cell(spec: PlantSpec, loss_exponent: float = 1, **options) -> str:
    try:
        trial = _trial(replace(spec, loss_exponent=loss_exponent), **options)
    except TuningError as error:
        return f"refused: {error.reason}"
    return f"{trial.tuning}; {trial.holding}"


def _eight_plants() -> None:
    rows, trials = [], []
    for spec in EIGHT_PLANTS:
        ours, relay, least_time = _trial(spec), _trial(spec, _by_relay), spec.least_time
        untuned = _shown(HeaterLoop(spec).hold(ReleasedPi(), 20 * least_time), least_time)
        cells = ours.tuning, ours.holding, relay.tuning, relay.holding
        rows.append((spec.name, f"{least_time:.0f} s", untuned, *cells))
        trials.append(ours)
    print("\nA run shows its time, in least times, and how far it went above the target.")
    print("A start from cold shows its overshoot, and the time to stay within 0.3 °C.")
    runs = "`tune`: run", "`tune`: from cold", "Relay: run", "Relay: from cold"
    report.table(("Plant", "Least time", "Untuned: from cold", *runs), rows)
    report.target("Most overshoot, °C", max(each.overshoot for each in trials), at_most=1)
    report.target("Longest time to settle", max(each.settling_time for each in trials), at_most=4)
    report.target("Longest run", max(each.tuning_time for each in trials), at_most=5)
    above = max(each.above_while_tuning for each in trials)
    report.target("Most above the target in a run, °C", above, at_most=3)


def _open_door(loop: HeaterLoop, controller, least_time: float) -> tuple[float, Outcome]:
    loop.plant.losses = _DOOR_LOSSES
    dip = loop.hold(controller, least_time).below
    loop.plant.losses = 1
    return dip, loop.hold(controller, _HELD_FOR * least_time)


def _put_in_sample(loop: HeaterLoop, controller, least_time: float) -> tuple[float, Outcome]:
    loop.plant.core -= _SAMPLE_DROP * loop.plant.spec.step
    return 0, loop.hold(controller, _HELD_FOR * least_time)


def _recovery() -> None:
    rows = []
    for spec in EIGHT_PLANTS:
        least_time, cells = spec.least_time, []
        methods = [method(HeaterLoop(spec)) for method in (_by_model, _by_relay)]
        for disturb in (_open_door, _put_in_sample):
            for new_controller in methods:
                loop, controller = HeaterLoop(spec), new_controller()
                loop.hold(controller, 6 * least_time)
                dip, outcome = disturb(loop, controller, least_time)
                cells.append(f"-{max(dip, outcome.below):.1f} °C, +{_shown(outcome, least_time)}")
        rows.append((spec.name, *cells))
    print(f"\nA door multiplies the losses by {_DOOR_LOSSES} for one least time. A cold sample")
    print(f"takes {_SAMPLE_DROP:.0%} of the stored heat. Each cell has the dip, the overshoot, and")
    print("the time to settle once the door is shut or the sample is in.")
    report.table(("Plant", "Door: `tune`", "Door: relay", "Sample: `tune`", "Sample: relay"), rows)


def _other_targets() -> None:
    rows = []
    for spec in EIGHT_PLANTS:
        methods = [method(HeaterLoop(spec)) for method in (_by_model, _by_relay)]
        cells = []
        for step in (0.4 * spec.step, min(2 * spec.step, 0.85 * spec.rise)):
            least_time = replace(spec, step=step).least_time
            for new_controller in methods:
                seconds = _HELD_FOR * max(least_time, spec.least_time)
                outcome = HeaterLoop(spec).hold(new_controller(), seconds, ROOM + step)
                cells.append(_shown(outcome, least_time))
        rows.append((spec.name, *cells))
    print("From cold to other targets: 0.4 times the step, and twice it or 85 % of the most.")
    report.table(("Plant", "Low: `tune`", "Low: relay", "High: `tune`", "High: relay"), rows)


def _in_use(loop: HeaterLoop) -> None:
    loop.hold(ReleasedPi(), 8 * loop.plant.spec.least_time)


def _heating_up(loop: HeaterLoop) -> None:
    loop.hold(ReleasedPi(), loop.plant.spec.least_time / 2)


def _cooling_down(loop: HeaterLoop) -> None:
    _in_use(loop)
    loop.power = 0
    while loop.temperature > ROOM + 0.6 * loop.plant.spec.step:
        loop.read()


def _variants(title: str, columns: dict[str, dict]) -> None:
    """Print a table in which each column is a set of options for `_cell`."""
    rows = [
        (spec.name, *(_cell(spec, **options) for options in columns.values()))
        for spec in EIGHT_PLANTS
    ]
    print(f"{title} Each cell has the run, and then a start from cold.")
    report.table(("Plant", *columns), rows)


def _random_plants(count: int) -> None:
    trials, failures, fit_times = {"linear": [], "faster losses": []}, Counter(), []

    def timed(loop):
        response, began = loop.record(), time.process_time()
        model = fit(response)
        fit_times.append(time.process_time() - began)
        return lambda: PredictiveController(model)

    for seed in range(count):
        spec = random_spec(seed)
        sensor = Sensor(max(min(spec.lags[0] / 100, 1), spec.lags[0] / 200))
        try:
            trial = _trial(spec, timed, sensor=sensor, seed=seed)
        except TuningError as error:
            failures[error.reason] += 1
        else:
            trials["linear" if spec.loss_exponent == 1 else "faster losses"].append(trial)
    figures = "overshoot", "settling_time", "tuning_time", "above_while_tuning"
    rows = [
        (kind, len(found), *(_spread([getattr(each, name) for each in found]) for name in figures))
        for kind, found in trials.items()
        if found
    ]
    print(f"{count} random plants, with lags of 10 s to 2 h: median, 95th percentile and worst.")
    header = "Overshoot, °C", "Time to settle", "Time to tune", "Above while tuning, °C"
    report.table(("Plants", "Tuned", *header), rows)
    print(f"- Refused: {dict(failures) or 'none'}")
    report.target("Longest fit, s", max(fit_times, default=0), at_most=3)


def _spread(values: list[float]) -> str:
    return " / ".join(f"{report.percentile(values, percent):.2f}" for percent in (50, 95, 100))


def _step_cost() -> None:
    spec, steps = EIGHT_PLANTS[-1], 5000
    controller = PredictiveController(HeaterLoop(spec).tune())
    power, began = 0, time.process_time()
    for second in range(steps):
        controller.observe(37 + second % 3 / 10, power, second)
        power = controller.power(37.1)
    cost = 1000 * (time.process_time() - began) / steps
    report.target("One step of the tuned controller, ms", cost, at_most=1)


async def measure(bench: Bench) -> None:
    _eight_plants()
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
    _random_plants(bench.setup.scaled(RANDOM_PLANTS))
    _step_cost()
