"""The kernel's RS-485 mode. No port that has it is at hand, so its two ioctls are simulated."""

import errno
import fcntl
import struct
from contextlib import asynccontextmanager

import pytest

from lab2mqtt.bus.timing import PortOptions
from lab2mqtt.service.lines import OpenLines
from lab2mqtt.store import Store
from tests.support.bridge import run_cli
from tests.support.lab import Dimmer
from tests.support.rig import keys_for
from tests.support.session import until
from tests.support.waiting import wait_until

# From linux/serial.h and asm-generic/ioctls.h.
GET, SET = 0x542E, 0x542F
ENABLED, ON_SEND, AFTER_SEND, RX_DURING_TX, TERMINATE = 1, 2, 4, 16, 32
NO_MODE = "its driver has no RS-485 mode; remove `rs485`"


class Uart:
    """Answers the RS-485 ioctls for every port, and passes all others to the kernel."""

    def __init__(self, ioctl):
        self.flags, self.delays, self.error, self.ignores = 0, (0, 0), None, False
        self._ioctl = ioctl

    def ioctl(self, descriptor, request, *arguments):
        if request not in (GET, SET):
            return self._ioctl(descriptor, request, *arguments)
        if request == SET and self.error:
            raise OSError(self.error, "Input/output error")
        if request == SET and not self.ignores:
            self.flags, before, after = struct.unpack("3I20x", arguments[0])
            self.delays = (before, after)
        return struct.pack("3I20x", self.flags, *self.delays)


@pytest.fixture
def uart(monkeypatch):
    simulated = Uart(fcntl.ioctl)
    monkeypatch.setattr(fcntl, "ioctl", simulated.ioctl)
    return simulated


@pytest.fixture
def opened(lab, tmp_path):
    @asynccontextmanager
    async def open_line(rs485=True):
        wire = lab.line(Dimmer())
        lines = OpenLines({wire.port: PortOptions(rs485=rs485)}, Store(tmp_path, "lab"), None)
        line = lines.open(wire.port, 115200)
        try:
            await line.connection.tried.wait()
            yield lines, line, wire
        finally:
            await lines.close(line)

    return open_line


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (0, ENABLED | ON_SEND),
        (AFTER_SEND | RX_DURING_TX | TERMINATE, ENABLED | ON_SEND | RX_DURING_TX | TERMINATE),
        (ENABLED | AFTER_SEND, ENABLED | AFTER_SEND),
    ],
    ids=["plain", "with settings of the board", "switched on by the board"],
)
async def test_the_mode_is_set_and_outlasts_the_bridge(uart, opened, before, after):
    uart.flags, uart.delays = before, (2, 3)
    async with opened() as (_, line, _):
        assert line.connection.opened.is_set()
    assert (uart.flags, uart.delays) == (after, (2, 3))


async def test_the_mode_outlasts_a_new_baud_rate_and_replugging(uart, opened):
    async with opened() as (_, line, wire):
        await line.set_baud_rate(9600)
        assert uart.flags == ENABLED | ON_SEND
        wire.unplug()
        await until(lambda: not line.connection.opened.is_set())
        uart.flags = 0
        wire.plug()
        await line.connection.opened.wait()
        assert uart.flags == ENABLED | ON_SEND


@pytest.mark.parametrize("own", [0, ENABLED | AFTER_SEND])
async def test_a_reload_sets_the_mode_and_takes_back_only_its_own_change(uart, opened, own):
    uart.flags = own
    async with opened(rs485=False) as (lines, line, wire):
        assert uart.flags == own
        for _ in range(2):
            assert lines.apply_config({wire.port: PortOptions(rs485=True)}) == []
            assert uart.flags == (own or ENABLED | ON_SEND)
        assert lines.apply_config({}) == []
        assert uart.flags == own
        assert line.connection.opened.is_set()


@pytest.mark.parametrize(
    ("error", "reason"),
    [
        (None, NO_MODE),
        (errno.ENOTTY, NO_MODE),
        (errno.EIO, "its RS-485 mode cannot be set: Input/output error"),
    ],
)
async def test_a_driver_that_ignores_or_refuses_the_mode(uart, opened, error, reason):
    uart.error, uart.ignores = error, True
    async with opened() as (_, line, wire):
        assert not line.connection.opened.is_set()
        assert line.connection.problem.startswith(f"cannot open {wire.port}: {reason}")


def test_a_pseudo_terminal_is_refused_by_the_bridge_and_the_commands(lab, start_bridge, mqtt):
    wire = lab.line(dimmer := Dimmer())
    ports = {wire.port: {"rs485": True}}
    bridge = start_bridge({"lamp": keys_for(dimmer, wire.port)}, ports=ports)
    mqtt.wait_online()
    bridge.wait_log(f"cannot open {wire.port}: {NO_MODE}")
    bridge.stop()
    for command in (["call", "lamp", "get_settings"], ["set", "lamp", "on"], ["doctor", "lamp"]):
        result = run_cli(*command, "--config", bridge.config_path)
        assert result.returncode == 1
        assert NO_MODE in result.stdout + result.stderr
    for command in (["scan", "--rs485"], ["init", bridge.config_path, "--yes", "--port"]):
        result = run_cli(*command, wire.port)
        assert NO_MODE in result.stdout + result.stderr
    assert "RS-485 mode" in run_cli("check", bridge.config_path).stdout
    assert not wire.received_bytes


def test_a_reload_that_a_port_refuses_leaves_its_heater_in_reach(rig, mqtt):
    unit = rig(heater := Dimmer(level=0), load="heater")
    unit.set("output", "100")
    wait_until(lambda: heater.level == 255, "the heater")
    unit.bridge.config["ports"] = {unit.line.port: {"rs485": True}}
    unit.bridge.write_config()
    (warning,) = unit.of("bridge").do("reload")["warnings"]
    assert f"stays in use, but the next start will refuse it: {NO_MODE}" in warning
    assert unit.bridge.stop() == 0
    assert heater.level == 0
