"""The bridge is killed, hangs or fails to start, or its watcher dies. The heater goes off."""

import os
import signal
import socket
import sys
import time

import psutil
import pytest

from lab2mqtt.cli import owed_offs
from lab2mqtt.config.file import interpret
from lab2mqtt.watcher import HANG_LIMIT
from tests.support.bridge import LAB2MQTT, WatchedProcess, run_cli
from tests.support.lab import Accelerometer, Dimmer
from tests.support.process import has_ended
from tests.support.rig import keys_for
from tests.support.shell import Shell
from tests.support.waiting import DEFAULT_TIMEOUT, wait_until

UNTIL_KILLED = HANG_LIMIT * 3


@pytest.fixture
def mat():
    return Dimmer(level=0)


@pytest.fixture
def shell():
    with Shell() as started:
        yield started


@pytest.fixture
def heat(mat, mqtt):
    def heat(since=0):
        mqtt.wait_online("mat", since=since)
        mqtt.wait_online(since=since)
        mark = mqtt.mark()
        mqtt.set("mat/output", "100")
        mqtt.wait_state("mat/output", "100", since=mark)
        assert mat.level == 255

    return heat


@pytest.fixture
def start_heating(mat, lab, start_bridge, heat):
    def start(line=None, others=None, **options):
        line = line or lab.line(mat)
        keys = keys_for(mat, line.port, load="heater")
        bridge = start_bridge({"mat": keys, **(others or {})}, **options)
        heat()
        stored = bridge.data_dir / "lab.json"
        wait_until(lambda: stored.exists() and line.port in stored.read_text(), "the store")
        return bridge

    return start


@pytest.mark.parametrize(
    "number", [signal.SIGKILL, signal.SIGSEGV, signal.SIGQUIT], ids=lambda each: each.name
)
def test_a_killed_bridge_with_no_broker_and_another_file(start_heating, mat, broker, number):
    bridge = start_heating()
    broker.kill()
    bridge.config_path.write_text("id: other\ndata_dir: elsewhere\nan edit: [never finished")
    bridge.bridge.send_signal(number)
    assert (bridge.wait_exit(), mat.level) == (-number, 0)
    assert f"The bridge was ended by signal {number:d}" in bridge.log


def test_behind_a_gateway_the_roll_call_goes_to_the_bridges_broker(start_heating, mat, lab, mqtt):
    bridge = start_heating(lab.gateway(mat))
    bridge.config_path.unlink()
    mark = mqtt.mark()
    bridge.kill_bridge()
    assert (bridge.wait_exit(), mat.level) == (-signal.SIGKILL, 0)
    mqtt.wait_state("bridge/roll_call", since=mark)


def test_an_off_that_is_not_confirmed_is_told_and_outlasts_signals(start_heating, mat):
    bridge = start_heating()
    mat.drop_reply(count=None)
    bridge.kill_bridge()
    bridge.wait_log("its watcher switches the loads off")
    watcher = psutil.Process(bridge.watcher_pid)
    for each in (*watcher.children(), watcher):
        each.send_signal(signal.SIGTERM)
        each.send_signal(signal.SIGABRT)
    assert (bridge.wait_exit(), mat.level) == (-signal.SIGKILL, 0)
    assert "mat may still be on" in bridge.log


@pytest.fixture
def bug(tmp_path):
    """The variables with which SIGWINCH makes the bridge's main thread run this statement."""

    def bug(statement):
        code = f"import signal, time\ndef bug(*_): {statement}\nsignal.signal(signal.SIGWINCH, bug)"
        (tmp_path / "sitecustomize.py").write_text(code)
        return {"PYTHONPATH": str(tmp_path)}

    return bug


def test_a_bridge_that_exits_in_the_midst_of_its_work(start_heating, bug, mat):
    bridge = start_heating(env=bug("import os; os._exit(7)"))
    bridge.bridge.send_signal(signal.SIGWINCH)
    assert (bridge.wait_exit(), mat.level) == (7, 0)


def test_a_hung_bridge_is_killed_and_shows_where_it_hung(start_heating, bug, mat):
    bridge = start_heating(env=bug("time.sleep(1000)"))
    bridge.bridge.send_signal(signal.SIGWINCH)
    assert (bridge.wait_exit(UNTIL_KILLED), mat.level) == (-signal.SIGABRT, 0)
    assert "The bridge has hung for 25 s" in bridge.log
    assert "line 2 in bug" in bridge.log


def test_systemds_abort_reaches_the_bridge(start_heating, mat):
    bridge = start_heating()
    assert (bridge.stop(signal.SIGABRT), mat.level) == (-signal.SIGABRT, 0)
    assert "in run_forever" in bridge.log


def test_a_suspended_bridge_is_killed(start_heating, mat):
    bridge = start_heating()
    bridge.bridge.suspend()
    assert (bridge.wait_exit(UNTIL_KILLED), mat.level) == (-signal.SIGKILL, 0)


