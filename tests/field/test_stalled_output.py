"""Whatever takes the log or the trace stops reading, and the bridge goes on."""

import fcntl
import os
import re
import subprocess
import sys
from contextlib import suppress

import pytest

from lab2mqtt.bus.transport.trace import Trace
from tests.support.lab import Dimmer
from tests.support.replay import read_trace
from tests.support.rig import keys_for
from tests.support.waiting import DEFAULT_TIMEOUT, wait_until

CHATTER = """
import asyncio, logging, sys, warnings
from lab2mqtt import logs

async def main():
    logs.configure("info")
    for number in range(3000):
        logging.getLogger("lab2mqtt").info("line %s", "x" * 100)
        warnings.warn(f"line {number}")
        asyncio.get_running_loop().call_exception_handler({"message": "line"})
    print("through", flush=True)
    sys.stdin.read()

asyncio.run(main())
"""


@pytest.fixture
def full_pipe(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    both_ends = os.open(path, os.O_RDWR | os.O_NONBLOCK)
    with suppress(BlockingIOError):
        while True:
            os.write(both_ends, b"\n" * 512)
    yield path
    os.close(both_ends)


def test_a_heater_goes_off_and_the_bridge_exits_with_both_pipes_full(
    lab, start_bridge, broker, mqtt, full_pipe
):
    heater = Dimmer(level=255)
    keys = keys_for(heater, lab.line(heater).port, load="heater", failsafe=1)
    bridge = start_bridge({"mat": keys}, args=["--log-level", "debug", "--trace", full_pipe])
    bridge.kill()
    redirect = ["sh", "-c", 'exec "$@" 2>"$0"', full_pipe]
    with subprocess.Popen([*redirect, *bridge.command]) as stalled:
        try:
            mqtt.wait_online("mat")
            mqtt.set("mat/output", "40")
            mqtt.wait_state("mat/output", "40")
            broker.kill()
            wait_until(lambda: heater.level == 0, "the failsafe")
            stalled.terminate()
            assert stalled.wait(DEFAULT_TIMEOUT) == 0
        finally:
            stalled.kill()


@pytest.mark.parametrize("blocking", [True, False])
def test_each_line_of_the_log_is_written_or_counted(blocking):
    reading, writing = os.pipe()
    if not blocking:
        fcntl.fcntl(writing, fcntl.F_SETFL, os.O_NONBLOCK)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": writing}
    with subprocess.Popen([sys.executable, "-c", CHATTER], **pipes) as program:
        os.close(writing)
        assert program.stdout.readline() == b"through\n"
        program.stdin.close()
        with os.fdopen(reading) as pipe:
            log = pipe.read()
    dropped = sum(map(int, re.findall(r"WARNING (\d+) lines of the log were dropped", log)))
    assert dropped > 0
    assert len(re.findall(r" line\b", log)) + dropped == 9000


def test_a_trace_marks_dropped_lines_and_waits_for_a_late_reader(tmp_path, caplog):
    os.mkfifo(pipe := tmp_path / "pipe")
    trace = Trace(pipe, {})
    for _ in range(9000):
        trace.record("port", "sent", b"request")
    with (tmp_path / "trace").open("w") as file, subprocess.Popen(["cat", pipe], stdout=file):
        wait_until(lambda: "dropped" in (tmp_path / "trace").read_text(), "the mark")
        trace.close()
    (run,) = read_trace(tmp_path / "trace")
    assert len(run.ports["port"]) + run.dropped == 9000
    # There are two gaps if the spool's thread first runs when its backlog is already full.
    logged = re.findall(r"(\d+) lines of the trace were dropped", caplog.text)
    assert sum(map(int, logged)) == run.dropped > 0


def test_a_trace_that_is_still_stalled_at_its_end_says_what_is_lost(full_pipe, caplog):
    trace = Trace(full_pipe, {})
    trace.record("port", "sent", b"request")
    trace.close()
    assert "Up to 2 lines of the trace were dropped" in caplog.text
