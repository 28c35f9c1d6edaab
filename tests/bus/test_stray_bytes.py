"""Units that put a stray byte or a line end around their replies, and alarms amid noise."""

import pytest

from lab2mqtt.bus.framing.late_replies import LATE_REPLY_WINDOW
from lab2mqtt.devices.idp_pwm1.protocol import DimmerRequests
from lab2mqtt.devices.md_accelerometer.protocol import (
    VECTOR_REPLY,
    AccelerometerRequests,
    Command,
    alarm,
)
from tests.support.receiving import BREAK, Ear, bytewise

SENSOR = AccelerometerRequests(0)
CURRENT, ECHO, LEVEL = SENSOR.current(), SENSOR.order(Command.ECHO), DimmerRequests(1).read("level")
ALARM = alarm(0)
AT_REST = bytes.fromhex("40 0001 0002 2000")
LIKE_AN_ALARM = bytes.fromhex("40 003C 0002 2000")
NOISE = b"\xaa\xa7\xc7\xe1"
HABITS = [(b"", b"\0"), (b"\0", b""), (b"", b"\r\n"), (b"\0\xff", b"\xfe"), (b"@", b"")]
HABITS += [(b"\0", b"\0"), (b"\r\n", b"\r\n")]
habits = pytest.mark.parametrize(("lead", "trail"), HABITS)


def used_to(lead, trail):
    ear = Ear(0)
    for _ in range(4):
        ear.exchange(ECHO, *bytewise(lead + b"@\x28" + trail))
    ear.now += LATE_REPLY_WINDOW
    return ear


def dribbling(noise):
    return [piece for byte in bytewise(noise) for piece in (BREAK, byte)]


def noisy_after_a_reading():
    ear = Ear(0)
    ear.exchange(CURRENT, AT_REST)
    ear.hear(b"\xff")
    return ear


@habits
@pytest.mark.parametrize("data", ["4000 0000 0000", "4040 4040 4040", "003C 0000 2000"])
def test_a_habit_costs_no_reading_and_raises_no_doubt(lead, trail, data):
    frame = b"@" + bytes.fromhex(data)
    for pieces in ([lead + frame + trail], bytewise(lead + frame + trail)):
        ear = used_to(lead, trail)
        noise = ear.receiver.noise_bytes
        outcome = ear.exchange(CURRENT, *pieces)
        assert (outcome.frame, outcome.doubtful, ear.alarms) == (frame, False, {})
        assert ear.receiver.noise_bytes == noise < ear.receiver.junk_bytes


@habits
def test_a_habit_costs_no_wait_for_a_quiet_line(lead, trail):
    ear = used_to(lead, trail)
    ear.receiver.begin(LEVEL, "device", ear.now)
    assert ear.receiver.feed(lead + b"#7\r" + trail, ear.now).frame == b"#7\r"


def test_two_alarms_with_their_trails_are_no_reading():
    ear = used_to(b"", b"\0")
    assert (ear.value(CURRENT, (ALARM + b"\0") * 2), ear.alarms) == (None, {0: 2})


def test_a_second_device_at_the_same_address_is_no_habit():
    ear = used_to(b"", b"@\x28")
    assert ear.exchange(ECHO, b"@\x28" * 2).junk == 2


@habits
@pytest.mark.parametrize(("before", "after"), [(0, 0), (2, 0), (0, 1), (1, 1)])
def test_a_burst_among_stray_bytes_and_alarms(lead, trail, before, after):
    ear = used_to(lead, trail)
    heard = lead + ALARM * before + b"@" + AT_REST[1:] * 1000 + ALARM * after + trail
    frame = ear.exchange(SENSOR.burst(), heard).frame
    assert b"@" + AT_REST[1:] * 1000 in frame
    assert ear.alarms.total() == before + after


@pytest.mark.parametrize("asked", [None, CURRENT, LEVEL])
def test_noise_does_not_make_an_owed_reading_of_an_alarm(asked):
    ear = noisy_after_a_reading()
    ear.exchange(CURRENT)
    pieces = [ALARM, *dribbling(NOISE)]
    assert ear.value(asked, *pieces) is None if asked else not ear.hear(*pieces)
    assert ear.alarms == {0: 1}


@pytest.mark.parametrize(("late", "shocks"), [(ALARM + NOISE, 1), (LIKE_AN_ALARM, 0)])
def test_in_one_piece_an_owed_reading_is_told_by_its_likeness_to_the_last(late, shocks):
    ear = noisy_after_a_reading()
    ear.exchange(CURRENT)
    ear.hear(late)
    assert ear.alarms.total() == shocks


@pytest.mark.parametrize("frame", ["40 003C 000A 2040", "40 003C 0040 1FED", "40 0001 0040 2000"])
def test_noise_makes_no_other_reading_of_a_readings_end(frame):
    ear, frame = noisy_after_a_reading(), bytes.fromhex(frame)
    assert (ear.exchange(CURRENT, frame, *dribbling(NOISE * 2)).frame, ear.alarms) == (frame, {})


def test_a_devices_newer_reply_settles_its_debt_for_others_only_on_a_punctual_line():
    ear = Ear(0)
    for punctual in (True, False):
        ear.exchange(CURRENT, owner="pump")
        ear.exchange(ECHO, b"@\x28", owner="pump")
        owed = [ear.receiver.late.likely(ear.now, asker) for asker in ("pump", "press")]
        assert owed == [[], [] if punctual else [VECTOR_REPLY]]
        ear.hear(AT_REST)
        ear.now += LATE_REPLY_WINDOW


@pytest.mark.parametrize(
    ("heard", "gaps"), [(AT_REST + b"\0", 0), (b"", 1), (AT_REST + b"\x01\x3c", 1)]
)
def test_a_lost_reply_or_an_alarms_remains_are_told_as_a_gap(heard, gaps):
    ear = Ear(0)
    ear.exchange(CURRENT, *filter(None, [heard]))
    assert len(ear.gaps) == gaps
