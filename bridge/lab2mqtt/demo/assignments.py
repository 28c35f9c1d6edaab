"""Faults and simulator options, given as NAME=VALUE on the command line."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from lab2mqtt.simulation.faults import Faults
from lab2mqtt.standard_lab import StandardLab

TRUTHS = {"true": True, "false": False}
HIGHEST_NUMBER = 10_000


def read_faults(assignments: Iterable[str]) -> Faults:
    """Read each FAULT=VALUE. Raises ValueError, naming what is allowed."""
    faults = Faults()
    for assignment in assignments:
        name, text = _split(assignment, vars(faults))
        faults = replace(faults, **{name: _convert(name, text, getattr(faults, name))})
    return faults


def apply_options(lab: StandardLab, assignments: Iterable[str]) -> None:
    """Apply each DEVICE.OPTION=VALUE. Raises ValueError, naming what is allowed."""
    for assignment in assignments:
        device, _, rest = assignment.partition(".")
        if device not in lab.instruments:
            raise ValueError(f"{assignment!r} must start with one of {', '.join(lab.instruments)}")
        options = lab.instruments[device].options
        name, text = _split(rest, vars(options))
        setattr(options, name, _convert(name, text, getattr(options, name)))


def describe_options(lab: StandardLab) -> Iterator[str]:
    for device, instrument in lab.instruments.items():
        for name, value in vars(instrument.options).items():
            others = [_spell(each) for each in instrument.options.choices(name) if each != value]
            alternatives = f"  (or {', '.join(others)})" if others else ""
            yield f"--option {device}.{name}={_spell(value)}{alternatives}"
    for name, value in vars(Faults()).items():
        yield f"--fault {name}={'HEX' if isinstance(value, bytes) else _spell(value)}"


def _split(assignment: str, known: Iterable[str]) -> tuple[str, str]:
    """A bare name means NAME=true."""
    name, equals, text = assignment.partition("=")
    if name not in known:
        raise ValueError(f"{name!r} is not one of {', '.join(known)}")
    return name, text if equals else "true"


def _convert(name: str, text: str, default: object) -> Any:
    if isinstance(default, str):
        return text
    if isinstance(default, bool):
        if text not in TRUTHS:
            raise ValueError(f"{name} must be true or false, not {text!r}")
        return TRUTHS[text]
    if isinstance(default, bytes):
        return _hexadecimal(name, text)
    return _number(name, text, whole=isinstance(default, int))


def _hexadecimal(name: str, text: str) -> bytes:
    try:
        data = bytes.fromhex(text)
    except ValueError:
        data = b""
    if not data:
        raise ValueError(f"{name} must be bytes in hexadecimal, such as 00ff, not {text!r}")
    return data


def _number(name: str, text: str, *, whole: bool) -> float:
    highest = 1 if name.endswith("_chance") else HIGHEST_NUMBER
    try:
        number = int(text) if whole else float(text)
    except ValueError:
        number = math.nan
    if not 0 <= number <= highest:
        kind = "a whole number" if whole else "a number"
        raise ValueError(f"{name} must be {kind} from 0 to {highest}, not {text!r}")
    return number


def _spell(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value).lower()
