"""Installed drivers that are broken or unusual are reported, and stop no other device."""

import json
import os
import subprocess
import sys

import pytest
import yaml

from tests.support.bridge import run_cli
from tests.support.checkup import write_file
from tests.support.example_driver import (
    install_example,
    install_package,
    manual_block,
    thermometer_gateway,
)
from tests.support.lab import Dimmer
from tests.support.rig import Rig, keys_for

pytestmark = pytest.mark.xdist_group("faulty packages")

VARIANTS = r"""
import re
from dataclasses import replace

from lab2mqtt.bus.shapes import Request, Textual
from lab2mqtt.config.schema import read_config  # imports the registry, which loads this module
from lab2mqtt.devices.driver import Driver
from lab2mqtt.devices.registry import DRIVERS
from lab2mqtt.fields import Number, Parameter, Section

from odd.thermometer import READ, Thermometer

print("a stray line")
assert "do9404" in DRIVERS


def variant(name, greeting=None, **changes):
    members = {"profile": replace(Thermometer.profile, name=name, **changes)}
    members["greeting"] = staticmethod(greeting or (lambda _: replace(READ, data=b"X?\r")))
    return type("Variant", (Thermometer,), members)


def addressed(address):
    shape = Textual(re.compile(rb"N\d\r"), re.compile(rb"N\d?"), 3)
    return Request(b"N%d?\r" % address, shape, lambda frame: int(frame[1:]) == address)


class Abstract(Driver):
    profile = replace(Thermometer.profile, name="unfinished")


def one_key(name):
    return Section({name: Parameter(Number(0, 9))})


NoProfile = type("NoProfile", (Thermometer,), {"profile": None})
NoSettings = type("NoSettings", (variant("no_settings"),), {"settings": None})
BuiltIn = variant("idp_pwm1")
BadName = variant("My Type")
NoModel = variant("no_model", model=None)
NoRates = variant("no_rates", baud_rates=())
OneRate = variant("one_rate", baud_rates=9600)
NoAddresses = variant("no_addresses", addresses=range(0))
NoInterval = variant("no_interval", poll_interval="1")
NoSection = variant("no_section", extra={})
OwnPort = variant("own_port", extra=one_key("port"))
Raising = variant("raising", lambda _: 1 / 0)
Malformed = variant("malformed", lambda _: b"T?")
Node = variant("node", addressed, addresses=range(1, 4), baud_rates=(38400,))
Demanding = variant("demanding", lambda _: replace(READ, data=b"D?\r"), extra=one_key("gain"))
Twice = variant("twice", model="of odd")
Named = variant("named", model="of odd")
"""

# Each entry's target, and a part of the cause for which it is refused.
REFUSED = {
    "exits": ("odd.exits:X", "SystemExit: 3"),
    "syntax": ("odd.syntax:X", "SyntaxError: invalid syntax (syntax.py, line 1)"),
    "needy": ("odd.needy:Meter", "ModuleNotFoundError: No module named 'absent_library'"),
    "wordy": ("odd.wordy:X", "RuntimeError: one two"),
    "no_class": ("odd.variants:Absent", "AttributeError"),
    "module": ("odd.variants", "odd.variants is not a subclass of Driver"),
    "instance": ("odd.variants:READ", "is not a subclass of Driver"),
    "abstract": ("odd.variants:Abstract", "does not implement entities, greeting, poll"),
    "no_profile": ("odd.variants:NoProfile", "must have a Profile"),
    "no_settings": ("odd.variants:NoSettings", "must have a sequence of Setting"),
    "idp_pwm1": ("odd.variants:BuiltIn", "the type idp_pwm1 is already in lab2mqtt itself"),
    "bad_name": ("odd.variants:BadName", "name must be 1 to 50 lower-case letters"),
    "no_model": ("odd.variants:NoModel", "model must be text"),
    "no_rates": ("odd.variants:NoRates", "baud_rates must be"),
    "one_rate": ("odd.variants:OneRate", "baud_rates must be"),
    "no_addresses": ("odd.variants:NoAddresses", "addresses must be"),
    "no_interval": ("odd.variants:NoInterval", "poll_interval must be"),
    "no_section": ("odd.variants:NoSection", "extra must be a Section"),
    "own_port": ("odd.variants:OwnPort", "a key that the bridge uses itself: port"),
    "unnamed": ("odd.variants:Named", "the type named is already in the package rival"),
}
USABLE = {
    **{each.lower(): f"odd.variants:{each}" for each in ("Raising", "Malformed", "Node", "Twice")},
    "demanding": "odd.variants:Demanding",
    "any_name": "odd.thermometer:Thermometer",
    "same_again": "odd.thermometer:Thermometer",
}
RIVAL = """
from odd.variants import variant

Twice, Named = (variant(each, model="of rival") for each in ("twice", "named"))
"""


