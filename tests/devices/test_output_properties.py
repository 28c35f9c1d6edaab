"""The output's state machine, against a model dimmer that loses, mishears and restarts."""

import json
import math

from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

from lab2mqtt.devices.idp_pwm1.loads import Load
from lab2mqtt.devices.idp_pwm1.output.steps import CommandFailed, Pace, WriteLevel
from tests.support.output_bench import (
    BUDGET,
    HEARD,
    MISHEARD,
    UNANSWERED,
    UNHEARD,
    ModelDimmer,
    OutputBench,
)

FAILSAFE, HOME_ASSISTANT_FAILSAFE = 3, 5
LOADS = st.sampled_from(
    [
        Load("light"),
        Load("light", 20, 200, gamma=2.2, transition=0.3),
        Load("fan", 40, kick_start=0.5),
        Load("fan", keeps_level=False),
        Load("heater", keeps_level=False),
    ]
)
AMOUNTS = st.tuples(
    st.sampled_from(["OFF", "ON", "TOGGLE", 1, 5, 11, 40, 100]),
    st.sampled_from([None, None, 0, 0.3, 2]),
)
FATES = st.sampled_from([HEARD, HEARD, UNHEARD, UNANSWERED, MISHEARD])
ON_TIMES = st.sampled_from([None, None, None, 1.5])


def payload_of(load, amount, transition, **more):
    if load.kind == "heater":
        return str(amount if isinstance(amount, int) else 0)
    key = "brightness" if load.kind == "light" else "percentage"
    command = {key: amount} if isinstance(amount, int) else {"state": amount}
    return json.dumps(command | more | ({} if transition is None else {"transition": transition}))


