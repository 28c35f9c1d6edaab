"""A chaos run: rounds of faults, each followed by a peace in which all must come right."""

import heapq
import itertools
import random
import time
from collections import Counter
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

from tests.chaos.edits import Edits
from tests.chaos.faults import END_THE_PROCESS, FAULTS
from tests.chaos.growth import usage_of
from tests.chaos.heat_watch import HeatWatch
from tests.chaos.judge import Judge
from tests.chaos.ledger import Ledger
from tests.chaos.plant import Plant
from tests.chaos.shock_account import ShockAccount
from tests.chaos.users import Users
from tests.support.bridge import SIGNS_OF_A_BUG, BridgeProcess
from tests.support.lab import Lab
from tests.support.mosquitto import Mosquitto
from tests.support.observer import Observer

RECOVERY_LIMIT = 15.0
ROUNDS_IN_A_DECK = 4
"""Every fault occurs in each so many rounds."""
_FIRST_START_LIMIT = 60.0
_FAULTS_BEGIN_WITHIN = 3.0
_DEEDS_A_SECOND = 5
_PEACE = 1.0
"""How long all must stay right; a command may still be on its way."""
_TICK = 0.05


class Finding(NamedTuple):
    round: int
    kind: str
    detail: str


@contextmanager
def chaos_run(folder, seed, *, trace=False):
    with ExitStack() as stack:
        lab = stack.enter_context(Lab())
        broker = stack.enter_context(Mosquitto(folder / "mosquitto"))
        run = Run(seed, lab, broker, stack.enter_context(Observer(broker)))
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
        run.make_peace(_FIRST_START_LIMIT)
        yield run
        run.users.lose_touch()  # stopping the bridge switches the heater off


class Run:
    def __init__(self, seed, lab, broker, mqtt):
        self.findings = []
        self.faults = Counter()
        self.recoveries = []
        self.usages = []
        """Of the present process, after each round."""
        self.broker, self.mqtt, self.bridge = broker, mqtt, None
        self.plant = Plant(lab, seed)
        self.ledger = Ledger(lab, self.plant, self.report)
        self.shocks = ShockAccount(self.plant)
        self.users = Users(self)
        self.judge = Judge(self)
        self.heat, self.edits = HeatWatch(self), Edits(self)
        self.ledger.on_mishearing = self.users.misheard
        self.ledger.on_mat_power = self.heat.power_raised
        self._seed, self._round = seed, 0
        self._log_read = 0
        self._measured_pid = None

    def report(self, kind, detail):
        self.ledger.note(f"FINDING {kind}: {detail}")
        self.findings.append(Finding(self._round, kind, detail))

    def play(self, number, *, keep_process=False):
        """A round's faults and deeds follow from the seed and its number alone."""
        self._round = number
        for part in (self.ledger, self.users, self.judge):
            part.begin_round()
        deck, hand = divmod(number, ROUNDS_IN_A_DECK)
        faults = self._chance("deck", deck).sample(FAULTS, len(FAULTS))[hand::ROUNDS_IN_A_DECK]
        faults += self._chance("extra", number).choices(FAULTS, k=number % 2 * 2)
        self._storm([each for each in faults if not (keep_process and each in END_THE_PROCESS)])
        self.recoveries.append(self.make_peace(RECOVERY_LIMIT))

    def make_peace(self, limit):
        """Return how long it took until all was right."""
        began = right_since = time.monotonic()
        while time.monotonic() - right_since < _PEACE:
            self._tick()
            self.edits.mend()
            if wrong := list(self.judge.disagreements()):
                right_since = time.monotonic()
                if right_since - began > limit:
                    for kind, detail in wrong:
                        self.report(kind, detail)
                    break
        self.shocks.settle(self.judge.shock_counts())
        self.heat.settle(self.judge.of_the_mat("mode"))
        self.users.find_home_assistant()  # an outage may have swallowed its birth
        self._read_log()
        if self.judge.is_online("bridge"):
            self._measure()
        return right_since - began

    def _chance(self, *purpose):
        return random.Random(repr((self._seed, *purpose)))

    def _storm(self, faults):
        agenda, began = [], time.monotonic()
        for index, fault in enumerate(faults):
            chance = self._chance("fault", self._round, index)
            start = began + chance.uniform(0, _FAULTS_BEGIN_WITHIN)
            heapq.heappush(agenda, (start, index, fault(self, chance)))
            self.faults[fault.__name__] += 1
        pace, deeds, next_deed = self._chance("pace", self._round), itertools.count(), began
        while agenda:
            self._tick()
            while next_deed <= time.monotonic() and next_deed <= agenda[0][0]:
                self.users.act(self._chance("deed", self._round, next(deeds)))
                next_deed += pace.expovariate(_DEEDS_A_SECOND)
            if agenda[0][0] <= time.monotonic():
                _, index, fault = heapq.heappop(agenda)
                self.ledger.note(f"{fault.__name__} {'ends' if fault.gi_suspended else 'begins'}")
                if (seconds := next(fault, None)) is not None:
                    heapq.heappush(agenda, (time.monotonic() + seconds, index, fault))

    def _tick(self):
        time.sleep(_TICK)
        self.shocks.tick()
        self.heat.tick()
        self.judge.read()

    def _read_log(self):
        log = self.bridge.log
        news, self._log_read = log[self._log_read :], len(log)
        if any(sign in news for sign in SIGNS_OF_A_BUG):
            self.report("bug", news)

    def _measure(self):
        if self._measured_pid != self.bridge.pid:
            self._measured_pid, self.usages = self.bridge.pid, []
        deadline = time.monotonic() + RECOVERY_LIMIT
        usage = usage_of(self.bridge, self.mqtt)
        # A command or a write to the store may be under way.
        while self.usages and usage.exceeds(self.usages[0]):
            if time.monotonic() > deadline:
                self.report("growth", f"from {self.usages[0]} to {usage}")
                self.usages = []
                break
            self._tick()
            usage = usage_of(self.bridge, self.mqtt)
        self.usages.append(usage)
