"""Turns the edits of one channel's entities into a set-up. No I/O."""

import math
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from lab2mqtt.errors import InvalidValueError

from .labels import SPREAD_LABEL, TARGET_LABEL, ChannelLabels
from .moves import points_for_spread, points_for_target
from .protocol import Function
from .relays import direction
from .scene import SPREAD, TARGET, Edit, SceneMatcher, Subject
from .setup import ALARMS, PAIRS, POINTS, Pair, Setup, key_of
from .validation import check_rules, checked_digits

PARTNER_TIME = 2.0
"""A relay's two points are one change if they are edited within this time."""
REFUSAL_DELAY = 0.5
"""An edit that breaks a rule waits this long for one that makes room."""
_FALLBACKS = 64
"""This many values of a dragged slider are kept, in case the later ones are refused."""

_MOVES = {TARGET: points_for_target, SPREAD: points_for_spread}
_Changes = dict[Function, int]


class Decision(NamedTuple):
    """The set-up to write, the keys of the edits that it holds, and the errors of those refused."""

    setup: Setup
    taken: set[str]
    refused: dict[str, InvalidValueError]


class PendingEdits:
    """Holds the edits of one channel's points, alarms, target and spread until each counts.

    A scene sends its values one by one, in any order. So an edit that would break a rule or reverse
    a relay waits a moment for the others. `pairs` are the points that follow the target.
    """

    def __init__(
        self, labels: ChannelLabels, pairs: Sequence[Pair], *, whole_targets: bool = False
    ) -> None:
        self.due = math.inf
        """When to decide again about the edits that the last decision left waiting."""
        self._labels, self._pairs = labels, pairs
        self._scenes = SceneMatcher(pairs, whole_targets=whole_targets)
        self._waiting: dict[Subject, deque[Edit]] = {}
        self._latest: dict[Subject, Edit] = {}
        self._may_turn_until: dict[Pair, float] = {}
        """For a relay that had no direction before a scene, the time of that scene's last point."""

    def __bool__(self) -> bool:
        return bool(self._waiting)

    def key(self, subject: Subject) -> str:
        if isinstance(subject, Function):
            return key_of(self._labels.number, subject)
        return f"{subject}_{self._labels.number}"

    def label(self, subject: Subject) -> str:
        if isinstance(subject, Function):
            return self._labels.of(subject)
        return self._labels.titled(TARGET_LABEL if subject == TARGET else SPREAD_LABEL)

    def put(self, subject: Subject, value: float, now: float) -> None:
        edits = self._waiting.pop(subject, None) or deque(maxlen=_FALLBACKS)
        edits.append(Edit(value, now))
        self._waiting[subject], self._latest[subject] = edits, edits[-1]
        self._scenes.on_edit(subject, edits[-1])

    def drop(self) -> list[str]:
        """Forget every edit, and return the keys of those that were waiting."""
        keys = [self.key(each) for each in self._waiting]
        self._waiting, self._latest, self.due = {}, {}, math.inf
        self._scenes.clear()
        return keys

    def decide(self, current: Setup, now: float) -> Decision:
        """Take or refuse every edit that need not wait. If `now` is infinite, none waits."""
        decision = Decision(current, set(), {})
        self._settle_scene(current)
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
                if not (edit := self._waiting.pop(each)[-1]).is_implied:
                    self._latest[each] = edit
                    so_far.taken.add(self.key(each))
            if not isinstance(subject, Function):
                self._scenes.on_move(subject, setup)
            return so_far._replace(setup={**setup, **changes})
        # Nothing is refused while a point is held, since its move may make the room.
        self.due = min(held_until or [each[0] for each in invalid], default=math.inf)
        if not invalid or now < self.due:
            return None
        _, subject, refusal = min(invalid, key=lambda each: each[0])
        so_far.refused.setdefault(self.key(subject), refusal)
        self._latest.pop(subject, None)
        self._scenes.forget(subject)
        self._waiting[subject].pop()
        if not self._waiting[subject]:
            del self._waiting[subject]
        return so_far

    def _subjects_in_order(self) -> list[Subject]:
        """A target or a spread moves the points, so it waits behind an earlier edit of one."""
        subjects: list[Subject] = []
        for subject in self._waiting:
            if isinstance(subject, Function) or not set(POINTS).intersection(subjects):
                subjects.append(subject)
        return subjects

    def _plan(
        self, subject: Subject, setup: Setup, now: float
    ) -> tuple[Sequence[Subject], _Changes, float]:
        """Return the edits that go together with this one, what they change, and from when."""
        edit = self._waiting[subject][-1]
        if not isinstance(subject, Function):
            return [subject], _MOVES[subject](edit.value, self._pairs, setup, self._labels), now
        changes = {subject: self._allowed(subject, edit.value, setup)}
        if subject in ALARMS:
            return [subject], changes, now
        pair = next(each for each in PAIRS if subject in each)
        partner = pair[1 - pair.index(subject)]
        if edit.time <= self._may_turn_until.get(pair, -math.inf):
            return [subject], changes, now
        other, last = self._latest.get(partner), edit.time
        paired = False
        if other and not edit.is_implied and abs(other.time - edit.time) <= PARTNER_TIME:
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
        digits = checked_digits(self._labels, function, value, setup)
        check_rules(self._labels, setup, {**setup, function: digits})
        return digits

    def _moved_partner(self, point: Function, partner: Function, digits: int, setup: Setup) -> int:
        """Move the relay's other point along, so that the relay keeps its direction."""
        band, (low, high) = setup[partner] - setup[point], (setup[each] for each in ALARMS)
        moved = max(low, min(high, digits + band))
        if (moved - digits) * band > 0:
            return moved
        alarm, (_, way) = ALARMS[band > 0], self._labels.switching(partner)
        denial = self._labels.denial(point, self._labels.value(point, {**setup, point: digits}))
        raise InvalidValueError(
            f"{denial}: it would have no room to switch {way}, since "
            f"{self._labels.statement(alarm, setup)}. Move that alarm first, or set both points "
            "together to reverse the relay.",
            field=self.key(point),
        )

    def _settle_scene(self, setup: Setup) -> None:
        """Let a scene's points stand for its target and its spread."""
        if scene := self._scenes.take_scene(setup):
            for move in scene.moves:
                self._waiting.pop(move, None)
            last = max(each.time for each in scene.points.values())
            self._may_turn_until = dict.fromkeys(scene.undirected, last)
            for point, edit in scene.points.items():
                self._waiting.setdefault(point, deque([edit], _FALLBACKS))
