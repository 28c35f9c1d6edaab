"""One device's keys, from the file or from a request."""

import re
import unicodedata
from collections.abc import Container, Iterable, Mapping
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import voluptuous as vol

from lab2mqtt.devices.profile import DeviceOptions, Profile
from lab2mqtt.devices.registry import PROFILES, load_failure
from lab2mqtt.errors import quoted
from lab2mqtt.fields import Choice, Number, Parameter, Section, Text, whole_number
from lab2mqtt.mqtt.topics import BRIDGE

from .problems import Keys, Report, may_hold_secret
from .sections import entries, read_section
from .values import ID, Anything, PortName

_UNCHECKED = Parameter(Anything(), None)
_LONGEST_ID = 60
"""Leaves room for a number."""


def validate_device(device_id: str, keys: Mapping[str, object], /) -> DeviceOptions:
    """Check a device that is not from the file. A fault of the id has the key `device`."""
    report = Report()
    check_id(device_id, ("device",), report)
    if failure := load_failure(keys.get("type")):
        report.refuse(("type",), failure.message)
    device = read_device(device_id, keys, (), None, report)
    report.raise_problems()
    assert device is not None
    return device


def check_among(
    device: DeviceOptions, devices: Mapping[str, DeviceOptions], keys: Keys, report: Report
) -> None:
    """Check the keys that name other devices."""
    if check := PROFILES[device.type].check_among:
        try:
            check(device, devices)
        except vol.Invalid as error:
            report.refuse((*keys, *map(str, error.path)), error.msg)


def check_id(device_id: str, keys: Keys, report: Report) -> None:
    if device_id == BRIDGE:
        report.add(keys, f"the id {BRIDGE} is reserved for the bridge itself")
    elif not isinstance(device_id, str) or ID.parse(device_id) != device_id:
        proposal = re.sub(r"[^a-z0-9]+", "_", str(device_id).lower()).strip("_")
        usable = ID.parse(proposal) and proposal != BRIDGE
        hint = f"; try {proposal}" if usable and not may_hold_secret(str(device_id)) else ""
        report.add(keys, f"an id must be {ID.describe()}{hint}")


def common_keys(base: Path | None) -> dict[str, Parameter]:
    return {
        "type": Parameter(Choice(tuple(PROFILES))),
        "port": Parameter(PortName(base)),
        "name": Parameter(Text(), None),
        "area": Parameter(Text(), None),
        "poll_interval": Parameter(Number(0, 3600, "s"), None),
        "report_interval": Parameter(Number(0, 86400, "s"), 5),
        "repeat_interval": Parameter(Number(0, 86400, "s"), 0),
    }


def own_keys(profile: Profile) -> dict[str, Parameter]:
    if profile.addresses is None:
        return dict(profile.extra.keys)
    address = Parameter(whole_number(profile.addresses), profile.addresses[0])
    return {"address": address, **profile.extra.keys}


def read_device(
    device_id: str, given: object, keys: Keys, base: Path | None, report: Report
) -> DeviceOptions | None:
    """The device, if its place on a line is known: that can be checked despite other faults.

    A device whose driver failed to load gets only the keys that every device has.
    """
    written = entries(given, keys, report)
    if report.has_refused(keys):
        return None
    common = common_keys(base)
    if load_failure(written.get("type")):
        known = {name: value for name, value in written.items() if name in common}
        values = read_section(Section(common | {"type": _UNCHECKED}), known, keys, report)
        if "port" not in values:
            return None
        return _options(device_id, values, Profile.poll_interval, ())
    type_specific = {name: _UNCHECKED for each in PROFILES.values() for name in own_keys(each)}
    profile = PROFILES.get(common["type"].field.parse(written.get("type")))
    if profile is None:
        read_section(Section(common | type_specific), written, keys, report)
        return None
    # An empty key says nothing, even if it is another type's.
    written = {k: v for k, v in written.items() if v is not None or k not in type_specific}
    _refuse_keys_of_other_types(written, profile, keys, report)
    section = replace(profile.extra, keys=common | own_keys(profile))
    values = read_section(section, written, keys, report)
    if any(report.has_refused((*keys, name)) for name in ("port", "address")):
        return None
    options = _options(device_id, values, profile.poll_interval, profile.extra.keys)
    return replace(options, temperatures=profile.temperatures and profile.temperatures(options))


def _options(
    device_id: str, values: Mapping[str, Any], poll_interval: float, extra_keys: Iterable[str]
) -> DeviceOptions:
    return DeviceOptions(
        id=device_id,
        type=values["type"],
        port=values["port"],
        address=values.get("address"),
        name=values.get("name") or _name_from(device_id),
        area=values.get("area"),
        poll_interval=values.get("poll_interval", poll_interval),
        report_interval=values["report_interval"],
        extra={name: values[name] for name in extra_keys if name in values},
        repeat_interval=values["repeat_interval"],
    )


def with_driver(devices: Mapping[str, DeviceOptions]) -> dict[str, DeviceOptions]:
    """Return the devices that can run. The file may have others, whose driver failed to load."""
    return {name: each for name, each in devices.items() if each.type in PROFILES}


def missing_driver_warnings(devices: Mapping[str, DeviceOptions]) -> list[str]:
    """Name each device whose driver failed to load, with the cause."""
    return [
        f"the device {quoted(name)} is left out: {failure.message}"
        for name, each in devices.items()
        if (failure := load_failure(each.type))
    ]


def _refuse_keys_of_other_types(
    names: Iterable[str], profile: Profile, keys: Keys, report: Report
) -> None:
    for name in names:
        owners = [each.name for each in PROFILES.values() if name in own_keys(each)]
        if owners and profile.name not in owners:
            message = f"is a key of {' and '.join(owners)}, not of {profile.name}"
            report.refuse((*keys, name), message)


def _name_from(device_id: str) -> str:
    return str(device_id).replace("_", " ").strip().capitalize() or device_id


def id_from(name: str) -> str:
    """Empty for a name with no Latin letter or digit."""
    letters = unicodedata.normalize("NFKD", name.casefold())
    bare = "".join(each for each in letters if not unicodedata.combining(each))
    return re.sub(r"[^a-z0-9]+", "_", bare)[:_LONGEST_ID].strip("_")


def unused_id(wanted: str, taken: Container[str]) -> str:
    candidates = (wanted if number == 1 else f"{wanted}_{number}" for number in count(1))
    return next(each for each in candidates if each not in taken and each != BRIDGE)
