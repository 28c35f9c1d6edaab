"""`lab2mqtt init`, on simulated ports."""

import asyncio
import os
import signal
import stat
import subprocess
from pathlib import Path

import pytest
import yaml
from click.testing import CliRunner

from lab2mqtt.bus.timing import PortOptions
from lab2mqtt.cli.main import main
from lab2mqtt.cli.setup.devices import ExistingDevices, from_store, new_devices_on
from lab2mqtt.cli.setup.scanning import choose_ports
from lab2mqtt.config.devices import validate_device
from lab2mqtt.config.file import load
from lab2mqtt.service.scanning import FoundDevice, ScanResult
from tests.support.bridge import LAB2MQTT, run_cli
from tests.support.lab import Accelerometer, Dimmer, Regulator
from tests.support.rig import keys_for

QUICK = ("--timeout", "0.02")
PASSWORD = "00123e4 #'"
with_login = pytest.mark.broker(users={"bridge": PASSWORD})


@pytest.fixture(autouse=True)
def own_folders(machine, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    monkeypatch.chdir(tmp_path)


def init(*arguments, answers=()):
    typed = "".join(f"{each}\n" for each in answers)
    return CliRunner().invoke(main, ["init", *map(str, arguments)], typed, catch_exceptions=False)


@with_login
def test_from_two_ports_to_a_running_bridge(lab, machine, broker, mqtt, start_bridge):
    mat = Dimmer(address=12, level=255, baud_rate=57600)
    rs485, rs232 = lab.line(Accelerometer(), mat), lab.line(Regulator(baud_rate=4800))
    machine.plug(rs485.port)
    bridge = start_bridge({}, mqtt={"username": "bridge", "password": PASSWORD})
    bridge.wait_log("Connected")
    bridge.stop()
    file = bridge.config_path
    file.unlink()
    login = [broker.host, broker.port, "n", "bridge"]
    answers = [
        *["7", f"1 {rs232.port}"],
        *["Pompa à vuoto", "Heat mat", "toaster", "heater"],
        *["Bridge", "c", "", "", "-"],
        *["2", "45"],
        *[*login, "wrong", "y", "", "", "", "", PASSWORD],
    ]
    result = init(file, *QUICK, answers=answers)
    assert result.exit_code == 0, result.output
    assert yaml.safe_load(file.read_text()) == {
        "mqtt": {
            "host": broker.host,
            "port": broker.port,
            "username": "bridge",
            "password": PASSWORD,
        },
        "devices": {
            "pompa_a_vuoto": {
                "type": "md_accelerometer",
                "port": rs485.port,
                "address": 0,
                "name": "Pompa à vuoto",
            },
            "heat_mat": {
                "type": "idp_pwm1",
                "port": rs485.port,
                "address": 12,
                "name": "Heat mat",
                "load": "heater",
                "failsafe": 60,
                "home_assistant_failsafe": 300,
                "thermostat": {"sensor": "bridge_2.channel_1", "max_temperature": 45},
            },
            "bridge_2": {
                "type": "do9404",
                "port": rs232.port,
                "name": "Bridge",
                "channels": {
                    1: {"name": "Temperature", "unit": "°C", "device_class": "temperature"},
                    2: {"enabled": False},
                },
            },
        },
        "ports": {rs232.port: {"baud_rate": 4800}},
    }
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
    assert "Channel 1 reads " in result.stderr
    assert "it refuses the login" in result.stderr
    assert (
        "heat_mat is on, at full power. To switch it off: lab2mqtt set heat_mat off"
        in result.stderr
    )
    assert all(each.writes == [] for each in (*rs485.instruments, *rs232.instruments))
    bridge.config = None
    bridge.start()
    for device in ("pompa_a_vuoto", "heat_mat", "bridge_2"):
        mqtt.wait_online(device)


@pytest.mark.parametrize(
    ("answers", "thermostat", "complaints"),
    [
        ([""], None, []),
        (
            ["7", "zigbee2mqtt/+", "zigbee2mqtt/box", "air.temperature", "K", "f", "hot", "113,5"],
            {"topic": "zigbee2mqtt/box", "value": "air.temperature", "unit": "°F"},
            ["a number from the list", "wildcard", "C or F", "must be a number"],
        ),
        (["sensor.box", "", "", "113.5"], {"entity": "sensor.box", "unit": "°C"}, ["a number"]),
    ],
)
def test_a_heater_is_offered_a_thermostat(lab, broker, answers, thermostat, complaints):
    where = ["--port", lab.line(Dimmer(level=0)).port, "--mqtt-host", broker.host]
    result = init(*where, "--mqtt-port", broker.port, *QUICK, answers=["Mat", "heater", *answers])
    assert result.exit_code == 0, result.output
    written = yaml.safe_load(Path("lab2mqtt.yaml").read_text())["devices"]["mat"]
    expected = thermostat and {"sensor": "external", **thermostat, "max_temperature": 113.5}
    assert written.get("thermostat") == expected
    errors = [line for line in result.output.splitlines() if "Error: " in line]
    assert all(words in error for words, error in zip(complaints, errors, strict=True))


def test_a_file_gains_only_what_the_bridge_has_nowhere(lab, start_bridge, mqtt):
    dimmers = [Dimmer(address=each) for each in (1, 2, 3)]
    line = lab.line(*dimmers)
    bridge = start_bridge({"idp_pwm1_3": keys_for(dimmers[0], line.port, poll_interval=2)})
    mqtt.wait_online()
    assert mqtt.request(
        "bridge", "add_device", device="added", **keys_for(dimmers[1], line.port, poll_interval=2)
    )["ok"]
    file = bridge.config_path
    file.write_text(before := f"# Mine\n{file.read_text()}")
    arguments = ("init", file, "--yes", "--port", os.path.realpath(line.port), *QUICK)
    new = f"  idp_pwm1_3_2:\n    type: idp_pwm1\n    port: {line.port}\n    address: 3\n"

    advice = run_cli(*arguments).stderr
    assert "lab2mqtt call bridge reload" in advice
    assert "idp_pwm1_3_2 may be on" in advice
    assert file.read_text() == before + new
    bridge.stop()
    assert "added" in [each.id for each in asyncio.run(from_store(load(file))).devices]


def test_held_ports_and_the_console_are_left_out(lab, machine, hold, capsys):
    free, held = lab.line(baud_rate=9600), lab.line(baud_rate=9600)
    machine.built_in("ttyS0", chip=4)
    (machine.terminals / "console/active").write_text("tty0 ttyS0\n")
    for line in (free, held):
        machine.plug(line.port)
    holder = hold(held.port)
    assert choose_ports(ExistingDevices([]), asking=False) == [free.port]
    assert f"in use by sleep (process {holder.pid})" in capsys.readouterr().err
    beside_a_bridge = ExistingDevices([], running_ports=[held.port])
    assert choose_ports(beside_a_bridge, asking=False) == [free.port, held.port]


def test_a_port_that_cannot_be_scanned_writes_nothing(tmp_path):
    result = init("--yes", "--port", "missing")
    assert (result.exit_code, "it is missing" in result.stderr) == (1, True)
    assert not (tmp_path / "lab2mqtt.yaml").exists()


def test_with_yes_a_dead_broker_is_only_a_warning(tmp_path, broker):
    broker.stop()
    result = init("--yes", "--mqtt-host", broker.host, "--mqtt-port", broker.port)
    assert (result.exit_code, "connection refused" in result.stderr) == (0, True)
    written = yaml.safe_load((tmp_path / "lab2mqtt.yaml").read_text())
    assert written == {"mqtt": {"host": broker.host, "port": broker.port}}
    assert "Nothing is new" in init("--yes").stdout


@pytest.mark.broker(tls=True)
def test_a_broker_with_its_own_authority(broker):
    answers = ["-", broker.host, broker.port, "y", broker.certificates.ca_file, ""]
    assert "accepts the login" in init(answers=answers).stderr


@pytest.mark.broker(acl="topic readwrite lab2mqtt/lab/#")
@pytest.mark.parametrize(("bridge_id", "is_barred"), [("lab", False), ("other", True)])
def test_an_acl_that_bars_the_bridges_topics_is_named(broker, tmp_path, bridge_id, is_barred):
    (tmp_path / "lab2mqtt.yaml").write_text(
        yaml.safe_dump({"id": bridge_id, "mqtt": broker.client_config})
    )
    assert (f"reading and writing lab2mqtt/{bridge_id}/#" in init("--yes").stderr) == is_barred


def test_a_faulty_file_is_left_alone(tmp_path):
    (file := tmp_path / "lab2mqtt.yaml").write_text("device:\n")
    assert (init("--yes").exit_code, file.read_text()) == (2, "device:\n")


def test_ctrl_c_leaves_the_file_whole(lab, broker, tmp_path):
    before = f"mqtt: {{host: {broker.host}, port: {broker.port}}}\n"
    (file := tmp_path / "lab2mqtt.yaml").write_text(before)
    command = [*LAB2MQTT, "init", "--port", lab.line(Dimmer()).port, *QUICK]
    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, **pipes) as process:
        assert any(line.startswith("New:") for line in process.stderr)
        process.send_signal(signal.SIGINT)
        assert process.wait() == 1
    assert file.read_text() == before