class AnOutputAmidFaults(RuleBasedStateMachine):
    bench = None

    @initialize(
        load=LOADS,
        level=st.sampled_from([0, 0, 128, 255]),
        autosave_survives=st.booleans(),
        guarded=st.booleans(),
        spent=st.sampled_from([0, 0, 20, 23]),
    )
    def begin(self, load, level, autosave_survives, guarded, spent):
        dimmer = ModelDimmer(level, level, autosave_survives=autosave_survives)
        failsafes = (FAILSAFE, HOME_ASSISTANT_FAILSAFE) if guarded else (0, 0)
        self.bench = OutputBench(load, dimmer, failsafes=failsafes, spent=spent)
        self.control, self.dimmer, self.guarded = self.bench.control, dimmer, guarded
        self.wanted = level
        """Where it must end; None once something may have kept it from there."""
        self.owed = False
        """It must end off, whatever the line does meanwhile."""
        self.timed_until = math.inf
        self.fades_out_until = -math.inf
        self.unreachable = self.gone = None
        self.stopped = self.power_was_cut = False
        self.restarts = self.mishearings = 0
        self.ceiling = 255
        """No level above this may be written."""

    # Users

    @rule(amount=AMOUNTS, on_time=ON_TIMES)
    def command(self, amount, on_time):
        bench, load = self.bench, self.bench.load
        more = {"on_time": on_time} if on_time else {}
        payload = payload_of(load, *amount, **more)
        order = load.parse(payload)
        is_off = self.control.is_off(order)
        if (self.stopped and order.setting != 0) or not (self.control.online or is_off):
            return
        self.broker_returns()
        bench.forget_notices()
        bench.command(payload)
        fades = order.transition and self.control.online and not self.stopped
        is_timed = bench.now < self.timed_until < math.inf
        self.owed = is_off and (load.kind == "heater" or is_timed or self.stopped)
        self.fades_out_until = bench.now + order.transition if is_off and fades else -math.inf
        self.gone, self.power_was_cut, self.mishearings = None, False, 0
        self.wanted = 0 if is_off else load.level_of(order.setting or self.control.last_on)
        self.ceiling = 0 if is_off and not fades else 255
        self.timed_until = bench.now + order.on_time if order.on_time and not is_off else math.inf
        if self.ceiling == 0 and not self.control.power_on.is_saving:
            assert self.control.next_step(bench.now) == WriteLevel(0, Pace.URGENT)

    @rule(
        commands=st.lists(st.tuples(AMOUNTS, ON_TIMES), min_size=1, max_size=2),
        fates=st.lists(FATES, max_size=4),
        mishap=st.sampled_from([None, "line", "stop", "broker", "home_assistant"]),
        heard_before=st.booleans(),
    )
    def commands_meet_a_mishap(self, commands, fates, mishap, heard_before):
        """Left to chance, these seldom come in this order, with nothing to undo them."""
        self.line_mends()
        for count, (amount, on_time) in enumerate(commands, 1):
            self.pass_time(0.4)
            if count == len(commands) and not heard_before:
                self.bench.line = UNHEARD
            self.command(amount, on_time)
        self.exchanges(fates)
        if mishap == "line":
            self.line_breaks(UNHEARD)
        elif mishap == "stop":
            self.stop(leaving=True)
        elif mishap:
            self.broker_goes() if mishap == "broker" else self.home_assistant_dies()
        self.pass_time(7)
        self.broker_returns()
        self.settle()
        if self.stopped:
            self.start_again()

    @precondition(lambda self: not self.stopped and self.bench.load.kind != "heater")
    @rule(seconds=st.sampled_from([0.3, 0.5, 1]), by_stop=st.booleans())
    def a_fade_is_cut_short(self, seconds, by_stop):
        self.line_mends()
        self.command(("OFF", 0), None)
        self.settle()
        self.command((100, 2), None)
        self.pass_time(seconds)
        if by_stop:
            self.stop(leaving=False)
        elif self.dimmer.saved == 0:
            self.power_cut()
            self.ceiling = 0
        self.settle()
        if by_stop:
            self.start_again()

    def start_again(self):
        saved = self.control.power_on.saved
        if self.bench.notices(CommandFailed):  # the new bench does not know that it was told
            self.wanted = None
        failsafes = (FAILSAFE, HOME_ASSISTANT_FAILSAFE) if self.guarded else (0, 0)
        self.bench = OutputBench(self.bench.load, self.dimmer, failsafes=failsafes, saved=saved)
        self.control = self.bench.control
        self.stopped, self.unreachable, self.gone = False, None, None
        self.timed_until, self.fades_out_until = math.inf, -math.inf

    @rule()
    def broker_goes(self):
        if self.unreachable is None:
            self.unreachable = self.bench.now
            self.bench.broker_gone(self.unreachable)

    @rule()
    def broker_returns(self):
        self.unreachable = None
        self.bench.broker_gone(self.unreachable)

    @rule()
    def home_assistant_dies(self):
        self.pass_time(0.01)
        self.gone = self.bench.now
        self.bench.home_assistant_gone(self.gone)

    @precondition(lambda self: not self.stopped)
    @rule(leaving=st.booleans())
    def stop(self, leaving):
        self.stopped = True
        self.control.stop(self.bench.now, leaving=leaving)
        is_timed = self.bench.now < self.timed_until < math.inf
        if (leaving and self.guarded) or is_timed or self.bench.now < self.fades_out_until:
            self.wanted, self.ceiling, self.owed = 0, 0, True
        elif self.wanted:
            self.wanted = None
        # Only a misheard write may still be put right, and a level be stored as it is.
        self.ceiling = min(self.ceiling, max(self.dimmer.level, *self.bench.writes[-1:], 0))

    # The line and the dimmer

    @rule(fates=st.lists(FATES, min_size=1, max_size=6))
    def exchanges(self, fates):
        for fate in fates:
            self.one_step(fate)

    @rule(seconds=st.sampled_from([0.01, 0.1, 0.4, 2, 11]))
    def pass_time(self, seconds):
        bench, end = self.bench, self.bench.now + seconds
        while bench.now < end:
            if not self.one_step(bench.line):
                bench.now = min(self.control.wake_at(bench.now), end)

    @rule()
    def poll(self):
        self.bench.poll()

    @rule(fate=st.sampled_from([UNHEARD, UNANSWERED]))
    def line_breaks(self, fate):
        self.bench.line = fate
        self.bench.go_offline()
        self.owed |= self.bench.now < self.fades_out_until
        if self.wanted:
            self.wanted = None

    @rule()
    def line_mends(self):
        self.bench.line = HEARD
        self.bench.poll()

    @rule()
    def power_cut(self):
        # Between a reading and the write that rests on it, no restart can be seen.
        for _ in range(2):
            if isinstance(self.control.next_step(self.bench.now), WriteLevel):
                self.one_step(self.bench.line)
        self.dimmer.restart()
        self.restarts += 1
        self.wanted, self.owed, self.power_was_cut = None, False, True
        self.fades_out_until = -math.inf
        self.ceiling = max(self.ceiling, self.dimmer.level)

    @precondition(lambda self: not self.stopped)
    @rule(cuts=st.sampled_from([1, 31]), fates=st.lists(FATES, max_size=8), polls=st.booleans())
    def an_off_follows_power_cuts(self, cuts, fates, polls):
        """A cut may switch autosave on, which costs a write and lets a misheard off be saved."""
        for _ in range(cuts):
            self.line_mends()
            self.power_cut()
        self.command(("OFF", 0), None)
        for fate in fates:
            self.one_step(fate)
            if polls:
                self.bench.poll()
        self.settle()

    # What must hold

    def one_step(self, fate):
        bench, control = self.bench, self.control
        step, level = control.next_step(bench.now), self.dimmer.level
        if self.is_guarded_off() or bench.now >= self.timed_until:
            self.wanted = 0 if self.wanted is not None else None
            self.owed |= not self.power_was_cut
            assert not (isinstance(step, WriteLevel) and step.level), "off must not wait"
        if isinstance(step, WriteLevel):
            if control.power_on.is_saving and not self.mishearings:
                assert step.level == level, "storing must not move the output"
            else:
                assert step.level <= self.ceiling or self.mishearings
            self.mishearings += fate == MISHEARD
        if step:
            bench.carry_out(step, fate)
        return step

    def is_guarded_off(self):
        limits = ((self.unreachable, FAILSAFE), (self.gone, HOME_ASSISTANT_FAILSAFE))
        return self.guarded and any(
            since is not None and self.bench.now >= since + limit for since, limit in limits
        )

    def teardown(self):
        if self.bench:
            self.settle()

    def settle(self):
        bench, control, dimmer = self.bench, self.control, self.dimmer
        spent = dimmer.autosave_writes_for_levels
        for _ in range(3):
            self.line_mends()
            self.pass_time(11)
        assert dimmer.autosave_writes_for_levels - spent <= 4, "one level, and the 0 after it"
        assert control.next_step(bench.now) is None
        assert control.shown.level == dimmer.level
        assert not dimmer.autosave
        assert not control.owed_off
        if self.is_guarded_off() or self.owed:
            assert dimmer.level == 0
        elif self.wanted is not None and not bench.notices(CommandFailed):
            assert dimmer.level == self.wanted
        power_on = control.power_on
        if not self.power_was_cut:
            assert power_on.known in (None, dimmer.saved)
        if power_on.known is not None and not power_on.is_short_of_room:
            assert power_on.known <= dimmer.level
        if not dimmer.level and bench.room_among_levels() > 4:
            assert dimmer.saved == 0
        assert dimmer.autosave_writes <= BUDGET + self.restarts


TestAnOutputAmidFaults = AnOutputAmidFaults.TestCase
TestAnOutputAmidFaults.settings = settings(max_examples=150, stateful_step_count=20)


@settings(max_examples=150)
@given(
    load=LOADS,
    level=st.sampled_from([0, 200]),
    burst=st.lists(st.tuples(AMOUNTS, st.integers(0, 3)), min_size=2, max_size=6),
)
def test_a_burst_ends_as_it_would_have_one_by_one(load, level, burst):
    merged, apart = (OutputBench(load, ModelDimmer(level, level)) for _ in range(2))
    for amount, steps_between in burst:
        for bench in (merged, apart):
            bench.command(payload_of(load, *amount))
        apart.run(3)
        for _ in range(steps_between):
            merged.step()
    merged.run(5)
    assert merged.dimmer.level == apart.dimmer.level
    assert merged.control.shown == apart.control.shown
    assert merged.control.last_on == apart.control.last_on