def test_a_stop_that_never_ends_is_cut_short(start_heating, bug, mat):
    """The event loop lives, but the bridge takes no notice of the stop."""
    deaf = "signal.signal(signal.SIGTERM, signal.SIG_IGN); print('deaf')"
    bridge = start_heating(env=bug(deaf))
    bridge.bridge.send_signal(signal.SIGWINCH)
    bridge.wait_log("deaf")
    bridge.send_signal(signal.SIGTERM)
    assert bridge.wait_exit(UNTIL_KILLED) < 0
    assert mat.level == 0
    assert "The bridge did not stop within 24 s" in bridge.log


def test_an_exit_that_never_ends_is_cut_short(start_heating, bug):
    lingering = "import threading as t; t.Timer(1000, print).start(); print('lingering')"
    bridge = start_heating(env=bug(lingering))
    bridge.bridge.send_signal(signal.SIGWINCH)
    bridge.wait_log("lingering")
    bridge.bridge.terminate()
    assert bridge.wait_exit(UNTIL_KILLED) < 0
    assert "The bridge did not stop within 24 s" in bridge.log


def test_with_its_standard_streams_closed(start_bridge, lab, heat, mat, mqtt):
    keys = keys_for(mat, lab.line(mat).port, load="heater")
    prepared = start_bridge({"mat": keys}, args=["--log-level", "debug"])
    prepared.kill()
    mark = mqtt.mark()
    command = ["sh", "-c", 'exec "$@" >&- 2>&-', "sh", *prepared.command]
    with WatchedProcess("closed", command, prepared.folder) as bridge:
        heat(mark)
        bridge.kill_bridge()
        assert (bridge.wait_exit(), mat.level) == (-signal.SIGKILL, 0)


def test_a_paused_machine_and_a_slow_start_are_no_hang(start_heating, start_bridge, mat):
    slow = start_bridge({}, id="slow")
    slow.kill()
    slow.write_config()
    text, slow.config = slow.config_path.read_text(), None
    slow.config_path.unlink()
    os.mkfifo(slow.config_path)
    slow.start()

    paused = start_heating()
    watcher = psutil.Process(paused.watcher_pid)
    watcher.suspend()
    paused.bridge.suspend()
    time.sleep(HANG_LIMIT + 2)  # the length of the pause is what is tested
    watcher.resume()
    time.sleep(2)  # the watcher wakes first, and has the time to kill
    paused.bridge.resume()
    assert mat.level == 255
    assert paused.stop() == 0

    slow.config_path.write_text(text)
    slow.wait_log("Connected")
    assert slow.stop() == 0


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
@pytest.mark.parametrize("receivers", ["watcher", "bridge", "both"])
def test_a_stop_signal_ends_both_cleanly(start_heating, mat, number, receivers):
    bridge = start_heating()
    if receivers != "watcher":
        bridge.bridge.send_signal(number)
    if receivers != "bridge":
        bridge.send_signal(number)
    assert (bridge.wait_exit(), mat.level) == (0, 0)
    assert "ERROR" not in bridge.log


def test_sighup_stays_ignored_under_nohup(start_heating, mat, mqtt):
    before = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        bridge = start_heating()
    finally:
        signal.signal(signal.SIGHUP, before)
    bridge.bridge.send_signal(signal.SIGHUP)
    bridge.send_signal(signal.SIGHUP)
    bridge.send_signal(signal.SIGTSTP)
    bridge.wait_log("Ctrl+Z is refused")  # so the watcher has dealt with the signal before it
    assert mqtt.request("mat", "get_settings")["ok"]
    assert mat.level == 255


def test_a_bridge_whose_watcher_dies_switches_off_and_exits(start_heating, mat):
    bridge = start_heating()
    orphan = bridge.kill_watcher()
    wait_until(lambda: has_ended(orphan), "the bridge to exit")
    assert mat.level == 0
    assert "The watcher is gone" in bridge.log


@pytest.mark.parametrize("killed", ["bridge", "watcher"])
def test_a_new_start_waits_for_the_survivor(start_heating, start_bridge, heat, mat, mqtt, killed):
    old = start_heating()
    mat.drop_reply(count=None)  # which keeps the survivor busy
    if killed == "bridge":
        old.kill_bridge()
        old.wait_log("its watcher switches the loads off")
        survivor = psutil.Process(old.watcher_pid)
    else:
        survivor = old.kill_watcher()
        wait_until(lambda: "The watcher is gone" in old.log, "the bridge to notice")
    survivor.suspend()
    new = start_bridge(old.config["devices"], data_dir=old.data_dir)
    new.wait_log("Waiting until the last run has switched its loads off")
    assert "starts with" not in new.log
    survivor.resume()
    new.wait_log("starts with 1 device")
    assert (has_ended(survivor), mat.level) == (True, 0)


def test_a_second_start_beside_a_healthy_bridge_fails_and_moves_nothing(start_heating, mat):
    bridge = start_heating()
    result = run_cli("run", bridge.config_path)
    assert (result.returncode, mat.level) == (1, 255)
    assert result.stderr.startswith("Error: another lab2mqtt with the id lab is already running")
    assert result.stderr.count("\n") == 1


