"""The part of the public surface that can be read without a running bridge."""

import inspect
import json
import runpy
from dataclasses import fields, is_dataclass
from importlib import import_module
from pathlib import Path
from typing import Literal, get_args, get_origin

import click
import yaml

from lab2mqtt import errors, payloads
from lab2mqtt.cli.main import main
from lab2mqtt.config import limits
from lab2mqtt.config.broker import tls_section
from lab2mqtt.config.devices import common_keys, own_keys
from lab2mqtt.config.schema import PORT_SECTION, top_section
from lab2mqtt.devices.registry import DRIVERS
from lab2mqtt.fields import REQUIRED, ByteList, Choice, Number, Section
from lab2mqtt.service.bridge_actions import ACTIONS
from lab2mqtt.simulation.faults import Faults

ROOT = Path(__file__).parents[2]
SIMULATORS = {"md_accelerometer": "Accelerometer", "idp_pwm1": "Dimmer", "do9404": "Regulator"}
# What a field takes of these shows the rules that it keeps in code or in a pattern.
SAMPLES = {
    **{json.dumps(each): each for each in (0, 1, 0.5, True, False)},
    **{each: each for each in ("012", "0,5", "123456", "yes", "OFF", "8g", "1,2", "a/b", "::1")},
    **{each: each for each in ("Küche 2", "a_1", "host.local", "socket://gateway:4001")},
    "rfc2217": "rfc2217://gateway:4001",
    "64 letters": "a" * 64,
    "100 letters": "a" * 100,
}


def declared_surface():
    surface = {
        "commands": _command(main),
        "file": _file(),
        "settings": {
            name: {each.key: _field(each.field) for each in driver.settings}
            for name, driver in DRIVERS.items()
        },
        "actions": {
            "bridge": _actions(ACTIONS),
            **{name: _actions(driver.actions) for name, driver in DRIVERS.items()},
        },
        "error codes": sorted({e.code for e in vars(errors).values() if hasattr(e, "code")}),
        "limits": _limits(),
        "services": _services(),
        "blueprints": {path.name: _blueprint(path) for path in _blueprint_files()},
        "app": _app(),
        "simulators": {name: _simulator(kind, name) for kind, name in SIMULATORS.items()},
        "faults": _options(Faults),
    }
    return json.loads(json.dumps(surface))


def _command(command):
    context = click.Context(command)
    arguments = [each for each in command.params if isinstance(each, click.Argument)]
    options = [each for each in command.params if isinstance(each, click.Option)]
    described = {
        "positions": [each.nargs for each in arguments],
        "required": [f"argument {n}" for n, each in enumerate(arguments, 1) if each.required]
        + [each.opts[-1] for each in options if each.required],
        **{flag: _flag(each) for each in options for flag in each.opts + each.secondary_opts},
    }
    if isinstance(command, click.Group):
        names = command.list_commands(context)
        described |= {name: _command(command.get_command(context, name)) for name in names}
    return described


def _flag(option):
    info = option.to_info_dict()
    facts = {key: info[key] for key in ("default", "envvar", "multiple") if info[key]}
    facts |= {key: info["type"].get(key) for key in ("choices", "min", "max")}
    facts = {key: str(each) if isinstance(each, Path) else each for key, each in facts.items()}
    return {"takes a value": not option.is_flag, **_given(facts)}


def _file():
    base = Path("folder")
    return {
        "top": _parameters(top_section(base).keys),
        "mqtt.tls": _parameters(tls_section(base).keys),
        "a port": _parameters(PORT_SECTION.keys),
        "a device": _parameters(common_keys(base)),
        **{name: _parameters(own_keys(driver.profile)) for name, driver in DRIVERS.items()},
    }


def _actions(actions):
    return {
        name: {"needs confirm": bool(action.risk), **_parameters(action.parameters)}
        for name, action in actions.items()
    }


def _parameters(parameters):
    described = {"required": []}
    for name, parameter in parameters.items():
        if isinstance(parameter.field, Section):
            described[name] = _parameters(parameter.field.keys)
            continue
        described[name] = _field(parameter.field)
        if parameter.default is REQUIRED:
            described["required"].append(name)
        elif parameter.default is not None:
            described[name]["default"] = parameter.default
    return described


