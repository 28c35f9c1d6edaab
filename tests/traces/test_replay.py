"""Each trace in this folder is played to the real bridge; the YAML file beside it says more."""

from pathlib import Path

import pytest
import yaml

from tests.support.replay import read_trace

FOLDER = Path(__file__).parent


@pytest.mark.parametrize("trace", sorted(FOLDER.glob("*.jsonl")), ids=lambda path: path.stem)
def test_a_trace_brings_the_expected_states(trace, lab, start_bridge, mqtt):
    script = yaml.load(trace.with_suffix(".yaml").read_text(encoding="utf-8"), yaml.BaseLoader)
    recording = read_trace(trace)[int(script.get("run", 1)) - 1]
    wires = {port: lab.replay(exchanges) for port, exchanges in recording.ports.items()}
    devices = recording.devices | script.get("devices", {})
    start_bridge(
        {name: {**keys, "port": wires[keys["port"]].port} for name, keys in devices.items()}
    )

    for step in script["steps"]:
        for path, payload in step.items():
            if path.endswith("/set"):
                mqtt.publish(mqtt.base + path, payload)
            else:
                mqtt.wait_state(path, payload, since=0)
    for path, payloads in script.get("only", {}).items():
        assert set(mqtt.states(path)) <= set(payloads), path
