"""`lab2mqtt log`, through a running bridge."""

import csv
import io
import resource
import signal
import subprocess
from datetime import datetime
from functools import partial
from itertools import pairwise

import pytest

from tests.support.bridge import LAB2MQTT, run_cli
from tests.support.lab import Accelerometer, Dimmer, Regulator
from tests.support.logger import Logger
from tests.support.rig import keys_for

TEMPERATURE = {1: {"unit": "°C", "device_class": "temperature"}}


def test_the_table(rig):
    lamp = Dimmer(level=102, baud_rate=57600)
    folder = rig(Accelerometer(), others={"lamp": lamp}).bridge.folder
    names = "lamp", "unit.acceleration_z", "lamp.frequency", "lamp.last_error", "lamp.output"
    result = run_cli(
        "log", *names, "--every", 1, "--duration", 2, cwd=folder, env={"TZ": "IST-5:30"}
    )
    assert (result.returncode, result.stderr) == (0, "")
    header, *rows = csv.reader(io.StringIO(result.stdout))
    assert header == ["time", "lamp.output [%]", "unit.acceleration_z [g]", *names[2:4]]
    assert [(row[1], round(float(row[2])), row[4]) for row in rows] == [("40", 1, "")] * 3
    assert all(row[0].endswith("+05:30") for row in rows)
    times = [datetime.fromisoformat(row[0]).timestamp() for row in rows]
    assert [round(later - earlier) for earlier, later in pairwise(times)] == [1, 1]

    everything = run_cli("log", "--duration", 0, cwd=folder).stdout.splitlines()[0].split(",")
    assert {"lamp.output [%]", "unit.shock_count", "unit.temperature [°C]"} <= set(everything)
    assert not {"unit.shock_event", "unit.spectrum", "unit.full_scale"} & set(everything)


def test_mistakes_are_refused_and_leave_no_file(rig):
    bridge = rig(Dimmer()).bridge
    for words, code, message in [
        (["unti"], 1, "did you mean unit?"),
        (["unit.outptu"], 1, "did you mean output?"),
        (["unit."], 2, "neither a device"),
        (["--every", "nan"], 2, "must be a number"),
        (["--direct"], 1, "already running"),
        (["-o", "absent/run.csv"], 1, "cannot write absent/run.csv"),
    ]:
        result = run_cli("log", "-o", "run.csv", *words, cwd=bridge.folder)
        assert (result.returncode, message in result.stderr) == (code, True), result.stderr
    bridge.stop()
    result = run_cli("log", "-o", "run.csv", cwd=bridge.folder)
    assert (result.returncode, "--direct" in result.stderr) == (1, True)
    assert not (bridge.folder / "run.csv").exists()


def test_every_outage_is_a_gap(rig, broker):
    dimmer = Dimmer(level=255)
    bridge = rig(dimmer).bridge
    with Logger(bridge.folder, "unit") as log:
        log.wait_row("100")
        for begin, end in [
            (dimmer.power_off, dimmer.power_on),
            (bridge.kill, bridge.start),
            (broker.kill, broker.start),
            [partial(bridge.send_signal, each) for each in (signal.SIGSTOP, signal.SIGCONT)],
        ]:
            begin()
            log.wait_row("")
            end()
            log.wait_row("100")
        assert log.stop(signal.SIGINT) == 0
    assert "the bridge does not answer" in log.log
    assert "Traceback" not in log.log


def test_a_device_that_is_offline_has_columns_but_not_its_retained_values(rig):
    dimmer = Dimmer(level=255)
    lamp = rig(dimmer)
    dimmer.power_off()
    lamp.mqtt.wait_offline("unit")
    with Logger(lamp.bridge.folder) as log:
        log.wait_row("")
        assert {row[1] for row in log.rows()[1:]} == {""}
        dimmer.power_on()
        log.wait_row("100")
        assert log.stop(signal.SIGTERM) == 0


def test_a_value_in_another_unit_is_not_written_under_the_old_one(rig):
    chamber = rig(Regulator(), channels=TEMPERATURE)
    bridge = chamber.bridge
    with Logger(bridge.folder, "unit.target_1") as log:
        log.wait_row(chamber.wait("target_1", lambda text: text != "None").payload)
        bridge.config["devices"]["unit"]["channels"] = {1: {"unit": "bar"}}
        chamber.restart()
        log.wait_log("its unit has changed")
        log.wait_row("")


def test_a_thermostat_has_its_main_values(lab, start_bridge, mqtt):
    mat, thermostat = Dimmer(level=0), {"sensor": "external", "max_temperature": 45}
    keys = keys_for(mat, lab.line(mat).port, load="heater", thermostat=thermostat)
    folder = start_bridge({"mat": keys}).folder
    for device in ("mat", "bridge"):
        mqtt.wait_online(device)
    mqtt.set("mat/external_temperature", "-3.5")
    mqtt.wait_state("mat/current_temperature", "-3.5")
    (row,) = csv.DictReader(io.StringIO(run_cli("log", "--duration", 0, cwd=folder).stdout))
    assert (row["mat.current_temperature [°C]"], row["mat.mode"]) == ("-3.5", "off")
    assert {"mat.target [°C]", "mat.output [%]"} <= row.keys()


def test_a_closed_pipe_ends_it_quietly(rig):
    command, pipe = [*LAB2MQTT, "log", "--every", "0.1"], subprocess.PIPE
    with subprocess.Popen(
        command, cwd=rig(Dimmer()).bridge.folder, stdout=pipe, stderr=pipe
    ) as log:
        assert log.stdout.readline() == b"time,unit.output [%]\n"
        log.stdout.close()
        assert (log.wait(30), log.stderr.read()) == (0, b"")


def test_a_full_disk_leaves_no_half_row(rig):
    folder = rig(Dimmer(level=255)).bridge.folder

    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))

    options = {"cwd": folder, "preexec_fn": limit_files, "env": {"PYTHONDONTWRITEBYTECODE": "1"}}
    result = run_cli("log", "--every", "0.1", "-o", "run.csv", **options)
    assert (result.returncode, result.stderr) == (
        1,
        "Error: cannot write run.csv: File too large\n",
    )
    _, *rows = (folder / "run.csv").read_text().splitlines(keepends=True)
    assert [row[-5:] for row in rows] == [",100\n"] * 2


@pytest.mark.parametrize(("typed", "offered"), [("u", ["unit"]), ("unit.fr", ["unit.frequency"])])
def test_completion(rig, typed, offered):
    shell = {"COMP_WORDS": f"lab2mqtt log {typed}", "COMP_CWORD": "2"}
    shell["_LAB2MQTT_COMPLETE"] = "bash_complete"
    completed = run_cli(cwd=rig(Dimmer()).bridge.folder, env=shell).stdout
    assert completed.replace("plain,", "").split() == offered