def project(name, entries):
    lines = (f'{entry} = "{target}"' for entry, target in entries.items())
    head = f'[project]\nname = "{name}"\nversion = "1"\n[project.entry-points."lab2mqtt.drivers"]'
    return {"pyproject.toml": "\n".join([head, *lines])}


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    modules = {
        "__init__": "",
        "thermometer": manual_block("python"),
        "variants": VARIANTS,
        "exits": "raise SystemExit(3)",
        "syntax": "def def",
        "needy": "import absent_library",
        "wordy": r"raise RuntimeError('one\ntwo')",
        "examination": "'A module that happens to have the name for which `doctor` looks.'",
    }
    odd = project("odd", USABLE | {name: target for name, (target, _) in REFUSED.items()})
    odd |= {f"odd/{name}.py": text for name, text in modules.items()}
    rival = project("rival", {"twice": "rival:Twice", "named": "rival:Named"}) | {"rival.py": RIVAL}
    return [install_package(tmp_path_factory.mktemp("package"), each) for each in (odd, rival)]


def on_path(*folders):
    return {"PYTHONPATH": os.pathsep.join(map(str, folders))}


@pytest.fixture
def env(folders):
    return on_path(*folders)


def assert_all_reported(text):
    __tracebackhide__ = True
    for name, (_, cause) in REFUSED.items():
        start = f"the driver {name} of the package odd is not loaded: "
        assert any(start in line and cause in line for line in text.splitlines()), name


def python(code, env):
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, env=os.environ | env, text=True).splitlines()[-1]


def test_each_failure_is_reported_and_the_other_devices_run(env, lab, start_bridge, mqtt):
    lamp = Dimmer(address=1)
    with thermometer_gateway() as port:
        devices = {
            "lamp": keys_for(lamp, lab.line(lamp).port),
            "room": {"type": "thermometer", "port": port},
        }
        bridge = Rig(mqtt, start_bridge(devices, env=env), None, "bridge")
        mqtt.wait_online("lamp")
        mqtt.wait_state("room/temperature", "-21.5")

    bridge.bridge.wait_log("starts with 2 devices")
    assert_all_reported(bridge.bridge.log)
    info = bridge.wait("info").json
    assert_all_reported("\n".join(info["driver_errors"]))
    assert len(info["driver_errors"]) == len(REFUSED) + 1  # and the rival's `twice`
    assert bridge.wait("last_error").payload.startswith(info["driver_errors"][0])
    assert info["types"]["idp_pwm1"]["manufacturer"] == "INDEP"
    refusal = bridge.refused("add_device", device="meter", type="needy", port=port)
    assert (refusal["field"], "absent_library" in refusal["message"]) == ("type", True)


def test_who_gets_a_name_does_not_depend_on_the_order_of_the_path(folders):
    code = """
from lab2mqtt.devices import registry
registry.load_installed_drivers()
print([registry.PROFILES[each].model for each in ("twice", "named")], registry.LOAD_FAILURES)
"""
    outcomes = {python(code, on_path(*each)) for each in (folders, folders[::-1], folders * 2)}
    (outcome,) = outcomes
    assert outcome.startswith("['of odd', 'of rival']")
    assert "twice of the package rival is not loaded: the type twice is already in the" in outcome


def test_a_driver_that_imports_the_registry_may_itself_be_imported_first(env):
    code = """
import odd.variants
from lab2mqtt.config.file import interpret
from pathlib import Path
print(interpret("devices: {a: {type: node, port: /dev/x}}", Path()).devices["a"].address)
"""
    assert python(code, env) == "1"  # the first of its addresses


def test_a_package_with_damaged_metadata_hides_no_other(folders, tmp_path):
    (damaged := tmp_path / "damaged-1.dist-info").mkdir()
    (damaged / "entry_points.txt").write_text("[console_scripts]\nno equals sign\n")
    file = write_file(tmp_path, {"room": {"type": "thermometer", "port": "/dev/x"}})
    result = run_cli("check", file, env=on_path(tmp_path, *folders))
    assert (result.returncode, "  room:" in result.stdout) == (0, True)
    assert f"a package in {tmp_path} has metadata that cannot be read" in result.stderr


