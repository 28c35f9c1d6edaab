"""Replies, alarms and junk on one line: no false shock, no lost shock, no wrong value."""

import struct
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lab2mqtt.bus.framing.late_replies import LATE_REPLY_WINDOW
from lab2mqtt.devices.idp_pwm1.protocol import DimmerRequests
from lab2mqtt.devices.md_accelerometer.layouts import SampleLayout
from lab2mqtt.devices.md_accelerometer.protocol import AccelerometerRequests, Command, alarm
from tests.support.receiving import BREAK, PAUSE, Ear, bytewise, cut, every_split, splits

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
    st.just((SENSOR.order(Command.ECHO), b"@\x28")),
    st.tuples(st.just(LEVEL), st.integers(0, 255).map(b"#%d\r".__mod__)),
)
SOME_NODES = st.lists(st.sampled_from(NODES), max_size=3)
NOISE = st.binary(max_size=3).map(lambda junk: junk.translate(None, b"@#"))
thorough = settings(max_examples=200)


def alarms(nodes):
    return b"".join(map(alarm, nodes))


def clean_readings(heard, length):
    """By trying every place for the reply: each (reply, alarms) that leaves no byte over."""
    for start in range(0, len(heard) - length + 1, 3):
        rest, reply = heard[:start] + heard[start + length :], heard[start : start + length]
        nodes = list(rest[1::3])
        if reply[0] in b"@#" and set(nodes) <= set(NODES) and alarms(nodes) == rest:
            yield reply, Counter(nodes)


# Replies that look like alarms


@pytest.mark.parametrize(
    "counts", [(60, 2, 3), (60, 0x4000, 0x3C00), (0x4000, 0x3C00, 0), (0, 0x40, 60), (0, 0, 0x40)]
)
def test_a_reading_that_holds_the_alarm_pattern_is_no_shock(counts):
    for pieces in every_split(struct.pack(">c3h", b"@", *counts)):
        ear = Ear(0)
        assert (ear.value(CURRENT, *pieces), ear.alarms) == (counts, {})


@pytest.mark.parametrize("asked", [TEMPERATURE, SENSOR.get("full_scale"), CURRENT, LEVEL])
def test_an_alarm_in_place_of_the_reply_is_a_shock_and_no_value(asked):
    for pieces in every_split(ALARM * 2):
        ear = Ear(0)
        assert (ear.value(asked, *pieces), ear.alarms) == (None, {0: 2})


def test_the_alarm_of_a_sensor_that_is_not_configured_is_neither():
    for pieces in every_split(alarm(5) + b"@\x0a"):
        ear = Ear(0)
        assert (ear.value(TEMPERATURE, *pieces), ear.alarms) == (35, {})


# Alarms beside replies


@pytest.mark.parametrize(
    ("asked", "reply", "value"),
    [(TEMPERATURE, b"@\x00", 25), (CURRENT, LIKE_AN_ALARM, (60, 2, 8192)), (LEVEL, b"#64\r", 64)],
)
@pytest.mark.parametrize("first", [True, False], ids=["alarm first", "reply first"])
def test_an_alarm_beside_a_reply_under_every_split(asked, reply, value, first):
    for pieces in every_split(ALARM + reply if first else reply + ALARM):
        ear = Ear(0)
        assert (ear.value(asked, *pieces), ear.alarms) == (value, {0: 1})


def test_a_reply_is_kept_while_the_alarm_behind_it_reads_better_unfinished():
    ear = Ear(0x3C, 0x40)
    assert ear.value(SENSOR.get("shock_threshold"), *bytewise(b"@@" + alarm(0x3C))) == 64
    assert ear.alarms == {0x3C: 1}


@thorough
@given(EXCHANGES, SOME_NODES, SOME_NODES, st.booleans(), st.data())
def test_on_a_clean_line_only_what_truly_reads_two_ways_is_dropped(
    exchange, before, after, echo, data
):
    (asked, reply), ear = exchange, Ear(*NODES)
    heard = alarms(before) + reply + alarms(after)
    frame = ear.exchange(asked, *data.draw(splits(asked.data * echo + heard))).frame
    assert frame in (reply, None)
    assert ear.alarms <= Counter(before + after)
    if len({each for each, _ in clean_readings(heard, len(reply))}) == 1:
        assert (frame, ear.alarms) == (reply, Counter(before + after))
        assert ear.receiver.junk_bytes == 0


@pytest.mark.parametrize("place", range(1, 5))
def test_an_alarm_inside_a_dimmers_reply_is_counted_and_changes_no_digit(place):
    for pieces in every_split(b"#100\r"[:place] + ALARM + b"#100\r"[place:]):
        ear = Ear(0)
        assert ear.value(LEVEL, *pieces) in (100, None)
        assert ear.alarms == {0: 1}


