"""The dimmer's commands and replies, against the examples in its datasheet."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lab2mqtt.devices.idp_pwm1.entities import physical
from lab2mqtt.devices.idp_pwm1.protocol import DimmerRequests
from lab2mqtt.errors import GarbledReplyError
from tests.support.receiving import ReceiverBench, every_split, splits

TWELVE, EIGHT = DimmerRequests(12), DimmerRequests(8)
LEVEL = TWELVE.read("level")
EXCHANGES = [
    (LEVEL, "$12 PWMR", "#100", 100),
    (LEVEL, "$12 PWMR", "#125", 125),
    (EIGHT.read("level"), "$8 PWMR", "#250", 250),
    (TWELVE.write("level", 90), "$12 PWMW 90", "#OK", True),
    (EIGHT.write("level", 255), "$8 PWMW 255", "#OK", True),
    (EIGHT.write("level", 255), "$8 PWMW 255", "#NOK", False),
    (TWELVE.set_baud_rate(9600), "$12 SER 3", "#OK", True),
    (TWELVE.read("response_delay"), "$12 DLYR", "#100", 100),
    (TWELVE.write("response_delay", 22), "$12 DLYW 22", "#OK", True),
    (TWELVE.set_autosave(True), "$12 EEON", "#OK", True),
    (TWELVE.set_autosave(False), "$12 EEOFF", "#OK", True),
    (TWELVE.read_autosave(), "$12 EES", "#1", True),
    (TWELVE.read_autosave(), "$12 EES", "#0", False),
    (TWELVE.point_at(88), "$12 EEA 88", "#OK", True),
    (TWELVE.write_cell(100), "$12 EEW 100", "#OK", True),
    (TWELVE.read_cell(), "$12 EER", "#100", 100),
    (TWELVE.versions(), "$12 VER", "#1010", {"hardware": "1.0", "firmware": "1.0"}),
    (TWELVE.write("frequency", 32), "$12 FRQW 32", "#OK", True),
    (TWELVE.read("frequency"), "$12 FRQR", "#32", 32),
]
JUNK = st.binary(max_size=6).map(lambda junk: junk.replace(b"#", b"$"))


@pytest.mark.parametrize(("asked", "sent", "reply", "value"), EXCHANGES)
def test_an_exchange_byte_for_byte_under_every_split(asked, sent, reply, value):
    assert asked.data == f"{sent}\r".encode()
    for pieces in every_split(f"{reply}\r".encode()):
        assert ReceiverBench().value(asked, *pieces) == value


def test_what_the_codes_stand_for():
    frequencies = [physical("frequency", code) for code in (0, 1, 9, 10, 32, 34)]
    assert frequencies == ["60 Hz", "100 Hz", "900 Hz", "1 kHz", "23 kHz", "25 kHz"]
    assert physical("response_delay", 100) == 1000
    rates = [TWELVE.set_baud_rate(rate).data for rate in (115200, 57600, 19200)]
    assert rates == [b"$12 SER 0\r", b"$12 SER 1\r", b"$12 SER 2\r"]


@given(st.integers(0, 255), st.integers(0, 5), JUNK, JUNK, st.booleans(), st.data())
def test_a_level_survives_padding_junk_echo_and_any_split(level, width, before, after, echo, data):
    received = LEVEL.data * echo + before + b"#%0*d\r" % (width, level) + after
    assert ReceiverBench().value(LEVEL, *data.draw(splits(received))) == level


@pytest.mark.parametrize(
    "reply", [b"#", b"#\r", b"#10", b"100\r", b"#1\x000\r", b"#-1\r", b"#OK\r", b"#1010\r"]
)
def test_a_broken_or_foreign_reply_is_no_level(reply):
    assert ReceiverBench().value(LEVEL, reply) is None


@pytest.mark.parametrize(
    ("asked", "reply"),
    [(LEVEL, b"#256\r"), (LEVEL, b"#NOK\r"), (TWELVE.read("frequency"), b"#35\r")],
)
def test_a_refusal_or_an_impossible_number_is_an_error(asked, reply):
    with pytest.raises(GarbledReplyError, match=reply[1:-1].decode()):
        ReceiverBench().value(asked, reply)
