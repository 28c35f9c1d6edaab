"""The simulated accelerometer plays CSV files, however they are written."""

import gzip
import os
import random
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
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
            ms_part=round(1000 * n / rate) % 1000,
            days=45418.5 + n / rate / 86400,
            date=NOON + timedelta(seconds=n / rate),
        )
        for n in range(3 * rate)
    ]
    return "\n".join([header, *rows]) + "\n"


PLAIN = table("{t},{x:.4f},{y},{z}", "time_s,x_g,y_g,z_g")
BARE = table("{x:.4f},{y},{z}")
SENSOR_LOGGER = table(
    "17149968{ms:05}000000,{t},0,0,{x}", "time,seconds_elapsed,z,y,x", scale=9.80665
)
PHYPHOX = ";".join(
    ['"Time (s)"', *(f'"Linear Acceleration {each} (m/s^2)"' for each in "xyz"), '"Absolute"']
)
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
    "decimal commas beside spaces": (table("{t} {x:.4f} {y} {z}", "t x y z").replace(".", ","), {}),
    "decimal commas in one column": (table("{x:.4f}").replace(".", ","), {"rate": 200}),
    "whole numbers among them": (table("{x:.3g}", "a").replace(".", ","), {"rate": 200}),
    "decimal commas beside commas": (PLAIN.replace(".", ","), {}),
    "and spaces": (table("{t}, {x:.4f}, {y}, {z}").replace(".", ","), {}),
    "units beside spaces": (
        table("{ms} {x} {y} {z}", "Time (ms) X (m/s^2) Y (m/s^2) Z (m/s^2)", scale=9.80665),
        {},
    ),
    "units in cells": (table("{ms} ms;{x:.1f} mg;{y} mg;{z} mg", scale=1000), {}),
    "Windows-1252": (table("{t};{x}", "t;x in m/s²", scale=9.80665).encode("cp1252"), {}),
    "UTF-16 with no mark": (PLAIN.encode("utf-16-le"), {}),
    "zeros after a power cut": (PLAIN.encode() + bytes(512), {}),
    "Sensor Logger's": (SENSOR_LOGGER, {}),
    "Sensor Logger's in g": (table("{t},{t},{z},{y},{x}", "time,seconds_elapsed,z,y,x"), {}),
    "phyphox's": (table("{t:.9E};{x:.9E};0;0;1", PHYPHOX, scale=9.80665).replace(".", ","), {}),
    "Physics Toolbox's": (
        table("{date:%H:%M:%S}:{ms_part:03};{x:.4f};0;1;-∞", "\ntime;gFx;gFy;gFz;Gain")
        .replace(".", ",")
        .replace("-", "\N{MINUS SIGN}"),
        {},
    ),
    "a spreadsheet's padding": ("Pump 3,,,\nRate,200,,\n,,,\n" + PLAIN + ",,,\n,,,\n", {}),
    "a total": (PLAIN + "Total,0,0,600\n", {}),
    "remarks": (PLAIN.replace("\n1.0,", "\npump 2 started\n1.0,door open\n\n1.0,"), {}),
    "remarks beside rows": (PLAIN.replace(",1.0\n2.", ",1.0,valve open\n2."), {}),
    "a restarted logger": (PLAIN + PLAIN, {}),
    "a first line cut off": ("4,1.0" + BARE, {"rate": 200}),
    "local dates": (table("{date:%d.%m.%Y %H:%M:%S,%f};{x};{y};{z}", "Zeit;x;y;z"), {}),
    "twelve hours": (table("{date:%m/%d/%Y %I:%M:%S.%f %p},{x},{y},{z}", "when,x,y,z"), {}),
    "minutes and seconds": (table("{date:%M:%S.%f},{x},{y},{z}"), {}),
    "a spreadsheet's dates": (table("{days:.11f},{x},{y},{z}", "time,x,y,z"), {}),
    "newest first": ("\n".join(["t,x,y,z", *PLAIN.split()[:0:-1]]), {}),
    "rows of another sensor": (table("{t},{x},{y},{z},\n{t},,,,21.5", "t,x,y,z,temp"), {}),
    "thousands": (table("{ms:,};{x:,.1f};{y};{z:,.1f}", "ms;x;y;z", scale=1000), {}),
    "a unit above": ("Unit: m/s^2\n" + table("{t},{x},0,0", "t,x,y,z", scale=9.80665), {}),
    "labels with spaces": (table("run 1, {x}, {y}, {z}"), {"rate": 200}),
    "a header as a comment": (table("\t{ms} {z} {y} {x}", "\t# ms z y x"), {}),
    "a comma in its name": (table("{x:.4f}", "Vibration, g").replace(".", ","), {"rate": 200}),
    "two axes and a temperature": (table("{t},{x},{y},21.5", "t,x,y,temperature"), {}),
    "chosen columns": (table("{z},7,{x},{y},8"), {"rate": 200, "columns": ["3", "4", "1"]}),
}


