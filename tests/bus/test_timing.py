"""The time-out and the quiet gap that a line learns."""

import asyncio
import random
from contextlib import suppress

import pytest

from lab2mqtt.bus.scheduling import Priority
from lab2mqtt.bus.timing import USUAL_QUIET_GAP, USUAL_TIMEOUT, PortOptions, Timing
from lab2mqtt.devices.idp_pwm1.protocol import DimmerRequests
from lab2mqtt.devices.link import Link
from lab2mqtt.devices.md_accelerometer.protocol import AccelerometerRequests, alarm
from lab2mqtt.errors import NoReplyError
from tests.support.lab import Accelerometer, Dimmer, Faults
from tests.support.rig import keys_for
from tests.support.virtual_bridge import VirtualBridge, now, run_virtually
from tests.support.virtual_line import line_to

TEMPERATURE = AccelerometerRequests(0).temperature()


def timing_after(*delays, **options):
    timing = Timing(PortOptions(**options), 57600)
    for delay in delays:
        timing.record_reply(delay, 0)
    return timing


def test_waits_are_long_before_the_first_replies_and_after_a_lost_port():
    young, replugged = timing_after(0.0003), timing_after(*[0.0003] * 50)
    assert replugged.short_gap(0) == 0.002
    replugged.reset()
    for timing in (young, replugged):
        assert timing.timeout(0) > USUAL_TIMEOUT
        assert timing.short_gap(0) == USUAL_QUIET_GAP


def test_a_value_in_the_file_wins():
    timing = timing_after(*[0.3] * 50, timeout=0.1, quiet_gap=0.007)
    timing.record_pause(0.1, 0)
    assert {timing.timeout(0), timing.begin_probe(0), timing.begin_probe(1)} == {0.1}
    assert {timing.quiet_gap(0), timing.short_gap(0)} == {0.007}


def test_the_time_out_falls_back_to_the_usual_one_after_a_slow_reply():
    timing = timing_after(0.8, *[0.001] * 50)
    assert (timing.timeout(0), timing.timeout(120)) == (pytest.approx(1.2), USUAL_TIMEOUT)


def test_probes_are_short_except_now_and_then_and_after_a_late_reply():
    timing = timing_after(*[0.003] * 50)
    assert [timing.begin_probe(time) for time in (0, 1, 9, 10)] == [0.25, 0.025, 0.025, 0.25]
    timing.record_late_reply(0.1, 11)
    assert timing.begin_probe(12) == 0.25


def test_the_gap_outlasts_an_adapters_buffer_timer():
    chance = random.Random(0)
    timing = timing_after()
    for _ in range(2000):
        timing.record_reply(chance.uniform(0.001, 0.016), 0)
        assert timing.short_gap(0) > 0.016


def test_a_sensor_and_two_dimmers_stay_online_behind_a_slow_gateway(tmp_path):
    async def scenario():
        bridge = VirtualBridge(tmp_path)
        units = {"pump": Accelerometer(clock=now), "a": Dimmer(1), "b": Dimmer(2)}
        faults = Faults(late_chance=1, late_by=0.05, late_spread=0.25)
        wire = bridge.wire(*units.values(), baud_rate=57600, timing=True, faults=faults)
        usual = {"poll_interval": 1, "report_interval": 1}
        bridge.write({name: keys_for(each, wire.port, **usual) for name, each in units.items()})
        async with bridge.running():
            await asyncio.gather(*map(bridge.online, units))
            assert now() < 25
            await asyncio.sleep(120)
            for name in units:
                seen = bridge.published.on(f"{name}/availability")
                assert set(seen[seen.index("online") :]) == {"online"}
        wire.close()

    run_virtually(scenario())


def test_a_gateway_slower_than_the_first_time_out_is_learned_from_its_late_replies():
    async def scenario():
        faults = Faults(late_chance=1, late_by=0.9)
        async with line_to(Dimmer(level=7), faults=faults) as (line, _):
            link, request = Link("lamp", line), DimmerRequests(0).read("level")
            with pytest.raises(NoReplyError):
                await link.ask(request)
            await asyncio.sleep(3)
            assert await link.ask(request) == 7

    run_virtually(scenario())


def test_a_dead_device_holds_the_line_briefly_and_a_command_to_it_gets_the_full_time():
    async def seconds_for(link, priority):
        link.priority, began = priority, now()
        with suppress(NoReplyError):
            await link.ask(DimmerRequests(5).versions())
        return round(now() - began, 2)

    async def scenario():
        async with line_to(Dimmer()) as (line, _):
            for _ in range(20):
                await Link("lamp", line).ask(DimmerRequests(0).read("level"))
            dead = Link("dead", line)
            waits = [await seconds_for(dead, Priority.SLOW) for _ in range(6)]
            assert waits == [0.25] * 4 + [0.03] * 2
            assert await seconds_for(dead, Priority.COMMAND) == 0.25

    run_virtually(scenario())


@pytest.mark.parametrize("split", [1, 2, 3, 4])
def test_no_alarm_is_lost_when_an_adapter_begins_to_hold_bytes_back(split):
    async def scenario():
        sensor, alarms = Accelerometer(temperature=30), []
        async with line_to(sensor) as (line, wire):
            link = Link("pump", line)
            await link.ask(AccelerometerRequests(0).set("alarm_output", 1))
            line.listen(alarm(0), alarms.append)
            for _ in range(20):
                await link.read(TEMPERATURE, 30)
            assert line.describe()["quiet_gap"] == 0.002
            wire.set_faults(split=split, alarm_before_chance=1)
            assert [await link.read(TEMPERATURE, 30) for _ in range(5)] == [30] * 5
            await asyncio.sleep(1)
            assert sum(alarms) == sensor.alarms_sent >= 5

    run_virtually(scenario())


def test_a_superseded_reply_costs_no_whole_quiet_gap():
    async def scenario():
        sensor = Accelerometer()
        async with line_to(sensor) as (line, _):
            link, requests = Link("pump", line), AccelerometerRequests(0)
            for _ in range(20):
                await link.ask(requests.current())
            sensor.drop_reply()
            assert await link.attempt(requests.current()) is None
            await link.probe(requests.echo())
            began = now()
            assert await link.ask(requests.current()) == (0, 0, 8192)
            assert now() - began < 0.01

    run_virtually(scenario())
