"""What ten machines and one knock a second cost the disk. The benchmark asks Linux instead."""

import asyncio
import os
from pathlib import Path

import pytest

from lab2mqtt.devices.md_accelerometer.machine.condition import MOST_STATES, Condition
from lab2mqtt.devices.md_accelerometer.shocks.counter import ShockCounter
from lab2mqtt.devices.md_accelerometer.shocks.detector import Strength
from lab2mqtt.files import BLOCK
from lab2mqtt.outbox import Outbox
from lab2mqtt.presence import Presence
from lab2mqtt.state_sink import StateSink
from tests.field.test_store import FORMAT_2
from tests.field.test_store_copy import opened
from tests.support.store_files import read_store
from tests.support.virtual_regulator import on_virtual_time

MACHINES, SECONDS, DAY = 10, 1200, 86400
CAPTURE_INTERVAL = 120
BLOCKS_OF_A_RENAME = 12
"""A generous allowance for the folder, the inodes, the bitmaps and the journal."""
BASELINE = read_store(FORMAT_2)["devices"]["pump"]["baseline"]


class Disk:
    """Counts a new file's blocks, and those in which a synced file differs from its last sync."""

    def __init__(self, folder, monkeypatch):
        self.blocks, self._synced = 0, {}
        replace = os.replace

        def count_new_file(draft, path):
            replace(draft, path)
            self._synced[path.name] = content = path.read_bytes()
            self.blocks += -(-len(content) // BLOCK) + BLOCKS_OF_A_RENAME

        def count_changed_blocks(file):
            name = Path(file.name).name
            old, new = self._synced[name], (folder / name).read_bytes()
            starts = range(0, len(new), BLOCK)
            self.blocks += sum(old[i : i + BLOCK] != new[i : i + BLOCK] for i in starts)
            self._synced[name] = new

        monkeypatch.setattr(Path, "replace", count_new_file)
        monkeypatch.setattr(os, "fsync", lambda _: None)
        monkeypatch.setattr(os, "fdatasync", count_changed_blocks, raising=False)


class Machine(StateSink):
    def __init__(self, storage, presence, condition):
        self.storage, self.condition = storage, condition
        self.outbox = Outbox(self, presence, storage)
        self.shocks = ShockCounter(self, self.outbox, storage, 1, lambda _: None, lambda: None)
        self.outbox.start()
        self.outbox.set_online(True)
        storage.set("baseline", dict(vars(condition)))

    def event(self, key, event, done):
        done(True)

    def knock(self, is_heard):
        if is_heard:
            self.shocks.on_alarm(1)
            self.shocks.on_measured(Strength(2.0, "x", False))
        else:
            self.shocks.on_unheard(Strength(2.0, "x", False), 0)

    async def capture(self, second):
        lesson = {**BASELINE["states"][0][0], "tone": second}
        comparison = {"deviation": second / SECONDS, "state": 1, "changes": []}
        self.condition = self.condition.after({"fingerprint": lesson, "comparison": comparison})
        self.storage.set("baseline", dict(vars(self.condition)))
        await self.storage.commit()


@pytest.mark.slow
@pytest.mark.parametrize("case", ["most states", "learning", "events wait"])
@on_virtual_time
async def test_the_store_writes_under_1_gb_a_day(tmp_path, monkeypatch, case):
    disk, store, presence = Disk(tmp_path, monkeypatch), opened(tmp_path), Presence()
    presence.broker_connected()
    presence.home_assistant_offline() if case == "events wait" else presence.home_assistant_online()
    condition = Condition(BASELINE["states"] * (MOST_STATES - (case == "learning")))
    if case == "learning":
        condition = condition.with_learning(30, CAPTURE_INTERVAL)
    machines = [
        Machine(store.section("devices", f"machine_{number}"), presence, condition)
        for number in range(MACHINES)
    ]
    for second in range(SECONDS):
        # Unheard shocks are not summed, so they fill the outbox and then move through it.
        machines[second % MACHINES].knock(is_heard=case != "events wait" or second % 3 == 0)
        await asyncio.sleep(0.9)
        if second % CAPTURE_INTERVAL < MACHINES:
            await machines[second % MACHINES].capture(second)
        await asyncio.sleep(0.1)
    written, stored = disk.blocks * BLOCK, read_store(store.path)["devices"]
    await store.close()
    print(f"{case}: {written * DAY / SECONDS / 1e9:.2f} GB a day")
    assert SECONDS * BLOCK < written < 1e9 * SECONDS / DAY
    assert stored == read_store(store.path)["devices"]
    assert len(stored["machine_0"].get("outbox", [])) == 21 * (case == "events wait")
