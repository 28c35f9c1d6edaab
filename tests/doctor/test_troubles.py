"""`doctor` on units and lines that are not as the file says, on the virtual clock."""

import asyncio

import pytest

from lab2mqtt.bus.line import Line
from lab2mqtt.bus.scheduling import Priority
from lab2mqtt.bus.timing import PortOptions
from lab2mqtt.devices.examining import examination_of
from lab2mqtt.devices.idp_pwm1.protocol import DimmerRequests
from lab2mqtt.devices.md_accelerometer.simulator.commands import Settings
from lab2mqtt.devices.registry import DRIVERS
from lab2mqtt.errors import RefusedError
from lab2mqtt.simulation.terminal import TerminalWire
from lab2mqtt.tasks import Tasks
from tests.support.checkup import examine, said, troubles
from tests.support.lab import Accelerometer, Dimmer, Regulator


@pytest.mark.parametrize("kind", [Accelerometer, Dimmer, Regulator])
def test_a_unit_without_power(tmp_path, kind):
    unit = kind()

    async def cut_the_power(_):
        unit.power_off()

    report = examine(tmp_path, unit, beside=cut_the_power)
    assert (report.works, report.readings) == (False, [])
    assert "fault: the unit does not answer" in said(report, "Answer")
    assert "nothing answers at any address" in said(report, "Search")


@pytest.mark.parametrize(("unit", "name"), [(Accelerometer, "md_acc"), (Dimmer, "idp_pwm1")])
def test_a_unit_at_another_address_is_found(tmp_path, unit, name):
    report = examine(tmp_path, unit(7), keys={"address": 2})
    assert not report.works
    assert f"these answer: {name}" in said(report, "Search")
    assert "at address 7" in said(report, "Search")


def test_another_type_on_the_port_is_named(tmp_path):
    report = examine(tmp_path, Regulator(), keys={"type": "idp_pwm1"})
    assert not report.works
    assert "these answer: do9404" in said(report, "Search")


@pytest.mark.parametrize("kind", [Accelerometer, Dimmer])
def test_two_units_at_one_address_show_no_readings(tmp_path, kind):
    report = examine(tmp_path, kind(4), unconfigured=[kind(4)])
    assert (report.works, report.readings) == (False, [])
    assert "two units seem to share this address" in said(report, "Address")


def test_nothing_is_sent_into_another_clients_line(tmp_path):
    dimmer = Dimmer()

    async def answer_another_client(line):
        while True:
            line.inject(b"#255\r")
            await asyncio.sleep(1)

    report = examine(tmp_path, dimmer, beside=answer_another_client)
    assert (report.works, troubles(report)) == (False, {"Other clients"})
    assert list(dimmer.commands) == []


def test_a_port_that_is_lost_half_way_is_a_fault(tmp_path):
    async def unplug(line):
        await asyncio.sleep(8)
        line.unplug()

    report = examine(tmp_path, Accelerometer(), beside=unplug)
    assert not report.works
    assert said(report, "Port").startswith("fault")


@pytest.mark.parametrize(
    ("keys", "level", "reported"),
    [
        ({}, 255, "full power, as from the factory"),
        ({"load": "heater", "failsafe": 1}, 30, "the heater is on"),
    ],
)
def test_an_output_that_is_on_is_reported_and_left_on(tmp_path, keys, level, reported):
    dimmer = Dimmer(level=level)
    report = examine(tmp_path, dimmer, keys=keys)
    assert (report.works, dimmer.level) == (True, level)
    assert reported in said(report, "Level")
    assert "lab2mqtt set unit off" in said(report, "Level")


def test_a_thermostats_heater_is_not_moved(tmp_path):
    dimmer = Dimmer(level=30)
    probe = {
        "type": "do9404",
        "port": "unplugged",
        "channels": {1: {"unit": "°C", "device_class": "temperature"}},
    }
    keys = {"load": "heater", "thermostat": {"sensor": "probe.channel_1", "max_temperature": 45}}
    report = examine(tmp_path, dimmer, keys=keys, elsewhere={"probe": probe})
    assert (report.works, dimmer.level) == (True, 30)


@pytest.mark.slow
def test_a_flood_of_alarms_is_named(tmp_path):
    settings = Settings(full_scale=0, threshold=1, duration=1, alarm_output=1)
    report = examine(tmp_path, Accelerometer(settings=settings, gravity_trips_alarm=True))
    assert "alarms a second flood the line" in said(report, "Idle line")
    assert "set shock_threshold above 1 g" in said(report, "Gravity and alarms")


def test_a_broken_loop_is_a_warning(tmp_path):
    regulator = Regulator()
    regulator.break_loop(1)
    report = examine(tmp_path, regulator)
    assert (report.works, troubles(report)) == (True, {"Channel 1"})


async def test_the_line_refuses_a_write(tmp_path):
    dimmer, requests, tasks = Dimmer(level=7), DimmerRequests(0), Tasks()
    wire = TerminalWire(tmp_path / "line", [dimmer])
    line = Line(wire.port, 115200, PortOptions(timeout=60))
    reads = examination_of(DRIVERS["idp_pwm1"]).reads(0)
    line.connection.allowed_requests = {each.data for each in reads}
    tasks.spawn("connection", line.connection.run())
    await line.connection.opened.wait()

    asked = (requests.read("level"), requests.write("level", 0), requests.read("level"))
    first, write, last = [line.exchange(each, None, Priority.SLOW) for each in asked]
    with pytest.raises(RefusedError, match="was not sent"):
        await write
    with pytest.raises(RefusedError, match="was not sent"):
        line.connection.write(requests.write("level", 0).data)

    assert ((await first).frame, (await last).frame, dimmer.writes) == (b"#7\r", b"#7\r", [])
    await tasks.close()
    wire.close()
