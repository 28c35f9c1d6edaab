import ast
import os
import socket
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest
import serial

import lab2mqtt
from tests.support.lab import Accelerometer, Dimmer, Faults, Lab, Regulator
from tests.support.waiting import DEFAULT_TIMEOUT, wait_until

READ, LEVEL, ALARM = b"$0 PWMR\r", b"#255\r", b"\x40\x07\x3c"


def armed_sensor():
    sensor = Accelerometer(node=7)
    sensor.configure(alarm_output=1)
    return sensor


@pytest.mark.parametrize(
    ("faults", "received"),
    [
        ({"echo": True}, READ + LEVEL),
        ({"junk_before": b"\0", "junk_after": b"\xff"}, b"\0" + LEVEL + b"\xff"),
        ({"drop_chance": 1}, b""),
        ({"alarm_before_chance": 1}, ALARM + LEVEL),
        ({"alarm_after_chance": 1}, LEVEL + ALARM),
    ],
)
def test_a_permanent_fault(host_of, faults, received):
    host = host_of(armed_sensor(), Dimmer(), faults=Faults(**faults))
    assert [host.ask(READ), host.ask(READ)] == [received, received]
    assert host.line.alarms_sent == 2 * received.count(ALARM)
    host.line.clear_faults()
    assert host.ask(READ) == LEVEL


def test_a_fault_for_one_reply(host_of):
    host = host_of(Dimmer())
    host.line.disturb_reply("PWMR", junk_before=b"?")
    assert host.ask(b"$0 EES\r" + READ + READ) == b"#1\r?" + LEVEL + LEVEL


def test_a_split_reply_comes_in_pieces_with_pauses(host_of):
    host = host_of(Dimmer(), faults=Faults(split=2))
    assert host.ask(READ) == LEVEL
    pieces = host.line.sent[:3]
    assert [piece.data for piece in pieces] == [b"#2", b"55", b"\r"]
    assert pieces[-1].time - host.line.received[0].time >= 0.032


@pytest.mark.parametrize("by_wire", [False, True])
def test_a_late_reply_is_overtaken(host_of, by_wire):
    lamp = Dimmer()
    host = host_of(lamp)
    if by_wire:
        host.line.disturb_reply(late_chance=1, late_by=0.05)
    else:
        lamp.delay_reply(0.05)
    host.send(READ + b"$0 EES\r")
    assert host.read(8) == b"#1\r" + LEVEL


def test_noise_is_seeded_and_starts_no_frame(host_of):
    def noise(seed):
        host = host_of(Dimmer(), seed=seed)
        host.line.set_faults(noise_rate=5000)
        return host.read(200)

    first = noise(1)
    assert first == noise(1) != noise(2)
    assert not set(first) & set(b"@#\x02\x06\x15")


def test_timing_follows_the_baud_rate(host_of):
    host = host_of(Regulator(), baud_rate=1200, timing=True)
    host.send(b"\x02AA\x03")
    assert host.read(9) == b"\x02DO 9404\x03"
    host.drain()
    *pieces, _ = host.line.sent
    assert len(pieces) > 1
    assert pieces[-1].time - host.line.received[0].time >= 13 * 10 / 1200


@pytest.mark.parametrize("collisions", [False, True])
def test_an_alarm_during_a_request(lab, host_of, collisions):
    sensor = armed_sensor()
    host = host_of(sensor, Dimmer(), timing=True, collisions=collisions)
    # Half a second's worth of alarms is under way when the wire notices the request.
    lab.call(lambda: (host.port.write(READ), sensor.alarm(1000)))
    wait_until(lambda: sensor.alarms_sent + sensor.alarms_lost == 1000, "all alarms")
    received = host.drain()
    assert received.count(ALARM) == sensor.alarms_sent
    if collisions:
        assert (LEVEL in received, host.line.requests_lost) == (False, 1)
        assert sensor.alarms_lost in (3, 4)  # eight bytes overlap that many packets of three
    else:
        assert (LEVEL in received, sensor.alarms_lost) == (True, 0)


def test_a_split_alarm_whose_first_piece_collides_is_lost(lab, host_of):
    sensor = armed_sensor()
    host = host_of(sensor, Dimmer(), collisions=True)
    host.line.set_faults(split=1)
    lab.call(lambda: (host.line._read(READ), sensor.alarm()))
    assert host.drain() == ALARM[1:]
    assert (sensor.alarms_sent, sensor.alarms_lost) == (0, 1)


def test_a_replugged_adapter_is_another_node(lab, connect):
    sensor = armed_sensor()
    line = lab.line(sensor, Dimmer())
    host, node = connect(line), Path(line.port).resolve()
    line.unplug()
    assert not os.path.lexists(line.port)
    with pytest.raises(serial.SerialException):
        host.read(1)
    host.port.close()
    sensor.alarm()
    line.plug()
    assert Path(line.port).resolve() != node
    assert (connect(line).ask(READ), sensor.alarms_lost) == (LEVEL, 1)


def test_a_gateway_freezes_and_goes_away(lab):
    lamp = Dimmer()
    gateway = lab.gateway(lamp)

    def dial():
        return socket.create_connection(("127.0.0.1", gateway.tcp_port), DEFAULT_TIMEOUT)

    with dial() as old:
        old.sendall(READ)
        assert old.recv(99) == LEVEL
        gateway.freeze()
        old.sendall(b"$0 PWMW 1\r")
        with dial() as new:
            new.sendall(READ)
            assert new.recv(99) == LEVEL
        gateway.unplug()
        assert (old.recv(99), lamp.level) == (b"", 255)
    with pytest.raises(ConnectionRefusedError):
        dial()
    gateway.plug()
    with dial() as later:
        later.sendall(READ)
        assert later.recv(99) == LEVEL


def test_a_failing_simulator_fails_the_test(connect):
    def ask_for_the_impossible():
        with Lab() as lab:
            sensor = Accelerometer()
            sensor.pin(99999, 0, 0)
            connect(lab.line(sensor)).ask(bytes.fromhex("23 74 00 51 65"))

    with pytest.raises(AssertionError, match="A simulator failed"):
        ask_for_the_impossible()


def test_simulators_import_only_each_other_and_the_standard_library():
    root = Path(lab2mqtt.__file__).parent
    patterns = ("simulation/*.py", "devices/*/simulator/*.py", "devices/*/simulator.py")
    files = [root / "standard_lab.py", *(path for each in patterns for path in root.glob(each))]
    own = {".".join(path.relative_to(root.parent).with_suffix("").parts) for path in files}
    own = {name.removesuffix(".__init__") for name in own}
    imported = set()
    for path in files:
        package = ".".join(path.parent.relative_to(root.parent).parts)
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), package)
                if module not in own:
                    imported |= {f"{module}.{alias.name}" for alias in node.names}
    assert "asyncio" in imported
    assert {
        name for name in imported - own if name.split(".")[0] not in sys.stdlib_module_names
    } == set()
