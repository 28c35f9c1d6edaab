"""Bursts, against signals whose answers are known."""

import numpy as np
import pytest

from lab2mqtt.devices.md_accelerometer.analysis.figures import analyse
from tests.support.lab import Accelerometer, Dimmer
from tests.support.waiting import wait_until

TIME = np.arange(1000) / 400
SLOW = 90


def sines(*parts):
    samples = np.tile([0.0, 0.0, 1.0], (1000, 1))
    for axis, amplitude, frequency in parts:
        samples[:, axis] += amplitude * np.sin(2 * np.pi * frequency * TIME + 0.3)
    return samples


@pytest.mark.parametrize("frequency", [12, 24.5, 47, 47.2, 123.45, 195])
def test_a_sine_has_its_textbook_figures(frequency):
    result = analyse(sines((0, 0.5, frequency)), 400)
    assert result.rms == pytest.approx(0.3536, rel=0.005)
    assert result.velocity_rms == pytest.approx(11.74 * 47 / frequency, rel=0.005)
    assert result.crest_factor == pytest.approx(1.414, rel=0.01)
    assert result.dominant_frequency == pytest.approx(frequency, abs=0.02)


def test_axes_combine_as_a_vector_and_slow_motion_adds_no_velocity():
    result = analyse(sines((0, 0.3, 47), (2, 0.4, 47), (1, 1.0, 4)), 400)
    assert result.rms == pytest.approx(np.hypot(0.5, 1) / np.sqrt(2), rel=0.005)
    assert result.velocity_rms == pytest.approx(11.74, rel=0.005)
    assert result.dominant_frequency == pytest.approx(4, abs=0.02)
    assert result.amplitudes[:, 1].max() == pytest.approx(1, rel=0.01)


def test_stillness_has_no_frequency():
    result = analyse(sines(), 400)
    assert (result.rms, result.crest_factor, result.dominant_frequency) == (0, None, None)


@pytest.mark.parametrize("layout", ["prefixed", "framed", "bare"])
def test_a_capture_in_each_layout(rig, layout):
    sensor = Accelerometer(burst_layout=layout, burst_duration=0.3)
    sensor.vibrate(0.5, 47)
    unit = rig(sensor, wire={"baud_rate": 57600}, others={"lamp": Dimmer(12)})
    result = unit.do("capture", samples=True)
    assert result["rms"] == pytest.approx(0.354, abs=0.002)
    assert result["velocity_rms"] == pytest.approx(11.7, abs=0.1)
    assert [result[f"velocity_rms_{axis}"] for axis in "xyz"] == [result["velocity_rms"], 0, 0]
    assert (result["dominant_frequency"], result["clipped"]) == (47, False)
    assert [len(result["samples"][axis]) for axis in "xyz"] == [1000] * 3
    assert set(result["samples"]["z"]) == {1}
    assert float(unit.state("rms")) == result["rms"]
    assert unit.wait("spectrum").raw.startswith(b"\x89PNG")
    assert unit.state("shock_count") == "0"
    assert unit.of("lamp").states("availability")[-1] == "online"


def test_the_button_captures_and_a_clipped_capture_says_so(rig):
    sensor = Accelerometer(burst_duration=0.3)
    unit = rig(sensor)
    sensor.pin(0x4000, 0x3C40, 32767, command=0x55)  # its bytes hold node 0's alarm
    unit.set("capture", "PRESS")
    assert unit.wait("rms/attributes", timeout=SLOW).json["clipped"] is True
    unit.wait("dominant_frequency", "None")
    assert unit.state("shock_count") == "0"


def test_a_shock_and_the_schedule_each_start_a_capture(rig):
    shaken, scheduled = Accelerometer(0, burst_duration=0.2), Accelerometer(1, burst_duration=0.2)
    unit = rig(shaken, others={"other": scheduled}, capture_on_shock=True)
    unit.bridge.config["devices"]["other"]["capture_interval"] = 10
    unit.restart()
    assert not shaken.received(0x55)
    shaken.alarm(3)
    unit.wait("rms", "0", timeout=SLOW)
    wait_until(lambda: scheduled.received(0x55), "the scheduled capture")
    assert len(shaken.received(0x55)) == 1
