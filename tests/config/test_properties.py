"""What holds for any input."""

import json

import pytest
import yaml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from lab2mqtt.config.devices import common_keys, own_keys, validate_device
from lab2mqtt.config.problems import ConfigError
from lab2mqtt.devices.do9404.device_classes import UNITS
from lab2mqtt.devices.registry import PROFILES

# Each example overwrites the one file.
reusing_the_folder = settings(suppress_health_check=list(HealthCheck))

NAMES = st.text(st.characters(categories=["L", "N", "P", "S"]), min_size=1, max_size=20)
SECONDS = st.floats(0, 3600)
CHANNELS = st.sampled_from(
    [{"device_class": name, "unit": unit} for name, units in UNITS.items() for unit in units]
)
OWN_KEYS = {
    "md_accelerometer": {
        "address": st.integers(0, 126),
        "counts_per_g": st.dictionaries(st.sampled_from([2, "4g", "8 g"]), st.floats(1, 65536)),
        "capture_on_shock": st.booleans(),
    },
    "idp_pwm1": {"load": st.sampled_from(["fan", "heater"]), "failsafe": st.integers(0, 600)},
    "do9404": {"channels": st.dictionaries(st.sampled_from([1, 2]), CHANNELS)},
}
DEVICES = st.one_of(
    st.fixed_dictionaries(
        {"type": st.just(kind), "port": st.sampled_from(["/dev/a b", "rfc2217://[::1]:7"])},
        optional={"name": NAMES, "area": NAMES, "poll_interval": SECONDS, **keys},
    )
    for kind, keys in OWN_KEYS.items()
)
KEYS = st.sampled_from(
    [
        *common_keys(None),
        *(key for each in PROFILES.values() for key in own_keys(each)),
        "1",
        "unit",
    ]
)
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(st.characters()),
    lambda inner: st.lists(inner) | st.dictionaries(KEYS | st.text(), inner),
    max_leaves=5,
)
SAMPLE = """\
mqtt:
  username: me
  password: hunter
devices:
  a: &a {type: idp_pwm1, port: /dev/a, poll_interval: 0,5}
  b:
    <<: *a
    address: 1
"""


@given(DEVICES)
def test_a_device_survives_the_store(keys):
    device = validate_device("a", keys)
    assert validate_device("a", json.loads(json.dumps(device.as_keys()))) == device


@reusing_the_folder
@given(DEVICES, st.sampled_from([True, False, None]), st.sampled_from(["utf-8", "utf-16"]))
def test_a_device_written_as_yaml_reads_as_it_does_from_json(read, keys, flow, encoding):
    text = yaml.dump({"devices": {"a": keys}}, default_flow_style=flow, allow_unicode=True)
    assert read(text.encode(encoding)).devices["a"] == validate_device("a", keys)


@reusing_the_folder
@given(st.text(st.characters(exclude_categories=["C", "Zl", "Zp"]), min_size=1))
def test_any_password_works_in_single_quotes(read, password):
    typed = "'" + password.replace("'", "''") + "'"
    assert read(SAMPLE.replace("hunter", typed)).mqtt.password == password


@pytest.mark.slow
@given(DEVICES, st.dictionaries(KEYS | st.text(), JSON, max_size=3))
def test_any_json_is_accepted_or_refused_in_plain_lines(valid, changes):
    try:
        device = validate_device("a", valid | changes)
    except ConfigError as error:
        lines, count = str(error).encode().splitlines(), len(error.problems)
    else:
        lines, count = json.dumps(device.as_keys(), allow_nan=False).splitlines(), 1
    assert len(lines) == count


@pytest.mark.slow
@settings(reusing_the_folder, max_examples=300)
@given(
    st.integers(0, len(SAMPLE)),
    st.integers(0, 3),
    st.lists(
        st.sampled_from([*" \t\n:,{}[]&*!|>'\"#%@?-\\\0\xa0", "<<", "---", "\n  "]), max_size=3
    ),
)
def test_no_typo_crashes_or_shows_the_password(read, place, cut, typed):
    try:
        shown = repr(read((SAMPLE[:place] + "".join(typed) + SAMPLE[place + cut :]).encode()))
    except ConfigError as error:
        shown = str(error)
    assert "hunter" not in shown


@reusing_the_folder
@given(st.sampled_from([b"", b"\xff\xfe", b"\xef\xbb\xbf", b"id: "]), st.binary())
def test_any_bytes_are_read_or_refused(read, start, content):
    try:
        result = read(start + content).id
    except ConfigError as error:
        result = str(error)
    assert result.encode()