@pytest.mark.parametrize("arrived", [1, 2])
def test_an_alarm_that_began_before_the_request_is_no_reply(arrived):
    ear = Ear(0)
    ear.receiver.feed(ALARM[:arrived], ear.now)
    assert ear.value(TEMPERATURE, *bytewise(ALARM[arrived:] + b"@\x0a")) == 35
    assert ear.alarms == {0: 1}


def test_an_alarm_is_handed_out_with_its_last_byte():
    ear = Ear(0)
    ear.receiver.feed(ALARM, 0)
    assert ear.alarms == {0: 1}
    ear.receiver.begin(LEVEL, "lamp", 0)
    ear.receiver.feed(ALARM, 0)
    assert ear.alarms == {0: 2}


def test_a_time_out_in_a_flood_keeps_the_alarm_that_is_arriving():
    ear = Ear(0)
    ear.receiver.begin(CURRENT, "pump", 0)
    assert ear.receiver.feed(ALARM * 100 + ALARM[:2], 0.2) is None
    assert ear.receiver.expire(0.25, quiet=False).frame is None
    ear.hear(ALARM[2:])
    assert (ear.alarms, ear.receiver.junk_bytes) == ({0: 101}, 0)


def test_a_reply_inside_a_flood():
    ear = Ear(0)
    assert ear.value(CURRENT, *bytewise(ALARM * 500 + AT_REST + ALARM * 500)) == (1, 2, 8192)
    assert ear.alarms == {0: 1000}


# Junk and echo


@thorough
@given(st.lists(st.tuples(NOISE, st.sampled_from(NODES))), NOISE, st.data())
def test_junk_on_an_idle_line_neither_makes_nor_hides_an_alarm(frames, tail, data):
    ear = Ear(*NODES)
    ear.hear(*data.draw(splits(b"".join(junk + alarm(node) for junk, node in frames) + tail)))
    assert ear.alarms == Counter(node for _, node in frames)
    assert ear.receiver.junk_bytes == sum(len(junk) for junk, _ in frames) + len(tail)


@thorough
@given(st.lists(NOISE, min_size=4, max_size=4), st.booleans(), st.booleans(), st.data())
def test_a_reading_and_alarms_survive_junk_between_them(junk, before, after, data):
    heard = junk[0] + ALARM * before + junk[1] + AT_REST + junk[2] + ALARM * after + junk[3]
    ear = Ear(0)
    assert ear.value(CURRENT, *data.draw(splits(heard))) == (1, 2, 8192)
    assert ear.alarms.total() == before + after


def test_a_stray_frame_start_before_a_reading_gives_no_shifted_value():
    assert Ear(0).value(CURRENT, b"@" + AT_REST) is None
    noisy = Ear(0)
    noisy.hear(b"\xff")
    assert noisy.value(CURRENT, AT_REST) == (1, 2, 8192)
    assert noisy.value(CURRENT, *bytewise(b"@" + AT_REST)) is None


def test_a_reply_that_was_cut_short_is_not_filled_up_with_an_alarm():
    ear = Ear(0)
    assert ear.value(CURRENT, AT_REST[:4], PAUSE, ALARM) is None
    assert ear.alarms == {0: 1}


def test_an_alarm_that_junk_fills_up_is_no_reading():
    assert Ear(0).value(CURRENT, ALARM, PAUSE, b"\xff" * 4) is None


def test_amid_noise_a_reading_that_begins_like_an_alarm_must_come_twice():
    ear = Ear(0)
    values = [ear.value(CURRENT, LIKE_AN_ALARM + b"\xff") for _ in range(2)]
    assert (values, ear.alarms) == ([None, (60, 2, 8192)], {})


@pytest.mark.parametrize("place", range(1, 7))
def test_a_pause_inside_a_reading_makes_no_shock(place):
    ear = Ear(0)
    assert ear.value(CURRENT, AT_REST[:place], PAUSE, AT_REST[place:]) == (1, 2, 8192)
    assert ear.value(CURRENT, LIKE_AN_ALARM[:place], PAUSE, LIKE_AN_ALARM[place:]) is None
    assert ear.alarms == {}


def test_a_plain_reply_ends_its_exchange_with_no_wait_even_on_a_noisy_line():
    ear = Ear(0)
    ear.hear(b"\xff")
    ear.exchange(CURRENT, AT_REST)
    for asked, reply in ((CURRENT, AT_REST), (LEVEL, b"#7\r")):
        ear.receiver.begin(asked, "device", ear.now)
        assert ear.receiver.feed(reply, ear.now).frame == reply


