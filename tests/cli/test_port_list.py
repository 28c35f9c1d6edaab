"""Which of the machine's ports are offered, and by which names."""

import pytest
from click.testing import CliRunner

from lab2mqtt.bus.transport.local_ports import lasting_name, local_ports
from lab2mqtt.cli.main import main


def offered():
    return [each.names[0].rpartition("/dev/")[2] for each in local_ports()]


def test_built_in_ports_with_no_chip_are_left_out(machine):
    for number in range(32):
        machine.built_in(f"ttyS{number}", chip=4 if number in (0, 7) else 0)
    machine.built_in("ttyS40", chip=None)  # a container may not show it
    machine.built_in("ttyAMA0", chip=32)
    assert offered() == ["ttyAMA0", "ttyS0", "ttyS7", "ttyS40"]


@pytest.mark.parametrize("serial", [None, "0001"])
def test_like_adapters_are_offered_by_their_sockets(machine, serial):
    machine.adapter("ttyUSB0", "1-1", serial=serial)
    shared = machine.adapter("ttyUSB1", "1-2", serial=serial)
    machine.adapter("ttyUSB2", "1-3", serial="A7")
    assert offered() == ["by-path/1-1", "by-path/1-2", "by-id/usb-A7-if0"]
    assert shared in local_ports()[1].names  # a client may still ask for it


def test_the_ports_of_one_adapter_are_not_ambiguous(machine):
    machine.adapter("ttyUSB0", "1-1:1.0")
    machine.adapter("ttyUSB1", "1-1:1.1")
    assert offered() == ["by-id/usb-None-if0", "by-id/usb-None-if1"]


def test_check_warns_of_a_name_that_two_adapters_share(machine, tmp_path):
    shared = machine.adapter("ttyUSB0", "1-1")
    (file := tmp_path / "lab.yaml").write_text(f"devices: {{a: {{type: do9404, port: {shared}}}}}")
    assert CliRunner().invoke(main, ["check", str(file)]).stderr == ""
    machine.adapter("ttyUSB1", "1-2")
    assert "by-path/1-2" in CliRunner().invoke(main, ["check", str(file)]).stderr


def test_the_ledger_takes_a_name_that_outlasts_a_reboot(machine):
    unique = machine.adapter("ttyUSB0", "1-1", serial="A7")
    machine.adapter("ttyUSB1", "1-2")
    shared = machine.adapter("ttyUSB2", "1-3")
    machine.built_in("ttyS0", 4)
    names = [str(machine.dev / each) for each in ("ttyUSB0", "ttyUSB2", "ttyS0")]
    by_socket = str(machine.dev / "by-path/1-3")
    assert [lasting_name(each) for each in names] == [unique, by_socket, names[2]]
    for chosen in (shared, "socket://gateway:4001"):
        assert lasting_name(chosen) == chosen
