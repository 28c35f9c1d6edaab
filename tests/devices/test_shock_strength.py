"""How hard a shock was, and shocks whose alarm never came."""

import asyncio
import json

import pytest

from lab2mqtt.devices.md_accelerometer.counts import Peaks
from lab2mqtt.devices.md_accelerometer.shocks.detector import (
    Measured,
    ShockDetector,
    Strength,
    Trigger,
    excursions,
    lasted,
)
from tests.support.lab import Accelerometer, Dimmer
from tests.support.virtual_bridge import until, virtually
from tests.support.virtual_sensor import (
    HIGHEST,
    LOWEST,
    MEAN,
    SAMPLE,
    SLOW,
    accelerometer,
    watching,
)
from tests.support.waiting import wait_until

G = 8192
REST = (0, 0, G)
FACTORY = Trigger(4, G, 20, 1, armed=True)
NONE = frozenset()


def peak_at(axis, to_g, trigger=FACTORY, sample=REST):
    peak = tuple(round(to_g * G) if n == axis else each for n, each in enumerate(REST))
    peaks = Peaks(tuple(map(max, peak, REST)), tuple(map(min, peak, REST)))
    return list(excursions(peaks, [REST], sample, trigger))


@pytest.mark.parametrize(
    ("axis", "to_g", "changes", "sure"),
    [
        (0, 0.66, {}, True),
        (0, 0.64, {}, False),  # within a step
        (2, -0.2, {}, True),  # gravity alone is beyond 0.625 g, so it does not count
        (2, 0, {}, False),
        (2, -0.7, {"threshold": 48}, False),  # 1.5 g, only if gravity does not count
        (2, 2, {"threshold": 48}, False),  # only if it does
        (2, 2.6, {"threshold": 48}, True),
        (2, -1.6, {"threshold": 48}, True),
        (0, 2, {"armed": False}, False),
        (0, 2, {"threshold": None}, False),
        (0, 0.6, {"counts_per_g": 0.8 * G}, False),  # gravity shows that the scale reads high
    ],
)
def test_which_peak_would_surely_have_raised_an_alarm(axis, to_g, changes, sure):
    assert any(each.sure for each in peak_at(axis, to_g, FACTORY._replace(**changes))) == sure


def test_a_tilt_is_no_shock():
    assert not any(each.sure for each in peak_at(0, 0.9, sample=(round(0.9 * G), 0, G)))


@pytest.mark.parametrize(("length", "enough"), [(12, False), (13, True)])
def test_a_burst_shows_whether_an_excursion_lasted(length, enough):
    samples = [REST] * 500 + [(-G, 0, G)] * length + [REST] * 400
    assert lasted(samples, REST, FACTORY._replace(duration=12)) == enough


@pytest.mark.parametrize(
    ("sequence", "count"),
    [
        ("gap knock", 1),
        ("knock gap", 1),  # the request right behind the peaks destroyed their alarm
        ("knock pause gap calm", 0),
        ("gap calm knock", 0),
        ("gap calm", 0),
        ("knock", 0),
        ("gap knock alarm", 0),  # it came behind the peaks
        ("gap knock pause alarm", 1),  # that is another's
        ("gap alarm pause knock", 0),
        ("alarm pause knock pause gap knock", 1),
        ("gap long_knock", 0),
        ("gap burst long_knock", 1),
        ("change gap knock", 0),
        ("change calm gap knock", 1),
    ],
)
def test_which_shocks_count_as_unheard(sequence, count):
    detector, now = ShockDetector(), 10.0
    detector.on_peaks(now, peak_at(0, 0), NONE, 1)
    for word in sequence.split():
        now += 0.3 if word == "pause" else 0.005
        if word == "gap":
            detector.on_gap(now, now := now + 0.25)
        elif word == "alarm":
            detector.on_alarm(now, 0.0025)
        elif word == "change":
            detector.on_trigger_changed(now)
        elif word == "burst":
            detector.on_lasting_excursion()
        elif word != "pause":
            detector.on_peaks(
                now, peak_at(0, 2 * (word != "calm")), NONE, 12 if "long" in word else 1
            )
    assert [each.strength for each in detector.pop_unheard(now + 1)] == [
        Strength(2, "x", False)
    ] * count