def test_alarms_broken_by_a_collision_are_no_reading():
    ear = Ear(0)
    ear.hear(ALARM, b"\x3c")
    assert ear.value(CURRENT, ALARM + b"\x3c" + ALARM) is None
    assert ear.alarms == {0: 3}


@pytest.mark.parametrize(
    "asked",
    [
        AccelerometerRequests(0x40).get("shock_threshold"),
        SENSOR.set("shock_threshold", 0x40),
        LEVEL,
    ],
)
def test_an_echo_alone_is_no_reply_and_no_junk(asked):
    ear = Ear(*NODES)
    assert ear.value(asked, *bytewise(asked.data)) is None
    assert (ear.alarms, ear.receiver.junk_bytes) == ({}, 0)


@pytest.mark.parametrize("asked", [CURRENT, LEVEL, SENSOR.burst()])
def test_endless_junk_ends_the_exchange_with_no_value(asked):
    ear = Ear(0)
    outcome = ear.exchange(asked, *[bytes(range(65, 256))] * 100)
    assert (outcome.frame, outcome.garbled, ear.receiver.pending) == (None, True, False)


# Late replies


def test_a_reply_after_a_time_out_is_marked_until_the_window_closes():
    ear = Ear(0)
    assert ear.exchange(LEVEL, owner="lamp").frame is None
    assert ear.exchange(LEVEL, b"#7\r", owner="fan").maybe_late
    unlike = ear.exchange(CURRENT, AT_REST, owner="pump")
    assert (unlike.maybe_late, unlike.doubtful) == (False, True)
    ear.now += LATE_REPLY_WINDOW
    trusted = ear.exchange(LEVEL, b"#7\r", owner="fan")
    assert (trusted.maybe_late, trusted.doubtful) == (False, False)


def test_a_late_reply_beside_the_true_one_gives_no_value():
    for pieces in every_split(b"#7\r#90\r"):
        ear = Ear()
        ear.exchange(LEVEL, owner="lamp")
        assert ear.exchange(LEVEL, *pieces, owner="fan").frame is None


@pytest.mark.parametrize("asked", [None, LEVEL, TEMPERATURE])
def test_a_late_reading_that_looks_like_an_alarm_is_no_shock(asked):
    for pieces in every_split(LIKE_AN_ALARM):
        ear = Ear(0)
        ear.exchange(CURRENT)
        assert ear.value(asked, *pieces) is None if asked else not ear.hear(*pieces)
        assert ear.alarms == {}


@pytest.mark.parametrize("count", [1, 2, 3, 7])
def test_alarms_are_counted_while_a_reading_is_owed(count):
    ear = Ear(0)
    ear.exchange(CURRENT)
    ear.hear(*bytewise(ALARM * count))
    assert ear.alarms == {0: count}


def test_an_alarm_and_a_dimmers_reply_are_not_taken_for_the_owed_reading():
    for pieces in every_split(ALARM + b"#64\r"):
        ear = Ear(0)
        ear.exchange(CURRENT, owner="pump")
        assert (ear.value(LEVEL, *pieces), ear.alarms) == (64, {0: 1})


@pytest.mark.parametrize(
    ("asked", "reply", "value"),
    [
        (LEVEL, b"#0\r", 0),
        (SENSOR.order(Command.SAVE), b"@\xaa", True),
        (TEMPERATURE, b"@\x06", 31),
    ],
)
def test_noise_does_not_fill_an_alarm_and_the_reply_up_to_the_owed_reading(asked, reply, value):
    for pieces in every_split(ALARM + reply + b"\x6f\x9a"):
        ear = Ear(0)
        ear.exchange(CURRENT, owner="pump")
        assert (ear.value(asked, *pieces), ear.alarms) == (value, {0: 1})


def test_an_alarm_and_a_late_acknowledgement_are_not_taken_for_the_owed_reading():
    ear = Ear(0)
    ear.exchange(CURRENT, owner="pump")
    ear.exchange(DimmerRequests(3).write("level", 1), owner="fan")
    ear.hear(ALARM + b"#OK\r")
    assert ear.alarms == {0: 1}


def test_slow_noise_does_not_fill_an_alarm_up_to_the_owed_reading():
    ear = Ear(0)
    ear.exchange(CURRENT, owner="pump")
    assert ear.value(LEVEL, ALARM, b"\xaa", PAUSE, b"\xa7", PAUSE, b"\xc7\xe1") is None
    assert ear.alarms == {0: 1}


def test_an_alarm_and_a_late_level_are_not_taken_for_the_reading():
    for pieces in every_split(ALARM + b"#11\r"):
        ear = Ear(0)
        ear.exchange(LEVEL, owner="lamp")
        assert (ear.value(CURRENT, *pieces), ear.alarms) == (None, {0: 1})


