"""The file as people really save it gives the same result as a clean one, or a clear error."""

import codecs
import os

import pytest

from lab2mqtt.config.file import load
from lab2mqtt.config.problems import ConfigError

CLEAN = """\
mqtt:
  host: broker
devices:
  lamp:
    type: idp_pwm1
    port: /dev/ttyUSB0
    address: 12
    power_on: "off"
    poll_interval: 0.5
  chamber:
    type: do9404
    port: /dev/ttyUSB1
    channels:
      1: {name: Umidità, unit: "%", enabled: true}
      2: {unit: °C, device_class: temperature}
ports:
  /dev/ttyUSB1: {timeout: 0.5, quiet_gap: 0.375}
"""


def test_the_clean_file(read):
    config = read(CLEAN)
    lamp, chamber = config.devices.values()
    assert (lamp.address, lamp.poll_interval, lamp.extra["power_on"]) == (12, 0.5, "off")
    assert chamber.extra["channels"] == {
        "1": {"name": "Umidità", "enabled": True, "unit": "%"},
        "2": {"name": "Channel 2", "enabled": True, "unit": "°C", "device_class": "temperature"},
    }
    assert config.ports["/dev/ttyUSB1"].quiet_gap == 0.375


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF8 * 2, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "utf-16-le"),
        (b"", "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
        (b"", "cp1252"),
    ],
)
def test_encodings_and_line_endings(read, problem, mark, encoding, ending):
    def saved(text):
        return mark + text.replace("\n", ending).encode(encoding)

    assert read(saved(CLEAN)) == read(CLEAN)
    assert problem(saved(CLEAN.replace("12", "99"))).line == 7


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("idp_pwm1", "IDP_PWM1"),
        ("12", '"12"'),
        ("12", "012"),
        ("12", "12.0"),
        ("12", "!!str 12"),
        ('"off"', "off"),
        ('"off"', "OFF"),
        ("0.5", "0,5"),
        ("0.375", "0,375"),
        ('"%"', "%"),
        ("true", "yes"),
        ("°C", "ºC"),
        ("°C", "℃"),
        (" 1: {", ' "01": {'),
        ("  ", "\xa0\xa0"),
        ("address: ", "address:\xa0"),
        (": ", ":\t"),
        ("\n", "\t\n\t\n"),
        ("\n", "\t# a remark\n"),
        ("mqtt:", "---\nid:\ndata_dir: null\nmqtt:\n  tls:"),
        ("375}\n", "375}\n---\n"),
        ("address: 12", "address: 12\n    name: ''\n    channels:"),
    ],
)
def test_spellings(read, clean, typed):
    assert clean in CLEAN
    assert read(CLEAN.replace(clean, typed).encode()) == read(CLEAN)


def test_empty_sections(read):
    config = read("mqtt:\ndevices:\nports:\n")
    assert config == read("devices: {}") == read("# nothing yet")
    assert (config.id, config.devices, config.ports) == ("lab", {}, {})


def test_merge_keys(read):
    devices = read("""
        x-first: &first {type: idp_pwm1, area: Bench, address: 1}
        x-second: &second {port: /dev/ttyUSB0, area: Hall}
        devices:
          left: &left {<<: [*first, *second]}
          right:
            address: 2
            <<: *left
    """).devices
    assert [(each.port, each.area, each.address) for each in devices.values()] == [
        ("/dev/ttyUSB0", "Bench", 1),
        ("/dev/ttyUSB0", "Bench", 2),
    ]


@pytest.mark.parametrize("name", ["a/b + #1", "{{ states }}", "no", "007", "1:30", "2026-01-02"])
def test_names_stay_text(read, name):
    typed = f"'{name}'" if " " in name else name
    config = read(CLEAN.replace("address: 12", f"name: {typed}"))
    assert config.devices["lamp"].name == name


