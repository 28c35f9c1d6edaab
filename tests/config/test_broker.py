"""The `mqtt` section, and that no password is ever shown."""

import pytest

from lab2mqtt.config.broker import PASSWORD_VARIABLE
from lab2mqtt.mqtt.connection.options import MqttOptions, TlsOptions

LOGIN = "mqtt:\n  username: bridge\n"


def test_defaults(read):
    assert read("mqtt:").mqtt == MqttOptions("localhost", 1883, None, None, None, "homeassistant")
    assert read("mqtt: {tls: true}").mqtt == MqttOptions(port=8883, tls=TlsOptions())
    assert read("mqtt: {tls: true, port: 1883}").mqtt.port == 1883


@pytest.mark.parametrize(
    ("typed", "host"), [("core-mosquitto",) * 2, ("192.0.2.1",) * 2, ("'[::1]'", "::1")]
)
def test_hosts(read, typed, host):
    assert read(f"mqtt:\n  host: {typed}").mqtt.host == host


def test_tls_files_are_found_beside_the_file(read, tmp_path):
    files = [tmp_path / name for name in ("ca", "cert", "key")]
    for file in files:
        file.touch()
    mqtt = read("mqtt: {tls: {ca_file: ca, cert_file: cert, key_file: ./key}}").mqtt
    assert (mqtt.port, mqtt.tls) == (8883, TlsOptions(*files))


@pytest.mark.parametrize(
    "password",
    ["00123e4", "012", "off", "null", "~", "1:30", "0,5", "a#b", "@x", "%x", "`x", "pà ß", "1_0"],
)
def test_passwords_are_taken_as_typed(read, password):
    config = read(f"{LOGIN}  password: {password}\n")
    assert config.mqtt.password == password
    assert "password" not in repr(config.mqtt)


def test_where_the_password_comes_from(read, tmp_path, monkeypatch):
    (tmp_path / "secret").write_bytes("\ufeff in file \r\n".encode())
    monkeypatch.setenv(PASSWORD_VARIABLE, " in variable ")
    assert read(LOGIN + "  password: ' typed '").mqtt.password == " typed "
    assert read(LOGIN + "  password_file: secret").mqtt.password == " in file "
    assert read(LOGIN + "  password:").mqtt.password == " in variable "
    assert read("mqtt:").mqtt.password is None


@pytest.mark.parametrize(
    ("keys", "key", "words"),
    [
        ("host: 'broker:1883'", "host", "no scheme or port"),
        ("host: a..b", "host", "host name"),
        ("port: 65536", "port", "1 to 65535"),
        ("password: a", "username", "password needs it"),
        ("username: a, password: b, password_file: c", "password_file", "together"),
        ("username: a, password_file: absent", "password_file", "No such file"),
        ("username: a, password_file: two_lines", "password_file", "on one line"),
        ("username: a, password_file: empty", "password_file", "on one line"),
        ("tls: maybe", "tls", "true, false"),
        ("tls: {ca_file: absent}", "tls.ca_file", "No such file"),
        ("tls: {ca_file: .}", "tls.ca_file", "must be a file"),
        ("tls: {key_file: empty}", "tls.cert_file", "key_file needs it"),
        ("tls: {cafile: empty}", "tls.cafile", "did you mean ca_file?"),
        ("discovery_prefix: a/+", "discovery_prefix", "topic"),
        ("discovery_prefix: a/", "discovery_prefix", "topic"),
        ("colour: red", "colour", "unknown key"),
    ],
)
def test_faults(problem, tmp_path, keys, key, words):
    (tmp_path / "two_lines").write_text("a\nb\n")
    (tmp_path / "empty").touch()
    found = problem(f"mqtt: {{{keys}}}")
    assert found.key == f"mqtt.{key}"
    assert words in found.message


@pytest.mark.parametrize(
    "typo",
    [
        *(f"  password: {start}hunter" for start in "!&*#[{>|'\"]},"),
        "  password: &hunter two",
        "  password: [hunter]",
        "  password: {hunter: a, hunter: b}",
        "  password: hunter: two",
        '  password: "\\hunter"',
        "  password: hunter\n  password: hunter",
        "  password:hunter",
        "    password:hunter",
        "    password hunter",
        "  password hunter: two",
        "  password=hunter: two",
        "  password:\n  hunter",
        "  password:\n  hunter:",
        "  pasword: hunter",
        "  password_file: hunter",
        "  port: hunter",
        "  host: mqtt://me:hunter@broker",
        "\tpassword: hunter",
        "password: hunter",
        "password hunter: two",
        "mqtt: {password: a,hunter}",
        "devices:\n  password: hunter",
        "devices:\n  password hunter:",
        "devices:\n  a: {type: do9404, port: 'socket://me:hunter@gateway:1'}",
        "devices:\n  a: {type: do9404, port: /dev/a, name: {password: hunter}}",
        "ports:\n  socket://me:hunter@gateway:1: {timeout: never}",
    ],
)
def test_a_typo_is_refused_without_showing_the_password(refusal, typo):
    error = refusal(f"{LOGIN}{typo}\n")
    assert all(each.line for each in error.problems)
    assert "hunter" not in f"{error} {error.problems} {error.as_json()}"
    assert error.__context__ is None or error.__suppress_context__


def test_a_comma_never_cuts_a_password_short(read, problem):
    assert read("mqtt: {username: a, password: 12,34}").mqtt.password == "12,34"
    assert problem("mqtt: {username: a, password: ab,cd}").key == "mqtt.(not shown)"
