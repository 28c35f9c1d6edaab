"""`machine: true`, through the real bridge."""

import io
import json
import re
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from lab2mqtt.devices.md_accelerometer.entities import MACHINE_ENTITIES
from tests.support.lab import Accelerometer, Motion
from tests.support.machines import MACHINES

ROOT = Path(__file__).parents[2]
MACHINE = {"machine": True, "start_delay": 1, "stop_delay": 2}
SLOW = 90


def events(unit):
    return [json.loads(each) for each in unit.states("run_event")]


def test_a_run_outlives_a_crash_and_an_offline_sensor(rig):
    sensor = Accelerometer(motion=Motion(noise=0.003, roll=20), peak_reset="zero")
    unit = rig(sensor, **MACHINE)
    unit.wait("running", "OFF")
    assert (unit.state("starts"), unit.state("condition")) == ("0", "None")
    assert unit.refused_set("run_threshold", "-1")["code"] == "invalid_value"
    unit.set("run_threshold", "0.1")
    unit.wait("run_threshold", "0.1")
    began = time.monotonic()
    sensor.vibrate(0.1, 47)
    unit.wait("run_time", lambda hours: float(hours) * 3600 > 3)
    unit.restart(crash=True)
    unit.wait("running", "ON")
    sensor.power_off()
    unit.wait("running", "None")
    sensor.power_on()
    unit.wait("running", "ON")
    sensor.vibrate(0.04, 47)
    ran = time.monotonic() - began
    unit.wait("running", "OFF")
    unit.wait("run_event", lambda text: "finished" in text)
    started, finished = events(unit)
    assert started["event_type"] == "started"
    assert 3 < finished["duration"] < ran + 1
    assert float(unit.state("run_time")) * 3600 == pytest.approx(finished["duration"], abs=0.1)
    assert unit.state("starts") == "1"
    assert [state for state in unit.states("running") if state != "None"].count("OFF") == 2

    assert unit.refused("reset_run_time")["code"] == "confirmation_required"
    assert unit.do("reset_run_time", confirm=True)["before"]["starts"] == 1
    unit.restart(crash=True)
    assert (float(unit.state("run_time")), unit.state("starts")) == (0, "0")


def test_it_does_not_wait_for_slow_polls(rig):
    sensor = Accelerometer()
    sensor.vibrate(0.1, 47)
    rig(sensor, poll_interval=3600, machine=True, start_delay=0).wait("running", "ON", timeout=SLOW)


def grey_pixels(png):
    """Count the pixels of the baseline, which is half transparent, left of the legend."""
    pixels = np.array(Image.open(io.BytesIO(png)))[:, :400].astype(int)
    return (abs(pixels - (0x7C, 0x7C, 0x7C, 0x80)) <= 1).all(axis=2).sum()


def test_a_baseline_is_learned_across_a_restart_and_shows_a_change(rig):
    sensor = Accelerometer(motion=Motion(noise=0.003), burst_duration=0.2)
    sensor.vibrate(0.2, 47)
    unit = rig(sensor, **MACHINE)
    assert unit.refused("learn_baseline", captures=1)["field"] == "captures"
    assert unit.do("learn_baseline", captures=40, interval=9)["state"] == 1
    assert unit.state("condition") == "learning"
    unit.wait("condition/attributes", lambda text: "1 of 40" in text, timeout=SLOW)
    assert unit.state("spectrum") is None
    unit.restart(crash=True)
    assert re.search("[1-9] of 40 captures", unit.refused("learn_baseline")["message"])
    assert unit.do("cancel_learning") == {"states": 0}
    unit.do("learn_baseline", captures=3, interval=0)
    unit.wait("condition", "normal", timeout=SLOW)
    assert grey_pixels(unit.wait("spectrum").raw) > 500

    unit.do("set_settings", settings={"full_scale": "16 g"})
    result = unit.do("capture")
    assert result["condition"] == "normal"
    assert float(unit.state("deviation")) == result["deviation"] < 0.5
    sensor.vibrate(0.2, 60)
    assert [unit.do("capture")["condition"] for _ in range(4)] == ["normal"] * 3 + ["changed"]

    mark = unit.mqtt.mark()
    unit.restart()
    assert unit.states("condition", mark) == ["changed"]
    assert "60.0 Hz, not 47" in json.loads(unit.state("condition/attributes"))["summary"]
    assert unit.refused("forget_baseline")["code"] == "confirmation_required"
    unit.do("forget_baseline", confirm=True)
    assert (unit.state("condition"), unit.state("deviation")) == ("None", "None")
    unit.set("learn_baseline", "PRESS")
    unit.wait("condition", "learning")


def test_without_the_key_there_is_no_machine(rig):
    unit = rig(Accelerometer())
    assert not any(unit.component(each.key) or unit.state(each.key) for each in MACHINE_ENTITIES)
    assert "machine: true" in unit.refused("learn_rest")["message"]
    assert unit.refused_set("run_threshold", "1")["code"] == "unknown_action"


def test_the_script_judges_recordings(tmp_path):
    pump, arguments = MACHINES["pump"], ["--rate", "400", "--captures", "8"]
    for role, gain in {"rest": 0, "healthy": 1, "faulty": 0.7}.items():
        samples = pump.but(gain=gain).samples(np.random.default_rng(0), 400 * 40)
        np.savetxt(tmp_path / role, samples, "%.4f")
        arguments += [f"--{role}", tmp_path / role]
    command = [sys.executable, ROOT / "scripts/judge_recordings.py", *arguments]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "| rest | 10 | 0 | 0 | 0 s |\n| healthy | 40 | 40 | 1 | 39 s |" in output
    assert re.search(r"healthy \| 8 of 8 .* 0 \| never \|\n.* 16 \| 13, first at 4 \|", output)


def test_the_manual_lists_the_entities():
    page = (ROOT / "docs/machines.md").read_text("utf-8").split("### Entities")[1].split("\n#")[0]
    rows = re.findall(r"(?m)^\| `(\w+)` \| (\w+) \| ?(\w*) \|", page)
    assert rows == [(each.key, each.platform, each.unit or "") for each in MACHINE_ENTITIES]