def test_check_names_the_devices_that_are_left_out_and_refuses_a_typo(env, tmp_path):
    devices = {
        "lamp": {"type": "idp_pwm1", "port": "/dev/x"},
        "by_entry": {"type": "Needy", "port": "/dev/x", "address": 500, "own": {"key": 1}},
        "by_class": {"type": "meter", "port": "/dev/y"},
        "by_profile": {"type": "unfinished", "port": "/dev/z"},
        "node": {"type": "node", "port": "/dev/w"},
    }
    ports = {"/dev/y": {"baud_rate": 250000}, "/dev/w": {"baud_rate": 38400}}
    result = run_cli("check", write_file(tmp_path, devices, ports=ports), env=env)
    assert result.returncode == 0
    assert_all_reported(result.stderr)
    assert "  lamp:" in result.stdout
    for device, entry in {
        "by_entry": "needy",
        "by_class": "needy",
        "by_profile": "abstract",
    }.items():
        assert f"the device '{device}' is left out: the driver {entry} of" in result.stderr

    devices["lamp"]["type"], devices["by_class"]["type"] = "idp_pwm", "neddy"
    del devices["by_profile"]["port"]
    result = run_cli("check", write_file(tmp_path, devices), env=env)
    assert result.returncode == 2
    assert "has 3 errors" in result.stderr
    assert "did you mean idp_pwm1?" in result.stderr


def test_devices_outlast_a_broken_update_of_their_driver(tmp_path, lab, start_bridge, mqtt):
    source = manual_block("python").replace(
        "    async def poll(self):\n",
        "    async def poll(self):\n        self.storage.set('in_use', True)\n",
    )
    module = install_example(tmp_path, source) / "lab2mqtt_thermometer.py"
    lamp = Dimmer(address=1)
    with thermometer_gateway() as first, thermometer_gateway() as second:
        devices = {"lamp": keys_for(lamp, lab.line(lamp).port)}
        devices["in_file"] = {"type": "thermometer", "port": first}
        process = start_bridge(devices, ports={second: {}}, env=on_path(module.parent))
        bridge = Rig(mqtt, process, None, "bridge")

        def stored():
            sections = json.loads((process.data_dir / "lab.json").read_text())["devices"]
            return [sections["in_file"], sections["added"]]

        mqtt.wait_online("in_file")
        bridge.do("add_device", device="added", type="thermometer", port=second, name="Cellar")
        mqtt.wait_online("added")
        process.stop()
        before = stored()
        assert [each["in_use"] for each in before] == [True, True]

        module.write_text("import absent_library")
        bridge.of("lamp").restart()
        cause = "is not loaded: ModuleNotFoundError: No module named 'absent_library'"
        assert cause in process.wait_log("the device 'in_file' is left out")
        assert cause in process.wait_log("the stored device 'added' is left out")
        assert cause in bridge.state("last_error")
        reloaded = bridge.do("reload")
        assert (reloaded["removed"], len(reloaded["warnings"])) == ([], 2)
        taken = bridge.refused("add_device", device="in_file", type="do9404", port=first)
        assert taken["code"] == "conflict"
        called = run_cli(
            "call", "added", "get_settings", "-c", process.config_path, env=process.env
        )
        assert (called.returncode, cause in called.stderr) == (1, True)
        process.stop()
        assert stored() == before

        module.write_text(source)
        mark = mqtt.mark()
        process.start()
        for device in ("in_file", "added"):
            mqtt.wait_online(device, since=mark)
        assert bridge.wait("info", since=mark).json["devices"]["added"]["name"] == "Cellar"


def test_a_scan_goes_on_after_a_faulty_greeting(env):
    with thermometer_gateway(b"N2?", b"N2\r") as port:
        result = run_cli("scan", port, "--timeout", 0.04, env=env)
    assert yaml.safe_load(result.stdout) == {
        "devices": {"node_2": {"type": "node", "port": port, "address": 2}}
    }
    assert_all_reported(result.stderr)
    assert "the type raising failed in its driver: ZeroDivisionError" in result.stderr
    assert "the type malformed failed in its driver: TypeError: greeting must" in result.stderr
    assert "100%" in result.stderr


def test_init_works_around_devices_that_it_cannot_describe(env, broker, tmp_path):
    with thermometer_gateway() as port, thermometer_gateway(b"D?") as other:
        devices = {"thermometer": {"type": "needy", "port": port}}
        file = write_file(tmp_path, devices, mqtt=broker.client_config)
        ports = ("--port", port, "--port", other)
        result = run_cli("init", file, "--yes", *ports, "--timeout", 0.04, env=env)
    assert result.returncode == 0, result.stderr
    assert "is left out: add it to the file by hand (gain: is missing" in result.stderr
    added = {"thermometer_2": {"type": "thermometer", "port": port}}
    assert yaml.safe_load(file.read_text())["devices"] == devices | added


def test_doctor_examines_a_built_in_type_all_the_same(env, lab, tmp_path):
    lamp = Dimmer(address=1)
    file = write_file(tmp_path, {"lamp": keys_for(lamp, lab.line(lamp).port)})
    result = run_cli("doctor", "lamp", "-c", file, env=env)
    assert result.returncode == 0, result.stdout + result.stderr
    assert "odd.examination is not used" in result.stderr
