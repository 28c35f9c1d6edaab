"""The changes that are added to the store in place: power cuts, damage, backups and a full disk."""

import errno
import itertools
import json
import os
import random
import shutil
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lab2mqtt import files, store_writer
from lab2mqtt.devices.ledger import ledger_storage
from lab2mqtt.errors import StorageError
from lab2mqtt.files import BLOCK
from lab2mqtt.json_patches import apply_patch, patch_between
from lab2mqtt.service.other_ledgers import OtherLedgers
from lab2mqtt.store import Store
from lab2mqtt.store_format import END, decode, encode_change, encode_snapshot
from tests.field.test_store import FORMAT_1, FORMAT_2
from tests.field.test_store_copy import opened
from tests.support.store_files import read_store

NAMES = ("lab.json", "lab.json.copy")
SECTOR = 512
KEYS = st.sampled_from(["a", "b", "ü\n"])
VALUES = st.recursive(
    st.none() | st.integers(0, 2) | st.floats(allow_nan=False) | KEYS,
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(KEYS, inner),
    max_leaves=12,
)
OBJECTS = st.dictionaries(KEYS, VALUES)


async def knock(store, count):
    """Each change spans several sectors, and its text stays JSON if the middle one is missing."""
    storage = store.section("devices", "pump")
    storage.set("shocks", {"count": count, "last": f"{count:04}" * 300})
    await storage.commit()


