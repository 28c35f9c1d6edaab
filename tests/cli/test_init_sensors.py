"""`lab2mqtt init` adds several new accelerometers, which all come with address 0."""

import os
import shlex
import signal

import psutil
import pytest
import yaml
from click.testing import CliRunner

from lab2mqtt.cli.main import main
from lab2mqtt.cli.setup import moving
from lab2mqtt.cli.setup.user_file import uninterrupted
from lab2mqtt.devices.md_accelerometer.simulator import commands as codes
from tests.support.bridge import LAB2MQTT, run_cli
from tests.support.lab import Accelerometer, Dimmer
from tests.support.shell import Shell
from tests.support.waiting import wait_until

CTRL_C = "\x03"
PUMP = "  # by the door\n  pump:\n    type: md_accelerometer\n    port: {port}  # the left one\n"
AT_0 = "    address: 0  # as it came\n"
either_way = pytest.mark.parametrize("running", [False, True], ids=["stopped", "running"])


class Site:
    """A gateway with one new sensor, a file with the user's comments, and perhaps a bridge."""

    def __init__(self, lab, bridge, mqtt, devices, *, running, **options):
        self.first = Accelerometer(**options)
        self.line, self.bridge, self.mqtt = lab.gateway(self.first, baud_rate=57600), bridge, mqtt
        self.file, self.running = bridge.config_path, running
        mqtt.wait_online()
        head = self.file.read_text().replace("devices: {}\n", "")
        self.before = f"# Room 12\n{head}devices:\n{devices.format(port=self.line.port)}"
        self.file.write_text(self.before)
        bridge.config = None
        if running:
            self.reload()
        else:
            bridge.stop()
        self.arguments = ["init", str(self.file), "--port", self.line.port, "--timeout", "0.01"]

    def plug_in(self):
        self.line.add(sensor := Accelerometer())
        return sensor

    def call(self, *arguments):
        result = run_cli("call", *arguments, "-c", self.file)
        assert result.returncode == 0, result.stderr

    def reload(self):
        assert self.mqtt.request("bridge", "reload")["ok"]
        for device in self.addresses:
            self.mqtt.wait_online(device)

    @property
    def addresses(self):
        devices = yaml.safe_load(self.file.read_text())["devices"] or {}
        return {name: keys.get("address") for name, keys in devices.items()}

    def assert_each_works(self, **sensors):
        """Each device counts the alarms of its own sensor, and of no other."""
        self.reload() if self.running else self.bridge.start()
        for count, (device, sensor) in enumerate(sensors.items(), 1):
            self.mqtt.wait_online(device)
            self.mqtt.wait_state(f"{device}/shock_armed", "ON")
            assert sensor.alarm(count)
            self.mqtt.wait_state(f"{device}/shock_count", str(count))


class Terminal:
    """`init` in a real terminal."""

    def __init__(self, shell, site):
        self.shell, self._seen = shell, 0
        shell.type(f"{shlex.join([*LAB2MQTT, *site.arguments])}; echo status=$?.\n")

    def answer(self, question, answer):
        def asked():
            return question in self.shell.screen[self._seen :]

        wait_until(asked, f"the question {question!r}", timeout=60)
        self._seen = self.shell.screen.index(question, self._seen) + len(question)
        self.shell.type(answer if answer == CTRL_C else f"{answer}\n")

    def ends_with(self, status):
        self.shell.wait_for(f"status={status}.")
        assert "Traceback" not in self.shell.screen
        return self.shell.screen


@pytest.fixture
def make_site(lab, start_bridge, mqtt):
    def make(devices="", *, running=False, **options):
        return Site(lab, start_bridge({}), mqtt, devices, running=running, **options)

    return make


@pytest.fixture
def shell():
    with Shell() as opened:
        yield opened


