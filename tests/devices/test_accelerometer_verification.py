"""A flipped bit or a slipped byte shows no false value, and a clean line needs no second reads."""

import asyncio
import math
import random
import struct

import pytest

from lab2mqtt.devices.md_accelerometer.layouts import decode_burst, find_spikes, framings
from lab2mqtt.errors import GarbledReplyError
from lab2mqtt.simulation.faults import flip_bit, lose_byte
from tests.support.lab import ON_A_PUMP, Accelerometer, Motion
from tests.support.virtual_bridge import until, virtually
from tests.support.virtual_sensor import (
    BURST,
    HIGHEST,
    MEAN,
    SAMPLE,
    TEMPERATURE,
    accelerometer,
    watching,
)
from tests.support.waiting import wait_until

LAYOUTS = ["prefixed", "framed", "bare"]
NOISY = Motion(pitch=2, roll=-1, noise=0.004)


@pytest.mark.slow
@pytest.mark.parametrize("command", [SAMPLE, MEAN])
@pytest.mark.parametrize("peak_reset", ["next_sample", "zero"])
@virtually
async def test_no_flipped_bit_shows_on_a_resting_sensor(bridge, command, peak_reset):
    sensor = accelerometer(peak_reset=peak_reset)
    async with watching(bridge, sensor) as unit:
        mark = unit.mark()
        for index in range(7):
            for bit in range(8):
                asked = len(sensor.received(command))
                sensor.alter_reply(flip_bit(index, bit), command)
                await until(lambda: len(sensor.received(command)) > asked + 1)  # noqa: B023
        assert [each for each in bridge.published[mark:] if each[0].startswith("unit/")] == []


@pytest.mark.parametrize("bit", range(1, 4))
@virtually
async def test_the_peaks_of_a_knock_verify_no_flipped_sample(bridge, bit):
    sensor = accelerometer()
    async with watching(bridge, sensor) as unit:
        await asyncio.sleep(5.5)
        sensor.knock(0.5, axis="x")  # too weak for an alarm
        sensor.alter_reply(flip_bit(1, bit), SAMPLE)
        await asyncio.sleep(5)
        assert max(unit.numbers("peak_max_x")) == 0.5
        assert unit.states("acceleration_x") == ["0"]


@virtually
async def test_no_flipped_bit_shows_in_the_temperature_or_a_setting(bridge):
    sensor = accelerometer()
    async with watching(bridge, sensor) as unit:
        mark, settings = unit.mark(), (await unit.do("get_settings"))["settings"]
        for bit in range(8):
            for command in (TEMPERATURE, 0x30, 0x31, 0x32, 0x33, 0x4A, 0x4B, 0x4C, 0x4D):
                sensor.alter_reply(flip_bit(1, bit), command)
            backup = await unit.do("get_settings")
            assert (backup["settings"], backup["info"]["model"]) == (settings, None)
            await asyncio.sleep(11)
        assert [each for each in bridge.published[mark:] if each[0].startswith("unit/")] == []


@pytest.mark.parametrize("command", [SAMPLE, MEAN, TEMPERATURE, 0x31, 0x33])
@virtually
async def test_no_flipped_bit_in_the_first_reply_shows(bridge, command):
    sensor = accelerometer()
    sensor.alter_reply(flip_bit(1, 1), command, skip=command == SAMPLE)
    async with watching(bridge, sensor) as unit:
        expected = {"acceleration_x": "0", "acceleration_z": "1", "pitch": "0", "temperature": "25"}
        for key, value in (expected | {"shock_threshold": "0.625"}).items():
            assert unit.states(key) == [value]


@pytest.mark.slow
@pytest.mark.parametrize("motion", [Motion(), NOISY, ON_A_PUMP], ids=["still", "noisy", "running"])
@virtually
async def test_a_clean_line_needs_no_second_reads(bridge, motion):
    sensor = accelerometer(motion=motion)
    sensor.move(knock_interval=0)
    async with watching(bridge, sensor):
        before = {each: len(sensor.received(each)) for each in (SAMPLE, HIGHEST, MEAN)}
        await asyncio.sleep(100)
        assert [len(sensor.received(each)) - before[each] for each in before] == [100] * 3


@pytest.mark.parametrize("unreadable", ["nothing", "peak_max"])
@virtually
async def test_a_vibrating_or_turning_sensor_still_reports(bridge, unreadable):
    sensor = accelerometer(unreadable=unreadable, motion=NOISY)
    async with watching(bridge, sensor, wire={"timing": True}) as unit:
        sensor.vibrate(0.5, 47.3)
        mark = unit.mark()
        await asyncio.sleep(20)
        shown = unit.numbers("acceleration_x", mark)
        assert len(shown) >= 18
        assert 0.1 < max(map(abs, shown)) < 0.56

        mark = unit.mark()
        for step in range(1500):
            sensor.move(pitch=step * 0.04, sines=())
            await asyncio.sleep(0.002)
        await asyncio.sleep(1.1)
        assert len(unit.states("pitch", mark)) >= 3
        assert unit.number("pitch") == pytest.approx(60, abs=0.2)
        assert unit.states("availability") == ["offline", "online"]


