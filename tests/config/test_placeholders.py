"""Values that other programs would expand."""

import pytest

from tests.support.bridge import run_cli

LOGIN = "mqtt:\n  username: me\n  password: {}\n"


@pytest.mark.parametrize(
    "written",
    [
        "${MQTT_PASSWORD}",
        "${pw:-x}",
        "$MQTT_PASSWORD",
        "$mqtt_password",
        "%MQTT_PASSWORD%",
        "$env:MQTT_PASSWORD",
        "$mqttPassword",
        "${ PW }",
        "'`cat pw`'",
        "<your secret>",
        "$(cat pw)",
        "'{{ vault_pw }}'",
        "'!secret mqtt_password'",
        "'!env_var MQTT_PASSWORD'",
    ],
)
def test_a_password_keeps_its_meaning_and_is_not_shown(read, written):
    config = read(LOGIN.format(written))
    assert config.mqtt.password == written.strip("'")
    (warning,) = config.warnings
    assert (warning.key, warning.line) == ("mqtt.password", 3)
    assert "password_file, or in the variable LAB2MQTT_MQTT_PASSWORD" in warning.message
    assert config.mqtt.password not in str(warning)


@pytest.mark.parametrize("written", ["pa$$word", "$ecret", "a$B_C", "100%OK%!", "'!secretive'"])
def test_a_password_with_such_signs_is_no_placeholder(read, written):
    assert read(LOGIN.format(written)).warnings == ()


def test_every_key_is_looked_at(read):
    config = read("""\
        x-spare: &spare
          port: ${SERIAL}
        data_dir: $HOME/lab
        mqtt:
          username: ${MQTT_USER}
        devices:
          lamp: {<<: *spare, type: idp_pwm1, name: Lamp for $5}
        ports:
          ${OTHER}:
        """)
    assert [(each.key, each.line) for each in config.warnings] == [
        ("data_dir", 3),
        ("mqtt.username", 5),
        ("devices.lamp.port", 2),
        ("ports.${OTHER}", 9),
    ]


@pytest.mark.parametrize("path", ["/srv/$USER-lab", "/srv/lab$n", "%h/lab"])
def test_a_variable_within_a_path(read, path):
    assert [each.key for each in read(f"data_dir: {path}").warnings] == ["data_dir"]


def test_an_error_names_a_placeholder_as_its_cause(problem):
    assert "; it looks like a variable" in problem("mqtt:\n  host: ${BROKER}").message


def test_check_and_run_warn(start_bridge):
    bridge = start_bridge({}, mqtt={"username": "me", "password": "${hunter2}"})
    bridge.wait_log("mqtt.password: looks like a variable")
    result = run_cli("check", cwd=bridge.folder)
    assert result.returncode == 0
    assert "mqtt.password: looks like a variable" in result.stderr
    assert "hunter2" not in result.stdout + result.stderr + bridge.log
