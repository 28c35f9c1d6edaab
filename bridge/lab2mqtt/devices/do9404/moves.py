"""Moves all the points of a channel's enabled relays to a new target or spread. No I/O."""

from collections.abc import Sequence

from lab2mqtt.errors import InvalidValueError

from .labels import SPREAD_LABEL, TARGET_LABEL, ChannelLabels
from .protocol import Function
from .relays import spread_of, target_of, target_range
from .setup import ALARMS, Pair, Setup, nearest_digits, scaled


def points_for_target(
    value: float, pairs: Sequence[Pair], setup: Setup, labels: ChannelLabels
) -> dict[Function, int]:
    """Shift every point by the same amount."""
    present, allowed = target_of(pairs, setup), target_range(pairs, setup)
    assert present is not None
    assert allowed
    wanted = nearest_digits(value, setup[Function.DECIMALS])
    if wanted == present or allowed[0] <= wanted <= allowed[1]:
        return {each: setup[each] + wanted - present for pair in pairs for each in pair}
    reason = _beyond_alarms(ALARMS[wanted > allowed[1]], allowed, setup, labels)
    raise _refusal(TARGET_LABEL, "target", value, reason, labels)


def points_for_spread(
    value: float, pairs: Sequence[Pair], setup: Setup, labels: ChannelLabels
) -> dict[Function, int]:
    """Scale the points about the target. Points that differ stay apart, and in their order."""
    target, decimals = target_of(pairs, setup), setup[Function.DECIMALS]
    assert target is not None
    wanted, points = nearest_digits(value, decimals), [each for pair in pairs for each in pair]
    if wanted == spread_of(pairs, setup):
        return {}
    levels = sorted({setup[each] for each in points})
    low, high = (setup[each] for each in ALARMS)
    # The target is rounded down, so the odd digit of a spread lies above it.
    room_below, room_above = 2 * (target - low) + 1, 2 * (high - target)
    least, most = len(levels) - 1, min(room_below, room_above)
    if not least:
        reason = "every relay switches on and off at the same value. Set those points first."
    elif wanted < least:
        amount = labels.amount(scaled(least, decimals))
        reason = f"it takes at least {amount} to keep the relays' points apart."
    elif wanted > most:
        reason = _beyond_alarms(ALARMS[room_above < room_below], (least, most), setup, labels)
    else:
        moved = dict(zip(levels, _rescaled(levels, target - wanted // 2, wanted), strict=True))
        return {each: moved[setup[each]] for each in points}
    raise _refusal(SPREAD_LABEL, "spread", value, reason, labels)


def _rescaled(levels: Sequence[int], start: int, spread: int) -> list[int]:
    """Map rising values onto a range in proportion, and keep at least a digit between them."""
    moved: list[int] = []
    for index, level in enumerate(levels):
        exact = start + round((level - levels[0]) * spread / (levels[-1] - levels[0]))
        highest = start + spread - (len(levels) - 1 - index)
        moved.append(min(max(exact, moved[-1] + 1 if moved else start), highest))
    return moved


def _beyond_alarms(
    alarm: Function, allowed: tuple[int, int], setup: Setup, labels: ChannelLabels
) -> str:
    reason = f"a relay would switch beyond {labels.of(alarm)}, {labels.value(alarm, setup)}."
    if allowed[0] > allowed[1]:
        return f"{reason} Move that alarm first."
    lowest, highest = (scaled(each, setup[Function.DECIMALS]) for each in allowed)
    return f"{reason} Choose {lowest:g} to {labels.amount(highest)}, or move that alarm first."


def _refusal(
    title: str, stem: str, value: float, reason: str, labels: ChannelLabels
) -> InvalidValueError:
    message = f"{labels.titled(title)} cannot be {labels.amount(value)}: {reason}"
    return InvalidValueError(message, field=f"{stem}_{labels.number}")