def test_a_shock_has_the_peak_that_came_before_its_alarm_and_those_of_its_ringing():
    detector = ShockDetector()
    detector.on_peaks(10, peak_at(1, -3), NONE, 1)
    for step in range(7):
        detector.on_alarm(10.01 + step / 10, 0.0025)
        if step == 4:
            assert detector.read_at == pytest.approx(10.51)
            assert detector.on_peaks(10.51, peak_at(0, 2), NONE, 1) == Measured(
                Strength(3, "y", False)
            )
    assert detector.on_peaks(detector.read_at, peak_at(0, 1), NONE, 1) == Measured(
        Strength(3, "y", False)
    )
    detector.on_alarm(11.1, 0.0025)
    assert detector.on_peaks(detector.read_at, peak_at(0, 1), NONE, 1) == Measured(
        Strength(1, "x", False)
    )


def test_endless_gaps_bring_few_reads():
    detector, reads = ShockDetector(), 0
    for now in range(1, 101):
        detector.on_gap(now, now)
        if detector.read_at <= now:
            reads += 1
            detector.on_peaks(now, peak_at(0, 0), NONE, 1)
    assert 20 <= reads <= 24


@virtually
async def test_the_strength_comes_within_a_second_and_the_peaks_lose_nothing(bridge):
    sensor = accelerometer()
    async with watching(bridge, sensor, poll_interval=30) as unit:
        for g, axis, shown in ((-2.5, "y", "2.5"), (0.75, "z", "0.75"), (9, "x", "3.9999")):
            sensor.knock(g, axis)
            await unit.wait("shock_peak", shown, 1)
            attributes = unit.attributes("shock_peak")
            assert (attributes["axis"], attributes["clipped"]) == (axis, g == 9)
        await unit.wait("peak_min_y", "-2.5")
        assert (unit.state("peak_max_z"), unit.state("peak_max_x")) == ("1.75", "3.9999")
    async with bridge.running():
        assert (unit.state("shock_peak"), unit.attributes("shock_peak")) == ("3.9999", attributes)


@virtually
async def test_each_event_can_be_paired_with_its_hardest_knock(bridge):
    sensor = accelerometer()
    async with watching(bridge, sensor, event_interval=3, **SLOW) as unit:
        paired, last_event = [], None
        for knocks in ([2], [3, 1], [1], [1]):
            count = len(unit.events())
            for g in knocks:
                sensor.knock(g)
                await asyncio.sleep(0.8)
            await until(lambda: len(unit.events()) > count)  # noqa: B023
            attributes = unit.attributes("shock_peak")
            assert attributes["time"] == json.loads(unit.state("shock_event"))["time"]
            assert attributes["since"] == last_event
            last_event = attributes["time"]
            paired.append(attributes["event_peak"])
        assert (paired, unit.states("shock_peak")) == ([2, 3, 1, 1], ["None", "2", "3", "1"])


@virtually
async def test_a_strength_that_was_lost_is_unknown_and_never_too_low(bridge):
    sensor = accelerometer()
    async with watching(bridge, sensor, **SLOW) as unit:

        async def shown_after(fault):
            sensor.knock(2)
            await unit.wait("shock_peak", "2")
            await asyncio.sleep(3)
            sensor.knock(3)
            sensor.knock(-1)
            fault()
            await asyncio.sleep(8)
            return unit.state("shock_peak")

        assert await shown_after(lambda: sensor.drop_reply(SAMPLE)) == "3"
        assert await shown_after(lambda: sensor.drop_reply(HIGHEST)) == "None"
        assert await shown_after(sensor.power_cycle) == "None"
        assert await shown_after(sensor.power_off) == "None"
        assert set(unit.states("shock_peak")) == {"None", "2", "3"}


