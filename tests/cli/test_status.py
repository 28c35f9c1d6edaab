"""`lab2mqtt status`."""

import json
import signal
from datetime import UTC, datetime
from unicodedata import category

import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from rich.console import Console
from rich.text import Text

from lab2mqtt.cli.live.screen import fit
from lab2mqtt.cli.live.view import LabView
from lab2mqtt.cli.main import main
from lab2mqtt.cli.status import Snapshot
from lab2mqtt.mqtt.connection.client import Message
from lab2mqtt.mqtt.topics import Topics
from tests.support.bridge import LAB2MQTT, run_cli
from tests.support.lab import Accelerometer, Dimmer
from tests.support.process import Process


def test_devices_values_and_problems(rig, machine):
    fan = Dimmer(address=2, baud_rate=57600)
    lamp = Dimmer(address=1, level=102, baud_rate=57600)
    pump = rig(Accelerometer(), others={"lamp": lamp, "fan": fan}, name="[red]Pump")
    pump.set("alarm_output", "off")
    pump.wait_problems("alarms_disarmed")
    pump.mqtt.publish("lab2mqtt/lab/unit/spectrum", b"\x89PNG", retain=True)
    fan.power_off()
    pump.mqtt.wait_offline("fan")

    def status(*arguments):
        return CliRunner().invoke(main, ["status", *arguments, "-c", str(pump.bridge.config_path)])

    document = json.loads(status("--json").stdout)
    assert datetime.fromisoformat(document["time"]) <= datetime.now(UTC)
    devices = document["devices"]
    assert {name: each["online"] for name, each in devices.items()} == {
        "lamp": True,
        "fan": False,
        "unit": True,
    }
    assert devices["lamp"]["states"]["output"] == {"state": "ON", "brightness": 102}
    assert devices["lamp"]["states"]["duty_cycle"] == 40
    assert "output" not in devices["fan"]["states"]
    assert devices["unit"]["problems"] == ["alarms_disarmed"]
    assert "spectrum" not in devices["unit"]["states"]

    plain_ascii = {"NO_COLOR": "", "PYTHONIOENCODING": "ascii"}
    overview = run_cli("status", cwd=pump.bridge.folder, env=plain_ascii).stdout
    assert "2 of 3 devices online" in overview
    assert "  output  ON, 40 % (brightness 102)\n" in overview
    assert "[red]Pump" in overview
    assert "alarms_disarmed" in overview
    assert "  cause  no usable answer" in overview
    assert "\x1b" not in overview
    assert "duty_cycle" not in overview
    assert "40 %\n" in status("lamp").stdout

    unknown = status("lamb")
    assert (unknown.exit_code, unknown.stdout) == (1, "")
    assert "did you mean lamp?" in unknown.stderr
    pump.bridge.stop()
    stopped = status()
    assert (stopped.exit_code, stopped.stdout) == (1, "")
    assert "no bridge with the id lab answers" in stopped.stderr
    assert "--direct" in stopped.stderr


def test_watching_survives_restarts_of_the_bridge_and_the_broker(rig, broker):
    sensor, lamp = Accelerometer(), Dimmer(level=0, baud_rate=57600)
    pump = rig(sensor, others={"lamp": lamp})
    pump.wait("shock_armed", "ON")
    command = [*LAB2MQTT, "status", "--watch"]
    with (
        Process("lines", command, pump.bridge.folder) as lines,
        Process("json", [*command, "--json", "lamp"], pump.bridge.folder) as documents,
    ):
        lines.wait_log("lamp output: OFF")
        documents.wait_log('"output": {"state": "OFF"}')
        sensor.knock(2.0, "x")
        lines.wait_log('unit shock_event: {"event_type": "shock"')
        pump.bridge.stop()
        lines.wait_log("bridge: the bridge is offline")
        documents.wait_log('"online": false')
        broker.restart()
        lamp.exchange(b"$0 PWMW 51\r")
        pump.bridge.start()
        lines.wait_log("lamp output: ON, 20 %")
        assert list(json.loads(documents.wait_log('"brightness": 51'))["devices"]) == ["lamp"]
        assert lines.stop(signal.SIGINT) == 0


@pytest.mark.parametrize(("width", "height"), [(80, 24), (20, 24), (80, 8), (80, 2), (80, 99)])
def test_the_latest_event_is_always_on_the_screen(width, height):
    console = Console(width=width, height=height)
    blocks = [[Text(f"device {n}"), *[Text("a rather long value " * 2)] * 15] for n in range(3)]
    with console.capture() as printed:
        console.print(fit(blocks, [f"event {n} " + "x" * 99 for n in range(9)], console))
    rows = printed.get().splitlines()
    assert len(rows) < height
    assert rows[-1].startswith("event 8")
    assert ("device 2" in printed.get()) == (height >= 8)
    assert ("more lines" in printed.get()) == (2 < height < 99)


KEYS = st.sampled_from(["devices", "components", "lamp", "output", "problems", "state", "type"])
JSON = st.recursive(
    st.none() | st.integers() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(KEYS, inner, max_size=3),
)
PAYLOADS = st.binary(max_size=6) | JSON.map(lambda each: json.dumps(each).encode())


@given(entry=st.dictionaries(KEYS, JSON), component=JSON, state=PAYLOADS)
def test_no_payload_breaks_the_display_or_reaches_the_terminal_raw(entry, component, state):
    topics = Topics("lab", "homeassistant")
    lab = LabView(topics)
    for topic, payload in {
        topics.of("bridge", "info"): json.dumps({"devices": {"lamp": entry}}).encode(),
        topics.discovery("lamp"): json.dumps({"components": {"output": component}}).encode(),
        topics.availability("lamp"): b"online",
        topics.of("lamp", "output"): state,
    }.items():
        lab.on_message(Message(topic, payload, True))
    snapshot = Snapshot("lab", lab.bridge, lab.devices, everything=True)
    assert "Cc" not in {category(each) for line in snapshot.lines() for each in line.plain}
    assert snapshot.as_json()["devices"]["lamp"]["online"] is True
