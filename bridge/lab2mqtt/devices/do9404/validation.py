"""Checks wanted values against the instrument's rules, and says why one is refused. No I/O."""

from decimal import Decimal

from lab2mqtt.devices.driver import Settings
from lab2mqtt.errors import InvalidValueError

from .labels import ChannelLabels
from .protocol import DISPLAY_RANGE, Function
from .setup import (
    ALARMS,
    INPUTS,
    POINTS,
    REGULATING,
    SIGNAL_KINDS,
    SIGNALS,
    Setup,
    Violation,
    as_settings,
    decimals_of,
    key_of,
    nearest_digits,
    scaled,
    violations,
)


def wanted_setup(labels: ChannelLabels, current: Setup, wanted: Settings) -> dict[Function, int]:
    """Apply the wanted settings. The others keep their physical value even if the point moves."""
    known = as_settings({labels.number: current})
    values, setup = known | wanted, dict(current)
    keys = {each: key_of(labels.number, each) for each in Function}
    asked = [each for each, key in keys.items() if values.get(key) != known.get(key)]
    if not asked:
        return setup
    for function in Function if min(asked) < Function.FIRST_CLOSE else REGULATING:
        key = keys[function]
        needed = f"“{labels.of(function)}” is needed too, as the setting {key}, since"
        if key not in values:
            raise InvalidValueError(f"{needed} it cannot be read.", field=key)
        if function in SIGNALS and Function.INPUT in asked and key not in wanted:
            raise InvalidValueError(f"{needed} the input changes.", field=key)
        if function is Function.INPUT:
            setup[function] = INPUTS.index(values[key])
        else:
            setup[function] = _digits(labels, function, values[key], setup)
    check_rules(labels, current, setup)
    return setup


def check_rules(labels: ChannelLabels, current: Setup, wanted: Setup) -> None:
    """Refuse a set-up that breaks a rule, unless none of that rule's parameters changes."""
    changed = {each for each in wanted if wanted[each] != current.get(each)}
    for violation in violations(wanted):
        if offending := [each for each in violation.functions if each in changed]:
            message = _explain(violation, offending[0], labels, wanted)
            raise InvalidValueError(message, field=key_of(labels.number, offending[0]))


def checked_digits(labels: ChannelLabels, function: Function, value: float, setup: Setup) -> int:
    """Round a point or an alarm to whole digits, and refuse it if the display cannot show it."""
    decimals = setup[Function.DECIMALS]
    return _digits(labels, function, scaled(nearest_digits(value, decimals), decimals), setup)


def _digits(labels: ChannelLabels, function: Function, value: float, setup: Setup) -> int:
    decimals, allowed, unit = decimals_of(function, setup), DISPLAY_RANGE, labels.unit
    if function in SIGNALS:
        signal = SIGNAL_KINDS[setup[Function.INPUT]]
        allowed, unit = range(signal.highest + 1), signal.unit
    exact: float = value * 10**decimals
    if abs(exact - round(exact)) > 1e-6 or round(exact) not in allowed:
        lowest, highest = scaled(allowed[0], decimals), scaled(allowed[-1], decimals)
        suffix = f" {unit}" if unit else ""
        raise InvalidValueError(
            f"{labels.denial(function, f'{value:g}{suffix}')}. The instrument takes {lowest:g} to "
            f"{highest:g}{suffix}, in steps of {Decimal(1).scaleb(-decimals)}.",
            field=key_of(labels.number, function),
        )
    return round(exact)


def _explain(violation: Violation, offender: Function, labels: ChannelLabels, setup: Setup) -> str:
    denial = labels.denial(offender, labels.value(offender, setup))
    if violation.rule == "E1":
        finest = SIGNAL_KINDS[setup[Function.INPUT]].finest
        return (
            f"{denial}: one digit of the display would stand for less than {finest}. "
            "Use fewer decimal places, a shorter scale or a wider range of the signal."
        )
    other = next(each for each in violation.functions if each is not offender)
    if violation.rule == "flat":
        return f"{denial}: the start and the end of the scale must differ."
    if violation.rule == "E2":
        signal = SIGNAL_KINDS[setup[Function.INPUT]]
        most = f"{scaled(signal.highest, signal.decimals):g} {signal.unit}"
        return f"{denial} while {labels.statement(other, setup)}. That input takes up to {most}."
    if offender in ALARMS and other in POINTS:  # the outermost point is the one to move
        other = (max if offender is Function.ALARM_HIGH else min)(POINTS, key=setup.__getitem__)
    advice = "Lower" if offender is Function.ALARM_HIGH or other is Function.ALARM_LOW else "Raise"
    return f"{denial} while {labels.statement(other, setup)}. {advice} that first."