@pytest.mark.parametrize(("running", "address"), [(False, AT_0), (False, ""), (True, AT_0)])
def test_the_next_sensor_is_added_after_set_address(make_site, running, address):
    site = make_site(PUMP + address, running=running)
    site.call("pump", "set_address", "address=4", "confirm=true")
    second = site.plug_in()
    result = run_cli(*site.arguments, "--yes")
    assert result.returncode == 0, result.stderr
    assert "pump was moved to address 4 earlier" in result.stderr
    assert site.addresses == {"pump": 4, "md_accelerometer_0": 0}
    assert site.file.read_text().startswith(site.before.replace("address: 0", "address: 4"))
    assert second.writes == []
    site.assert_each_works(pump=site.first, md_accelerometer_0=second)


def test_a_move_is_found_in_the_second_copy_of_a_damaged_store(make_site):
    site = make_site(PUMP)
    site.call("pump", "set_address", "address=4", "confirm=true")
    (site.bridge.data_dir / "lab.json").write_bytes(b"")
    site.plug_in()
    assert run_cli(*site.arguments, "--yes").returncode == 0
    assert site.addresses == {"pump": 4, "md_accelerometer_0": 0}


@either_way
def test_three_new_sensors_one_after_the_other(make_site, shell, running):
    site = make_site(running=running)
    terminal, sensors = Terminal(shell, site), {"a": site.first}
    for name, address, following in (("a", 1, "b"), ("b", 2, "c")):
        terminal.answer("Name (Enter for md_accelerometer_0)", name)
        terminal.answer(f"Move {name} to address {address}? [y/N]", "y")
        wait_until(lambda: f"Moved {name} " in shell.screen, "the move", timeout=60)  # noqa: B023
        sensors[following] = site.plug_in()
        terminal.answer("Scan that port again?", "y")
    terminal.answer("Name (Enter", "c")
    terminal.answer("Move c to address 3?", "")
    screen = terminal.ends_with(0)
    assert ("reloads the file" in screen) == ("lab2mqtt call bridge reload" in screen) == running
    assert site.addresses == {"a": 1, "b": 2, "c": 0}
    assert site.file.read_text().startswith(site.before)
    assert [each.saved.node for each in sensors.values()] == [1, 2, 0]
    site.assert_each_works(**sensors)


@either_way
def test_a_device_of_the_file_is_named_before_it_is_moved(make_site, shell, running):
    spare_place = "  fan:\n    type: md_accelerometer\n    port: {port}\n    address: 1\n"
    site = make_site(PUMP, running=running)
    site.file.write_text(before := site.before + spare_place.format(port=site.line.port))
    terminal = Terminal(shell, site)
    terminal.answer("Move pump to address 2?", "y")
    terminal.answer("Scan that port again?", CTRL_C)
    assert "pump, which you added earlier, has address 0" in terminal.ends_with(1)
    assert site.file.read_text() == before.replace("  fan:", "    address: 2\n  fan:")
    assert site.first.saved.node == 2


def test_a_device_from_home_assistant_is_moved_in_the_store(make_site, shell, mqtt):
    site = make_site(running=True)
    keys = {"type": "md_accelerometer", "port": site.line.port}
    site.file.write_text(before := f"{site.before}ports:\n  {site.line.port}: {{timeout: 0.3}}\n")
    site.reload()
    assert mqtt.request("bridge", "add_device", device="added", **keys)["ok"]
    site.bridge.stop()
    site.running = False
    terminal = Terminal(shell, site)
    terminal.answer("Move added to address 1?", "y")
    terminal.answer("Scan that port again?", "n")
    terminal.ends_with(0)
    assert (site.file.read_text(), site.first.saved.node) == (before, 1)
    site.assert_each_works(added=site.first)


def test_ctrl_c_at_the_question_keeps_the_entry_and_the_warnings(make_site, shell):
    site = make_site()
    site.line.add(Dimmer(address=3, level=255, baud_rate=57600))
    terminal = Terminal(shell, site)
    for question, answer in (("Name", "pump"), ("Name", "lamp"), ("Load", ""), ("Move", CTRL_C)):
        terminal.answer(question, answer)
    assert "lamp is on, at full power" in terminal.ends_with(1)
    assert (site.addresses, site.first.writes) == ({"pump": 0, "lamp": 3}, [])