@virtually
async def test_a_knock_after_a_tilt_is_measured_from_the_new_mean(bridge):
    sensor = accelerometer()
    async with watching(bridge, sensor, **SLOW) as unit:
        sensor.move(pitch=90)
        await asyncio.sleep(60)
        sensor.knock(0.75, "y")
        await unit.wait("shock_peak", "0.75", 1)


@pytest.mark.parametrize(("rate", "most_reads"), [(20, 21), (400, 6)])
@virtually
async def test_a_flood_causes_no_flood_of_reads(bridge, rate, most_reads):
    sensor = accelerometer()
    async with watching(bridge, sensor, **SLOW) as unit:
        reads = len(sensor.received(HIGHEST))
        for _ in range(10 * 20):
            sensor.knock(1.5)
            sensor.alarm(rate // 20 - 1)
            await asyncio.sleep(0.05)
        assert 2 <= len(sensor.received(HIGHEST)) - reads <= most_reads
        await asyncio.sleep(5)
        assert (unit.state("shock_peak"), unit.state("shock_count")) == ("1.5", str(10 * rate))
        assert {kind for kind, _ in unit.events()} == {"shock"}


@virtually
async def test_a_capture_on_shock_waits_for_the_strength(bridge):
    sensor = accelerometer()
    async with watching(bridge, sensor, **SLOW) as unit:
        sensor.knock(2)
        await until(unit.events)
        capture = asyncio.create_task(unit.burst())
        await unit.wait("shock_peak", "2", 1)
        await capture
        await asyncio.sleep(3)
        assert unit.events() == [("shock", 1)]


def knock_into_a_request(unit, sensor, g, axis="x"):
    """The next request to any device collides with the alarm."""
    read = unit.wire._read

    def collide(data):
        unit.wire._read = read
        read(data)
        sensor.knock(g, axis)

    unit.wire._read = collide


@pytest.mark.parametrize("neighbour", [None, "sensor", "dimmer"])
@pytest.mark.parametrize("peak_reset", ["next_sample", "zero"])
@virtually
async def test_an_alarm_that_collides_is_found_in_the_peaks(bridge, neighbour, peak_reset):
    sensor = accelerometer(peak_reset=peak_reset)
    others = {None: [], "sensor": [accelerometer(1)], "dimmer": [Dimmer(1)]}[neighbour]
    async with watching(bridge, sensor, *others, wire={"collisions": True}, **SLOW) as unit:
        knock_into_a_request(unit, sensor, -1.5, "z")
        await until(lambda: sensor.alarms_lost)
        await until(unit.events, 1)
        event = json.loads(unit.state("shock_event"))
        assert (event["event_type"], event["time"]) == ("missed_shock", unit.state("last_shock"))
        assert unit.attributes("shock_peak")["time"] == event["time"]
        await asyncio.sleep(30)
        assert unit.events() == [("unheard", 1)]
        assert (unit.state("shock_peak"), unit.state("shock_count")) == ("1.5", "0")


@pytest.mark.slow
@pytest.mark.parametrize("lost", [SAMPLE, HIGHEST, LOWEST])
@virtually
async def test_a_neighbours_lost_request_costs_no_peak(bridge, lost):
    """A request that waits behind it would clear the peaks, for a reply that is not accepted."""
    sensor, neighbour = accelerometer(), accelerometer(1)
    async with watching(bridge, sensor, neighbour, wire={"collisions": True}, **SLOW) as unit:
        read = unit.wire._read
        for turn in range(8):
            g = (1 + turn / 8) * (-1) ** turn

            def collide(data, g=g):
                read(data)
                if data[2:4] == bytes([1, lost]):
                    unit.wire._read = read
                    sensor.knock(g)

            unit.wire._read = collide
            for device in ("unit", "other0")[:: 1 if turn < 4 else -1]:
                bridge.devices.runners[device].driver.link.request_resync()
            await unit.wait("shock_peak", f"{abs(g):g}", 3)
            await asyncio.sleep(10)
        assert unit.events() == [("unheard", 1)] * 8


@virtually
async def test_a_knock_is_found_after_a_capture_or_a_cut_cable(bridge):
    sensor, neighbour = accelerometer(), accelerometer(1)
    async with watching(bridge, sensor, neighbour, wire={"collisions": True}) as unit:
        capture = asyncio.create_task(unit.burst())
        await until(lambda: sensor.bursting)
        sensor.knock(2)
        neighbour.knock(1)
        await capture
        await asyncio.sleep(1)
        assert unit.events() == [("unheard", 1)]
        assert json.loads(bridge.published.last("other0/shock_event"))["cause"] == "unheard"

        sensor.silent = True
        await unit.wait("availability", "offline")
        sensor.knock(3)
        await asyncio.sleep(1)
        sensor.silent = False
        await asyncio.sleep(20)
        assert (unit.events(), unit.state("shock_peak")) == ([("unheard", 1)] * 2, "3")


@virtually
async def test_no_shock_is_invented(bridge):
    sensor = accelerometer()
    async with watching(bridge, sensor) as unit:

        async def after_a_gap(*steps):
            sensor.drop_reply(SAMPLE)
            for step in steps:
                step()
            await asyncio.sleep(5)

        for command in (HIGHEST, LOWEST, MEAN):
            await after_a_gap(lambda: sensor.drop_reply(command))  # noqa: B023
        await after_a_gap(lambda: sensor.knock(0.6))
        await after_a_gap(lambda: sensor.move(pitch=80))
        await after_a_gap(lambda: sensor.move(pitch=0))
        await unit.do("set_settings", settings={"full_scale": "16 g"}, save=False)
        await after_a_gap(sensor.power_cycle)
        await unit.do("set_settings", settings={"shock_duration": 50})
        await after_a_gap(lambda: sensor.knock(3))
        await unit.do("set_settings", settings={"shock_duration": 0, "shock_threshold": 3})
        sensor.knock(2)
        await unit.do("set_settings", settings={"shock_threshold": 1})
        await after_a_gap()
        await unit.do("set_settings", settings={"alarm_output": "off"})
        await after_a_gap(lambda: sensor.knock(3))
        assert unit.events() == []


@virtually
async def test_an_unheard_shock_waits_for_a_listener_through_a_restart(bridge):
    sensor = accelerometer()
    async with watching(bridge, sensor, wire={"collisions": True}) as unit:
        bridge.devices.runners["unit"].driver.context.presence.home_assistant_offline()
        knock_into_a_request(unit, sensor, 2)
        await asyncio.sleep(3)
        sensor.alarm(2)
        await asyncio.sleep(3)
        assert unit.events() == []
    for expected in ([("away", 2), ("unheard", 1)], []):
        async with bridge.running():
            await asyncio.sleep(30)
            assert unit.events() == expected


def test_a_shock_with_and_without_its_alarm_through_the_real_bridge(rig):
    sensor = Accelerometer(burst_duration=1.5)
    unit = rig(sensor, **SLOW)
    mark = unit.mqtt.mark()
    sensor.knock(-2, "y")
    unit.wait("shock_peak", "2")
    topics = [
        each.topic.removeprefix("lab2mqtt/lab/unit/") for each in unit.mqtt.messages(since=mark)
    ]
    assert (topics[0], topics[-2:]) == ("shock_event", ["shock_peak/attributes", "shock_peak"])

    unit.set("capture", "PRESS")
    wait_until(lambda: sensor.bursting, "the capture")
    assert not sensor.knock(1.25, "x")
    event = unit.wait("shock_event", lambda text: "missed_shock" in text).json
    assert (event["cause"], event["count"]) == ("unheard", 1)
    assert (unit.state("shock_peak"), unit.state("shock_count")) == ("1.25", "1")
