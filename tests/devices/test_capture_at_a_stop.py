"""Ctrl+C and systemd signal the analysis process too. A capture still ends quietly."""

import json
import re
import signal
from contextlib import suppress

import psutil
import pytest

from tests.support.lab import Accelerometer
from tests.support.waiting import wait_until

SIGNALS = [signal.SIGINT, signal.SIGTERM, signal.SIGHUP]
STOPPING = "the bridge is stopping"
SLOW = 90
PROGRAM = "lab2mqtt.devices.md_accelerometer.analysis.program"


def analyses(unit):
    found = []
    for child in psutil.Process(unit.bridge.pid).children():
        with suppress(psutil.NoSuchProcess):
            if PROGRAM in child.cmdline():
                found.append(child)
    return found


def wait_for_analysis(unit, moment):
    """Return the analysis process as soon as it exists, or once it has loaded NumPy."""
    (analysis,) = wait_until(lambda: analyses(unit), "the analysis", SLOW, interval=0.001)
    if moment != "starting":
        wait_until(lambda: any("numpy" in each.path for each in analysis.memory_maps()), "NumPy")
    if moment == "stuck":  # so it outlasts the time that a stop waits
        analysis.suspend()
    return analysis


def stop_every_process(unit, sensor, moment, signal_number):
    """Signal the bridge and its children at this moment, and return the new warnings and errors."""
    if moment == "burst":
        wait_until(lambda: sensor.bursting, "the burst", SLOW)
    children = [] if moment == "burst" else [wait_for_analysis(unit, moment)]
    logged = len(unit.bridge.log)
    for child in children:
        child.send_signal(signal_number)
    assert unit.bridge.stop(signal_number) == 0
    assert not any(child.is_running() for child in children)
    unit.mqtt.wait_offline()
    return re.findall(r" (?:WARNING|ERROR) +(.*)", unit.bridge.log[logged:])


@pytest.mark.parametrize(
    ("moment", "signal_number"),
    [
        *((moment, each) for moment in ("starting", "running") for each in SIGNALS),
        ("burst", signal.SIGINT),
        ("stuck", signal.SIGTERM),
    ],
)
def test_a_capture_after_a_shock_ends_quietly(rig, moment, signal_number):
    sensor = Accelerometer(burst_duration=2.5 if moment == "burst" else 0.2)
    unit = rig(sensor, capture_on_shock=True)
    sensor.alarm()
    assert stop_every_process(unit, sensor, moment, signal_number) == []
    assert unit.states("error") == []


@pytest.mark.parametrize("moment", ["running", "stuck"])
def test_a_capture_for_the_baseline_ends_quietly(rig, moment):
    sensor = Accelerometer(burst_duration=0.2)
    sensor.vibrate(0.2, 47)
    unit = rig(sensor, machine=True, start_delay=0)
    unit.do("learn_baseline", captures=3, interval=600)
    assert stop_every_process(unit, sensor, moment, signal.SIGINT) == []
    assert unit.states("error") == []


@pytest.mark.parametrize("moment", ["burst", "starting", "stuck"])
def test_a_requested_capture_is_answered_once(rig, moment):
    sensor = Accelerometer(burst_duration=2.5 if moment == "burst" else 0.2)
    unit = rig(sensor)
    unit.mqtt.publish(f"{unit.mqtt.base}unit/request/capture", {})
    logged = stop_every_process(unit, sensor, moment, signal.SIGTERM)
    (response,) = map(json.loads, unit.states("response/capture"))
    assert [line for line in logged if STOPPING not in line] == []
    # On a busy machine, even an analysis that is not stuck may outlast the stop.
    if response["ok"] and moment != "stuck":
        assert response["data"]["rms"] == 0
    else:
        assert response["error"]["message"] == STOPPING


def test_an_analysis_that_dies_is_logged(rig):
    sensor = Accelerometer(burst_duration=0.2)
    unit = rig(sensor, capture_on_shock=True)
    sensor.alarm()
    wait_for_analysis(unit, "starting").kill()
    assert "ERROR" in unit.bridge.wait_log("The analysis failed")
    message = unit.wait("error").json["message"]
    assert message.startswith("the analysis of a capture failed: it was ended by signal 9")
