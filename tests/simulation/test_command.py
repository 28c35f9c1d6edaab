"""`lab2mqtt simulate`, as a process."""

import math
import signal
import socket
from pathlib import Path

import pytest
import serial
import yaml

from tests.support.bridge import ENVIRONMENT, LAB2MQTT, run_cli
from tests.support.process import Process
from tests.support.waiting import DEFAULT_TIMEOUT


def simulate(folder, *arguments):
    command = [*LAB2MQTT, "simulate", "--output", "lab.yaml", *map(str, arguments)]
    return Process("simulate", command, folder, ENVIRONMENT)


def written_file(process):
    process.wait_log("lab2mqtt run lab.yaml")
    return (process.folder / "lab.yaml").read_text("utf-8")


@pytest.mark.parametrize("arguments", [["--timing"], ["--tcp", 0]])
def test_its_file_runs_the_bridge(tmp_path, broker, mqtt, arguments):
    to_broker = ["--id", "lab", "--mqtt-host", broker.host, "--mqtt-port", broker.port]
    with simulate(tmp_path, "--still", *to_broker, *arguments) as process:
        text = written_file(process)
        assert process.log.startswith(text)
        with Process("bridge", [*LAB2MQTT, "run", "lab.yaml"], tmp_path) as bridge:
            for device in ("pump", "lamp", "hood_fan", "chamber", "heat_mat", "probe"):
                mqtt.wait_online(device)
            mqtt.wait_state("chamber/channel_1", "21.5")
            mqtt.wait_state("heat_mat/current_temperature", lambda text: text in ("21", "21.0"))
            assert bridge.stop() == 0
        assert process.stop(signal.SIGINT) == 0
        assert not Path(yaml.safe_load(text)["data_dir"]).parent.exists()


def test_faults_and_options_reach_the_wire(tmp_path):
    choices = ["--fault", "echo", "--fault", "junk_after=00ff"]
    choices += ["--option", "chamber.measurement_format=comma"]
    with simulate(tmp_path, "--still", *choices) as process:
        chamber = yaml.safe_load(written_file(process))["devices"]["chamber"]
        with serial.Serial(chamber["port"], 9600, timeout=DEFAULT_TIMEOUT) as port:
            port.write(b"\x02M1\x03")
            assert port.read(14) == b"\x02M1\x03\x02 021,5\x03\x00\xff"
        assert process.stop() == 0


def test_what_is_guessed_of_a_recording_is_told(tmp_path):
    rows = (f"{17 * 10**17 + n * 10**7},{n / 100},0,0,{n % 3 - 1}" for n in range(200))
    (path := tmp_path / "phone.csv").write_text("\n".join(["time,seconds_elapsed,z,y,x", *rows]))
    result = run_cli("simulate", "--recording", path, "--list")
    assert f"Note: {path}: its columns name no unit, so it is read as m/s2" in result.stderr


def test_the_pump_plays_a_recording(tmp_path, broker, mqtt):
    rows = [f"7,{500 + 200 * math.sin(math.tau * n / 10)},0,866" for n in range(400)]
    (tmp_path / "fan.csv").write_text("\n".join(rows))
    recording = ["--recording", "fan.csv", "--recording-rate", 200, "--recording-unit", "mg"]
    recording += ["--recording-columns", "2,3,4"]
    to_broker = ["--id", "lab", "--mqtt-host", broker.host, "--mqtt-port", broker.port]
    with simulate(tmp_path, *to_broker, *recording) as process:
        written_file(process)
        with Process("bridge", [*LAB2MQTT, "run", "lab.yaml"], tmp_path):
            mqtt.wait_state("pump/pitch", lambda text: text != "None" and 29 < float(text) < 31)
            capture = mqtt.request("pump", "capture", timeout=90)["data"]
    assert capture["dominant_frequency"] == pytest.approx(20, abs=0.2)
    assert capture["rms"] == pytest.approx(0.2 / math.sqrt(2), rel=0.05)


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        (["--fault", "drop_chance=2"], "drop_chance must be a number from 0 to 1"),
        (["--fault", "ecko"], "not one of echo,"),
        (["--option", "pump.burst_layout=flat"], "one of prefixed, framed, bare"),
        (["--recording", "absent.csv"], "absent.csv: No such file"),
        (["--recording-unit", "mg"], "need --recording"),
        (["--id", "no/slash"], "id: "),
    ],
)
def test_bad_arguments(arguments, advice):
    result = run_cli("simulate", *arguments)
    assert (result.returncode, result.stdout) == (2, "")
    assert advice in result.stderr


def test_it_does_not_overwrite_a_file_that_is_not_its_own(tmp_path):
    own = tmp_path / "lab.yaml"
    own.write_text("devices:\n")
    result = run_cli("simulate", "--output", own)
    assert (result.returncode, own.read_text()) == (1, "devices:\n")
    assert "name another file" in result.stderr


def test_a_busy_tcp_port():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = run_cli("simulate", "--tcp", taken.getsockname()[1])
    assert result.returncode == 1
    assert "already in use" in result.stderr


def test_the_manual_has_every_option_and_fault():
    manual = (Path(__file__).parents[2] / "docs" / "simulators.md").read_text("utf-8")
    lines = run_cli("simulate", "--list").stdout.splitlines()
    names = {line.split()[1].partition("=")[0].split(".")[-1] for line in lines}
    assert {"burst_layout", "echo"} < names
    assert {name for name in names if f"`{name}`" not in manual} == set()
