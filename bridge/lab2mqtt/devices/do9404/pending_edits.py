"""Turns the edits of one channel's entities into a set-up. No I/O."""

import math
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from typing import Final, Literal, NamedTuple

from lab2mqtt.errors import InvalidValueError

from .protocol import Function
from .relays import direction, target_of, target_range
from .setup import (
    ALARMS,
    PAIRS,
    POINTS,
    Pair,
    Setup,
    check_rules,
    checked_digits,
    key_of,
    nearest_digits,
    physical,
    scaled,
)

PARTNER_TIME = 2.0
"""A relay's two points are one change if they are edited within this time."""
REFUSAL_DELAY = 0.5
"""An edit that breaks a rule waits this long for one that makes room."""
_FALLBACKS = 64
"""This many values of a dragged slider are kept, in case the later ones are refused."""

TARGET: Final = "target"
Subject = Function | Literal["target"]
_Changes = dict[Function, int]


class _Edit(NamedTuple):
    value: float
    time: float


class Decision(NamedTuple):
    """The set-up to write, the keys of the edits that it holds, and the errors of those refused."""

    setup: Setup
    taken: set[str]
    refused: dict[str, InvalidValueError]


class PendingEdits:
    """Holds the edits of one channel's points, alarms and target, and decides when each counts.

    A scene sends its values one by one, in any order. So an edit that would break a rule or reverse
    a relay waits a moment for the others. `pairs` are the points that follow the target.
    """

    def __init__(self, channel: int, pairs: Sequence[Pair]) -> None:
        self.due = math.inf
        """When to decide again about the edits that the last decision left waiting."""
        self._channel, self._pairs = channel, pairs
        self._waiting: dict[Subject, deque[_Edit]] = {}
        self._latest: dict[Subject, _Edit] = {}

    def __bool__(self) -> bool:
        return bool(self._waiting)

    def key(self, subject: Subject) -> str:
        if isinstance(subject, Function):
            return key_of(self._channel, subject)
        return f"target_{self._channel}"

    def put(self, subject: Subject, value: float, now: float) -> None:
        edits = self._waiting.pop(subject, None) or deque(maxlen=_FALLBACKS)
        edits.append(_Edit(value, now))
        self._waiting[subject], self._latest[subject] = edits, edits[-1]

    def drop(self) -> list[str]:
        """Forget every edit, and return the keys of those that were waiting."""
        keys = [self.key(each) for each in self._waiting]
        self._waiting, self._latest, self.due = {}, {}, math.inf
        return keys

    def decide(self, current: Setup, now: float) -> Decision:
        """Take or refuse every edit that need not wait. If `now` is infinite, none waits."""
        decision = Decision(current, set(), {})
        self._drop_redundant_target(current)
        while next_decision := self._decide_one(decision, now):
            decision = next_decision
        return decision

    def _decide_one(self, so_far: Decision, now: float) -> Decision | None:
        setup, held_until, invalid = so_far.setup, [], []
        for subject in self._subjects_in_order():
            try:
                subjects, changes, ready_at = self._plan(subject, setup, now)
            except InvalidValueError as error:
                invalid.append((self._waiting[subject][-1].time + REFUSAL_DELAY, subject, error))
                continue
            if now < ready_at:
                held_until.append(ready_at)
                continue
            for each in subjects:
                self._latest[each] = self._waiting.pop(each)[-1]
                so_far.taken.add(self.key(each))
            return so_far._replace(setup={**setup, **changes})
        # Nothing is refused while a point is held, since its move may make the room.
        self.due = min(held_until or [each[0] for each in invalid], default=math.inf)
        if not invalid or now < self.due:
            return None
        _, subject, refusal = min(invalid, key=lambda each: each[0])
        so_far.refused.setdefault(self.key(subject), refusal)
        self._latest.pop(subject, None)
        self._waiting[subject].pop()
        if not self._waiting[subject]:
            del self._waiting[subject]
        return so_far

    def _subjects_in_order(self) -> list[Subject]:
        """A target moves the points, so it waits behind an earlier edit of one of them."""
        subjects = list(self._waiting)
        if TARGET in subjects and set(POINTS).intersection(subjects[: subjects.index(TARGET)]):
            subjects.remove(TARGET)
        return subjects

    def _plan(
        self, subject: Subject, setup: Setup, now: float
    ) -> tuple[Sequence[Subject], _Changes, float]:
        """Return the edits that go together with this one, what they change, and from when."""
        edit = self._waiting[subject][-1]
        if not isinstance(subject, Function):
            return [subject], self._shift_to(edit.value, setup), now
        changes = {subject: self._allowed(subject, edit.value, setup)}
        if subject in ALARMS:
            return [subject], changes, now
        pair = next(each for each in PAIRS if subject in each)
        partner = pair[1 - pair.index(subject)]
        other, last = self._latest.get(partner), edit.time
        paired = False
        if other and abs(other.time - edit.time) <= PARTNER_TIME:
            with suppress(InvalidValueError):  # a partner that will be refused does not count
                digits = self._allowed(partner, other.value, setup)
                paired = partner in self._waiting or digits == setup[partner]
                if partner in self._waiting:
                    changes[partner], last = digits, max(last, other.time)
        subjects = list(changes)
        if direction(pair, setup) in (0, direction(pair, {**setup, **changes})):
            return subjects, changes, now
        # The relay would be reversed. Even a pair waits, as one edit may be from an earlier scene.
        ready_at = last + PARTNER_TIME
        if now >= ready_at and not paired:
            changes[partner] = self._moved_partner(subject, partner, changes[subject], setup)
        return subjects, changes, ready_at

    def _allowed(self, function: Function, value: float, setup: Setup) -> int:
        digits = checked_digits(self._channel, function, value, setup)
        check_rules(self._channel, setup, {**setup, function: digits})
        return digits

    def _moved_partner(self, point: Function, partner: Function, digits: int, setup: Setup) -> int:
        """Move the relay's other point along, so that the relay keeps its direction."""
        band, (low, high) = setup[partner] - setup[point], (setup[each] for each in ALARMS)
        moved = max(low, min(high, digits + band))
        if (moved - digits) * band > 0:
            return moved
        key, alarm = self.key(point), ALARMS[band > 0]
        raise InvalidValueError(
            f"{key} ({scaled(digits, setup[Function.DECIMALS])}) leaves no room for "
            f"{self.key(partner)} within {self.key(alarm)} ({physical(alarm, setup)}); "
            "to turn the relay round, set both points",
            field=key,
        )

    def _shift_to(self, value: float, setup: Setup) -> _Changes:
        decimals, key = setup[Function.DECIMALS], self.key(TARGET)
        present = target_of(self._pairs, setup)
        allowed = target_range(self._pairs, setup)
        assert present is not None
        assert allowed
        wanted, (lowest, highest) = nearest_digits(value, decimals), allowed
        if wanted == present or lowest <= wanted <= highest:
            shift = wanted - present
            return {each: setup[each] + shift for pair in self._pairs for each in pair}
        alarms = " and ".join(f"{self.key(each)} ({physical(each, setup)})" for each in ALARMS)
        if lowest > highest:
            raise InvalidValueError(f"{key}: the points do not fit between {alarms}", field=key)
        raise InvalidValueError(
            f"{key} must be from {scaled(lowest, decimals):g} to {scaled(highest, decimals):g}, "
            f"not {value:g}, so that the points stay within {alarms}",
            field=key,
        )

    def _drop_redundant_target(self, setup: Setup) -> None:
        """Drop a target that came with all its points. Amid them, it would shift some twice."""
        points = [each for pair in self._pairs for each in pair]
        scene: list[Subject] = [*points, TARGET]
        if any(each not in self._latest for each in scene) or not self._waiting.keys() & scene:
            return
        times = [self._latest[each].time for each in scene]
        *digits, middle = (
            nearest_digits(self._latest[each].value, setup[Function.DECIMALS]) for each in scene
        )
        agree = middle == target_of(self._pairs, dict(zip(points, digits, strict=True)))
        if agree and max(times) - min(times) <= PARTNER_TIME:
            self._waiting.pop(TARGET, None)
            del self._latest[TARGET]
            for each in points:
                self._waiting.setdefault(each, deque([self._latest[each]], _FALLBACKS))
