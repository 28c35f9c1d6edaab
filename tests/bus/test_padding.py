"""Units that put padding around their replies, and alarms amid noise."""

import pytest

from lab2mqtt.bus.framing.late_replies import LATE_REPLY_WINDOW
from lab2mqtt.devices.idp_pwm1.protocol import DimmerRequests
from lab2mqtt.devices.md_accelerometer.protocol import (
    VECTOR_REPLY,
    AccelerometerRequests,
    Command,
    alarm,
)
from tests.support.receiving import BREAK, ReceiverBench, bytewise

SENSOR = AccelerometerRequests(0)
CURRENT, ECHO, LEVEL = (
    SENSOR.current(),
    SENSOR.command(Command.ECHO),
    DimmerRequests(1).read("level"),
)
ALARM = alarm(0)
AT_REST = bytes.fromhex("40 0001 0002 2000")
LIKE_AN_ALARM = bytes.fromhex("40 003C 0002 2000")
NOISE = b"\xaa\xa7\xc7\xe1"
PADDINGS = [(b"", b"\0"), (b"\0", b""), (b"", b"\r\n"), (b"\0\xff", b"\xfe"), (b"@", b"")]
PADDINGS += [(b"\0", b"\0"), (b"\r\n", b"\r\n")]
paddings = pytest.mark.parametrize(("leading", "trailing"), PADDINGS)


def bench_with_padding(leading, trailing):
    bench = ReceiverBench(0)
    for _ in range(4):
        bench.exchange(ECHO, *bytewise(leading + b"@\x28" + trailing))
    bench.now += LATE_REPLY_WINDOW
    return bench


def with_pauses(noise):
    return [piece for byte in bytewise(noise) for piece in (BREAK, byte)]


def noisy_after_a_reading():
    bench = ReceiverBench(0)
    bench.exchange(CURRENT, AT_REST)
    bench.receive(b"\xff")
    return bench


@paddings
@pytest.mark.parametrize("data", ["4000 0000 0000", "4040 4040 4040", "003C 0000 2000"])
def test_padding_costs_no_reading_and_makes_none_doubtful(leading, trailing, data):
    frame = b"@" + bytes.fromhex(data)
    for pieces in ([leading + frame + trailing], bytewise(leading + frame + trailing)):
        bench = bench_with_padding(leading, trailing)
        noise = bench.receiver.noise_bytes
        outcome = bench.exchange(CURRENT, *pieces)
        assert (outcome.frame, outcome.doubtful, bench.alarms) == (frame, False, {})
        assert bench.receiver.noise_bytes == noise < bench.receiver.junk_bytes


@paddings
def test_padding_costs_no_wait_for_a_quiet_line(leading, trailing):
    bench = bench_with_padding(leading, trailing)
    bench.receiver.begin(LEVEL, "device", bench.now)
    assert bench.receiver.feed(leading + b"#7\r" + trailing, bench.now).frame == b"#7\r"


def test_two_alarms_with_trailing_padding_are_no_reading():
    bench = bench_with_padding(b"", b"\0")
    assert (bench.value(CURRENT, (ALARM + b"\0") * 2), bench.alarms) == (None, {0: 2})


def test_a_second_device_at_the_same_address_is_not_learned_as_padding():
    bench = bench_with_padding(b"", b"@\x28")
    assert bench.exchange(ECHO, b"@\x28" * 2).junk == 2


@paddings
@pytest.mark.parametrize(("before", "after"), [(0, 0), (2, 0), (0, 1), (1, 1)])
def test_a_burst_among_padding_and_alarms(leading, trailing, before, after):
    bench = bench_with_padding(leading, trailing)
    received = leading + ALARM * before + b"@" + AT_REST[1:] * 1000 + ALARM * after + trailing
    frame = bench.exchange(SENSOR.burst(), received).frame
    assert b"@" + AT_REST[1:] * 1000 in frame
    assert bench.alarms.total() == before + after


@pytest.mark.parametrize("asked", [None, CURRENT, LEVEL])
def test_noise_does_not_turn_an_alarm_into_a_late_reading(asked):
    bench = noisy_after_a_reading()
    bench.exchange(CURRENT)
    pieces = [ALARM, *with_pauses(NOISE)]
    assert bench.value(asked, *pieces) is None if asked else not bench.receive(*pieces)
    assert bench.alarms == {0: 1}


@pytest.mark.parametrize(("late", "shocks"), [(ALARM + NOISE, 1), (LIKE_AN_ALARM, 0)])
def test_a_late_reading_in_one_piece_is_recognised_by_its_likeness_to_the_last(late, shocks):
    bench = noisy_after_a_reading()
    bench.exchange(CURRENT)
    bench.receive(late)
    assert bench.alarms.total() == shocks


@pytest.mark.parametrize("frame", ["40 003C 000A 2040", "40 003C 0040 1FED", "40 0001 0040 2000"])
def test_the_end_of_a_reading_and_noise_do_not_form_a_second_reading(frame):
    bench, frame = noisy_after_a_reading(), bytes.fromhex(frame)
    assert (bench.exchange(CURRENT, frame, *with_pauses(NOISE * 2)).frame, bench.alarms) == (
        frame,
        {},
    )


def test_other_devices_expect_a_superseded_reply_only_where_replies_have_come_late():
    bench = ReceiverBench(0)
    for punctual in (True, False):
        bench.exchange(CURRENT, owner="pump")
        bench.exchange(ECHO, b"@\x28", owner="pump")
        expected = [
            bench.receiver.late_replies.likely(bench.now, asker) for asker in ("pump", "press")
        ]
        assert expected == [[], [] if punctual else [VECTOR_REPLY]]
        bench.receive(AT_REST)
        bench.now += LATE_REPLY_WINDOW


@pytest.mark.parametrize(
    ("received", "possible_losses"), [(AT_REST + b"\0", 0), (b"", 1), (AT_REST + b"\x01\x3c", 1)]
)
def test_a_lost_reply_or_an_alarms_remains_are_reported_as_a_possible_loss(
    received, possible_losses
):
    bench = ReceiverBench(0)
    bench.exchange(CURRENT, *filter(None, [received]))
    assert len(bench.possible_losses) == possible_losses
