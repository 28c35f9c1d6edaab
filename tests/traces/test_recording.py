"""`run --trace` records each line's bytes."""

import json

import pytest

from tests.support.bridge import run_cli
from tests.support.lab import Dimmer
from tests.support.replay import read_trace
from tests.support.rig import keys_for

HEADER = '{"format": 1, "devices": {}}\n'


def test_a_trace_holds_every_byte_of_every_run_and_no_secret(rig, tmp_path):
    trace = tmp_path / "trace.jsonl"
    login = {"username": "bridge", "password": "very-secret"}
    unit = rig(Dimmer(12, level=100), config={"args": ["--trace", trace], "mqtt": login})
    unit.restart()
    unit.bridge.stop()

    runs = read_trace(trace)
    assert [run.devices["unit"]["address"] for run in runs] == [12, 12]
    exchanges = [each for run in runs for each in run.ports[unit.line.port]]
    assert unit.line.received_bytes.startswith(b"".join(each.request for each in exchanges[:-1]))
    answers = {each.request: b"".join(data for _, data in each.pieces) for each in exchanges[::-1]}
    assert (answers[b"$12 VER\r"], answers[b"$12 PWMR\r"]) == (b"#1010\r", b"#100\r")
    times = [each.time for each in runs[0].ports[unit.line.port]]
    assert 0 < times[0] < times[-1]
    assert times == sorted(times)
    assert "very-secret" not in trace.read_text()


def test_a_full_disk_ends_the_trace_and_nothing_else(rig):
    unit = rig(Dimmer(level=100), config={"args": ["--trace", "/dev/full"]})
    assert json.loads(unit.state("output"))["brightness"] == 100
    assert unit.bridge.log.count("The trace ends here: No space left on device") == 1


def test_a_trace_that_cannot_be_written_is_refused(tmp_path):
    file = tmp_path / "lab.yaml"
    file.write_text(json.dumps({"devices": {"lamp": keys_for(Dimmer(), str(tmp_path / "port"))}}))
    result = run_cli("run", file, "--trace", tmp_path / "missing" / "trace.jsonl")
    assert result.returncode == 2
    assert "missing/trace.jsonl: No such file or directory" in result.stderr


def test_a_last_line_that_was_cut_off_is_left_out(tmp_path):
    (trace := tmp_path / "trace").write_text(HEADER + '{"time": 1, "port": "a", "se')
    assert [run.ports for run in read_trace(trace)] == [{}]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"format": 2}\n', "line 1, .* format 2"),
        (HEADER + '{"time": 1, "port": "a", "sent": "4"}\n', "line 2, .* non-hexadecimal"),
    ],
)
def test_what_is_no_trace_is_refused_with_its_line(tmp_path, text, message):
    (trace := tmp_path / "trace").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_trace(trace)
