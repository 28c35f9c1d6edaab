"""The component imports nothing from the bridge, so this holds the two together."""

import json
import re
import runpy
from pathlib import Path

import pytest
import yaml

import lab2mqtt
from lab2mqtt import errors, fields
from lab2mqtt.bus.transport.ports import BUSY
from lab2mqtt.config.devices import validate_device
from lab2mqtt.config.problems import ConfigError
from lab2mqtt.control import display as thermostat_display
from lab2mqtt.devices.actions import needs_confirmation
from lab2mqtt.devices.do9404 import entities as do9404_entities
from lab2mqtt.devices.idp_pwm1 import entities as dimmer_entities
from lab2mqtt.devices.md_accelerometer import entities as md_entities
from lab2mqtt.devices.registry import DRIVERS
from lab2mqtt.entities import Entity, Setting
from lab2mqtt.mqtt.connection.client import BrokerError
from lab2mqtt.service.bridge_actions import ACTIONS as BRIDGE_ACTIONS
from lab2mqtt.service.scanning import with_programs
from lab2mqtt.service.status import API_VERSION
from scripts.toolchain.home_assistant_folder import COMPONENT

API = runpy.run_path(COMPONENT / "api.py")
SERVICES = yaml.safe_load((COMPONENT / "services.yaml").read_text())
TEXTS = json.loads((COMPONENT / "translations/en.json").read_text(encoding="utf-8"))
OFFERED = [(kind, name) for kind, driver in DRIVERS.items() for name in driver.actions]
# The component's type for an argument, and the selectors that give it.
KINDS = {
    fields.Number: (int, {"number"}),
    fields.Boolean: (bool, {"boolean"}),
    fields.Text: (str, {"text", "select"}),
    fields.ByteList: (list, {"object"}),
    fields.Object: (dict, {"object"}),
}


def form_of(service):
    """The fields, with those of its sections."""
    form = {}
    for name, field in SERVICES[service]["fields"].items():
        form |= field.get("fields", {name: field})
    return form


def test_the_services_are_the_bridges_actions():
    declared = {(kind, name) for name, action in API["ACTIONS"].items() for kind in action.types}
    assert declared == set(OFFERED)
    assert SERVICES.keys() == {*API["ACTIONS"], API["RELOAD"], API["FORGET_LOAD"]}


def test_forget_load_takes_what_the_bridge_takes():
    parameters = BRIDGE_ACTIONS[API["FORGET_LOAD"]].parameters
    assert form_of(API["FORGET_LOAD"]).keys() == {"device_id", *parameters}


@pytest.mark.parametrize(("kind", "name"), OFFERED)
def test_a_service_takes_what_its_action_takes(kind, name):
    action, service, form = DRIVERS[kind].actions[name], API["ACTIONS"][name], form_of(name)
    types = {**service.required, **service.optional}
    assert types.keys() == action.parameters.keys() == form.keys() - {"device_id"}
    assert not (action.risk is not None and service.read_only)

    for key, parameter in action.parameters.items():
        required = parameter.default is fields.REQUIRED
        assert (key in service.required) == required, key
        needed = required or (key == "confirm" and action.risk is not None)
        assert form[key].get("required", False) == needed, key
        assert form[key].get("default") == (None if required else parameter.default), key
        check_selector(parameter.field, types[key], form[key]["selector"])


def check_selector(field, declared, selector):
    ((name, options),) = selector.items()
    if isinstance(field, fields.Choice):
        assert declared is type(field.options[0])
        if name == "select":
            assert set(options["options"]) >= {str(option) for option in field.options}
            assert declared is str or len(options["options"]) == len(field.options)
            return
        assert [options["min"], options["max"]] == [min(field.options), max(field.options)]
        return
    expected, selectors = next(KINDS[each] for each in type(field).__mro__ if each in KINDS)
    assert name in selectors
    if isinstance(field, fields.Number):
        assert (options["min"], options["max"]) == (field.lowest, field.highest)
        expected = int if field.whole else float
    assert declared is expected


@pytest.mark.parametrize("name", API["ACTIONS"])
def test_the_device_picker_offers_the_devices_that_have_the_action(name):
    profiles = [driver.profile for driver in DRIVERS.values() if name in driver.actions]
    filters = form_of(name)["device_id"]["selector"]["device"]["filter"]
    assert {(each["manufacturer"], each["model"]) for each in filters} == {
        (profile.manufacturer, profile.model) for profile in profiles
    }


def test_every_error_code_has_a_text():
    kinds = [each for each in (*vars(errors).values(), BrokerError) if isinstance(each, type)]
    codes = {each.code for each in kinds if issubclass(each, errors.BridgeError)}
    assert codes == API["USER_ERROR_CODES"] | API["FAILURE_CODES"]
    assert codes <= TEXTS["exceptions"].keys()


