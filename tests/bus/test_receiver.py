"""Replies, alarms and junk on one line: no false shock, no lost shock, no wrong value."""

import struct
from collections import Counter

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from lab2mqtt.bus.framing.late_replies import LATE_REPLY_WINDOW
from lab2mqtt.devices.idp_pwm1.protocol import DimmerRequests
from lab2mqtt.devices.md_accelerometer.layouts import SampleLayout
from lab2mqtt.devices.md_accelerometer.protocol import AccelerometerRequests, Command, alarm
from tests.support.receiving import BREAK, PAUSE, ReceiverBench, bytewise, cut, every_split, splits

NODES = (0, 1, 0x23, 0x28, 0x3C, 0x40)  # each is also a byte of some frame
SENSOR = AccelerometerRequests(0)
CURRENT, TEMPERATURE, LEVEL = (
    SENSOR.current(),
    SENSOR.temperature(),
    DimmerRequests(12).read("level"),
)
ALARM = alarm(0)
AT_REST = bytes.fromhex("40 0001 0002 2000")
LIKE_AN_ALARM = bytes.fromhex("40 003C 0002 2000")

TRICKY = st.sampled_from([*NODES, 0x40, 0x3C, 0x00, 0x0D, 0xFF])
VECTORS = st.lists(TRICKY, min_size=6, max_size=6).map(lambda data: b"@" + bytes(data))
EXCHANGES = st.one_of(
    st.tuples(st.just(CURRENT), VECTORS),
    st.tuples(st.just(SENSOR.get("shock_threshold")), st.sampled_from(NODES).map(b"@%c".__mod__)),
    st.just((SENSOR.command(Command.ECHO), b"@\x28")),
    st.tuples(st.just(LEVEL), st.integers(0, 255).map(b"#%d\r".__mod__)),
)
SOME_NODES = st.lists(st.sampled_from(NODES), max_size=3)
NOISE = st.binary(max_size=3).map(lambda junk: junk.translate(None, b"@#"))
thorough = settings(max_examples=200)


def alarms(nodes):
    return b"".join(map(alarm, nodes))


def clean_parses(received, length):
    """Try every place for the reply, and yield each reply that leaves nothing but alarms over.

    A sensor that is not configured sends alarms too, so any node's counts.
    """
    for start in range(0, len(received) - length + 1, 3):
        rest, reply = (
            received[:start] + received[start + length :],
            received[start : start + length],
        )
        if reply[0] in b"@#" and alarms(rest[1::3]) == rest:
            yield reply


# Replies that look like alarms


@pytest.mark.parametrize(
    "counts", [(60, 2, 3), (60, 0x4000, 0x3C00), (0x4000, 0x3C00, 0), (0, 0x40, 60), (0, 0, 0x40)]
)
def test_a_reading_that_holds_the_alarm_pattern_is_no_shock(counts):
    for pieces in every_split(struct.pack(">c3h", b"@", *counts)):
        bench = ReceiverBench(0)
        assert (bench.value(CURRENT, *pieces), bench.alarms) == (counts, {})


@pytest.mark.parametrize("asked", [TEMPERATURE, SENSOR.get("full_scale"), CURRENT, LEVEL])
def test_an_alarm_in_place_of_the_reply_is_a_shock_and_no_value(asked):
    for pieces in every_split(ALARM * 2):
        bench = ReceiverBench(0)
        assert (bench.value(asked, *pieces), bench.alarms) == (None, {0: 2})


def test_the_alarm_of_a_sensor_that_is_not_configured_is_ignored():
    for pieces in every_split(alarm(5) + b"@\x0a"):
        bench = ReceiverBench(0)
        assert (bench.value(TEMPERATURE, *pieces), bench.alarms) == (35, {})


# Alarms beside replies


@pytest.mark.parametrize(
    ("asked", "reply", "value"),
    [(TEMPERATURE, b"@\x00", 25), (CURRENT, LIKE_AN_ALARM, (60, 2, 8192)), (LEVEL, b"#64\r", 64)],
)
@pytest.mark.parametrize("first", [True, False], ids=["alarm first", "reply first"])
def test_an_alarm_beside_a_reply_under_every_split(asked, reply, value, first):
    for pieces in every_split(ALARM + reply if first else reply + ALARM):
        bench = ReceiverBench(0)
        assert (bench.value(asked, *pieces), bench.alarms) == (value, {0: 1})