@virtually
async def test_an_odd_peak_is_published_and_makes_no_shock(bridge):
    sensor = accelerometer()
    async with watching(bridge, sensor) as unit:
        sensor.alter_reply(flip_bit(1, 6), HIGHEST)
        await asyncio.sleep(5)
        assert unit.states("peak_max_x") == ["0", "2", "0"]
        assert (unit.events(), unit.states("shock_peak")) == ([], ["None"])


def signal(kind, seed=0):
    chance = random.Random(seed)
    x, noise, amplitude, step = {
        "still": (0, 0, 0, 1),
        "noisy": (280, 33, 0, 1),
        "running": (280, 33, 2500, 1),
        "x near 0x4000": (0x4080, 33, 0, 1),
        "eight bits": (256, 200, 1500, 256),
    }[kind]
    mean = (x, -150 * bool(noise), 8192)
    return mean, [
        tuple(
            step * round((chance.gauss(rest, noise) + amplitude * math.sin(0.7 * n + axis)) / step)
            for axis, rest in enumerate(mean)
        )
        for n in range(1000)
    ]


def laid_out(samples, layout):
    items = [struct.pack(">3h", *each) for each in samples]
    return b"@" * (layout != "bare") + (b"@" * (layout == "framed")).join(items)


def decoded(frame, mean):
    """As the driver does it, at its first try."""
    samples = decode_burst(frame, mean) if framings(frame, 1000, 6) else None
    return None if samples is None or find_spikes(samples) else samples


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["still", "noisy", "running", "x near 0x4000", "eight bits"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_burst_is_read_despite_padding_and_never_with_a_slip(kind, layout):
    mean, samples = signal(kind)
    whole, chance = laid_out(samples, layout), random.Random(1)
    for before, behind in [(b"", b""), (b"", b"\x00"), (b"\x00", b""), (b"", b"\r\n")]:
        assert decoded(before + whole + behind, mean) == samples
    for at in (2, 40, chance.randrange(6000), len(whole) - 40):
        slips = [whole[:at] + b"\x5a" + whole[at:], *(whole[:at] + whole[at + n :] for n in (1, 2))]
        for damaged in (each + behind for each in slips for behind in (b"", b"\x00")):
            found = decoded(damaged, mean) or samples
            wrong = [
                math.dist(*pair) for pair in zip(found, samples, strict=True) if len(set(pair)) > 1
            ]
            # A slip within the first sample can spoil that one by no more than the others swing.
            assert not wrong or (at < 7 and len(wrong) == 1 and wrong[0] < 4 * 2500 + 800)


def test_a_machine_that_starts_knocks_or_tips_within_a_burst_is_no_damage():
    (mean, rest), (_, running) = signal("noisy"), signal("running")
    knocking = [(x + 9000 * (n % 190 == 50), y, z) for n, (x, y, z) in enumerate(rest)]
    tipping = [(x + 3 * n, y, z - n) for n, (x, y, z) in enumerate(rest)]
    clipping = [tuple(max(-32768, min(32767, 15 * each)) for each in one) for one in running]
    for samples in (rest[:600] + running[600:], knocking, tipping, clipping):
        assert decoded(laid_out(samples, "prefixed"), mean) == samples


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    "damage",
    [lose_byte(3000), lambda data: data[:3000] + b"Z" + data[3000:], flip_bit(2983, 7)],
    ids=["lost", "gained", "flipped"],
)
@virtually
async def test_a_damaged_burst_is_taken_again(bridge, layout, damage):
    sensor = accelerometer(motion=NOISY, burst_layout=layout)
    async with watching(bridge, sensor) as unit:
        offset = layout == "bare"  # to hit a high byte
        sensor.alter_reply(lambda data: damage(b"@" * offset + data)[offset:], BURST)
        counts = await unit.burst()
        assert len(sensor.received(BURST)) == 2
        assert max(math.dist(each, counts[0]) for each in counts) < 400
        assert not bridge.devices.driver("unit").link.line.is_shared


@pytest.mark.slow
@virtually
async def test_a_burst_that_is_damaged_twice_is_refused(bridge):
    sensor = accelerometer(motion=NOISY)
    async with watching(bridge, sensor) as unit:
        sensor.alter_reply(lose_byte(3000), BURST, count=2)
        with pytest.raises(GarbledReplyError, match="damaged"):
            await unit.burst()
        assert len(await unit.burst()) == 1000


def test_flips_and_a_lost_byte_through_the_real_bridge(rig):
    sensor = Accelerometer(motion=NOISY, burst_duration=0.3)
    unit = rig(sensor)
    means = len(sensor.received(MEAN))
    for command in (SAMPLE, MEAN):
        sensor.alter_reply(flip_bit(1, 6), command)
    wait_until(lambda: len(sensor.received(MEAN)) > means + 2, "more means")
    sensor.alter_reply(lose_byte(3000), BURST)
    assert unit.do("capture")["rms"] == pytest.approx(0.007, abs=0.001)
    assert max(map(float, unit.states("acceleration_x"))) < 0.06
    assert {round(float(each)) for each in unit.states("pitch")} == {2}
