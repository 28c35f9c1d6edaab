"""`lab2mqtt call`, through a bridge and straight on the port."""

import csv
import json
from contextlib import chdir

import pytest
import yaml
from click.testing import CliRunner

from lab2mqtt import __version__
from lab2mqtt.cli.main import main
from tests.support.bridge import run_cli
from tests.support.lab import Accelerometer, Dimmer, Regulator
from tests.support.ports import free_port
from tests.support.rig import keys_for


def result_of(file, *arguments):
    result = run_cli("call", *arguments, "-c", file)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


@pytest.fixture
def file_for(lab, tmp_path):
    """Writes a file for an instrument, with no broker and no bridge running."""

    def write(instrument, **keys):
        config = {
            "data_dir": "data",
            "mqtt": {"host": "127.0.0.1", "port": free_port()},
            "devices": {"unit": keys_for(instrument, lab.line(instrument).port, **keys)},
        }
        (file := tmp_path / "lab2mqtt.yaml").write_text(yaml.safe_dump(config))
        return file

    return write


def test_the_version():
    assert run_cli("--version").stdout == f"lab2mqtt {__version__}\n"


def test_through_the_running_bridge(rig, tmp_path):
    sensor = Accelerometer()
    unit = rig(sensor)
    file, backup = unit.bridge.config_path, tmp_path / "backup.json"
    backup.write_text(json.dumps(result_of(file, "unit", "get_settings")))
    result_of(file, "unit", "set_settings", "full_scale=8g", "shock_threshold=1,5")
    assert (unit.state("full_scale"), unit.state("shock_threshold")) == ("8 g", "1.5")
    restored = result_of(file, "unit", "set_settings", "--from", backup)
    assert restored["changed"] == ["full_scale", "shock_threshold"]
    assert (sensor.saved.full_scale, sensor.saved.threshold) == (1, 20)
    assert result_of(file, "bridge", "diagnostics")["online"] == {"unit": True}

    refused = run_cli("call", "unit", "factory_reset", "-c", file)
    assert (refused.returncode, refused.stdout) == (1, "")
    assert "confirm" in refused.stderr
    locked = run_cli("call", "unit", "get_settings", "--direct", "-c", file)
    assert locked.returncode == 1
    assert "already running" in locked.stderr


def test_straight_on_the_port_nothing_unasked_is_written(file_for):
    heater = Dimmer(level=77)
    file = file_for(heater, load="heater")
    result = run_cli("call", "unit", "get_settings", env={"LAB2MQTT_CONFIG": str(file)})
    assert "Using the port directly" in result.stderr
    assert json.loads(result.stdout)["settings"]["frequency"] == "1 kHz"
    assert heater.writes == []
    assert result_of(file, "unit", "write_memory", "address=8", "bytes=1,2,255")["written"] == 2
    assert list(heater.memory[8:11]) == [1, 2, 255]
    assert heater.levels == [77]


def test_a_serial_number_keeps_its_zeros(file_for):
    file = file_for(Regulator())
    result_of(file, "unit", "set_serial_number", "serial_number=000042", "confirm=true")
    assert result_of(file, "unit", "get_settings")["info"]["serial_number"] == "000042"


def test_a_capture_as_csv(file_for, tmp_path):
    sensor = Accelerometer(burst_duration=0.1)
    sensor.vibrate(0.5, 47, "x")
    table = tmp_path / "samples.csv"
    figures = result_of(file_for(sensor), "unit", "capture", "--csv", table)
    assert figures["rms"] == pytest.approx(0.354, abs=0.002)
    assert "samples" not in figures
    header, *rows = csv.reader(table.read_text().splitlines())
    times, x, _, z = ([float(each) for each in column] for column in zip(*rows, strict=True))
    assert header == ["time_s", "x_g", "y_g", "z_g"]
    assert (len(rows), times[1], set(z)) == (1000, 0.0025, {1})
    assert max(x) == pytest.approx(0.5, abs=0.002)
    assert sensor.writes == []


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["unti", "get_settings"], 1, "did you mean unit"),
        (["unit", "read_memry"], 1, "did you mean read_memory"),
        (["unit", "read_memory", "address=240"], 1, "address must be a whole number from 0 to 239"),
        (["unit", "read_memory", "240"], 2, "not KEY=VALUE"),
        (["unit/#", "get_settings"], 2, "lower-case"),
        (["unit", "set_settings", "--from", "missing.json"], 2, "missing.json"),
        (["unit", "get_settings", "--csv", "-"], 2, "only with capture"),
        (["bridge", "diagnostics"], 1, "broker"),
    ],
)
def test_bad_input_says_why_and_writes_nothing(file_for, arguments, status, words):
    dimmer = Dimmer()
    result = run_cli("call", *arguments, cwd=file_for(dimmer).parent)
    assert (result.returncode, result.stdout) == (status, "")
    assert words in result.stderr
    assert dimmer.writes == []


def test_a_silent_device_is_an_error(file_for):
    dimmer = Dimmer()
    dimmer.power_off()
    result = run_cli("call", "unit", "get_settings", "--direct", "-c", file_for(dimmer))
    assert result.returncode == 1
    assert "unit is offline: it does not answer" in result.stderr


def test_the_shell_completes_the_files_devices(file_for, tmp_path_factory):
    def completions(folder):
        shell = {
            "_LAB2MQTT_COMPLETE": "bash_complete",
            "COMP_WORDS": "lab2mqtt call ",
            "COMP_CWORD": "2",
        }
        with chdir(folder):
            return CliRunner().invoke(main, prog_name="lab2mqtt", env=shell).stdout.split()

    assert completions(file_for(Dimmer()).parent) == ["plain,bridge", "plain,unit"]
    assert completions(tmp_path_factory.mktemp("empty")) == ["plain,bridge"]