def test_a_reply_is_kept_while_the_alarm_behind_it_is_still_arriving():
    bench = ReceiverBench(0x3C, 0x40)
    assert bench.value(SENSOR.get("shock_threshold"), *bytewise(b"@@" + alarm(0x3C))) == 64
    assert bench.alarms == {0x3C: 1}


@thorough
@given(EXCHANGES, SOME_NODES, SOME_NODES, st.booleans(), st.data())
def test_on_a_clean_line_only_an_ambiguous_reply_is_dropped(exchange, before, after, echo, data):
    (asked, reply), bench = exchange, ReceiverBench(*NODES)
    received = alarms(before) + reply + alarms(after)
    frame = bench.exchange(asked, *data.draw(splits(asked.data * echo + received))).frame
    assert frame in (reply, None)
    assert bench.alarms <= Counter(before + after)
    if len(set(clean_parses(received, len(reply)))) == 1:
        assert (frame, bench.alarms) == (reply, Counter(before + after))
        assert bench.receiver.junk_bytes == 0


def test_a_reply_that_may_end_in_an_unconfigured_sensors_alarm_is_dropped():
    received = ALARM + bytes.fromhex("40 0000 0040 0D3C")
    assert len(set(clean_parses(received, 7))) == 2
    assert ReceiverBench(*NODES).exchange(CURRENT, *bytewise(received)).frame is None


def test_a_reply_that_begins_like_an_alarm_waits_for_the_alarm_that_is_arriving_behind_it():
    received = bytes.fromhex("40 003C 4000 0040") + alarm(0x3C)
    for pieces in every_split(received):
        bench = ReceiverBench(*NODES)
        assert (bench.exchange(CURRENT, *pieces).frame, bench.alarms) == (None, {})


@pytest.mark.parametrize("place", range(1, 5))
def test_an_alarm_inside_a_dimmers_reply_is_counted_and_changes_no_digit(place):
    for pieces in every_split(b"#100\r"[:place] + ALARM + b"#100\r"[place:]):
        bench = ReceiverBench(0)
        assert bench.value(LEVEL, *pieces) in (100, None)
        assert bench.alarms == {0: 1}


@pytest.mark.parametrize("arrived", [1, 2])
def test_an_alarm_that_began_before_the_request_is_no_reply(arrived):
    bench = ReceiverBench(0)
    bench.receiver.feed(ALARM[:arrived], bench.now)
    assert bench.value(TEMPERATURE, *bytewise(ALARM[arrived:] + b"@\x0a")) == 35
    assert bench.alarms == {0: 1}


def test_an_alarm_is_handed_out_with_its_last_byte():
    bench = ReceiverBench(0)
    bench.receiver.feed(ALARM, 0)
    assert bench.alarms == {0: 1}
    bench.receiver.begin(LEVEL, "lamp", 0)
    bench.receiver.feed(ALARM, 0)
    assert bench.alarms == {0: 2}


def test_a_time_out_in_a_flood_keeps_the_alarm_that_is_arriving():
    bench = ReceiverBench(0)
    bench.receiver.begin(CURRENT, "pump", 0)
    assert bench.receiver.feed(ALARM * 100 + ALARM[:2], 0.2) is None
    assert bench.receiver.expire(0.25, quiet=False).frame is None
    bench.receive(ALARM[2:])
    assert (bench.alarms, bench.receiver.junk_bytes) == ({0: 101}, 0)


def test_a_reply_inside_a_flood():
    bench = ReceiverBench(0)
    assert bench.value(CURRENT, *bytewise(ALARM * 500 + AT_REST + ALARM * 500)) == (1, 2, 8192)
    assert bench.alarms == {0: 1000}


# Junk and echo


