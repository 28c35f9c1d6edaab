"""Notices when a target or a spread only repeats what the points of the same scene say. No I/O."""

from collections.abc import Sequence
from typing import Final, Literal, NamedTuple

from .protocol import Function
from .relays import direction, spread_of, target_of
from .setup import Pair, Setup, nearest_digits, scaled

SCENE_TIME = 2.0
"""Edits that come within this time may belong to one scene."""

TARGET: Final = "target"
SPREAD: Final = "spread"
Move = Literal["target", "spread"]
"""An edit that moves all the points."""
Subject = Function | Move


class Edit(NamedTuple):
    """A value for an entity, and when it came."""

    value: float
    time: float
    is_implied: bool = False
    """Nobody sent it: it puts back a point that a scene left as it was."""


class Scene(NamedTuple):
    """The moves that are to be left out, and the edits of points that take their place."""

    moves: list[Move]
    points: dict[Function, Edit]
    undirected: list[Pair]
    """The relays whose points were equal before it, and so have no direction to keep."""


class SceneMatcher:
    """Keeps a channel's latest edits, and finds the scene among them.

    Home Assistant sends a scene's values in any order, and only those that differ from the present
    ones. A target or a spread would move the points that came before it, and those that were left
    out. So a move does not count if the points that were sent, with the others as they were, have
    just that target or spread. With `whole_targets`, a target may come rounded to a whole number,
    as a humidifier sends it.
    """

    def __init__(self, pairs: Sequence[Pair], *, whole_targets: bool) -> None:
        self._pairs, self._whole_targets = pairs, whole_targets
        self._points: dict[Function, Edit] = {}
        self._moves: dict[Move, Edit] = {}
        self._before: dict[Move, Setup] = {}
        """The set-up before each move that has been made, in the order of making."""

    def on_edit(self, subject: Subject, edit: Edit) -> None:
        if isinstance(subject, Function):
            if any(subject in pair for pair in self._pairs):
                self._points[subject] = edit
            return
        earlier = self._moves.pop(subject, None)
        if earlier and not self._is_repeat(subject, earlier, edit):
            self._before.pop(subject, None)
            self._points = self._points_since(earlier.time)
        self._moves[subject] = edit

    def on_move(self, move: Move, before: Setup) -> None:
        self._before.setdefault(move, before)

    def forget(self, *subjects: Subject) -> None:
        for subject in subjects:
            if isinstance(subject, Function):
                self._points.pop(subject, None)
            else:
                self._moves.pop(subject, None)
                self._before.pop(subject, None)

    def clear(self) -> None:
        self._points, self._moves, self._before = {}, {}, {}

    def take_scene(self, current: Setup) -> Scene | None:
        times = [each.time for each in (*self._points.values(), *self._moves.values())]
        since = max(times, default=0) - SCENE_TIME
        self.forget(*(move for move, edit in self._moves.items() if edit.time < since))
        moves = list(self._moves)
        while moves:
            if scene := self._match(moves, self._points_since(since), current):
                self._undo(moves)
                return scene
            since = self._moves[moves.pop(0)].time  # it may have come before the scene
        return None

    def _undo(self, moves: list[Move]) -> None:
        """Forget these moves. One that was made after them now starts from where they did."""
        first = next(iter(self._before), None)
        if first in moves:
            self._before = dict.fromkeys(self._before, self._before[first])
        self.forget(*moves)

    def _match(self, moves: list[Move], sent: dict[Function, Edit], current: Setup) -> Scene | None:
        decimals = current[Function.DECIMALS]
        before = next((setup for move, setup in self._before.items() if move in moves), current)
        wanted = {**before, **{key: nearest_digits(e.value, decimals) for key, e in sent.items()}}
        if not sent or not all(self._agrees(move, wanted) for move in moves):
            return None
        for pair in self._pairs:
            is_turned = direction(pair, before) not in (0, direction(pair, wanted))
            if is_turned and not all(each in sent for each in pair):
                return None
        time = max(each.time for each in sent.values())
        moved = (each for pair in self._pairs for each in pair if wanted[each] != current[each])
        implied = {each: Edit(scaled(wanted[each], decimals), time, True) for each in moved}
        undirected = [pair for pair in self._pairs if not direction(pair, before)]
        return Scene(moves, implied | sent, undirected)

    def _agrees(self, move: Move, setup: Setup) -> bool:
        value, decimals = self._moves[move].value, setup[Function.DECIMALS]
        digits = (target_of if move == TARGET else spread_of)(self._pairs, setup)
        assert digits is not None
        is_rounded = self._may_be_rounded(move) and value == round(scaled(digits, decimals))
        return is_rounded or nearest_digits(value, decimals) == digits

    def _is_repeat(self, move: Move, earlier: Edit, edit: Edit) -> bool:
        """A scene sends its target twice if it holds the thermostat or the humidifier too."""
        first, second = earlier.value, edit.value
        is_rounded = self._may_be_rounded(move) and (
            round(first) == second or round(second) == first
        )
        return edit.time - earlier.time <= SCENE_TIME and (first == second or is_rounded)

    def _may_be_rounded(self, move: Move) -> bool:
        return move == TARGET and self._whole_targets

    def _points_since(self, time: float) -> dict[Function, Edit]:
        return {key: edit for key, edit in self._points.items() if edit.time >= time}
