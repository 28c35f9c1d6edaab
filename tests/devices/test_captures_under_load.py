"""Many sensors capture at once, on a line with wire timing and on the virtual clock."""

import asyncio
from contextlib import asynccontextmanager
from itertools import pairwise

import pytest

from lab2mqtt.devices.md_accelerometer import analysis_process
from lab2mqtt.devices.md_accelerometer.analysis import program
from lab2mqtt.devices.md_accelerometer.simulator.physics import Motion
from lab2mqtt.errors import OfflineError
from tests.support.lab import Dimmer
from tests.support.rig import keys_for
from tests.support.virtual_bridge import now, until, virtually
from tests.support.virtual_sensor import (
    BURST,
    HIGHEST,
    LOWEST,
    MEAN,
    SAMPLE,
    accelerometer,
    analyse_in_this_process,
)

pytestmark = pytest.mark.slow

ONE_CAPTURE = 2.7
"""The burst, and the quiet gap behind it."""


@pytest.fixture
def analyses(monkeypatch):
    monkeypatch.setattr(program, "draw", lambda *_, **__: b"a picture takes too long")
    return analyse_in_this_process(monkeypatch)


class Site:
    """Sensors `s0`, `s1` and so on, and the heater `mat`, all on one line."""

    def __init__(self, bridge, count):
        self.bridge = bridge
        self.sensors = {
            f"s{node}": accelerometer(node, motion=Motion(noise=0.003)) for node in range(count)
        }
        self.heater = Dimmer(address=12, level=0, clock=now)
        self.bursts = []
        """When each burst was requested, and of whom."""
        for name, sensor in self.sensors.items():
            sensor.hear = self._noting_bursts(name, sensor)

    def _noting_bursts(self, name, sensor):
        hear = sensor.hear

        def hear_and_note(data):
            if data[2:4] == bytes([sensor.settings.node, BURST]):
                self.bursts.append((now(), name))
            return hear(data)

        return hear_and_note

    def capture_all(self):
        return asyncio.gather(
            *(self.bridge.do(name, "capture") for name in self.sensors), return_exceptions=True
        )

    def troubles(self):
        return [
            (topic, payload)
            for topic, payload in self.bridge.published[self.mark :]
            if topic.endswith(("/availability", "/error"))
        ]

    def is_shown_on(self):
        return self.bridge.published.last("mat/output") not in ("0", "0.0")

    async def heat(self):
        self.bridge.set("mat", "output", 100)
        await until(lambda: self.heater.level == 255 and self.is_shown_on())

    async def amid_a_burst(self):
        count = len(self.bursts)
        await until(lambda: len(self.bursts) > count)


@asynccontextmanager
async def running(bridge, count=5, *, mat=None, **keys):
    site = Site(bridge, count)
    instruments = (*site.sensors.values(), site.heater)
    site.wire = wire = bridge.wire(*instruments, baud_rate=57600, timing=True)
    keys = {"poll_interval": 1} | keys
    devices = {name: keys_for(each, wire.port, **keys) for name, each in site.sensors.items()}
    mat = {"load": "heater", "failsafe": 3600, "poll_interval": keys["poll_interval"]} | (mat or {})
    site.devices = devices | {"mat": keys_for(site.heater, wire.port, **mat)}
    bridge.write(site.devices)
    async with bridge.running():
        for name in site.devices:
            await bridge.online(name)
        site.mark = len(bridge.published)
        yield site


@pytest.mark.parametrize(("count", "interval"), [(5, 30), (2, 15)])
@virtually
async def test_scheduled_captures_are_spread_evenly_and_stay_so(bridge, analyses, count, interval):
    async with running(bridge, count, capture_interval=interval, poll_interval=4) as site:
        await until(lambda: len(site.bursts) == 3 * count, 3 * (interval + 4))
        times, names = zip(*site.bursts, strict=True)
        assert names == names[:count] * 3
        assert set(names) == set(site.sensors)
        assert min(b - a for a, b in pairwise(times)) > 0.95 * interval / count
        assert site.troubles() == []