@pytest.mark.parametrize(
    ("content", "line", "words"),
    [
        (b"", None, "empty"),
        (b"just words", None, "`key: value` lines"),
        (b"- id: lab", None, "`key: value` lines"),
        (b"mqtt:\n\thost: a", 2, "tab"),
        (b"mqtt:\n  host: a\n  \tport: 1", 3, "tab"),
        (b"id: lab\nmqtt\ndevices:", 2, "space after the colon"),
        (b"mqtt:\n  host: a\n    port: 1", 3, "indentation"),
        (b"mqtt:\n    host: a\n  port: 1", 3, "indentation"),
        (b"mqtt:\n  host: a\n    port:1", 2, "runs on"),
        (b"id: 'lab\nmqtt:\n", 1, "quote is not closed"),
        (b"mqtt: {host: a\ndevices:\n", 1, "bracket"),
        (b'id: lab\ndata_dir: "C:\\lab"', 2, "backslash"),
        (b'data_dir: "\\UFFFFFFFF"', None, "backslash"),
        (b"id: *name", 1, "anchor"),
        (b"id: {{ name }}", 1, "quotes"),
        (b"mqtt: {<<: text}", 1, "<< must name a section"),
        (b"mqtt:\n  password: !secret mqtt", 2, "password_file"),
        (b"devices: !include more.yaml", 1, "tags"),
        (b"id: a\n---\nid: b", 3, "second document"),
        (b"id: lab\n\x00\x00\x00", 2, "control character"),
        ("# °C\n".encode() + "# °C".encode("cp1252"), 2, "save the file as UTF-8"),
        (b"id: lab\n# " + "Двигатель".encode("cp1251"), 2, "save the file as UTF-8"),
        ("id: lab\nmqtt:".encode("utf-16")[:-1], 2, "not valid UTF-16"),
    ],
)
def test_faults_of_form_are_explained(problem, content, line, words):
    found = problem(content)
    assert words in found.message
    assert found.line == line


def bomb(level):
    lines = ["x-0: &a0 {k: v}"]
    lines += [f"x-{n}: &a{n} " + level.format(", ".join([f"*a{n - 1}"] * 9)) for n in range(1, 10)]
    return "\n".join(lines)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("content", "words"),
    [
        pytest.param("#" * (256 * 1024 + 1), "256 KiB", id="size"),
        pytest.param(bomb("[{}]"), "20000 keys and values", id="aliases"),
        pytest.param(bomb("{{<<: [{}]}}"), "20000 keys and values", id="merges"),
        pytest.param("x-a: [" + "1," * 100_000, "20000 keys and values", id="count"),
        pytest.param("id: " + "[" * 100_000, "deeper than", id="depth"),
        pytest.param("mqtt: &a {tls: *a}", "deeper than", id="alias loop"),
        pytest.param("mqtt: &a {<<: *a}", "deeper than", id="merge loop"),
        pytest.param("id: " + "a" * 4097, "4096 characters", id="length"),
    ],
)
def test_limits(problem, content, words):
    assert words in problem(content).message


@pytest.mark.slow
def test_a_large_site_is_within_the_limits(read):
    device = "  s{0}:\n    type: md_accelerometer\n    port: /dev/tty{1}\n    address: {2}\n"
    text = "".join(device.format(n, *divmod(n, 100)) for n in range(1000))
    assert len(read("devices:\n" + text).devices) == 1000


def test_what_is_no_file(tmp_path):
    controller, terminal = os.openpty()
    reasons = {
        tmp_path / "missing.yaml": "No such file",
        tmp_path: "Is a directory",
        tmp_path / os.ttyname(terminal): "a device, not a file",
    }
    for path, reason in reasons.items():
        with pytest.raises(ConfigError, match=f"cannot read {path}: .*{reason}"):
            load(path)
    os.close(controller)
    os.close(terminal)


def test_a_code_fence_is_named(problem):
    fenced = problem(f"```yaml\n{CLEAN}```\n")
    assert (fenced.line, "left over from a web page" in fenced.message) == (1, True)