@pytest.mark.slow
@thorough
@given(st.lists(st.tuples(NOISE, st.sampled_from(NODES))), NOISE, st.data())
def test_junk_on_an_idle_line_neither_makes_nor_hides_an_alarm(frames, tail, data):
    bench = ReceiverBench(*NODES)
    received = b"".join(junk + alarm(node) for junk, node in frames) + tail
    assume(b"@@<<" not in received)  # this junk completes another alarm, which nothing can tell
    bench.receive(*data.draw(splits(received)))
    assert bench.alarms == Counter(node for _, node in frames)
    assert bench.receiver.junk_bytes == sum(len(junk) for junk, _ in frames) + len(tail)


@thorough
@given(st.lists(NOISE, min_size=4, max_size=4), st.booleans(), st.booleans(), st.data())
def test_a_reading_and_alarms_survive_junk_between_them(junk, before, after, data):
    received = junk[0] + ALARM * before + junk[1] + AT_REST + junk[2] + ALARM * after + junk[3]
    bench = ReceiverBench(0)
    assert bench.value(CURRENT, *data.draw(splits(received))) == (1, 2, 8192)
    assert bench.alarms.total() == before + after


def test_a_stray_frame_start_before_a_reading_gives_no_shifted_value():
    assert ReceiverBench(0).value(CURRENT, b"@" + AT_REST) is None
    noisy = ReceiverBench(0)
    noisy.receive(b"\xff")
    assert noisy.value(CURRENT, AT_REST) == (1, 2, 8192)
    assert noisy.value(CURRENT, *bytewise(b"@" + AT_REST)) is None


def test_a_reply_that_was_cut_short_is_not_filled_up_with_an_alarm():
    bench = ReceiverBench(0)
    assert bench.value(CURRENT, AT_REST[:4], PAUSE, ALARM) is None
    assert bench.alarms == {0: 1}


def test_an_alarm_that_junk_fills_up_is_no_reading():
    assert ReceiverBench(0).value(CURRENT, ALARM, PAUSE, b"\xff" * 4) is None


def test_amid_noise_a_reading_that_begins_like_an_alarm_must_come_twice():
    bench = ReceiverBench(0)
    values = [bench.value(CURRENT, LIKE_AN_ALARM + b"\xff") for _ in range(2)]
    assert (values, bench.alarms) == ([None, (60, 2, 8192)], {})


@pytest.mark.parametrize("place", range(1, 7))
def test_a_pause_inside_a_reading_makes_no_shock(place):
    bench = ReceiverBench(0)
    assert bench.value(CURRENT, AT_REST[:place], PAUSE, AT_REST[place:]) == (1, 2, 8192)
    assert bench.value(CURRENT, LIKE_AN_ALARM[:place], PAUSE, LIKE_AN_ALARM[place:]) is None
    assert bench.alarms == {}


def test_a_plain_reply_ends_its_exchange_with_no_wait_even_on_a_noisy_line():
    bench = ReceiverBench(0)
    bench.receive(b"\xff")
    bench.exchange(CURRENT, AT_REST)
    for asked, reply in ((CURRENT, AT_REST), (LEVEL, b"#7\r")):
        bench.receiver.begin(asked, "device", bench.now)
        assert bench.receiver.feed(reply, bench.now).frame == reply


def test_alarms_broken_by_a_collision_are_no_reading():
    bench = ReceiverBench(0)
    bench.receive(ALARM, b"\x3c")
    assert bench.value(CURRENT, ALARM + b"\x3c" + ALARM) is None
    assert bench.alarms == {0: 3}


@pytest.mark.parametrize(
    "asked",
    [
        AccelerometerRequests(0x40).get("shock_threshold"),
        SENSOR.set("shock_threshold", 0x40),
        LEVEL,
    ],
)
def test_an_echo_alone_is_no_reply_and_no_junk(asked):
    bench = ReceiverBench(*NODES)
    assert bench.value(asked, *bytewise(asked.data)) is None
    assert (bench.alarms, bench.receiver.junk_bytes) == ({}, 0)


@pytest.mark.parametrize("asked", [CURRENT, LEVEL, SENSOR.burst()])
def test_endless_junk_ends_the_exchange_with_no_value(asked):
    bench = ReceiverBench(0)
    outcome = bench.exchange(asked, *[bytes(range(65, 256))] * 100)
    assert (outcome.frame, outcome.garbled, bench.receiver.pending) == (None, True, False)


# Late replies