def test_every_problem_has_a_repair_notice():
    sources = Path(lab2mqtt.__file__).parent.rglob("*.py")
    code = "".join(path.read_text(encoding="utf-8") for path in sources)
    constants = dict(re.findall(r'^(_?[A-Z_]+) = "(\w+)"$', code, re.MULTILINE))
    raised = re.findall(r'(?:set|update)_problem\(\s*(?:"(\w+)"|(_?[A-Z_]+))', code)
    assert {text or constants[name] for text, name in raised} == set(API["PROBLEMS"])
    assert set(API["PROBLEMS"]) <= TEXTS["issues"].keys()


def test_the_device_form_has_the_keys_of_every_type():
    offered = set()
    for step in ("describe", *API["LOAD_KEYS"]):
        form = TEXTS["options"]["step"][step]
        sections = form.get("sections", {})
        offered |= {*form["data"], *sections, *sections.get("advanced", {}).get("data", ())}
    keys = {key for driver in DRIVERS.values() for key in driver.profile.extra.keys}
    assert keys - offered == {"channels", "counts_per_g"}  # spread over fields; set by `calibrate`


@pytest.mark.parametrize("load", API["LOAD_KEYS"])
def test_a_load_is_offered_the_keys_that_the_bridge_takes_for_it(load):
    def is_taken(key):
        keys = {"type": "idp_pwm1", "port": "/dev/ttyUSB0", "address": 1, "load": load, key: 2}
        try:
            return bool(validate_device("unit", keys))
        except ConfigError:
            return False

    every_key = {key for keys in API["LOAD_KEYS"].values() for key in keys}
    assert set(filter(is_taken, every_key)) == API["LOAD_KEYS"][load].keys()


def test_the_thermostats_form_has_all_its_keys():
    section = DRIVERS["idp_pwm1"].profile.extra.keys["thermostat"].field
    source_keys = {key for keys in API["SOURCE_KEYS"].values() for key in keys}
    assert section.keys.keys() == {"sensor", *API["THERMOSTAT_KEYS"], *source_keys}
    assert section.keys["unit"].field.options == API["UNITS"]


@pytest.mark.parametrize(
    ("sensor", "default"),
    [("chamber.channel_1", "OWN_SENSOR_TIMEOUT"), (API["EXTERNAL"], "EXTERNAL_SENSOR_TIMEOUT")],
)
def test_the_form_knows_the_default_sensor_timeout(sensor, default):
    keys = {"type": "idp_pwm1", "port": "/dev/ttyUSB0", "load": "heater"}
    keys["thermostat"] = {"sensor": sensor, "max_temperature": 45}
    assert validate_device("mat", keys).extra["thermostat"]["sensor_timeout"] == API[default]


@pytest.mark.parametrize("programs", [[], ["gpsd (process 8)"]])
def test_the_component_recognizes_a_busy_port(programs):
    message = with_programs(f"cannot open /dev/ttyUSB0: {BUSY}", programs)
    assert re.search(API["PORT_BUSY"], message)[1] == next(iter(programs), None)


def test_the_component_recognizes_the_advice_to_confirm():
    assert str(needs_confirmation("it is risky")) == f"it is risky{API['HOW_TO_CONFIRM']}"


def declared_names():
    """The displayed name of each entity that the built-in types declare as a constant."""
    modules = (md_entities, do9404_entities, dimmer_entities, thermostat_display)
    values = [each for module in modules for each in vars(module).values()]
    values += [each for group in values if isinstance(group, tuple) for each in group]
    values += [each for driver in DRIVERS.values() for each in driver.settings]
    return {each.key: each.name for each in values if isinstance(each, Entity | Setting)}


def test_an_action_has_the_name_of_its_button():
    names = {key: name for key, name in declared_names().items() if key in API["ACTIONS"]}
    assert {"set_reference", "accept_unit", "tune", "learn_rest"} <= names.keys()
    assert {key: TEXTS["services"][key]["name"] for key in names} == names


@pytest.mark.parametrize("language", ["en", "it"])
@pytest.mark.parametrize(
    ("problem", "key"),
    [
        ("alarm_flood", "shock_threshold"),
        ("alarm_flood", "shock_duration"),
        ("alarms_disarmed", "alarm_output"),
        ("frequent_writes", "eeprom_writes"),
        ("scale_mismatch", "full_scale"),
        ("swinging", "tuning"),
    ],
)
def test_a_repair_calls_an_entity_by_its_name(language, problem, key):
    texts = json.loads((COMPONENT / f"translations/{language}.json").read_text(encoding="utf-8"))
    name = declared_names()[key].partition(" (")[0]
    assert f"**{name}" in str(texts["issues"][problem])


def test_both_have_one_version():
    assert API["API_VERSION"] == API_VERSION
    assert json.loads((COMPONENT / "manifest.json").read_text())["version"] == lab2mqtt.__version__
