"""Backups and traces that a release wrote open whole."""

import json

import pytest

from tests.promises.releases import each_release, read_json
from tests.support.bridge import run_cli
from tests.support.lab import Accelerometer, Dimmer, Regulator
from tests.support.replay import read_trace


@each_release
@pytest.mark.parametrize(
    ("pattern", "simulator"),
    [
        ("backups/md_accelerometer.json", Accelerometer),
        ("backups/idp_pwm1.json", Dimmer),
        ("backups/do9404.json", Regulator),
        ("data/backups/*", Regulator),
    ],
)
def test_a_backup_restores_every_setting_onto_a_new_unit(release, pattern, simulator, rig):
    (backup,) = release.glob(pattern)
    settings = read_json(backup)["settings"]
    unit = rig(simulator())
    command = ["call", "-c", unit.bridge.config_path, "unit", "set_settings", "confirm=true"]

    result = run_cli(*command, "--from", backup)

    assert result.returncode == 0, result.stderr
    assert set(json.loads(result.stdout)["changed"]) == set(settings)
    assert unit.do("get_settings")["settings"].items() >= settings.items()


@each_release
def test_every_byte_of_a_trace_is_read(release):
    header, *records = map(json.loads, (release / "trace.jsonl").read_text().splitlines())
    (recording,) = read_trace(release / "trace.jsonl")

    assert recording.devices == header["devices"]
    for port in {each["port"] for each in records}:
        written = [each.get("sent") or each["received"] for each in records if each["port"] == port]
        read = [
            data.hex(" ")
            for exchange in recording.ports[port]
            for data in (exchange.request, *(data for _, data in exchange.pieces))
        ]
        assert read == written


@each_release
def test_a_trace_brings_the_states_that_it_brought(release, lab, start_bridge, mqtt):
    (recording,) = read_trace(release / "trace.jsonl")
    ports = {port: lab.replay(exchanges).port for port, exchanges in recording.ports.items()}
    start_bridge({n: keys | {"port": ports[keys["port"]]} for n, keys in recording.devices.items()})

    for path, payload in read_json(release / "trace_states.json").items():
        mqtt.wait_state(path, payload, since=0)