def test_a_reply_after_a_time_out_is_marked_until_the_window_closes():
    bench = ReceiverBench(0)
    assert bench.exchange(LEVEL, owner="lamp").frame is None
    assert bench.exchange(LEVEL, b"#7\r", owner="fan").maybe_late
    unlike = bench.exchange(CURRENT, AT_REST, owner="pump")
    assert (unlike.maybe_late, unlike.doubtful) == (False, True)
    bench.now += LATE_REPLY_WINDOW
    trusted = bench.exchange(LEVEL, b"#7\r", owner="fan")
    assert (trusted.maybe_late, trusted.doubtful) == (False, False)


def test_a_late_reply_beside_the_true_one_gives_no_value():
    for pieces in every_split(b"#7\r#90\r"):
        bench = ReceiverBench()
        bench.exchange(LEVEL, owner="lamp")
        assert bench.exchange(LEVEL, *pieces, owner="fan").frame is None


@pytest.mark.parametrize("asked", [None, LEVEL, TEMPERATURE])
def test_a_late_reading_that_looks_like_an_alarm_is_no_shock(asked):
    for pieces in every_split(LIKE_AN_ALARM):
        bench = ReceiverBench(0)
        bench.exchange(CURRENT)
        assert bench.value(asked, *pieces) is None if asked else not bench.receive(*pieces)
        assert bench.alarms == {}


@pytest.mark.parametrize("count", [1, 2, 3, 7])
def test_alarms_are_counted_while_a_reading_is_missing(count):
    bench = ReceiverBench(0)
    bench.exchange(CURRENT)
    bench.receive(*bytewise(ALARM * count))
    assert bench.alarms == {0: count}


def test_an_alarm_and_a_dimmers_reply_are_not_taken_for_a_late_reading():
    for pieces in every_split(ALARM + b"#64\r"):
        bench = ReceiverBench(0)
        bench.exchange(CURRENT, owner="pump")
        assert (bench.value(LEVEL, *pieces), bench.alarms) == (64, {0: 1})


@pytest.mark.parametrize(
    ("asked", "reply", "value"),
    [
        (LEVEL, b"#0\r", 0),
        (SENSOR.command(Command.SAVE), b"@\xaa", True),
        (TEMPERATURE, b"@\x06", 31),
    ],
)
def test_an_alarm_the_reply_and_noise_are_not_taken_for_a_late_reading(asked, reply, value):
    for pieces in every_split(ALARM + reply + b"\x6f\x9a"):
        bench = ReceiverBench(0)
        bench.exchange(CURRENT, owner="pump")
        assert (bench.value(asked, *pieces), bench.alarms) == (value, {0: 1})


def test_an_alarm_and_a_late_acknowledgement_are_not_taken_for_a_late_reading():
    bench = ReceiverBench(0)
    bench.exchange(CURRENT, owner="pump")
    bench.exchange(DimmerRequests(3).write("level", 1), owner="fan")
    bench.receive(ALARM + b"#OK\r")
    assert bench.alarms == {0: 1}


def test_an_alarm_and_slow_noise_are_not_taken_for_a_late_reading():
    bench = ReceiverBench(0)
    bench.exchange(CURRENT, owner="pump")
    assert bench.value(LEVEL, ALARM, b"\xaa", PAUSE, b"\xa7", PAUSE, b"\xc7\xe1") is None
    assert bench.alarms == {0: 1}


def test_an_alarm_and_a_late_level_are_not_taken_for_the_reading():
    for pieces in every_split(ALARM + b"#11\r"):
        bench = ReceiverBench(0)
        bench.exchange(LEVEL, owner="lamp")
        assert (bench.value(CURRENT, *pieces), bench.alarms) == (None, {0: 1})


@pytest.mark.parametrize(
    ("received", "suspect"), [(b"@\x00#255\r", True), (b"\xff" + AT_REST, True), (AT_REST, False)]
)
def test_a_reading_that_late_replies_or_noise_could_add_up_to_is_marked(received, suspect):
    bench = ReceiverBench(0)
    bench.exchange(LEVEL, owner="lamp")
    bench.exchange(TEMPERATURE, owner="press")
    assert bench.exchange(CURRENT, received).maybe_late is suspect