@pytest.mark.parametrize(
    ("heard", "suspect"), [(b"@\x00#255\r", True), (b"\xff" + AT_REST, True), (AT_REST, False)]
)
def test_a_reading_that_late_replies_or_noise_could_add_up_to_is_marked(heard, suspect):
    ear = Ear(0)
    ear.exchange(LEVEL, owner="lamp")
    ear.exchange(TEMPERATURE, owner="press")
    assert ear.exchange(CURRENT, heard).maybe_late is suspect


def test_three_alarms_are_not_a_reading_with_a_lead_before_each_axis():
    ear = Ear(0)
    assert (ear.value(SENSOR.current(SampleLayout(marks=3)), ALARM * 3), ear.alarms) == (
        None,
        {0: 3},
    )


def test_a_reading_that_newer_replies_overtook_is_not_taken_for_another_sensors():
    ear = Ear(0)
    ear.exchange(CURRENT, owner="pump")
    ear.exchange(SENSOR.order(Command.ECHO), b"@\x28", owner="pump")
    own = bytes.fromhex("40 0100 0200 2000")
    assert (
        ear.exchange(AccelerometerRequests(1).current(), AT_REST, own, owner="press").frame is None
    )


@pytest.mark.parametrize(
    ("heard", "length", "shocks"),
    [
        (LIKE_AN_ALARM + b"@\x00", None, 0),
        (bytes.fromhex("40 003C 40 0002 40 2000"), 9, 0),
        (LIKE_AN_ALARM + b"\r\n", 9, 0),
        (ALARM + LIKE_AN_ALARM, 7, 1),
    ],
)
def test_learning_the_layout_makes_no_shock_of_a_reading(heard, length, shocks):
    ear = Ear(0)
    frame = ear.value(SENSOR.current_in_any_layout(), heard)
    assert (frame and len(frame), ear.alarms.total()) == (length, shocks)


@pytest.mark.parametrize("pause", [0, LATE_REPLY_WINDOW])
def test_after_a_lost_reply_a_flood_does_not_hold_the_next_until_its_time_out(pause):
    ear = Ear(0)
    assert ear.value(SENSOR.echo(), b"\xfe") is None
    ear.now += pause
    ear.receiver.begin(SENSOR.echo(), "device", began := ear.now)
    outcome, alarms = ear.receiver.feed(b"\x40\x28", ear.now), 0
    while not outcome and alarms < 100:
        ear.now, alarms = ear.now + 0.0025, alarms + 1
        outcome = ear.receiver.feed(ALARM, ear.now)
    assert outcome.frame == b"\x40\x28"
    assert 0.025 < ear.now - began < 0.15
    assert ear.alarms == {0: alarms}


def in_pieces(frame, length):
    pieces = cut(frame, range(0, len(frame), length))
    return [each for piece in pieces for each in (BREAK, piece)]


@pytest.mark.parametrize("length", range(1, 7))
def test_a_new_reading_split_like_the_others_is_no_alarm_after_noise(length):
    ear = Ear(0)
    ear.hear(b"\x99")
    assert ear.value(CURRENT, *in_pieces(bytes.fromhex("40 F9B5 0F71 1B50"), length))
    ear.exchange(CURRENT, *in_pieces(LIKE_AN_ALARM, length))
    assert not ear.alarms


def test_an_alarm_and_dribbling_noise_count_on_a_line_that_splits_frames():
    ear = Ear(0)
    ear.hear(b"\x99")
    assert ear.value(CURRENT, *in_pieces(AT_REST, 3))
    assert ear.value(CURRENT, ALARM, *in_pieces(b"\x91\x92\x93\x94", 1)) is None
    assert ear.alarms == {0: 1}


def test_an_alarm_and_noise_behind_the_reply_do_not_make_it_the_late_one():
    ear = Ear(0)
    assert ear.value(CURRENT, AT_REST)
    assert ear.value(CURRENT, b"\x99") is None
    outcome = ear.exchange(CURRENT, AT_REST + ALARM + b"\x5c\x55\x60\x2f\xfc")
    assert (outcome.frame, ear.alarms) == (AT_REST, {0: 1})


@pytest.mark.parametrize(
    "heard",
    [AT_REST + b"\x5e\xe7" + ALARM, b"\x91\x92" + ALARM + b"\x93" + AT_REST, ALARM + b"\x91\x92"],
)
def test_noise_that_spoils_the_learning_of_the_layout_loses_no_alarm(heard):
    ear = Ear(0)
    assert ear.value(SENSOR.current_in_any_layout(), heard) is None
    assert ear.alarms == {0: 1}
