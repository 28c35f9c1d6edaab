"""The validators that the file, the command line and MQTT share."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lab2mqtt.errors import InvalidValueError
from lab2mqtt.fields import (
    Boolean,
    ByteList,
    Choice,
    Number,
    Object,
    Parameter,
    Text,
    check,
    check_arguments,
    name_hint,
    whole_number,
)

NUMBER = Number(-2000, 2000, "s")
BYTE = whole_number(range(256))
CHOICE = Choice(("off", "2 g", 9600))
FIELDS = [NUMBER, BYTE, CHOICE, Boolean(), Text(), ByteList(3), Object()]
PARAMETERS = {
    "address": Parameter(BYTE),
    "length": Parameter(BYTE, 1),
    "note": Parameter(Text(), None),
}


@pytest.mark.parametrize(
    ("field", "value", "expected"),
    [
        (NUMBER, " 012 ", 12),
        (NUMBER, "-0,5", -0.5),
        (NUMBER, "0,125", 0.125),
        (NUMBER, ".5", 0.5),
        (NUMBER, "1e3", 1000),
        (NUMBER, 2000.0, 2000),
        (BYTE, "0", 0),
        (BYTE, "255.0", 255),
        (CHOICE, "2G", "2 g"),
        (CHOICE, False, "off"),
        (CHOICE, "9600", 9600),
        (CHOICE, 9600.0, 9600),
        (Boolean(), " ON", True),
        (Boolean(), "no", False),
        (Boolean(), False, False),
        (Text(), " {{ a/+ }} ", "{{ a/+ }}"),
        (Text(), 12, "12"),
        (ByteList(3), "[0, 255]", [0, 255]),
        (ByteList(3), [1, "2", 3.0], [1, 2, 3]),
        (Object(), {}, {}),
    ],
)
def test_accepted(field, value, expected):
    assert repr(check("key", field, value)) == repr(expected)


@pytest.mark.parametrize(
    ("field", "values"),
    [
        (NUMBER, [2000.1, True, None, "", "1,500", "1_0", "0x10", "5 s", "nan", "٣", 10**400]),
        (NUMBER, [float("nan"), float("inf"), [1]]),
        (BYTE, [-1, 256, 1.5, "1,5"]),
        (CHOICE, ["on", True, 0, None, ["off"], float("inf")]),
        (Boolean(), [1, "maybe", None]),
        (Text(), ["", " ", "a\nb", "\x1b[2J", "\ud800", "a" * 101, True, ["a"]]),
        (ByteList(3), [[], "", [1, 2, 3, 4], [256], [None], [True], 1]),
        (Object(), [[], "{}", None]),
    ],
)
def test_refused_with_the_name_and_what_is_allowed(field, values):
    for value in values:
        with pytest.raises(InvalidValueError) as raised:
            check("key", field, value)
        assert raised.value.field == "key"
        assert str(raised.value).startswith(f"key must be {field.describe()}, not ")
        assert str(raised.value).isprintable()
        assert len(str(raised.value)) < 150


@given(st.floats(-2000, 2000))
def test_a_number_reads_back_from_its_text(value):
    assert NUMBER.parse(repr(value)) == value


@given(st.none() | st.booleans() | st.floats() | st.integers() | st.text() | st.lists(st.floats()))
def test_parsing_twice_changes_nothing(value):
    for field in FIELDS:
        parsed = field.parse(value)
        assert field.parse(parsed) == parsed


def test_arguments_are_typed_and_completed():
    assert check_arguments(PARAMETERS, {"address": "7"}) == {"address": 7, "length": 1}


@pytest.mark.parametrize(
    ("arguments", "name", "words"),
    [
        ({}, "address", "is missing"),
        ({"adress": 1}, "adress", "did you mean address"),
        ({"address": 1, "length": 256}, "length", "0 to 255"),
    ],
)
def test_faulty_arguments(arguments, name, words):
    with pytest.raises(InvalidValueError, match=words) as raised:
        check_arguments(PARAMETERS, arguments)
    assert raised.value.field == name


def test_advice():
    assert name_hint("LENGHT", PARAMETERS) == "did you mean length?"
    assert name_hint("colour", PARAMETERS) == "allowed: address, length, note"
    assert name_hint("colour", []) == "none is allowed"