def test_three_alarms_are_not_a_reading_with_a_lead_before_each_axis():
    bench = ReceiverBench(0)
    assert (bench.value(SENSOR.current(SampleLayout(marks=3)), ALARM * 3), bench.alarms) == (
        None,
        {0: 3},
    )


def test_a_superseded_late_reading_is_not_taken_for_another_sensors():
    bench = ReceiverBench(0)
    bench.exchange(CURRENT, owner="pump")
    bench.exchange(SENSOR.command(Command.ECHO), b"@\x28", owner="pump")
    own = bytes.fromhex("40 0100 0200 2000")
    assert (
        bench.exchange(AccelerometerRequests(1).current(), AT_REST, own, owner="press").frame
        is None
    )


@pytest.mark.parametrize(
    ("received", "length", "shocks"),
    [
        (LIKE_AN_ALARM + b"@\x00", None, 0),
        (bytes.fromhex("40 003C 40 0002 40 2000"), 9, 0),
        (LIKE_AN_ALARM + b"\r\n", 9, 0),
        (ALARM + LIKE_AN_ALARM, 7, 1),
    ],
)
def test_learning_the_layout_makes_no_shock_of_a_reading(received, length, shocks):
    bench = ReceiverBench(0)
    frame = bench.value(SENSOR.current_in_any_layout(), received)
    assert (frame and len(frame), bench.alarms.total()) == (length, shocks)


@pytest.mark.parametrize("pause", [0, LATE_REPLY_WINDOW])
def test_after_a_lost_reply_a_flood_does_not_hold_the_next_until_its_time_out(pause):
    bench = ReceiverBench(0)
    assert bench.value(SENSOR.echo(), b"\xfe") is None
    bench.now += pause
    bench.receiver.begin(SENSOR.echo(), "device", began := bench.now)
    outcome, alarms = bench.receiver.feed(b"\x40\x28", bench.now), 0
    while not outcome and alarms < 100:
        bench.now, alarms = bench.now + 0.0025, alarms + 1
        outcome = bench.receiver.feed(ALARM, bench.now)
    assert outcome.frame == b"\x40\x28"
    assert 0.025 < bench.now - began < 0.15
    assert bench.alarms == {0: alarms}


def in_pieces(frame, length):
    pieces = cut(frame, range(0, len(frame), length))
    return [each for piece in pieces for each in (BREAK, piece)]


@pytest.mark.parametrize("length", range(1, 7))
def test_a_new_reading_split_like_the_others_is_no_alarm_after_noise(length):
    bench = ReceiverBench(0)
    bench.receive(b"\x99")
    assert bench.value(CURRENT, *in_pieces(bytes.fromhex("40 F9B5 0F71 1B50"), length))
    bench.exchange(CURRENT, *in_pieces(LIKE_AN_ALARM, length))
    assert not bench.alarms


def test_an_alarm_before_slow_noise_counts_on_a_line_that_splits_frames():
    bench = ReceiverBench(0)
    bench.receive(b"\x99")
    assert bench.value(CURRENT, *in_pieces(AT_REST, 3))
    assert bench.value(CURRENT, ALARM, *in_pieces(b"\x91\x92\x93\x94", 1)) is None
    assert bench.alarms == {0: 1}


def test_an_alarm_and_noise_behind_the_reply_do_not_make_it_the_late_one():
    bench = ReceiverBench(0)
    assert bench.value(CURRENT, AT_REST)
    assert bench.value(CURRENT, b"\x99") is None
    outcome = bench.exchange(CURRENT, AT_REST + ALARM + b"\x5c\x55\x60\x2f\xfc")
    assert (outcome.frame, bench.alarms) == (AT_REST, {0: 1})


@pytest.mark.parametrize(
    "received",
    [AT_REST + b"\x5e\xe7" + ALARM, b"\x91\x92" + ALARM + b"\x93" + AT_REST, ALARM + b"\x91\x92"],
)
def test_noise_that_spoils_the_learning_of_the_layout_loses_no_alarm(received):
    bench = ReceiverBench(0)
    assert bench.value(SENSOR.current_in_any_layout(), received) is None
    assert bench.alarms == {0: 1}
