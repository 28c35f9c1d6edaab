"""A chaos run: rounds of faults, after each of which everything must recover."""

import heapq
import itertools
import random
import time
from collections import Counter
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

from tests.chaos.bath import BathCheck
from tests.chaos.checker import Checker
from tests.chaos.edits import Edits
from tests.chaos.faults import END_THE_PROCESS, FAULTS
from tests.chaos.ground_truth import GroundTruth
from tests.chaos.growth import usage_of
from tests.chaos.heater_check import HeaterCheck, SpareCheck
from tests.chaos.plant import Plant
from tests.chaos.shock_check import ShockCheck
from tests.chaos.users import Users
from tests.support.bridge import SIGNS_OF_A_BUG, BridgeProcess
from tests.support.lab import Lab
from tests.support.mosquitto import Mosquitto
from tests.support.observer import Observer

RECOVERY_LIMIT = 15.0
ROUNDS_PER_CYCLE = 4
"""Every fault occurs at least once in a cycle of this many rounds."""
_FIRST_START_LIMIT = 60.0
_FAULTS_BEGIN_WITHIN = 3.0
_ACTIONS_A_SECOND = 5
_STABLE_TIME = 1.0
"""How long all must stay right; a command may still be on its way."""
_TICK = 0.05


class Finding(NamedTuple):
    """A failure of the bridge that was seen in a round."""

    round: int
    kind: str
    detail: str


@contextmanager
def chaos_run(folder, seed, *, trace=False):
    with ExitStack() as stack:
        lab = stack.enter_context(Lab())
        broker = stack.enter_context(Mosquitto(folder / "mosquitto"))
        run = Run(seed, lab, broker, stack.enter_context(Observer(broker)))
        stack.enter_context(run.plant.bath.plant)
        args = ["--trace", "trace.jsonl"] if trace else []
        bridge = BridgeProcess(
            folder / "bridge",
            broker,
            run.edits.file_devices(),
            args=args,
            ports={run.plant.wires["gateway"].port: {}},
        )
        bridge.allow(*SIGNS_OF_A_BUG)  # each round looks for them
        run.bridge = stack.enter_context(bridge)
        run.wait_for_recovery(_FIRST_START_LIMIT)
        yield run
        run.users.disconnect()  # stopping the bridge switches the heater off


class Run:
    """Plays rounds of faults and user actions against one bridge, and collects the findings."""

    def __init__(self, seed, lab, broker, mqtt):
        self.findings = []
        self.faults = Counter()
        self.recoveries = []
        self.usages = []
        """The usage of the current process after each round."""
        self.broker, self.mqtt, self.bridge = broker, mqtt, None
        self.plant = Plant(lab, seed)
        self.truth = GroundTruth(lab, self.plant, self.report)
        self.shocks = ShockCheck(self.plant)
        self.users = Users(self)
        self.checker = Checker(self)
        self.heat, self.edits = HeaterCheck(self), Edits(self)
        self.spares, self.bath = SpareCheck(self), BathCheck(self)
        self.truth.on_mishearing = self.users.misheard
        self.truth.on_mat_power = self.heat.power_raised
        self._seed, self._round = seed, 0
        self._log_read = 0
        self._measured_pid = None

    def report(self, kind, detail):
        self.truth.note(f"FINDING {kind}: {detail}")
        self.findings.append(Finding(self._round, kind, detail))

    def play(self, number, *, keep_process=False):
        """Play one round. Its faults and actions follow from the seed and its number alone."""
        self._round = number
        for part in (self.truth, self.users, self.checker):
            part.begin_round()
        cycle, position = divmod(number, ROUNDS_PER_CYCLE)
        faults = self._rng("deck", cycle).sample(FAULTS, len(FAULTS))[position::ROUNDS_PER_CYCLE]
        faults += self._rng("extra", number).choices(FAULTS, k=number % 2 * 2)
        self._run_faults(
            [each for each in faults if not (keep_process and each in END_THE_PROCESS)]
        )
        self.recoveries.append(self.wait_for_recovery(RECOVERY_LIMIT))

    def wait_for_recovery(self, limit):
        """Return how long it took until all was right."""
        began = right_since = time.monotonic()
        while time.monotonic() - right_since < _STABLE_TIME:
            self._tick()
            self.edits.restore()
            if wrong := list(self.checker.failures()):
                right_since = time.monotonic()
                if right_since - began > limit:
                    for kind, detail in wrong:
                        self.report(kind, detail)
                    break
        self.spares.settle()
        self.shocks.settle(self.checker.shock_counts())
        self.heat.settle()
        self.users.find_home_assistant()  # an outage may have swallowed its birth
        if self.checker.is_online("bridge"):
            self.bath.judge()
            self._measure()
        self._read_log()
        return right_since - began

    def wait_until(self, condition, limit):
        """Return whether the condition came true in time. The checks go on meanwhile."""
        deadline = time.monotonic() + limit
        while not condition():
            if time.monotonic() > deadline:
                return False
            self._tick()
        return True

    def _rng(self, *purpose):
        return random.Random(repr((self._seed, *purpose)))

    def _run_faults(self, faults):
        agenda, began = [], time.monotonic()
        for index, fault in enumerate(faults):
            rng = self._rng("fault", self._round, index)
            start = began + rng.uniform(0, _FAULTS_BEGIN_WITHIN)
            heapq.heappush(agenda, (start, index, fault(self, rng)))
            self.faults[fault.__name__] += 1
        pace, actions, next_action = self._rng("pace", self._round), itertools.count(), began
        while agenda:
            self._tick()
            while next_action <= time.monotonic() and next_action <= agenda[0][0]:
                self.users.act(self._rng("deed", self._round, next(actions)))
                next_action += pace.expovariate(_ACTIONS_A_SECOND)
            if agenda[0][0] <= time.monotonic():
                _, index, fault = heapq.heappop(agenda)
                self.truth.note(f"{fault.__name__} {'ends' if fault.gi_suspended else 'begins'}")
                if (seconds := next(fault, None)) is not None:
                    heapq.heappush(agenda, (time.monotonic() + seconds, index, fault))

    def _tick(self):
        time.sleep(_TICK)
        self.shocks.tick()
        self.heat.tick()
        self.checker.read()

    def _read_log(self):
        log = self.bridge.log
        fresh, self._log_read = log[self._log_read :], len(log)
        if any(sign in fresh for sign in SIGNS_OF_A_BUG):
            self.report("bug", fresh)

    def _measure(self):
        if self._measured_pid != self.bridge.pid:
            self._measured_pid, self.usages = self.bridge.pid, []
        usage = None

        def has_not_grown():
            nonlocal usage
            usage = usage_of(self.bridge, self.mqtt)
            return not (self.usages and usage.exceeds(self.usages[0]))

        # A command or a write to the store may be under way.
        if not self.wait_until(has_not_grown, RECOVERY_LIMIT):
            self.report("growth", f"from {self.usages[0]} to {usage}")
            self.usages = []
        self.usages.append(usage)