def write(folder, content, name="machine.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.slow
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
        (PLAIN + "3,1,2,3,4\n", {}, "line 602 has 5 values, but the others 4"),
        (PLAIN + "3,1,0.2.1,2\n", {}, "line 602: '0.2.1' is not a number .column 'y_g'"),
        (PLAIN.replace("\n0.0,", "\nabout 0,"), {}, "line 2: 'about 0' is not a number"),
        (table("{t},{x:.2f}V,{y},{z}", "t,x,y,z"), {}, "'0.00V' is not a number .column 'x'"),
        (PLAIN + "3,,0,1\n" * 99, {}, "'x_g' lacks 99 of its 699 values; at most 10%"),
        (b"PK\x03\x04" + PLAIN.encode(), {}, "a ZIP archive or a workbook"),
        (b"1," * 2**20, {}, "line 1 is too long"),
        (table("{ms},{x:.4f},{y},{z}", "ms,x,y,z").replace(".", ","), {}, "both decimal commas"),
        (table("7,{x},{y},{z}", "time,x,y,z"), {}, "times in column 'time' do not rise"),
        (table("{n},{x},{y},{z}", "time_s,x,y,z"), {}, "1 s apart, which is too slow"),
        (table("{t},{x}", "t,Gyroscope x (rad/s)"), {}, "is not an acceleration"),
        (BARE, {}, "no column of rising times"),
        (BARE, {"rate": 0}, "rate must be above 0"),
        (BARE, {"rate": 1000}, "last 0.6 s"),
        (table("{n},{x},{y},{z}"), {}, "their unit is unclear; name its rate"),
        (table("{t},{x},{y},{z}", scale=4096), {}, "does not match gravity in any known unit"),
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


@pytest.mark.parametrize(
    ("kind", "note"),
    [
        ("Sensor Logger's", "read as m/s2, in which the app Sensor Logger"),
        ("Sensor Logger's", "column 'time' is taken as nanoseconds since 1970"),
        ("one axis, no gravity", "name no unit, so it is read as g; if it is in m/s2"),
        ("one axis, no gravity", "no values for Y and Z"),
        ("milli-g", "read as mg, because its mean of 1000 then matches gravity"),
        ("no header", "column 1 as X, column 2 as Y, column 3 as Z"),
        ("no header, but times", "column 1 is taken as seconds, which gives 200 samples"),
        ("decimal commas in one column", "comma in 0,0000 is taken as a decimal comma"),
        ("thousands", "in column 1, the mark in 1,000 is taken for thousands"),
        ("a unit above", "the line 'unit: m/s^2' says"),
        ("remarks", "line 202, 'pump 2 started', is left out as a remark, and so are 1 more"),
        ("cut off", "line 602 is cut off"),
        ("a first line cut off", "'4,1.0', above its first whole row"),
        ("a restarted logger", "its times jump in 1 of its rows"),
        ("newest first", "from its last row to its first"),
        ("rows of another sensor", "600 of its rows hold no acceleration"),
    ],
)
def test_each_guess_is_told(tmp_path, kind, note):
    content, options = FILES[kind]
    assert note in "\n".join(read_recording(write(tmp_path, content), **options).notes)


def test_a_file_that_leaves_nothing_open_has_no_note(tmp_path):
    assert read_recording(write(tmp_path, PLAIN)).notes == []


@pytest.mark.parametrize("mark", ["NaN", "", "n/a", "#DIV/0!", "-inf", "9.9E37"])
def test_a_missing_value_is_filled_in_from_its_neighbours(tmp_path, mark):
    cells = [mark, "0.25", mark, "0.75", *["0.5", "-0.5"] * 198]
    path = write(tmp_path, "x_g,z_g\n" + "".join(f"{cell},1\n" for cell in cells))
    recording = read_recording(path, rate=400)
    x = recording.samples[:4, 0] + recording.gravity[0]
    assert x == pytest.approx([0.25, 0.25, 0.5, 0.75])
    assert "'x_g' lacks 2 of its 400 values" in recording.notes[-1]


@pytest.mark.parametrize("header", ["", "a,b", "Logger 7"])
def test_two_columns_of_counts_are_not_taken_for_decimals(tmp_path, header):
    path = write(tmp_path, f"{header}\n" + "500,1024\n300,1024\n" * 200)
    assert read_recording(path, rate=400, unit="1024").gravity == pytest.approx([0.390625, 1, 0])


@pytest.mark.slow
def test_a_days_recording_is_refused_before_it_fills_the_memory(tmp_path):
    minute = gzip.compress(b"0.5,0,1\n-0.5,0,1\n" * 12_000)
    path = write(tmp_path, minute * 24 * 60)
    tracemalloc.start()
    try:
        with pytest.raises(RecordingError, match=r"lasts too long; .* to 6 hours"):
            read_recording(path, rate=400)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "is_played"), [(400, True), (4, False)])
