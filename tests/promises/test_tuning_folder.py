"""A data folder that a release left with a tuned heater and a reference position opens whole."""

import json
import shutil

import pytest

from tests.promises.releases import TUNING, read_json, with_ports
from tests.support.lab import Accelerometer, Dimmer, Regulator
from tests.support.rig import Rig

CHECKED = ["thermostat_parameters", "tilt_reference", "remembered"]


@pytest.mark.parametrize("fixtures", TUNING, ids=lambda it: it.parent.name)
def test_each_stored_value_shows_its_effect(fixtures, lab, start_bridge, mqtt, tmp_path):
    units = {"mat": Dimmer(level=0, frequency=20), "probe": Regulator(), "gate": Accelerometer()}
    lines = {name: lab.line(unit) for name, unit in units.items()}
    folder = shutil.copytree(fixtures / "data", tmp_path / "data")
    for store in folder.glob("lab.json*"):
        store.write_text(with_ports(store.read_text(), lines))
    file = json.loads(with_ports((fixtures / "file.json").read_text("utf-8"), lines))
    bridge = start_bridge(**file, data_dir=folder)
    for device in units:
        mqtt.wait_online(device)

    for path, state in read_json(fixtures / "states.json").items():
        mqtt.wait_state(path, state)
    mat, gate = (Rig(mqtt, bridge, None, name) for name in ("mat", "gate"))
    assert mat.state("tuning") == "tuned"
    gate.wait_near("tilt", 30, 0.5)
    assert mat.do("restore_settings")["changed"] == ["frequency"]
    assert not list(folder.glob("*damaged*"))