@pytest.mark.parametrize("poll_interval", [0.05, 1, 3600])
@virtually
async def test_nobody_goes_offline_while_all_sensors_wait_to_capture(
    bridge, analyses, poll_interval
):
    async with running(bridge, 6, poll_interval=poll_interval) as site:
        results = await site.capture_all()
        assert [each["rms"] for each in results] == pytest.approx([0.0052] * 6, rel=0.1)
        assert site.troubles() == []


@pytest.mark.parametrize("delay", [0.002, 0.1])
@virtually
async def test_every_sensor_is_polled_between_two_captures_however_slow_the_line(
    bridge, analyses, delay
):
    async with running(bridge, 4) as site:
        for sensor in site.sensors.values():
            for command in (SAMPLE, HIGHEST, LOWEST, MEAN):
                sensor.delay_reply(delay, command, count=None)
        asked, polls = site.capture_all(), []
        for _ in site.sensors:
            await site.amid_a_burst()
            polls.append([len(each.received(LOWEST)) for each in site.sensors.values()])
        await asked
        assert all(a < b for pair in pairwise(polls) for a, b in zip(*pair, strict=True)), polls


@virtually
async def test_an_off_that_the_dimmer_missed_is_repeated_before_the_next_capture(bridge, analyses):
    async with running(bridge, 3) as site:
        await site.heat()
        asked = site.capture_all()
        await site.amid_a_burst()
        site.heater.drop_reply("PWMW")
        bridge.set("mat", "output", 0)
        await until(lambda: site.heater.level == 0 and not site.is_shown_on())
        assert len(site.bursts) == 1
        await asked


@virtually
async def test_a_burst_that_never_comes_is_no_silence_of_the_neighbours(bridge, analyses):
    async with running(bridge, 2, poll_interval=3600) as site:
        bridge.write(site.devices, ports={site.wire.port: {"timeout": 2}})
        await bridge.do("bridge", "reload")
        sensor, hear = site.sensors["s0"], site.sensors["s0"].hear
        sensor.hear = lambda data: hear(b"" if data[3:4] == bytes([BURST]) else data)
        await asyncio.sleep(10)
        link = bridge.devices.driver("mat").link
        await until(lambda: now() - link.last_activity > 3.7)
        await asyncio.gather(bridge.do("s0", "capture"), return_exceptions=True)
        await asyncio.sleep(5)
        assert site.troubles() == []


@virtually
async def test_a_device_that_dies_amid_the_captures_is_still_found_out(bridge, analyses):
    async with running(bridge, capture_interval=10, poll_interval=3600) as site:
        await site.amid_a_burst()
        site.heater.power_off()
        await until(site.troubles, 10)
        assert site.troubles() == [("mat/availability", "offline")]


async def start_by(cause, site):
    if cause == "action":
        site.asked = site.capture_all()
    for name, sensor in site.sensors.items():
        if cause == "shock":
            sensor.alarm()
        if cause == "machine":
            sensor.vibrate(0.2, 47)
            await site.bridge.do(name, "learn_baseline", captures=30, interval=0)


CAUSES = {
    "action": {},
    "schedule": {"capture_interval": 10},
    "shock": {"capture_on_shock": True},
    "machine": {"machine": True, "start_delay": 0},
}


@pytest.mark.parametrize("cause", CAUSES)
@virtually
async def test_an_off_is_sent_and_confirmed_after_one_capture_at_most(bridge, analyses, cause):
    async with running(bridge, 6, **CAUSES[cause]) as site:
        await site.heat()
        await start_by(cause, site)
        for delay in (0, 2.4, 3.4):
            await site.amid_a_burst()
            await asyncio.sleep(delay)
            bridge.set("mat", "output", 0)
            await until(lambda: site.heater.level == 0 and not site.is_shown_on(), ONE_CAPTURE)
            await site.heat()
        await until(lambda: {name for _, name in site.bursts} == set(site.sensors), 30)
        assert site.troubles() == []


