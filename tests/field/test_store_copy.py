"""The store's second copy, and what the data folder tells of a changed id."""

import json

import pytest

from lab2mqtt.errors import StorageError
from lab2mqtt.service.last_run import remembered_presence
from lab2mqtt.store import Store
from tests.support.lab import Dimmer
from tests.support.rig import keys_for

HARMS = {
    "it is empty": lambda path: path.write_bytes(b""),
    "it is not JSON": lambda path: path.write_bytes(path.read_bytes()[:20]),
    "it is not a store": lambda path: path.write_text("{}"),
    "is missing": lambda path: path.unlink(),
    "cannot read": lambda path: (path.unlink(), path.mkdir()),
}


def opened(folder, name="lab"):
    store = Store(folder, name)
    store.open()
    return store


async def run_bridge(folder, name="lab"):
    store = opened(folder, name)
    with remembered_presence(store):
        pass
    await store.close()
    return store


@pytest.fixture
async def path(tmp_path):
    store = opened(tmp_path)
    await store.section("devices", "gone").commit(config={"type": "do9404"})
    store.section("devices", "gone").forget()
    await store.section("devices", "mat").commit(mode="off")
    await store.close()
    return store.path


@pytest.mark.parametrize("harm", HARMS)
async def test_the_copy_has_the_last_save_and_its_use_is_told(path, harm):
    HARMS[harm](path)
    store = opened(path.parent)
    storage = store.section("devices", "mat")
    assert store.names("devices") == ["mat"]
    assert (storage.get("mode", str), storage.may_be_stale) == ("off", True)
    assert await storage.is_writable() == (harm != "cannot read")
    for words in (harm, "second copy, lab.json.copy", "delete both files"):
        assert words in store.failure
    await store.close()


async def test_the_doubt_lasts_until_a_bridge_has_run(path):
    path.unlink()
    await opened(path.parent).close()
    assert [(await run_bridge(path.parent)).may_be_stale for _ in range(2)] == [True, False]


@pytest.mark.parametrize("copy", ["", '{"format": 1, "devices": {"gone": {"a": 1}}}'])
async def test_a_whole_store_wins_and_renews_its_copy(path, copy):
    path.with_suffix(".json.copy").write_text(copy)
    store = await run_bridge(path.parent)
    assert (store.names("devices"), store.failure, store.may_be_stale) == (["mat"], None, False)
    assert path.with_suffix(".json.copy").read_bytes() == path.read_bytes()


@pytest.mark.parametrize(("harm", "stale"), [("is missing", False), ("it is empty", True)])
async def test_without_both_files_it_starts_afresh(path, harm, stale):
    for each in (path, path.with_suffix(".json.copy")):
        HARMS[harm](each)
    store = await run_bridge(path.parent)
    assert (store.names("devices"), store.may_be_stale) == ([], stale)
    assert len(list(path.parent.glob("*.damaged-*"))) == 2 * stale


async def test_a_copy_that_cannot_follow_is_removed(path, caplog):
    path.with_name(".lab.json.copy.new").mkdir()
    store = opened(path.parent)
    await store.section("devices", "mat").commit(mode="heat")
    await store.close()
    assert not path.with_suffix(".json.copy").exists()
    assert "the store has no second copy" in caplog.text


async def test_a_refused_change_is_not_in_the_copy_and_the_next_run_is_warned(path):
    path.with_name(".lab.json.new").mkdir()
    store = opened(path.parent)
    storage = store.section("devices", "mat")
    assert not await storage.is_writable()
    with pytest.raises(StorageError):
        await storage.commit(mode="heat")
    await store.close()
    assert "heat" not in path.with_suffix(".json.copy").read_text()
    path.with_name(".lab.json.new").rmdir()
    assert [(await run_bridge(path.parent)).may_be_stale for _ in range(2)] == [True, False]


def test_an_added_heater_keeps_its_failsafe_when_the_store_is_found_empty(lab, start_bridge, mqtt):
    heater = Dimmer(level=0)
    port = lab.gateway(heater).port
    bridge = start_bridge({}, ports={port: {}})
    mqtt.wait_online()
    keys = keys_for(heater, port, load="heater")
    assert mqtt.request("bridge", "add_device", device="mat", **keys)["ok"]
    mqtt.wait_online("mat")
    mqtt.set("mat/output", "100")
    mqtt.wait_state("mat/output", "100")
    bridge.kill()
    mqtt.wait_offline()
    (bridge.data_dir / "lab.json").write_bytes(b"")
    mark = mqtt.mark()
    bridge.start()
    mqtt.wait_online("mat", since=mark)
    mqtt.wait_state("bridge/last_error", lambda text: "second copy" in text)
    bridge.stop()
    assert heater.level == 0
    assert "config" in json.loads((bridge.data_dir / "lab.json").read_text())["devices"]["mat"]


async def test_an_old_id_is_named_once_and_a_running_neighbour_never(tmp_path, caplog):
    (tmp_path / "options.json").write_text('{"devices": {}}')
    for name in ("old", "neighbour"):
        await run_bridge(tmp_path, name)
    neighbour = opened(tmp_path, "neighbour")
    caplog.clear()
    await run_bridge(tmp_path, "new")
    await neighbour.close()
    await run_bridge(tmp_path, "new")
    assert [each.rpartition(": ")[2] for each in caplog.messages] == ["lab2mqtt purge old"]
