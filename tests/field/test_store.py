"""The store when it is old, new, damaged, or on a disk that fails."""

import asyncio
import json
import shutil
import threading
from pathlib import Path

import pytest

from lab2mqtt import store_writer
from lab2mqtt.files import write_atomically
from lab2mqtt.store import Store
from tests.support.lab import Accelerometer, Dimmer
from tests.support.rig import Rig, keys_for
from tests.support.store_files import read_store

FORMAT_1 = Path(__file__).with_name("store_format_1.json")
FORMAT_2 = Path(__file__).with_name("store_format_2.json")
FILES = ["lab.json", "lab.json.copy", "lab.lock"]
DAMAGED = [
    b"",
    b"\0" * 100,
    FORMAT_1.read_bytes()[:200],
    b"\xff\xfe{",
    b"[]",
    b"[" * 100_000,
    b'{"format": "1"}',
    b'{"format": 0}',
    b'{"format": 1, "devices": {"pump": 3}}',
    b'{"format": 1, "surprise": {}}',
    b'{"format": 3, "changes": 7}',
    b'{"format": 3, "changes": [[0, {}]]}',
]


def test_a_store_of_format_1_opens_whole(lab, start_bridge, mqtt, tmp_path):
    sensor, lamp = Accelerometer(9, gain=0.5), Dimmer(12, level=0)
    sensor.configure(alarm_output=2, save=True)
    dimmers = lab.line(lamp, baud_rate=9600).port
    text = FORMAT_1.read_text().replace("dimmers", dimmers)
    (tmp_path / "lab.json").write_text(text)
    pump = keys_for(sensor, lab.line(sensor).port, address=0)
    bridge = start_bridge({"pump": pump}, data_dir=tmp_path, ports={dimmers: {}})
    for device in ("pump", "lamp", "bridge"):
        mqtt.wait_online(device)

    expected = {"shock_count": "41", "last_shock": "2026-11-30T08:15:02.125+00:00"}
    expected |= {"acceleration_z": "1", "alarm_output": "analog"}
    assert {key: mqtt.state(f"pump/{key}") for key in expected} == expected
    listed = mqtt.json("lab2mqtt/lab/bridge/info")["devices"]
    assert (listed["pump"]["address"], listed["lamp"]["name"]) == (9, "Bench lamp")
    assert lamp.baud_rate == 19200
    mqtt.wait_state("lamp/eeprom_writes", lambda text: int(text) == 17 + lamp.eeprom_writes)
    assert mqtt.request("lamp", "get_settings")["data"]["info"]["stored_level"] == 0
    mqtt.set("lamp/output", "ON")
    mqtt.wait_state("lamp/output", {"state": "ON", "brightness": 77})
    Rig(mqtt, bridge, None, "lamp").do("set_settings", settings={"frequency": "1 kHz"})
    assert lamp.cell_writes["frequency"] == 1
    mqtt.publish("homeassistant/status", "online")
    missed = {"event_type": "missed_shock", "count": 2, "time": expected["last_shock"]}
    mqtt.wait_state("pump/shock_event", missed | {"cause": "away"})

    bridge.stop()
    assert sorted(each.name for each in tmp_path.iterdir()) == ["lab.ending", *FILES]
    assert json.loads((tmp_path / "lab.json").read_text())["devices"]["lamp"]["fan_setting"] == 30


async def test_a_store_of_format_2_opens_whole(tmp_path):
    shutil.copy(FORMAT_2, tmp_path / "lab.json")
    store, before = Store(tmp_path, "lab"), json.loads(FORMAT_2.read_text())
    store.open()
    assert (store.failure, store.may_be_stale) == (None, False)
    assert await store.section("devices", "pump").is_writable()
    await store.close()
    changed = {"format": 3, "sequence": before["sequence"] + 1, "changes": []}
    assert json.loads(store.path.read_text()) == before | changed