@virtually
async def test_an_off_is_confirmed_before_a_damaged_burst_is_read_again(bridge, analyses):
    async with running(bridge, 1) as site:
        await site.heat()
        site.sensors["s0"].alter_reply(lambda data: data[:3000] + data[3007:], BURST)
        asked = site.capture_all()
        await site.amid_a_burst()
        bridge.set("mat", "output", 0)
        await until(lambda: not site.is_shown_on())
        assert len(site.bursts) == 1
        assert ((await asked)[0]["clipped"], len(site.bursts)) == (False, 2)


@virtually
async def test_a_thermostat_keeps_its_sensor_while_that_waits_to_capture(bridge, analyses):
    thermostat = {"sensor": "s4.temperature", "max_temperature": 60, "sensor_timeout": 10}
    async with running(bridge, mat={"thermostat": thermostat}, capture_interval=10) as site:
        bridge.set("mat", "target", 40)
        bridge.set("mat", "mode", "heat")
        await until(lambda: site.heater.level)
        written = len(site.heater.levels)
        await until(lambda: len(site.bursts) == 8, 35)
        assert (0 in site.heater.levels[written:], site.troubles()) == (False, [])


@virtually
async def test_a_stop_refuses_those_who_wait_for_the_line(bridge, analyses):
    async with running(bridge) as site:
        await site.heat()
        asked = site.capture_all()
        await site.amid_a_burst()
        began = now()
        await bridge.stop()
        assert now() - began < ONE_CAPTURE + analyses.seconds + 0.3
        first, *others = await asked
        assert (first["clipped"], len(site.bursts), site.heater.level) == (False, 1, 0)
        assert {(type(each), str(each)) for each in others} == {
            (OfflineError, "the bridge is stopping")
        }


@virtually
async def test_two_analyses_run_at_a_time_and_waiting_for_one_costs_nothing(bridge, analyses):
    """The sensors are on two lines. The last one waits for longer than an analysis may take."""
    analyses.seconds = 0.4 * analysis_process._TIMEOUT
    sensors = [accelerometer(node) for node in range(10)]
    wires = [bridge.wire(*sensors[side::2], baud_rate=57600) for side in (0, 1)]
    devices = {
        f"s{node}": keys_for(each, wires[node % 2].port, poll_interval=4)
        for node, each in enumerate(sensors)
    }
    bridge.write(devices)
    async with bridge.running():
        mark = len(bridge.published)
        asked = asyncio.gather(*(bridge.do(name, "capture") for name in devices))
        await until(lambda: all(each.received(BURST) for each in sensors), 20)
        assert [each["rms"] for each in await asked] == [0] * 10
        assert analyses.most_at_once == 2
        assert "offline" not in [payload for _, payload in bridge.published[mark:]]


@pytest.mark.parametrize("cause", ["action", "shock"])
@virtually
async def test_waiting_for_an_analysis_does_not_hold_up_an_edit(bridge, analyses, cause):
    analyses.seconds = 60
    async with running(bridge, 3, **CAUSES[cause]) as site:
        await start_by(cause, site)
        await until(lambda: len(site.bursts) == 3)
        await asyncio.sleep(5)
        last = site.bursts[-1][1]
        site.devices[last]["name"] = "Pump"
        bridge.write(site.devices)
        began = now()
        await bridge.do("bridge", "reload")
        assert now() - began < 1
        await until(lambda: analyses.running == 0)
        assert bridge.published.on(f"{last}/error") == []
        await asyncio.gather(*(bridge.do(name, "capture") for name in ("s0", "s1")))
        if cause == "action":
            assert str((await site.asked)[-1]) == f"{last} is being changed"