def _field(field):
    described = {"takes": [name for name, each in SAMPLES.items() if field.parse(each) is not None]}
    if isinstance(field, Number):
        described |= {"min": field.lowest, "max": field.highest, "whole": field.whole}
    elif isinstance(field, Choice):
        described["options"] = list(field.options)
    elif isinstance(field, ByteList):
        described["max"] = field.longest
    return described


def _limits():
    largest = {
        "file": limits.LARGEST_FILE,
        "file's keys and values": limits.MOST_NODES,
        "file's nesting": limits.DEEPEST,
        "file's text": limits.LONGEST_TEXT,
        "payload": payloads.LARGEST_PAYLOAD,
        "payload's nesting": payloads.DEEPEST_NESTING,
    }
    return {name: {"max": each} for name, each in largest.items()}


def _services():
    folder = ROOT / "custom_components/lab2mqtt"
    forms = _yaml(folder / "services.yaml")
    return {
        name: {
            "types": action.types,
            "required": list(action.required),
            "for": ["administrators", *(["users"] if action.read_only else [])],
            "takes": {
                key: kind.__name__ for key, kind in (action.required | action.optional).items()
            },
            "form": _inputs(forms[name]["fields"], "fields"),
        }
        for name, action in runpy.run_path(folder / "api.py")["ACTIONS"].items()
    }


def _blueprint_files():
    return sorted(ROOT.glob("blueprints/automation/lab2mqtt/*.yaml"))


def _blueprint(path):
    inputs = _inputs(_yaml(path)["blueprint"]["input"], "input")
    return {"required": [name for name in inputs if "default" not in inputs[name]], **inputs}


def _inputs(declared, nested):
    """Home Assistant's form fields, out of their sections."""
    found = {}
    for name, each in declared.items():
        if nested in each:
            found |= _inputs(each[nested], nested)
            continue
        ((kind, selector),) = each["selector"].items()
        bounds = {key: (selector or {}).get(key) for key in ("min", "max", "options", "multiple")}
        found[name] = {"selector": kind, **_given(bounds)}
        if "default" in each:
            found[name]["default"] = json.dumps(each["default"])
    return found


def _app():
    app = _yaml(ROOT / "bridge/config.yaml")
    schema = {
        key: each[0] if isinstance(each, list) else each for key, each in app["schema"].items()
    }
    return {"slug": app["slug"], "arch": app["arch"], "defaults": app["options"], "schema": schema}


def _simulator(kind, name):
    simulator = getattr(import_module(f"lab2mqtt.devices.{kind}.simulator"), name)()
    members = {key: getattr(simulator, key) for key in dir(simulator) if not key.startswith("_")}
    methods = {key: each for key, each in members.items() if inspect.ismethod(each)}
    return {
        "constructor": _signature(type(simulator)),
        "options": _options(type(simulator.options)),
        "methods": {key: _signature(each) for key, each in methods.items()},
        "attributes": {
            key: [field.name for field in fields(each)] if is_dataclass(each) else []
            for key, each in members.items()
            if key not in methods
        },
    }


def _signature(function):
    parameters = inspect.signature(function).parameters.values()
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    return {
        "positions": [p.name for p in named if p.kind is not p.KEYWORD_ONLY],
        "keywords": [p.name for p in named if p.kind is not p.POSITIONAL_ONLY]
        + ["any other" for p in parameters if p.kind is p.VAR_KEYWORD],
        "required": [p.name for p in named if p.default is p.empty],
        "defaults": {p.name: p.default for p in named if isinstance(p.default, str | int | float)},
    }


def _options(dataclass):
    return {
        each.name: {
            "default": repr(getattr(dataclass(), each.name)),
            "options": get_args(each.type) if get_origin(each.type) is Literal else [],
        }
        for each in fields(dataclass)
    }


class _TaggedLoader(yaml.SafeLoader):
    """Reads past a blueprint's `!input`."""


_TaggedLoader.add_constructor("!input", yaml.SafeLoader.construct_scalar)


def _yaml(path):
    return yaml.load(path.read_text(encoding="utf-8"), _TaggedLoader)


def _given(facts):
    return {key: each for key, each in facts.items() if each is not None}