SENSOR = FoundDevice("md_accelerometer", 0, 57600)


def dimmer(address, rate):
    return FoundDevice("idp_pwm1", address, rate)


@pytest.mark.parametrize(
    ("in_file", "rates", "found", "added", "rate"),
    [
        ([], {}, [dimmer(1, 115200)], [dimmer(1, 115200)], None),
        ([], {}, [dimmer(1, 57600)], [dimmer(1, 57600)], 57600),
        ([], {}, [SENSOR, dimmer(1, 57600), dimmer(2, 9600)], [SENSOR, dimmer(1, 57600)], None),
        ([], {}, [SENSOR, dimmer(1, 115200)], [dimmer(1, 115200)], None),
        ([], {"remembered": 9600}, [dimmer(1, 115200)], [dimmer(1, 115200)], 115200),
        ([1], {}, [SENSOR, dimmer(1, 115200)], [], None),
        ([1], {}, [SENSOR], [], None),
        ([1], {"file": 115200, "remembered": 57600}, [SENSOR, dimmer(1, 57600)], [SENSOR], 57600),
        ([1], {"file": 9600}, [FoundDevice("do9404", None, 9600)], [], None),
    ],
)
def test_a_new_device_keeps_the_rate_of_its_line(in_file, rates, found, added, rate):
    devices = [validate_device("old", dimmer(each, None).as_keys("/p")) for each in in_file]
    existing = ExistingDevices(
        devices, {"/p": rates["remembered"]} if "remembered" in rates else {}
    )
    ports = {"/p": PortOptions(baud_rate=rates.get("file"))}
    new = new_devices_on("/p", ScanResult(found), existing, ports)
    assert (new.devices, new.baud_rate) == (added, rate)
    assert len(new.left_out) == sum(e not in added and e.address not in in_file for e in found)


@with_login
def test_a_files_broker_is_asked_for_only_if_its_login_fails(broker, tmp_path):
    before = f"mqtt:\n  host: {broker.host}\n  port: {broker.port}\n  # a note\ndevices:\n"
    (file := tmp_path / "lab2mqtt.yaml").write_text(before)
    file.chmod(0o644)
    result = init(answers=["-", "y", "", "", "n", "bridge", PASSWORD])
    login = "  username: bridge\n  password: '00123e4 #'''\n"
    assert file.read_text() == before.replace("devices:", f"{login}devices:")
    assert "every user can read the password" in result.stderr
    assert "Nothing is new" in init(answers=["-"]).stdout
