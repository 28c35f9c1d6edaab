"""Imports and checks the drivers that other packages name in an entry point group."""

import inspect
import logging
import re
import sys
from collections.abc import Collection, Iterator, Sequence
from contextlib import redirect_stdout
from dataclasses import dataclass, fields
from importlib.metadata import EntryPoint, distributions
from typing import Any

from lab2mqtt.entities import Setting
from lab2mqtt.errors import quoted
from lab2mqtt.fields import Parameter, Section

from .driver import Driver
from .profile import DeviceOptions, Profile

GROUP = "lab2mqtt.drivers"
_TYPE_NAME = re.compile(r"(?!bridge$)[a-z0-9_]{1,50}")
"""A scan makes a device's id from it."""
_RESERVED_KEYS = {each.name for each in fields(DeviceOptions)} | {"device", "baud_rate"}
"""The keys of every device, and the arguments of `add_device`."""
_LONGEST_CAUSE = 300
_LOG = logging.getLogger(__name__)


@dataclass(frozen=True)
class LoadFailure:
    """Says why an entry point of an installed package gives the bridge no device type."""

    message: str
    type_names: tuple[str, ...] = ()
    """The values of `type` that are taken to mean this entry."""


@dataclass(frozen=True)
class _Entry:
    package: str
    point: EntryPoint

    def failure(self, cause: str, target: object = None) -> LoadFailure:
        """A module that cannot be imported has no profile, so other names stand in for its type."""
        names = [self.point.name, self.point.value.rpartition(":")[2]]
        if isinstance(profile := getattr(target, "profile", None), Profile):
            names.append(str(profile.name))
        subject = f"the driver {self.point.name} of the package {self.package}"
        return LoadFailure(f"{subject} is not loaded: {cause}", tuple(names))


def find_drivers(built_in: Collection[str]) -> tuple[list[type[Driver]], list[LoadFailure]]:
    """Return the usable drivers, and a failure for each other entry.

    A built-in type keeps its name. Of two entries for one type, the one that is named after the
    type gets it, and else the one whose package comes first in the alphabet.
    """
    entries, failures = _list_entries()
    loaded = []
    for entry in entries:
        if isinstance(result := _load(entry), LoadFailure):
            failures.append(result)
        else:
            loaded.append((entry, result))
    loaded.sort(key=lambda pair: pair[0].point.name != pair[1].profile.name)
    owners, drivers = dict.fromkeys(built_in, "lab2mqtt itself"), []
    for entry, driver in loaded:
        if (name := driver.profile.name) not in owners:
            owners[name] = f"the package {entry.package}"
            drivers.append(driver)
        elif driver not in drivers:
            failures.append(entry.failure(f"the type {name} is already in {owners[name]}"))
    return drivers, failures


def _list_entries() -> tuple[list[_Entry], list[LoadFailure]]:
    """Read package by package: with `entry_points()`, one damaged package would hide them all."""
    packages: dict[str, Collection[EntryPoint]] = {}
    failures = []
    for package in distributions():
        try:
            if points := package.entry_points.select(group=GROUP):
                # Of two installed copies, Python imports the first.
                packages.setdefault(re.sub(r"[-_.]+", "-", package.name).lower(), points)
        except Exception as error:
            where = package.locate_file("")
            message = (
                f"a package in {where} has metadata that cannot be read: {describe_error(error)}"
            )
            failures.append(LoadFailure(message))
    entries = [_Entry(name, point) for name, points in packages.items() for point in points]
    return sorted(entries, key=lambda each: (each.package, each.point.name)), failures


def _load(entry: _Entry) -> type[Driver] | LoadFailure:
    try:
        with redirect_stdout(sys.stderr):  # a stray print would spoil the output of `scan`
            target: type[Driver] = entry.point.load()
        fault = next(_class_faults(target, entry.point.value), None)
        return entry.failure(fault, target) if fault else target
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # a module may even call sys.exit()
        _LOG.debug("Loading the driver %s failed", entry.point.value, exc_info=True)
        return entry.failure(describe_error(error))


def describe_error(error: BaseException) -> str:
    """Put an exception from another package's code on one short line."""
    text = " ".join(str(error).split())[:_LONGEST_CAUSE]
    return f"{type(error).__name__}: {text}" if text else type(error).__name__


def _class_faults(target: Any, name: str) -> Iterator[str]:
    if not (inspect.isclass(target) and issubclass(target, Driver)):
        yield f"{name} is not a subclass of Driver"
    elif inspect.isabstract(target):
        yield f"{name} does not implement {', '.join(sorted(target.__abstractmethods__))}"
    elif not isinstance(getattr(target, "profile", None), Profile):
        yield f"{name} must have a Profile as its profile"
    elif not _is_sequence_of(Setting, getattr(target, "settings", None)):
        yield f"{name} must have a sequence of Setting as its settings"
    else:
        yield from (f"its profile's {each}" for each in _profile_faults(target.profile))


def _profile_faults(profile: Profile) -> Iterator[str]:
    """The bridge reads every type's profile, even if it has no device of that type."""
    name, addresses, rates = profile.name, profile.addresses, profile.baud_rates
    if not (isinstance(name, str) and _TYPE_NAME.fullmatch(name)):
        allowed = "1 to 50 lower-case letters, digits and _, other than bridge"
        yield f"name must be {allowed}, not {quoted(name)}"
    if not _is_sequence_of(str, (profile.manufacturer, profile.model)):
        yield "manufacturer and model must be text"
    if not (addresses is None or (isinstance(addresses, range) and _counts_up(addresses))):
        yield "addresses must be None or a range in steps of 1, such as range(16)"
    if not (_is_sequence_of(int, rates) and min(rates, default=0) > 0):
        yield "baud_rates must be one or more positive whole numbers, such as (9600,)"
    if not (isinstance(profile.poll_interval, int | float) and profile.poll_interval >= 0):
        yield "poll_interval must be a number of seconds"
    extra = profile.extra
    if not (isinstance(extra, Section) and _is_sequence_of(Parameter, list(extra.keys.values()))):
        yield "extra must be a Section with a Parameter for each key"
    elif reserved := sorted(_RESERVED_KEYS & extra.keys.keys()):
        yield f"extra has a key that the bridge uses itself: {', '.join(reserved)}"


def _counts_up(addresses: range) -> bool:
    return addresses.step == 1 and 0 <= addresses.start < addresses.stop


def _is_sequence_of(kind: type, values: object) -> bool:
    return isinstance(values, Sequence) and all(isinstance(each, kind) for each in values)
