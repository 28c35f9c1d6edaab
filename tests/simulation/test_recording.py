"""The simulated accelerometer plays CSV files, however they are written."""

import gzip
import random
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from lab2mqtt.devices.md_accelerometer.analysis.figures import analyse
from lab2mqtt.devices.md_accelerometer.simulator.physics import Motion
from lab2mqtt.recordings import Recording, RecordingError, read_recording

NOON = datetime(2024, 5, 6, 12, tzinfo=UTC)


def table(line, header="", rate=200, scale=1):
    """Three seconds of 0.5 g at 47 Hz along X, with gravity along Z."""
    rows = [
        line.format(
            x=scale * 0.5 * np.sin(2 * np.pi * 47 * n / rate),
            y=0.0,
            z=scale * 1.0,
            n=n,
            t=n / rate,
            ms=round(1000 * n / rate),
            date=NOON + timedelta(seconds=n / rate),
        )
        for n in range(3 * rate)
    ]
    return "\n".join([header, *rows]) + "\n"


PLAIN = table("{t},{x:.4f},{y},{z}", "time_s,x_g,y_g,z_g")
BARE = table("{x:.4f},{y},{z}")
FILES = {
    "the bridge's own": (table("{t},{x:.4f},{y},{z}", "time_s,x_g,y_g,z_g", 400), {}),
    "compressed": (gzip.compress(PLAIN.encode()), {}),
    "no header": (BARE, {"rate": 200}),
    "no header, but times": (table("{t} {x:.4f}  {y} {z}"), {}),
    "a spreadsheet's": (PLAIN.replace(",", ";").replace(".", ",").encode("utf-8-sig"), {}),
    "tabs in UTF-16": (PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"), {}),
    "a preamble": ("Logger 7, serial 12\n# made today\n\n" + PLAIN + "# the end\n", {}),
    "quotes": (table('"{t}","{x}","{y}","{z}",', '"t","x","y","z",'), {}),
    "a phone's": (
        table("{t},{z},{y},{x},1", "Time (s),Z (m/s^2),Y (m/s^2),X (m/s^2),All", 500, 9.80665),
        {},
    ),
    "a gyroscope too": (table("{ms},3,2,1,{x},{y},{z}", "ms,gyro_x,gyro_y,gyro_z,ax,ay,az"), {}),
    "coarse milliseconds": (table("{ms},{x},{y},{z}", "time_ms,x,y,z", 1600), {}),
    "dates": (table("{date},{x},{y},{z}", "timestamp,x,y,z"), {}),
    "milliseconds since 1970": (table("17000000{ms:05},{x},{y},{z}", "timestamp,x,y,z"), {}),
    "a row of units": (table("{ms}|{z}|{y}|{x}", "Time|Z|Y|X\nms|mg|mg|mg", scale=1000), {}),
    "quoted decimal commas": (table('"{t}","{x}","{y}","{z}"').replace(".", ","), {}),
    "cut off": (PLAIN + "3.0,0.1", {}),
    "labels": (table("{x},{y},{z},healthy"), {"rate": 200}),
    "milli-g": (table("{t},{x},{y},{z}", scale=1000), {}),
    "counts": (table("{t},{x:.0f},{y},{z}", scale=4096), {"unit": "4096"}),
    "one axis, no gravity": (table("{x}", rate=12000), {"rate": 12000}),
    "chosen columns": (table("{z},7,{x},{y},8"), {"rate": 200, "columns": ["3", "4", "1"]}),
}


def write(folder, content, name="machine.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize("kind", FILES)
def test_a_file_plays_at_its_true_frequency_and_strength(tmp_path, kind):
    content, options = FILES[kind]
    motion = Motion(recording=read_recording(write(tmp_path, content), **options))
    felt = np.array([motion.sample(n / 400, random.Random(0)) for n in range(1000)])
    assert felt.mean(axis=0) == pytest.approx([0, 0, 1], abs=0.005)
    assert felt.std(axis=0) == pytest.approx([0.3536, 0, 0], abs=0.003)
    assert analyse(felt, 400).dominant_frequency == pytest.approx(47, abs=0.05)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "no rows of numbers"),
        (b"\x89PNG\r\n\x00\xff" * 99, {}, "no rows of numbers"),
        (gzip.compress(PLAIN.encode())[:-20], {}, "compression is damaged"),
        (PLAIN + "3,1,2\n", {}, "line 602 has 3 values, but the others 4"),
        (PLAIN + "3,1,nan,2\n", {}, "line 602: 'nan' is not a number"),
        (BARE, {}, "no column of times"),
        (BARE, {"rate": 0}, "rate must be above 0"),
        (BARE, {"rate": 1000}, "last 0.6 s"),
        (table("{n},{x},{y},{z}"), {}, "hardly seconds; name its rate"),
        (table("{t},{x},{y},{z}", scale=4096), {}, "no known unit"),
        (table("{t},{x},{y},0", scale=4096), {}, "name its unit"),
        (PLAIN, {"unit": "furlongs"}, "not 'furlongs'"),
        (table("{x},{x},{y},{z}"), {"rate": 200}, "name the columns"),
        (PLAIN, {"columns": ["x"]}, "no column 'x'; it has 'time_s', 'x_g'"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 50 else "",
)
def test_a_file_that_cannot_be_played_says_why(tmp_path, content, options, message):
    with pytest.raises(RecordingError, match=rf"machine\.csv: .*{message}"):
        read_recording(write(tmp_path, content), **options)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(RecordingError, match=r"absent\.csv: No such file"):
        read_recording(tmp_path / "absent.csv")


CELLS = st.sampled_from(["0", "1", "-2.5", "1e308", "1e-320", "x", "t", "", "12:00:01", "inf"])


@settings(suppress_health_check=list(HealthCheck), max_examples=200)
@given(st.lists(st.lists(CELLS, max_size=4), max_size=6), st.sampled_from(",; \t"))
def test_any_table_is_played_or_refused(tmp_path, rows, separator):
    path = write(tmp_path, "\n".join(map(separator.join, rows)))
    for rate in (None, 1):
        with suppress(RecordingError):
            assert np.isfinite(read_recording(path, rate=rate).samples).all()


def test_what_a_faster_file_holds_above_200_hz_is_dropped(tmp_path):
    fast = "\n".join(str(np.sin(2 * np.pi * 0.3 * n)) for n in range(2000))
    assert read_recording(write(tmp_path, fast), rate=600).reach == pytest.approx(1, abs=0.01)
    assert read_recording(write(tmp_path, fast), rate=1000).reach < 0.001


def test_parts_play_in_turn_and_in_a_loop_and_show_in_the_peaks_and_the_mean():
    still, shaken = (
        np.tile([0, 0.6, 0.8], (400, 1)),
        np.tile([[0.25, 0, 1], [-0.25, 0, 1]], (200, 1)),
    )
    shaken[:, 1] = np.repeat([0.1, -0.1], 200)
    motion, chance = (
        Motion(recording=Recording(still, shaken), recording_start=50),
        random.Random(0),
    )
    assert motion.extremes(1, 50, 50.9, chance) == pytest.approx([0, 0.6, 0.8])
    assert motion.extremes(1, 52.5, 53.2, chance) == pytest.approx([0.25, 0.7, 0.8])
    assert motion.extremes(-1, 0, 1e6, chance) == pytest.approx([-0.25, 0.5, 0.8])
    assert motion.mean(100, chance, 51.9) == pytest.approx([0, 0.5, 0.8])