def test_a_pipe_is_read_once_and_limited_too(tmp_path, rate, is_played):
    os.mkfifo(path := tmp_path / "pipe")

    def feed():
        with suppress(BrokenPipeError):
            path.write_text("0.5\n-0.5\n" * 100_000)

    with ThreadPoolExecutor() as pool:
        pool.submit(feed)
        if is_played:
            assert read_recording(path, rate=rate).duration == 500
        else:
            with pytest.raises(RecordingError, match="lasts too long"):
                read_recording(path, rate=rate)


@pytest.mark.slow
@settings(suppress_health_check=list(HealthCheck), max_examples=100)
@given(
    seed=st.integers(0, 1000),
    separator=st.sampled_from([",", ", ", ";", "\t", "|", " ", "   "]),
    decimal=st.sampled_from(".,"),
    form=st.sampled_from([".4f", "+.4f", ".4e"]),
    names=st.permutations(["time_s", "x_g", "y_g", "z_g"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"]),
    extras=st.lists(st.sampled_from(["", " ", "# a comment", "Tür geöffnet", "run 2"]), max_size=4),
)
def test_any_spelling_gives_the_same_samples(
    tmp_path, seed, separator, decimal, form, names, encoding, line_end, extras
):
    chance = random.Random(seed)
    truth = {name: [round(chance.uniform(-1, 1), 4) for _ in range(401)] for name in names}
    truth["time_s"] = [n / 400 for n in range(401)]
    rows = zip(*(truth[name] for name in names), strict=True)
    lines = [separator.join(f"{n:{form}}".replace(".", decimal) for n in row) for row in rows]
    lines.insert(0, separator.join(names))
    for extra in extras:
        lines.insert(chance.choice([0, 1, 2, 3, 200, len(lines)]), extra)
    played = read_recording(write(tmp_path, line_end.join(lines).encode(encoding))).samples
    expected = np.array([truth[f"{axis}_g"] for axis in "xyz"]).T
    assert np.allclose(played, expected - expected.mean(axis=0))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(RecordingError, match=r"absent\.csv: No such file"):
        read_recording(tmp_path / "absent.csv")


NUMBERS = ["0", "1", "-2.5", "0,05", "1,024", "998", "1e308", "1e-320", "inf", "nan", "1 g", "(1)"]
CELLS = st.sampled_from([*NUMBERS, "x", "t", "ms", "", "12:00:01", "#N/A", "#", '"', "Total"])


@pytest.mark.slow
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