@pytest.mark.parametrize("content", DAMAGED, ids=range(len(DAMAGED)))
async def test_whatever_the_damage_the_file_is_kept_aside(tmp_path, content):
    (tmp_path / "lab.json").write_bytes(content)
    store = Store(tmp_path, "lab")
    store.open()
    await store.section("devices", "pump").commit(light_setting=3)
    await store.close()
    (aside,) = tmp_path.glob("lab.json.damaged-*")
    assert aside.read_bytes() == content
    assert aside.name in store.failure
    assert json.loads(store.path.read_text())["devices"] == {"pump": {"light_setting": 3}}


def test_one_impossible_value_is_reported_and_costs_only_itself(rig, tmp_path):
    kept = {"shocks": {"count": -1}, "alarm_output": "off"}
    text = json.dumps({"format": 1, "devices": {"unit": kept}})
    (tmp_path / "lab.json").write_text(text)
    unit = rig(Accelerometer(), config={"data_dir": tmp_path})
    (aside,) = tmp_path.glob("lab.json.damaged-*")
    assert aside.read_text() == text
    assert "shocks has an impossible value" in unit.bridge.wait_log(aside.name)
    assert "is damaged" in unit.of("bridge").state("last_error")
    assert (unit.state("shock_count"), unit.state("shock_armed")) == ("0", "OFF")


def test_a_store_from_a_newer_version_is_refused_and_left_alone(start_bridge, mqtt, tmp_path):
    (tmp_path / "lab.json").write_text(text := '{"format": 4, "anything": []}')
    bridge = start_bridge({}, data_dir=tmp_path)
    assert bridge.wait_exit() == 1
    assert "has format 4, from a newer lab2mqtt" in bridge.log
    assert (tmp_path / "lab.json").read_text() == text
    assert mqtt.messages() == []


@pytest.mark.parametrize("cause", ["Permission denied", "No space left on device"])
def test_a_failing_disk_does_not_stop_the_bridging(rig, tmp_path, cause):
    (tmp_path / "lab.json").write_text(text := '{"format": 1}')
    draft = tmp_path / ".lab.json.new"
    if cause.startswith("No space"):
        draft.symlink_to("/dev/full")  # in a folder from which it cannot be removed
    tmp_path.chmod(0o500)
    sensor, lamp = Accelerometer(), Dimmer(level=0)
    config = {"data_dir": tmp_path, "unprivileged": True}
    unit = rig(sensor, others={"lamp": lamp}, wire={"baud_rate": 57600}, config=config)
    bridge = unit.of("bridge")
    bridge.wait("last_error", lambda text: text.endswith(cause))

    sensor.alarm()
    unit.wait("shock_count", "1")
    unit.of("lamp").set("output", {"state": "ON", "brightness": 5})
    unit.of("lamp").wait("output", {"state": "ON", "brightness": 5})
    assert unit.refused("set_address", address=3, confirm=True)["code"] == "storage"
    assert sensor.settings.node == 0
    assert (tmp_path / "lab.json").read_text() == text
    assert unit.bridge.log.count("cannot write") == 1

    tmp_path.chmod(0o700)
    draft.unlink(missing_ok=True)
    sensor.alarm()
    unit.bridge.wait_log("can be written again")
    assert bridge.do("diagnostics")["store_trouble"] is None
    assert read_store(tmp_path / "lab.json")["devices"]["unit"]["shocks"]["count"] == 2


async def test_a_cancelled_save_is_neither_lost_nor_overtaken(tmp_path, monkeypatch):
    began, go_on, written = threading.Event(), threading.Event(), []

    def write_slowly(path, content):
        if not began.is_set():
            began.set()
            go_on.wait()
        write_atomically(path, content)
        written.append(json.loads(content)["devices"]["lamp"]["light_setting"])

    monkeypatch.setattr(store_writer, "write_atomically", write_slowly)
    store = Store(tmp_path, "lab")
    store.open()
    storage = store.section("devices", "lamp")
    first = asyncio.create_task(storage.commit(light_setting=1))
    await asyncio.to_thread(began.wait)
    first.cancel()
    second = asyncio.create_task(storage.commit(light_setting=2))
    await asyncio.wait([second], timeout=0.2)  # its chance to overtake
    go_on.set()
    await second
    await store.close()
    assert written == [1, 2]