@either_way
def test_ctrl_c_during_the_move_waits_until_the_file_has_it(make_site, shell, running):
    site = make_site(PUMP + AT_0, running=running, save_time=1.0)
    terminal = Terminal(shell, site)
    terminal.answer("Move pump", "y")
    wait_until(lambda: site.first.settings.node == 1, "the move to begin")
    shell.type(CTRL_C)
    assert "Scan that port again" not in terminal.ends_with(1)
    assert (site.addresses, site.first.saved.node) == ({"pump": 1}, 1)


def test_a_kill_during_the_move_leaves_the_sensor_known_to_the_store(make_site, shell):
    site = make_site(PUMP + AT_0, save_time=1.0)
    Terminal(shell, site).answer("Move pump", "y")
    wait_until(lambda: site.first.settings.node == 1, "the move to begin")
    (command,) = (e for e in psutil.Process().children(recursive=True) if "init" in e.cmdline())
    command.kill()
    shell.wait_for("status=137.")
    assert site.addresses == {"pump": 0}
    site.assert_each_works(pump=site.first)


@pytest.mark.parametrize(("lost", "address"), [(codes.SET_NODE, 0), (codes.SAVE, 1)])
def test_after_a_failed_move_the_file_has_the_true_address(make_site, lost, address):
    site = make_site(PUMP + AT_0)
    site.first.ignore_write(lost, count=None)
    result = run_cli(*site.arguments, input="y\n")
    assert (result.returncode, "move of pump was not completed" in result.stderr) == (1, True)
    assert (site.addresses, site.first.settings.node) == ({"pump": address}, address)


def test_a_script_whose_answers_end_early_moves_nothing(make_site):
    site = make_site()
    assert run_cli(*site.arguments, input="pump\n").returncode == 0
    assert run_cli(*site.arguments, "--yes", input="y\ny\n").returncode == 0
    assert (site.addresses, site.first.writes) == ({"pump": 0}, [])


def test_two_sensors_at_one_address_are_not_moved(make_site):
    site = make_site(PUMP)
    second = site.plug_in()
    result = run_cli(*site.arguments, input="y\n")
    assert "pump stays at address 0: a second sensor may be there too" in result.stderr
    assert site.first.writes == second.writes == []


def test_a_sensor_whose_address_the_file_cannot_take_is_not_moved(make_site):
    site = make_site("  pump: &usual\n    type: md_accelerometer\n    port: {port}\n")
    site.file.write_text(f"{site.before}  other:\n    <<: *usual\n    port: {site.file}.tty\n")
    result = run_cli(*site.arguments, input="y\n")
    assert "pump stays at address 0: the file's anchors" in result.stderr
    assert site.first.writes == []


def test_another_users_data_folder_gains_no_file(make_site, monkeypatch, machine):
    site = make_site(PUMP)
    before = {each: each.read_bytes() for each in site.bridge.data_dir.iterdir()}
    monkeypatch.setattr(moving.os, "geteuid", lambda: os.getuid() + 1)
    assert CliRunner().invoke(main, site.arguments, "y\n").exit_code == 0
    assert {each: each.read_bytes() for each in site.bridge.data_dir.iterdir()} == before
    assert (site.addresses, site.first.saved.node) == ({"pump": 1}, 1)


def test_a_new_sensor_may_be_the_spare_of_a_silent_one(make_site, shell):
    site = make_site(PUMP + "    address: 5\n")
    adopt = f"lab2mqtt call pump adopt confirm=true -c {site.file}"
    terminal = Terminal(shell, site)
    terminal.answer("- if it is a spare", "-")
    screen = terminal.ends_with(0)
    assert "pump does not answer on this port" in screen
    assert adopt in screen
    assert (site.file.read_text(), site.first.writes) == (site.before, [])
    assert adopt in run_cli(*site.arguments, "--yes").stderr


def test_a_stop_signal_waits_for_the_end_of_the_block():
    steps = []

    def work():
        with uninterrupted():
            signal.raise_signal(signal.SIGTERM)
            steps.append("written")

    previous = signal.signal(signal.SIGTERM, lambda *_: steps.append("stopped"))
    try:
        work()
    finally:
        signal.signal(signal.SIGTERM, previous)
    assert steps == ["written", "stopped"]