def test_an_analysis_that_outlives_the_bridge_holds_nothing_up(start_heating, mat, lab, mqtt):
    sensor = Accelerometer(burst_duration=0.2)
    bridge = start_heating(others={"pump": keys_for(sensor, lab.line(sensor).port)})
    mqtt.wait_online("pump")
    mqtt.publish(f"{mqtt.base}pump/request/capture", {})
    (analysis,) = wait_until(bridge.bridge.children, "the analysis", 90, interval=0.001)
    wait_until(lambda: "analysis" in analysis.cmdline()[-1], "its program", interval=0.001)
    analysis.suspend()
    try:
        bridge.kill_bridge()
        assert (bridge.wait_exit(), mat.level) == (-signal.SIGKILL, 0)
        bridge.start()
        bridge.wait_log("starts with 2 devices")
        assert "Waiting until" not in bridge.log
    finally:
        analysis.kill()


@pytest.mark.parametrize(
    ("before", "after", "addition", "status", "message"),
    [
        ([], [], "  an edit: [that was never finished", 2, "has 1 error"),
        ([], [], "colour: red", 2, "colour"),
        ([], ["--trace", "/missing/trace"], "", 2, "cannot write /missing/trace"),
        ([], ["--health-socket", "/missing/socket"], "", 1, "cannot make the health socket"),
        (["--log-level", "loud"], [], "", 2, "'loud' is not one of"),
        (["--verbose"], [], "", 2, "No such option"),
        ([], ["--trace"], "", 2, "requires an argument"),
        ([], ["more"], "", 2, "unexpected extra argument"),
    ],
)
def test_a_start_that_fails_sends_the_owed_off(
    start_heating, mat, before, after, addition, status, message
):
    bridge = start_heating()
    bridge.kill()
    assert mat.level == 255
    bridge.config_path.write_text(bridge.config_path.read_text() + addition)
    result = run_cli("run", *before, bridge.config_path, *after)
    assert (result.returncode, mat.level) == (status, 0)
    assert message in result.stderr


def test_a_first_start_that_fails_creates_nothing(tmp_path):
    (file := tmp_path / "lab2mqtt.yaml").write_text("data_dir: data\ncolour: red")
    assert run_cli("run", file).returncode == 2
    assert list(tmp_path.iterdir()) == [file]


def test_systemd_hears_only_the_main_process_and_only_while_the_loop_lives(start_heating):
    name = f"lab2mqtt-test-{os.getpid()}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{name}")
        systemd.setsockopt(socket.SOL_SOCKET, socket.SO_PASSCRED, 1)
        bridge = start_heating(env={"NOTIFY_SOCKET": f"@{name}", "WATCHDOG_USEC": "300000"})
        systemd.settimeout(DEFAULT_TIMEOUT)
        for expected in (b"READY=1", b"WATCHDOG=1"):
            message, [(_, _, credentials)], *_ = systemd.recvmsg(1024, 1024)
            assert message.startswith(expected)
            assert int.from_bytes(credentials[:4], sys.byteorder) == bridge.watcher_pid
        bridge.bridge.suspend()
        systemd.settimeout(1)
        with pytest.raises(TimeoutError):
            list(zip(range(50), iter(lambda: systemd.recv(1024), None), strict=False))
        bridge.bridge.resume()


def test_ctrl_z_is_refused_on_a_terminal(start_bridge, lab, heat, mat, mqtt, shell):
    prepared = start_bridge({"mat": keys_for(mat, lab.line(mat).port, load="heater")})
    prepared.kill()
    mark = mqtt.mark()
    shell.type("stty tostop\n")  # with which a background job that writes is suspended too
    shell.type(f"{' '.join(LAB2MQTT)} run {prepared.config_path} &\n")
    heat(mark)
    shell.type("fg; echo status $?\n")
    wait_until(lambda: not shell.is_in_foreground, "the bridge to get the terminal")
    shell.type("\x1a")
    shell.wait_for("Ctrl+Z is refused")
    assert mqtt.request("mat", "get_settings")["ok"]
    assert mat.level == 255
    shell.type("\x03")
    shell.wait_for("status 0")
    assert mat.level == 0


def test_the_configuration_reaches_the_watchers_command_whole(tmp_path):
    (tmp_path / "ca.pem").write_text("")
    text = """
        data_dir: dätä
        mqtt: {host: broker, username: me, password: "a #ü b", tls: {ca_file: ca.pem}}
        ports: {/dev/ttyUSB0: {baud_rate: 9600, timeout: 0.5}}
        devices:
          probe:
            type: do9404
            port: socket://gateway:4001
            channels: {1: {unit: °C, device_class: temperature}}
          mat:
            type: idp_pwm1
            port: /dev/ttyUSB0
            load: heater
            thermostat: {sensor: probe.channel_1, max_temperature: 45}
          pump: {type: md_accelerometer, port: /dev/ttyUSB1, machine: true}
    """
    config = interpret(text, tmp_path)
    assert owed_offs.decode(owed_offs.encode(config)) == config
