"""The Supervisor archives the app's data folder while the bridge writes to it."""

import asyncio
import subprocess
import tarfile
import threading
from pathlib import Path

import pytest

from lab2mqtt.files import write_atomically
from scripts.toolchain import home_assistant
from tests.field.test_store_copy import opened
from tests.packaging.files import APP
from tests.support.lab import Accelerometer
from tests.support.store_files import read_store
from tests.support.waiting import wait_until

ARCHIVER = Path(__file__).with_name("archiver.py")


def back_up(folder, deeds, patterns=APP["backup_exclude"]):
    """Archive the folder, do each deed at its moment, and return the folder as it is restored."""
    archive, deeds = folder.with_name("backup.tar"), dict(deeds)
    command = [home_assistant.python(), "-P", ARCHIVER, folder, archive, *patterns]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, text=True, **pipes) as archiver:
        for moment in archiver.stdout:
            deeds.pop(moment.strip(), lambda: None)()
            print(file=archiver.stdin, flush=True)
        if errors := archiver.stderr.read():
            raise OSError(errors)
    assert (archiver.returncode, deeds) == (0, {})
    with (
        tarfile.open(archive) as backup,
        tarfile.open(fileobj=backup.extractfile("app.tar.gz")) as tar,
    ):
        tar.extractall(folder.with_name("restored"), filter="data")
    return folder.with_name("restored") / "data"


async def back_up_store(store, deeds, **options):
    """The deeds are coroutine functions. Return the device `pump` as the restored store has it."""
    loop = asyncio.get_running_loop()
    deeds = {
        moment: lambda deed=deed: asyncio.run_coroutine_threadsafe(deed(), loop).result()
        for moment, deed in deeds.items()
    }
    restored = opened(await asyncio.to_thread(back_up, store.path.parent, deeds, **options))
    await restored.close()
    assert restored.failure is None
    return read_store(restored.path)["devices"]["pump"]


@pytest.fixture
async def store(tmp_path):
    store = opened(tmp_path / "data")
    await store.section("devices", "pump").commit(alarm_output="off")
    yield store
    await store.close()


@pytest.mark.parametrize("name", ["lab.json", "lab.json.copy", "backups/chamber.json"])
async def test_a_draft_that_is_renamed_meanwhile_is_left_out(store, monkeypatch, name):
    path, rename = store.path.parent / name, Path.replace

    async def back_up_with(patterns):
        is_drafted, go_on = threading.Event(), threading.Event()

        def rename_later(draft, target):
            if target == path:
                is_drafted.set()
                go_on.wait(60)
            return rename(draft, target)

        async def finish():
            go_on.set()
            await saving

        monkeypatch.setattr(Path, "replace", rename_later)
        saving = asyncio.create_task(
            asyncio.to_thread(write_atomically, path, b"{}")
            if name.startswith("backups")
            else store.section("devices", "pump").is_writable()
        )
        assert await asyncio.to_thread(is_drafted.wait, 60)
        return await back_up_store(store, {f"listed .{path.name}.new": finish}, patterns=patterns)

    with pytest.raises(OSError, match=r"Error adding .*\.new to tarfile"):
        await back_up_with([])
    assert await back_up_with(APP["backup_exclude"]) == {"alarm_output": "off"}


@pytest.mark.parametrize(("before", "after"), [(100_000, 10), (10, 15_000)])
async def test_a_store_that_changes_its_length_meanwhile_is_whole(store, before, after):
    storage = store.section("devices", "pump")
    await storage.commit(config="x" * before)
    deeds = {"measured lab.json": lambda: storage.commit(config="x" * after)}
    assert await back_up_store(store, deeds) == {"alarm_output": "off", "config": "x" * after}


async def test_a_copy_that_is_removed_meanwhile_is_left_out(store):
    async def lose_the_copy():
        store.path.with_name(".lab.json.copy.new").mkdir()
        await store.section("devices", "pump").is_writable()
        assert not store.path.with_name("lab.json.copy").exists()

    deeds = {"listed lab.json.copy": lose_the_copy}
    assert await back_up_store(store, deeds) == {"alarm_output": "off"}


async def test_the_mark_of_a_failed_save_may_be_cleared_meanwhile(store):
    storage, obstacle = store.section("devices", "pump"), store.path.with_name(".lab.json.new")
    obstacle.mkdir()
    assert not await storage.is_writable()
    obstacle.rmdir()
    deeds = {"measured lab.lock": storage.is_writable}
    assert await back_up_store(store, deeds) == {"alarm_output": "off"}


def test_a_bridge_that_is_knocked_during_its_backup_starts_from_it(rig, broker):
    sensor = Accelerometer()
    unit = rig(sensor)
    folder = unit.bridge.data_dir

    def knock(count):
        sensor.alarm()

        def stored():
            return read_store(folder / "lab.json")["devices"].get("unit", {}).get("shocks", {})

        wait_until(lambda: stored().get("count") == count, "the count to be saved")

    knock(1)
    deeds = {"listed lab.json": lambda: knock(2), "measured lab.json": lambda: knock(3)}
    restored = back_up(folder, deeds)
    unit.bridge.stop()
    broker.kill()  # or the bridge would take the count from the retained state
    broker.start()
    unit.bridge.config["data_dir"], mark = restored, unit.mqtt.mark()
    unit.bridge.start()
    unit.mqtt.wait_online("unit", since=mark)
    assert unit.states("shock_count", mark)[-1] == "3"
    assert "damaged" not in unit.bridge.log
