"""The accelerometer's frames, against the bytes in its datasheet."""

import struct

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from lab2mqtt.devices.md_accelerometer import layouts, protocol
from lab2mqtt.devices.md_accelerometer.protocol import AccelerometerRequests, Command, Label, Vector
from lab2mqtt.devices.md_accelerometer.settings import codes
from tests.support.receiving import ReceiverBench, cut, every_split, splits

NODE = AccelerometerRequests(0)
COUNTS = st.tuples(*[st.integers(-32768, 32767)] * 3)
STRAYS = st.sampled_from([b"", b"\x00", b"\xff", b"\r\n"])
EXCHANGES = [
    (NODE.command(Command.ECHO), "23 74 00 28 65", "40 28", True),
    (NODE.move_to(1), "23 74 80 70 00 01 88 65", "40 70", True),
    (NODE.set("full_scale", 0), "23 74 80 38 00 00 4F 65", "40 38", True),
    (NODE.get("shock_threshold"), "23 74 00 31 65", "40 23", 35),
    (NODE.vector(Vector.HIGHEST), "23 74 00 39 65", "40 00 01 00 02 00 03", (1, 2, 3)),
    (NODE.temperature(), "23 74 00 59 65", "40 0A", 35),
    # The datasheet prints the above; these follow from its rules.
    (NODE.temperature(), "23 74 00 59 65", "40 00", 25),
    (NODE.temperature(), "23 74 00 59 65", "40 BF", -40),
    (NODE.temperature(), "23 74 00 59 65", "40 3C", 85),
    (NODE.vector(Vector.LOWEST), "23 74 00 3A 65", "40 FF FF 80 00 7F FF", (-1, -32768, 32767)),
    (NODE.vector(Vector.MEAN), "23 74 00 3B 65", "40 00 00 00 00 20 00", (0, 0, 8192)),
    (NODE.current(), "23 74 00 51 65", "40 00 3C 00 00 20 00", (60, 0, 8192)),
    (NODE.set("shock_threshold", 64), "23 74 80 36 00 40 8D 65", "40 36", True),
    (
        AccelerometerRequests(126).set("shock_duration", 12),
        "23 74 FE 37 00 0C D8 65",
        "40 37",
        True,
    ),
    (NODE.command(Command.SAVE), "23 74 00 AA 65", "40 AA", True),
    (NODE.command(Command.RECALL), "23 74 00 BB 65", "40 BB", True),
    (NODE.command(Command.FACTORY_RESET), "23 74 00 BC 65", "40 BC", True),
    (NODE.label(Label.MODEL), "23 74 00 4D 65", "40 01", 1),
    (NODE.label(Label.HARDWARE), "23 74 00 4E 65", "40 02", 2),
]
CHOICES = {
    "alarm_output": ("30", "35 34 45 44"),
    "analog_output": ("4B", "83 81 80 82 84 85"),
    "analog_axis": ("4A", "90 91 92"),
    "analog_behavior": ("4C", "46 47 48"),
}


@pytest.mark.parametrize(("asked", "sent", "reply", "value"), EXCHANGES)
def test_an_exchange_byte_for_byte_under_every_split(asked, sent, reply, value):
    assert asked.data == bytes.fromhex(sent)
    for pieces in every_split(bytes.fromhex(reply)):
        bench = ReceiverBench(0)
        assert (bench.value(asked, *pieces), bench.alarms) == (value, {})


@pytest.mark.parametrize("key", CHOICES)
def test_each_choice_has_its_command(key):
    get, setters = CHOICES[key]
    assert NODE.get(key).data == bytes.fromhex(f"23 74 00 {get} 65")
    for code, setter in enumerate(setters.split()):
        assert NODE.set(key, code).data == bytes.fromhex(f"23 74 00 {setter} 65")
        assert ReceiverBench(0).value(NODE.get(key), bytes([0x40, code])) == code


def test_the_alarm_under_every_split():
    for pieces in every_split(bytes.fromhex("40 00 3C")):
        bench = ReceiverBench(0)
        bench.receive(*pieces)
        assert bench.alarms == {0: 1}


