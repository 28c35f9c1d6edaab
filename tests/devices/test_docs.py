"""The device pages, the list of actions and the command-line page agree with the declarations."""

import re
from dataclasses import replace
from pathlib import Path

import click
import pytest

from lab2mqtt.cli.main import main
from lab2mqtt.devices.do9404 import entities as do9404
from lab2mqtt.devices.do9404.profile import layout_of
from lab2mqtt.devices.do9404.setup import PARAMETERS
from lab2mqtt.devices.idp_pwm1 import entities as idp_pwm1
from lab2mqtt.devices.md_accelerometer import entities as md_accelerometer
from lab2mqtt.devices.registry import DRIVERS
from lab2mqtt.entities import LAST_ERROR
from lab2mqtt.service.bridge_actions import ACTIONS

DOCS = Path(__file__).parents[2] / "docs"
CELSIUS = {"name": "Channel", "enabled": True, "unit": "°C", "device_class": "temperature"}
RELAYS = {each: {"name": "Relay", "enabled": True} for each in "12345"}
LAYOUTS = [
    layout_of({"channels": {"1": each, "2": each}, "relays": RELAYS})
    for each in (CELSIUS, CELSIUS | {"unit": "%", "device_class": "humidity"})
]
READINGS = {
    "md_accelerometer": md_accelerometer.READINGS,
    "idp_pwm1": (idp_pwm1.OUTPUTS["light"], *idp_pwm1.READINGS),
    "do9404": [
        replace(each, unit=None)  # the unit is the user's
        for layout in LAYOUTS
        for each in do9404.all_entities(layout, {})
        if each.key not in PARAMETERS
    ],
}


def rows(page, heading):
    """The cells of the first table under a heading."""
    text = (DOCS / page).read_text("utf-8").split(f"\n## {heading}\n")[1]
    lines = re.search(r"(?m)(^\|.*\n)+", text)[0].splitlines()[2:]
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]


def names(cell):
    return re.findall(r"`([^`]+)`", cell)


def page_of(kind):
    return f"devices/{kind.replace('_', '-')}.md"


def device_table(kind, heading):
    page = page_of(kind)
    return {name: cells for first, *cells in rows(page, heading) for name in names(first)}


def shown(declared):
    return "on" if declared.enabled else "off"


@pytest.mark.parametrize("kind", DRIVERS)
def test_a_devices_tables(kind):
    assert {key: cells[:3] for key, cells in device_table(kind, "Entities").items()} == {
        each.key: [each.platform, each.unit or "", shown(each)]
        for each in (*READINGS[kind], LAST_ERROR)
    }
    settings = device_table(kind, "Settings")
    assert settings.keys() == {each.key for each in DRIVERS[kind].settings}
    for each in DRIVERS[kind].settings:
        first, second, *_ = settings[each.key]
        if kind == "do9404":
            assert f"F{PARAMETERS[each.key][1]:02}" in first
        elif each.key == "frequency":  # too many to list
            ends = re.findall(r"\d+ k?Hz", first)
            assert {each.field.options[0], each.field.options[-1]} <= set(ends)
            assert set(ends) <= set(each.field.options)
        else:
            assert [first, second] == [each.field.describe(), shown(each)]


def test_the_arguments_of_every_action():
    documented = {
        (kind, *names(action)): set(names(arguments))
        for kind in DRIVERS
        for action, arguments, *_ in (
            *rows("mqtt.md", "Device actions"),
            *rows(page_of(kind), "Actions"),
        )
    }
    assert documented == {
        (kind, name): set(action.parameters)
        for kind, driver in DRIVERS.items()
        for name, action in driver.actions.items()
    }
    on_the_bridge = {names(row[0])[0]: names(row[1]) for row in rows("mqtt.md", "Bridge actions")}
    assert on_the_bridge.keys() == ACTIONS.keys()
    for name, action in ACTIONS.items():
        assert set(action.parameters) <= set(on_the_bridge[name])


@pytest.mark.parametrize("command", ["run", "scan", "call"])
def test_the_flags_of_a_command(command):
    cells = " ".join(row[0] for row in rows("command-line.md", command))
    parameters = main.get_command(None, command).params
    flags = {flag for each in parameters if isinstance(each, click.Option) for flag in each.opts}
    assert set(re.findall(r"`(-[-a-z0-9]+)", cells)) == flags
