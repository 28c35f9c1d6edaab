"""The DO 9404's records, against the examples in its datasheet."""

from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lab2mqtt.devices.do9404 import protocol
from lab2mqtt.devices.do9404.protocol import Function
from lab2mqtt.errors import GarbledReplyError
from tests.support.receiving import ReceiverBench, bytewise, every_split, splits

ACK, NAK = b"\x06", b"\x15"
MEASURE = protocol.measure(1)
DIGITS = st.integers(-9999, 19999)
JUNK = st.binary(max_size=6).map(lambda junk: junk.replace(b"\x02", b"\x03"))


def record(text):
    return b"\x02" + text.encode() + b"\x03"


EXCHANGES = [
    (protocol.read(1, Function.INPUT), "C1F01", record("C1F01:1"), 1),
    (protocol.write(1, Function.INPUT, 1), "C1F01 1", ACK, True),
    (protocol.write(1, Function.SCALE_START, 1000), "C1F03 1000", ACK, True),
    (protocol.write(1, Function.SCALE_START, -2000), "C1F03-2000", ACK, True),
    (protocol.write(1, Function.SCALE_END, 12000), "C1F0512000", ACK, True),
    (protocol.write(2, Function.ALARM_HIGH, 5), "C2F12 0005", NAK, False),
    (protocol.write(2, Function.ALARM_LOW, -5), "C2F11-0005", ACK, True),
    (protocol.identity("type"), "AA", record("DO 9404"), "DO 9404"),
    (protocol.identity("maker"), "AC", record("DELTA OHM"), "DELTA OHM"),
    (protocol.identity("firmware"), "AD", record("V01 R02"), "V01 R02"),
    (protocol.identity("firmware_date"), "AE", record("15/03/05"), "15/03/05"),
    (protocol.serial_number(), "AF", record("AF123456"), "123456"),
    (protocol.set_serial_number("654321"), "AF654321", ACK, True),
    (protocol.reset(), "RESET", ACK, True),
    (protocol.dump(2), "2", record("a\r\nb"), "a\r\nb"),
    (MEASURE, "M1", record(" 024.6"), Decimal("24.6")),
    (protocol.measure(2), "M2", record("-OFL"), "-OFL"),
]


@pytest.mark.parametrize(("asked", "sent", "reply", "value"), EXCHANGES)
def test_an_exchange_byte_for_byte_under_every_split(asked, sent, reply, value):
    assert asked.data == record(sent)
    for pieces in every_split(reply):
        assert ReceiverBench().value(asked, *pieces) == value


@pytest.mark.parametrize(("asked", "sent", "reply", "value"), EXCHANGES)
def test_an_echo_is_never_the_reply(asked, sent, reply, value):
    assert ReceiverBench().value(asked, record(sent)) is None
    assert ReceiverBench().value(asked, *bytewise(record(sent) + reply)) == value


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("M1: 024.6", Decimal("24.6")),
        ("+024.6", Decimal("24.6")),
        ("-  5,25", Decimal("-5.25")),
        (" 0246", 246),
        ("19999", 19999),
        ("OFL", "OFL"),
        ("E2", "E2"),
        ("1E2", "1E2"),
        ("nan", "nan"),
        ("2 4.6", "2 4.6"),
        ("24.6.", "24.6."),
        ("     ", "blank"),
    ],
)
def test_a_measurement_is_a_number_or_else_a_fault(text, value):
    decoded = ReceiverBench().value(MEASURE, record(text))
    assert (decoded, type(decoded)) == (value, type(value))


@pytest.mark.parametrize(
    "text", ["M2: 050.0", "C1F03: 1000", "DO 9404", "AF123456", "V01 R02", "15/03/05", ""]
)
def test_the_reply_to_another_request_is_no_measurement(text):
    assert ReceiverBench().value(MEASURE, record(text)) is None


@given(DIGITS, st.integers(0, 3), JUNK, JUNK, st.data())
def test_a_measurement_survives_junk_and_any_split(digits, decimals, before, after, data):
    shown = Decimal(digits).scaleb(-decimals)
    received = before + record(f"{shown: 06f}") + after
    assert ReceiverBench().value(MEASURE, *data.draw(splits(received))) == shown


@given(st.sampled_from([1, 2]), st.sampled_from(list(Function)[2:]), DIGITS, st.data())
def test_a_parameter_takes_five_characters_and_reads_back(channel, function, value, data):
    written = protocol.write(channel, function, value).data[1:-1].decode()
    name, field = written[:5], written[5:]
    assert (name, len(field), int(field)) == (f"C{channel}F{function:02}", 5, value)
    assert field[0] in " -1"
    pieces = data.draw(splits(record(f"{name}:{field}")))
    assert ReceiverBench().value(protocol.read(channel, function), *pieces) == value
    assert ReceiverBench().value(protocol.read(3 - channel, function), *pieces) is None


@pytest.mark.parametrize(
    ("function", "text", "value"),
    [(1, "V", 0), (1, "U", 0), (1, " 0", 0), (1, "A", 1), (3, "-030.0", -300), (4, " 4,00", 400)],
)
def test_the_other_ways_to_write_a_parameter(function, text, value):
    asked = protocol.read(1, Function(function))
    assert ReceiverBench().value(asked, record(f"C1F{function:02}:{text}")) == value


@pytest.mark.parametrize(
    ("function", "text"), [(1, "2"), (1, "11"), (1, "10"), (2, "4"), (3, "20000"), (3, "E4")]
)
def test_an_impossible_parameter_is_an_error(function, text):
    with pytest.raises(GarbledReplyError, match=f"'{text}' for C1F0{function}"):
        ReceiverBench().value(
            protocol.read(1, Function(function)), record(f"C1F{function:02}:{text}")
        )


@pytest.mark.parametrize("value", [-10000, 20000])
def test_a_value_beyond_the_display_is_never_sent(value):
    with pytest.raises(ValueError, match="does not fit"):
        protocol.write(1, Function.SCALE_END, value)


@given(
    st.sampled_from([each for each in EXCHANGES if len(each[2]) > 1 and each[1] != "2"]),
    st.lists(st.tuples(st.integers(1, 20), st.sampled_from(b"\0\r\n\x06\x80\xff")), max_size=4),
    st.data(),
)
def test_stray_bytes_inside_a_record_do_not_count(exchange, strays, data):
    asked, _, reply, value = exchange
    received = bytearray(reply)
    for place, byte in strays:
        received.insert(min(place, len(received) - 1), byte)
    assert ReceiverBench().value(asked, *data.draw(splits(bytes(received)))) == value


@given(st.binary(min_size=1, max_size=8).filter(lambda text: not {2, 3} & set(text)))
def test_any_serial_number_is_plain_text_or_named_as_unreadable(text):
    try:
        shown = ReceiverBench().value(protocol.serial_number(), b"\x02AF" + text + b"\x03")
    except protocol.UnreadableError as error:
        shown = str(error)
    assert shown
    assert shown.isascii()
    assert shown.isprintable()