def test_the_worked_threshold_and_duration():
    wanted = {"shock_threshold": 2, "shock_duration": 30}
    steps = codes.wanted_codes(wanted, protocol.FACTORY_CODES)
    assert steps == {"shock_threshold": 64, "shock_duration": 12}
    assert codes.physical("shock_threshold", 20, 1) == 0.625
    steps_in_mg = [1000 * codes.physical("shock_threshold", 1, scale) for scale in range(4)]
    assert steps_in_mg == [15.625, 31.25, 62.5, 125]


@pytest.mark.parametrize(
    "arguments",
    [(0, 0x50), (0, 0x50, 1), (127, 0x28), (-1, 0x28)],
    ids=["stream", "stream as in the checksum example", "node 127", "node -1"],
)
def test_what_must_never_be_sent_is_refused(arguments):
    with pytest.raises(ValueError, match="refusing"):
        protocol.encode(*arguments)


@pytest.mark.parametrize(
    ("asked", "reply"),
    [
        (NODE.get("full_scale"), "40 04"),
        (NODE.get("shock_threshold"), "40 80"),
        (NODE.temperature(), "40 3D"),
        (NODE.temperature(), "40 BE"),
        (NODE.command(Command.SAVE), "40 28"),
        (NODE.current(), "40 00 01 00 02 00"),
    ],
)
def test_an_impossible_reply_is_no_value(asked, reply):
    assert ReceiverBench(0).value(asked, bytes.fromhex(reply)) is None


@given(st.integers(0, 126), st.integers(0, 127))
def test_an_extended_frame_carries_its_sum(node, code):
    frame = AccelerometerRequests(node).set("shock_threshold", code).data
    assert frame[:6] == bytes([0x23, 0x74, 0x80 + node, 0x36, 0, code])
    assert frame[6:] == bytes([(0x14D + node + code) % 256, 0x65])


@given(COUNTS, st.sampled_from(["{}{}{}", "40{}{}{}", "40{}40{}40{}"]), st.data())
def test_a_reading_in_any_layout_under_any_split(counts, layout, data):
    reply = bytes.fromhex(layout.format(*(struct.pack(">h", each).hex() for each in counts)))
    frame = ReceiverBench().value(NODE.current_in_any_layout(), *data.draw(splits(reply)))
    learned = layouts.sample_layout(frame, counts)
    assert ReceiverBench().value(NODE.current(learned), *data.draw(splits(reply))) == counts


@given(COUNTS, st.sampled_from(["{}{}{}", "40{}{}{}", "40{}40{}40{}"]), STRAYS, STRAYS)
@example((0x4000, 0, 0x20), "{}{}{}", b"", b"\x00")
@example((0x4000, 0, 0x20), "40{}{}{}", b"", b"\x00")
def test_the_mean_reveals_the_layout_among_stray_bytes(counts, layout, before, behind):
    reply = bytes.fromhex(layout.format(*(struct.pack(">h", each).hex() for each in counts)))
    learned = layouts.sample_layout(before + reply + behind, counts)
    assert learned.decode(reply if learned.marks else before + reply + behind) == counts


@pytest.mark.parametrize(("lead", "between"), [(b"", b""), (b"@", b""), (b"@", b"@")])
@pytest.mark.parametrize(("before", "after"), [(0, 0), (2, 0), (0, 1), (1, 2)])
@pytest.mark.parametrize("echo", [False, True])
def test_a_burst_in_any_layout_beside_alarms_and_holding_their_pattern(
    lead, between, before, after, echo
):
    samples = [(n, 0x4000, 0x3C00 + n % 200) for n in range(1000)]
    reply = lead + between.join(struct.pack(">3h", *sample) for sample in samples)
    alarm, asked, bench = protocol.alarm(0), NODE.burst(), ReceiverBench(0)
    assert asked.data == bytes.fromhex("23 74 00 55 65")
    received = asked.data * echo + alarm * before + reply + alarm * after
    frame = bench.value(asked, *cut(received, range(0, len(received), 62)))
    assert layouts.decode_burst(frame, (500, 0x4000, 0x3C64)) == samples
    assert bench.alarms.total() == before + after


@pytest.mark.parametrize("length", [5999, 6006, 6999, 7000, 20000])
def test_a_burst_of_another_length_is_no_value(length):
    assert ReceiverBench(0).value(NODE.burst(), bytes(length)) is None
