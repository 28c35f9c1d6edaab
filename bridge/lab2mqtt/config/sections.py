"""Checks a section against its declaration, and carries on after a fault."""

from collections.abc import Mapping
from typing import Any

import voluptuous as vol

from lab2mqtt.fields import REQUIRED, Choice, Field, Section, name_hint, nearest

from .problems import Keys, Report, is_near_password, may_quote

ANY_KEYS = Section({})


def entries(
    given: object, keys: Keys, report: Report, section: Section = ANY_KEYS
) -> dict[str, Any]:
    """Return a section's values under their keys' proper spelling. An empty section has none."""
    mapping = {} if given is None else section.parse(given)
    if mapping is None:
        report.refuse(keys, f"must be {section.describe()}")
    found = {}
    for written, value in (mapping or {}).items():
        name = section.spelling(str(written))
        report.respell((*keys, str(written)), (*keys, name))
        if name in found:
            report.add((*keys, name), "is given twice")
        found[name] = value
    return found


def read_section(section: Section, given: object, keys: Keys, report: Report) -> dict[str, Any]:
    """Return the values in their proper types. An empty or refused key takes its default."""
    written = entries(given, keys, report, section)
    for name in written:
        if name not in section.keys:
            # What follows a comma in `{password: a,b}` becomes a key with no value.
            hide = is_near_password(keys) and written[name] is None
            report.refuse((*keys, name), f"unknown key; {name_hint(name, section.keys)}", hide=hide)
    valid = _valid_values(section, written, keys, report)
    values: dict[str, Any] = {}
    for name, parameter in section.keys.items():
        if isinstance(parameter.field, Section):
            if parameter.field.optional and written.get(name) in (None, "", {}):
                continue
            values[name] = read_section(parameter.field, written.get(name), (*keys, name), report)
        elif name in valid:
            values[name] = valid[name]
        elif parameter.default is REQUIRED:
            report.refuse((*keys, name), f"is missing; it must be {parameter.field.describe()}")
        elif parameter.default is not None:
            values[name] = parameter.default
    if section.finish:
        try:
            section.finish(values)
        except vol.Invalid as error:
            report.refuse((*keys, *map(str, error.path)), error.msg)
    return values


def _valid_values(
    section: Section, written: Mapping[str, object], keys: Keys, report: Report
) -> dict[str, Any]:
    valid = {}
    for name, parameter in section.keys.items():
        field, value = parameter.field, written.get(name)
        if isinstance(field, Section) or value in (None, ""):
            continue
        try:
            valid[name] = vol.Schema(field)(value)
        except vol.Invalid as error:
            quotable = may_quote((*keys, name), value)
            message = error.msg if quotable else f"must be {field.describe()}"
            report.refuse((*keys, name), message + _suggestion(field, value))
    return valid


def _suggestion(field: Field, value: object) -> str:
    if isinstance(field, Choice) and isinstance(value, str):
        words = [each for each in field.options if isinstance(each, str)]
        if close := nearest(value, words):
            return f"; did you mean {close}?"
    return ""
