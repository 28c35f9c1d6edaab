"""Putting values into a file's text."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lab2mqtt.config.document import read_document
from lab2mqtt.config.insertion import LayoutError, with_values
from lab2mqtt.config.problems import Report
from lab2mqtt.config.text import decode, encode_like

NEW = {"devices": {"b": {"x": 1}}}
LAYOUTS = {
    "": "devices:\n  b:\n    x: 1\n",
    "# mine": "# mine\ndevices:\n  b:\n    x: 1\n",
    "---\n": "---\ndevices:\n  b:\n    x: 1\n",
    "id: a\n...\n": "id: a\ndevices:\n  b:\n    x: 1\n...\n",
    "devices:  # later\nid: a\n": "devices:  # later\n  b:\n    x: 1\nid: a\n",
    "devices: ~ # later\n": "devices: # later\n  b:\n    x: 1\n",
    "devices: {}\n": "devices:\n  b:\n    x: 1\n",
    "devices:\n    a:\n        x: 0\n        # y: 2\n\n# Ports\nports:\n": (
        "devices:\n    a:\n        x: 0\n        # y: 2\n    b:\n        x: 1\n\n# Ports\nports:\n"
    ),
    "  devices:\n   a: {x: 0}": "  devices:\n   a: {x: 0}\n   b:\n     x: 1\n",
    "devices:\n\xa0\xa0a:\t{x: %}\n": "devices:\n\xa0\xa0a:\t{x: %}\n  b:\n    x: 1\n",
    "x-a: &a {x: 0}\ndevices:\n  a: *a\n": "x-a: &a {x: 0}\ndevices:\n  a: *a\n  b:\n    x: 1\n",
    "devices: {a: {x: 0,5}}\n": "devices: {a: {x: 0,5}, b: {x: 1}}\n",
    "devices: {\n a: {}, # one\n}\n": "devices: {\n a: {}, b: {x: 1} # one\n}\n",
    "{id: a, devices: }\n": "{id: a, devices: {b: {x: 1}} }\n",
}


@pytest.mark.parametrize(("before", "after"), LAYOUTS.items())
def test_all_else_stays_as_it_is(before, after):
    assert with_values(before, NEW) == after


@pytest.mark.parametrize("password", ["00123e4", "null", "TRUE", "1_000.50", "@home", "'it''s'"])
def test_a_password_is_not_respelled(password):
    text = f"mqtt:\n  password: {password}\n  host: old  # mine\n"
    assert with_values(text, {"mqtt": {"host": "new", "port": 1}} | NEW) == (
        f"mqtt:\n  password: {password}\n  host: new  # mine\n  port: 1\n{LAYOUTS['']}"
    )


def test_json_stays_json():
    text = json.dumps({"devices": {"a": {"x": None}}}, indent=2)
    assert json.loads(with_values(text, NEW | {"id": "é"})) == {
        "devices": {"a": {"x": None}, "b": {"x": 1}},
        "id": "é",
    }


@pytest.mark.parametrize(
    "text", ["x-all: &all {devices: {a: {}}}\n<<: *all\n", "devices: &same {a: {}}\nports: *same\n"]
)
def test_an_edit_that_would_change_something_else_is_refused(text):
    with pytest.raises(LayoutError):
        with_values(text, NEW)


@given(
    st.sampled_from(list(LAYOUTS)),
    st.text(st.characters(exclude_categories=["Cs", "Cc"]), min_size=1),
)
def test_any_text_reads_back(before, typed):
    edited = with_values(before, {"mqtt": {"password": typed}})
    assert read_document(edited, Report())["mqtt"] == {"password": typed}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_the_encoding_and_line_ends_are_kept(encoding, ending):
    def saved(text):
        return text.replace("\n", ending).encode(encoding)

    assert encode_like(saved("a: è\n"), "a: è\nb: °C\n") == saved("a: è\nb: °C\n")
    assert decode(encode_like(saved("a: è\n"), "a: è\nb: Ω\n")) == "a: è\nb: Ω\n"