async def found_in(folder, contents):
    """Start on files with these contents, and return the count and whether the start was clean."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for name, content in contents.items():
        (folder / name).write_bytes(content)
    store = opened(folder)
    shocks = store.section("devices", "pump").get("shocks", dict)
    assert shocks["last"] == f"{shocks['count']:04}" * 300
    is_clean = not (store.failure or store.may_be_stale)
    await store.close()
    return shocks["count"], is_clean


def contents_of(store):
    return {name: store.path.with_name(name).read_bytes() for name in NAMES}


@pytest.fixture
async def store(tmp_path):
    """An open store, with a snapshot that counts 0 shocks and changes that count up to 5."""
    store = opened(tmp_path / "data")
    for count in range(6):
        await knock(store, count)
    assert len(json.loads(store.path.read_text())["changes"]) == 5
    yield store
    await store.close()


@pytest.mark.slow
@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.lists(OBJECTS, min_size=2, max_size=4), st.integers(0, 400), st.binary(max_size=3))
def test_a_file_gives_its_last_state_and_a_damaged_one_an_earlier_state(states, place, junk):
    changes = [
        encode_change(patch_between(old, new), is_first=number == 0)
        for number, (old, new) in enumerate(itertools.pairwise(states))
    ]
    snapshot = encode_snapshot(json.dumps({"format": 3, **states[0]}).encode())

    def read(tail):
        found = decode(snapshot + tail)
        for patch in found.changes:
            apply_patch(found.snapshot, patch)
        assert found.snapshot == {"format": 3, **states[len(found.changes)]}
        return len(found.changes)

    tail = b"".join(changes) + END
    assert read(tail) == len(changes)
    place %= len(tail)
    read(tail[:place] + junk + tail[place + len(junk) :])
    read(tail[:place])


@pytest.mark.parametrize("patch", [{"x": {"y": [1]}}, {"a": {"b": [1]}}, {"x": []}, {"a": 7}])
def test_a_patch_that_does_not_fit_is_an_error(patch):
    with pytest.raises(ValueError, match="the patch"):
        apply_patch({"a": 1}, patch)


def test_a_patch_of_a_list_names_only_what_differs():
    events = [{"time": time, "count": 1} for time in range(22)]
    old, changed = {"outbox": events[:20]}, [*events[:3], {"time": 3, "count": 2}, *events[4:20]]
    for outbox, difference in (
        (events[1:21], ["splice", [[20, 20, [events[20]]], [0, 1, []]]]),
        (changed, {"3": {"count": [2]}}),
    ):
        assert patch_between(old, {"outbox": outbox}) == {"outbox": difference}
        content = {"outbox": [dict(each) for each in events[:20]]}
        apply_patch(content, {"outbox": difference})
        assert content == {"outbox": outbox}


def torn(old, new):
    """What a power cut can leave of a write: any of its sectors, or nonsense in a whole block."""
    starts = [i for i in range(0, len(new), SECTOR) if old[i : i + SECTOR] != new[i : i + SECTOR]]
    for count in range(len(starts) + 1):
        for written in itertools.combinations(starts, count):
            file = bytearray(old)
            for start in written:
                file[start : start + SECTOR] = new[start : start + SECTOR]
            yield bytes(file)
    for start in {each - each % BLOCK for each in starts}:
        yield new[:start] + b"\xff" * BLOCK + new[start + BLOCK :]


@pytest.mark.slow
async def test_no_power_cut_loses_a_finished_save_or_counts_as_damage(tmp_path, monkeypatch):
    store, cuts = opened(tmp_path / "data"), []
    await knock(store, 0)
    on_disk = contents_of(store)

    def cut_anywhere(least):
        """At most one file differs from the disk, so a cut can tear only that one."""
        cached = contents_of(store)
        (name,) = [each for each in NAMES if cached[each] != on_disk[each]]
        cuts.extend((least, on_disk | {name: each}) for each in torn(on_disk[name], cached[name]))

    def sync(file):
        cut_anywhere(count - 1)
        on_disk[Path(file.name).name] = Path(file.name).read_bytes()

    monkeypatch.setattr(os, "fdatasync", sync, raising=False)
    for count in range(1, 5):
        await knock(store, count)
        cut_anywhere(count)
    await store.close()
    assert len(cuts) > 100
    for least, contents in cuts:
        count, is_clean = await found_in(tmp_path / "next", contents)
        assert is_clean
        assert count in (least, least + 1)


@pytest.mark.parametrize("name", NAMES)
async def test_a_power_cut_may_leave_a_whole_change_with_no_end_behind_it(store, tmp_path, name):
    before = contents_of(store)
    await knock(store, 6)
    without_end = store.path.read_bytes().replace(END, b"   ")
    assert await found_in(tmp_path / "next", before | {name: without_end}) == (6, True)


@pytest.mark.parametrize("name", NAMES)
async def test_damage_to_the_changes_of_one_file_loses_nothing(store, tmp_path, name):
    contents, chance = contents_of(store), random.Random(0)
    file = contents[name]
    for place in chance.sample(range(BLOCK, file.rindex(END)), 8):
        for damaged in (file[:place], file[:place] + b"7" + file[place + 1 :]):
            assert await found_in(tmp_path / "next", contents | {name: damaged}) == (5, True)


async def test_the_copy_has_the_changes_too(store, tmp_path):
    assert await found_in(tmp_path / "next", contents_of(store) | {"lab.json": b""}) == (5, False)


async def test_changes_that_both_files_have_lost_are_reported(store, tmp_path, caplog):
    contents = {name: file.replace(b"0004", b"0009") for name, file in contents_of(store).items()}
    assert await found_in(tmp_path / "next", contents) == (3, False)
    (aside,) = (tmp_path / "next").glob("lab.json.damaged-*")
    assert aside.read_bytes() == contents["lab.json"]
    assert "its last changes are lost" in caplog.text


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("harm", [Path.unlink, lambda path: path.write_text("{}")])
async def test_a_file_that_is_harmed_meanwhile_is_whole_after_the_next_save(store, name, harm):
    harm(path := store.path.with_name(name))
    await knock(store, 6)
    assert read_store(path)["devices"]["pump"]["shocks"]["count"] == 6


async def test_a_copy_of_the_one_file_is_a_whole_backup_at_any_time(store, tmp_path):
    for count in range(6, 20):  # the room runs out on the way
        await knock(store, count)
        backup = {"lab.json": store.path.read_bytes()}
        assert await found_in(tmp_path / "next", backup) == (count, True)


@pytest.mark.parametrize("has_new_snapshot", [False, True])
async def test_a_backup_wins_over_the_newer_copy(store, tmp_path, has_new_snapshot):
    backup = {"lab.json": store.path.read_bytes()}
    for count in (6, 7):
        await knock(store, count)
    if has_new_snapshot:
        assert await store.section("devices", "pump").is_writable()
    assert await found_in(tmp_path / "next", contents_of(store) | backup) == (5, True)


@pytest.mark.parametrize("backup", [FORMAT_1, FORMAT_2], ids=["format 1", "format 2"])
async def test_an_old_backup_is_restored_over_a_used_folder_as_into_a_new_one(
    store, tmp_path, backup
):
    used, new = shutil.copytree(store.path.parent, tmp_path / "used"), tmp_path / "new"
    new.mkdir()
    for folder in (used, new):
        shutil.copy(backup, folder / "lab.json")
        restored = opened(folder)
        assert await restored.section("devices", "pump").is_writable()
        await restored.close()
        assert (restored.failure, restored.may_be_stale) == (None, False)
    assert read_store(used / "lab.json") == read_store(new / "lab.json")
    assert read_store(used / "lab.json")["devices"].keys() == read_store(backup)["devices"].keys()


async def test_any_other_key_and_a_stop_leave_a_plain_snapshot(tmp_path):
    store = opened(tmp_path)

    def plain():
        content = json.loads(store.path.read_text())
        return content["devices"]["pump"]["shocks"]["count"], content["changes"]

    for count in range(3):
        await knock(store, count)
    store.section("devices", "pump").set("alarm_output", "off")
    await store.save()
    assert plain() == (2, [])
    await knock(store, 3)
    await store.close()
    assert plain() == (3, [])


async def test_the_ledger_of_another_id_is_found_behind_torn_changes(store, tmp_path):
    loads = read_store(FORMAT_2)["bridge"]["loads"]
    await ledger_storage(store).commit(**loads)
    await knock(store, 6)
    (tmp_path / "old.json").write_bytes(store.path.read_bytes().replace(END, b"\0\0\0"))
    assert len(OtherLedgers(Store(tmp_path, "new")).entries) == len(loads) > 0


async def test_a_nearly_full_disk_gets_both_files_without_room(tmp_path, monkeypatch):
    write, limit = files.write_atomically, BLOCK

    def write_if_it_fits(path, content):
        if len(content) > limit:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        write(path, content)

    for module in (files, store_writer):
        monkeypatch.setattr(module, "write_atomically", write_if_it_fits)
    store = opened(tmp_path)
    for count in range(3):
        await knock(store, count)
    limit = 0
    with pytest.raises(StorageError, match="No space left"):
        await knock(store, 3)
    for name in NAMES:
        assert read_store(tmp_path / name)["devices"]["pump"]["shocks"]["count"] == 2
    await store.close()


async def test_a_change_that_cannot_be_synced_is_not_called_saved(store, monkeypatch):
    def fail(_file):
        raise OSError(errno.EIO, os.strerror(errno.EIO))

    for name in ("fsync", "fdatasync"):
        monkeypatch.setattr(os, name, fail, raising=False)
    with pytest.raises(StorageError, match="Input/output error"):
        await knock(store, 6)
    assert store.saved_sequence < store.sequence
    monkeypatch.undo()
    await store.save()
    assert (store.failure, store.saved_sequence) == (None, store.sequence)
