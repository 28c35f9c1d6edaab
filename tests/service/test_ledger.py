"""The ledger of loads that may be on, and the offs that it owes, on the virtual clock."""

import asyncio
import shutil

import pytest

from lab2mqtt.config.file import load
from lab2mqtt.errors import BridgeError, ConflictError
from lab2mqtt.service.after_crash import switch_off_after_crash
from lab2mqtt.store_writer import StoreWriter
from tests.support.heated_lab import HeatedLab
from tests.support.lab import Dimmer, Regulator
from tests.support.rig import keys_for
from tests.support.virtual_bridge import ledger_in, until, virtually
from tests.support.waiting import wait_until


def unconfirmed(bridge):
    loads = bridge.published.json("bridge/unconfirmed_off/attributes")["loads"]
    assert bridge.published.last("bridge/unconfirmed_off") == ("ON" if loads else "OFF")
    return loads


async def leave_on(lab):
    """Leave the data folder and the dimmer as a kill in `heat` would."""
    bridge = lab.bridge
    async with bridge.running():
        await lab.heat()
        folder = bridge.store.path.parent
        killed = shutil.copytree(folder, folder.with_name("killed"))
    shutil.rmtree(folder)
    killed.rename(folder)
    lab.dimmer.configure(level=255)


async def abandon(lab):
    """Take the heater out of the file while its dimmer is silent at full power."""
    await lab.heat()
    lab.dimmer.silent = True
    return await lab.reload(mat=None)


@pytest.fixture
def disk(monkeypatch):
    """Counts the store's writes, and fails them while it is `full`."""

    class Disk:
        full, writes = False, 0

    write = StoreWriter.write

    def write_unless_full(*arguments, **options):
        if Disk.full:
            raise OSError(28, "No space left on device")
        Disk.writes += 1
        return write(*arguments, **options)

    monkeypatch.setattr(StoreWriter, "write", write_unless_full)
    return Disk


@pytest.mark.parametrize(
    ("thermostat", "keys", "key", "payload"),
    [
        ((), {}, "mode", "heat"),
        ((), {}, "output", 60),
        (None, {}, "output", 60),
        (None, {"load": "light", "failsafe": 5}, "output", "ON"),
        (None, {"load": "light"}, "output", '{"state": "ON", "on_time": 60}'),
    ],
)
@virtually
async def test_a_guarded_load_is_on_the_disk_before_it_has_power(
    bridge, thermostat, keys, key, payload
):
    lab, listed_at_first_power = HeatedLab(bridge, thermostat, **keys), []

    def look_at_the_disk(reply):
        if lab.dimmer.level and not listed_at_first_power:
            listed_at_first_power.append(bridge.listed_loads())
        return reply

    lab.dimmer.alter_reply(look_at_the_disk, "PWMW", count=None)
    async with bridge.running():
        await asyncio.sleep(3)
        assert bridge.listed_loads() == []
        lab.set(key, payload)
        await until(lambda: listed_at_first_power)
        assert listed_at_first_power == [["mat"]]
    assert (lab.dimmer.level, bridge.listed_loads()) == (0, [])


@virtually
async def test_an_unguarded_lamp_is_never_listed(bridge):
    lab = HeatedLab(bridge, None, load="light")
    async with bridge.running():
        lab.set("output", "ON")
        await asyncio.sleep(10)
        assert (lab.dimmer.level, bridge.listed_loads()) == (255, [])
    assert lab.dimmer.level == 255


@virtually
async def test_regulating_writes_nothing_and_outlasts_a_failing_disk(bridge, disk):
    lab = HeatedLab(bridge, {"integral_time": 0, "rise_time": 0})

    async def cycle():
        for temperature, level in ((37.3, 0), (36, 127)):
            lab.regulator.pin(1, temperature)
            await until(lambda level=level: lab.dimmer.level == level)

    async with bridge.running():
        await lab.heat()
        await cycle()
        await asyncio.sleep(40)
        writes = disk.writes
        for _ in range(5):
            await cycle()
        assert disk.writes == writes
        disk.full = True
        await cycle()
        assert (lab.fault["cause"], bridge.listed_loads()) == (None, ["mat"])
        disk.full = False


@virtually
async def test_a_heater_that_cannot_be_listed_gets_no_power(bridge, disk):
    lab = HeatedLab(bridge)
    async with bridge.running():
        await lab.has_reading()
        disk.full = True
        lab.set("output", 60)
        await until(lambda: bridge.published.last("mat/error"))
        assert "No space left" in bridge.published.json("mat/error")["message"]
        await asyncio.sleep(3)
        lab.set("mode", "heat")
        assert "data folder" in await lab.cut_for("storage")
        await asyncio.sleep(10)
        assert lab.dimmer.levels == [0]
        disk.full = False
        await until(lambda: lab.dimmer.level and lab.fault["cause"] is None)


@virtually
async def test_a_lamp_that_cannot_be_listed_lights_with_a_warning(bridge, disk):
    lab = HeatedLab(bridge, None, load="light", failsafe=5)
    async with bridge.running():
        disk.full = True
        lab.set("output", "ON")
        await until(lambda: lab.dimmer.level and "No space left" in lab.state("last_error"))
        disk.full = False


@pytest.mark.parametrize("restart", [False, True])
@virtually
async def test_a_heater_taken_out_while_it_is_silent_goes_off_when_it_returns(bridge, restart):
    lab = HeatedLab(bridge)

    async def returns():
        await asyncio.sleep(20)
        assert unconfirmed(bridge) == [{"device": "mat", "port": lab.line.port, "address": 0}]
        assert "mat may still be on" in bridge.published.last("bridge/last_error")
        await until(lambda: not lab.line.connections_open, 5)  # the port is free between tries
        assert lab.dimmer.level == 255
        lab.dimmer.silent = False
        await until(lambda: not (unconfirmed(bridge) or bridge.listed_loads()), 5)
        assert lab.dimmer.level == 0
        received = len(lab.dimmer.commands)
        await asyncio.sleep(20)
        assert (len(lab.dimmer.commands), lab.line.connections_open) == (received, 0)

    async with bridge.running():
        assert "mat may still be on" in "".join((await abandon(lab))["warnings"])
        if not restart:
            await returns()
    if restart:
        async with bridge.running():
            await returns()


@virtually
async def test_an_off_that_is_confirmed_within_5_s_raises_no_problem(bridge):
    lab = HeatedLab(bridge)
    async with bridge.running():
        await lab.heat()
        lab.dimmer.silent = True
        lab.set("mode", "off")
        await asyncio.sleep(2)
        lab.dimmer.silent = False
        await asyncio.sleep(10)
        assert (lab.dimmer.level, bridge.published.on("bridge/unconfirmed_off")) == (0, ["OFF"])


@pytest.mark.parametrize(
    ("load_kind", "switch_off", "silent", "level", "warnings"),
    [
        ("heater", False, False, 0, 0),
        ("heater", False, True, 255, 1),
        ("light", False, False, 255, 1),
        ("light", True, False, 0, 0),
        ("light", True, True, 255, 1),
    ],
)
@virtually
async def test_removing_a_device_that_is_on(bridge, load_kind, switch_off, silent, level, warnings):
    lab = HeatedLab(bridge, None, load=load_kind)
    bridge.write({})
    async with bridge.running():
        await bridge.do("bridge", "add_device", device="mat", **lab.devices["mat"])
        await bridge.online("mat")
        lab.set("output", 100 if load_kind == "heater" else "ON")
        await asyncio.sleep(1)
        lab.dimmer.silent = silent
        data = await bridge.do("bridge", "remove_device", device="mat", switch_off=switch_off)
        assert lab.dimmer.level == level
        assert sum("may still be on" in each for each in data["warnings"]) == warnings
        lab.dimmer.silent = False
        await asyncio.sleep(5)
        assert lab.dimmer.level == (0 if silent else level)


@virtually
async def test_forget_load_ends_the_tries(bridge):
    lab = HeatedLab(bridge)
    async with bridge.running():
        with pytest.raises(ConflictError, match="remove it first"):
            await bridge.do("bridge", "forget_load", device="mat", confirm=True)
        await abandon(lab)
        await until(lambda: unconfirmed(bridge))
        for arguments, words in [({"device": "mat"}, "confirm"), ({"device": "mt"}, "mat")]:
            with pytest.raises(BridgeError, match=words):
                await bridge.do("bridge", "forget_load", confirm=words != "confirm", **arguments)
        await bridge.do("bridge", "forget_load", device="mat", confirm=True)
        await asyncio.sleep(5)
        lab.dimmer.silent = False
        await asyncio.sleep(10)
        assert (unconfirmed(bridge), bridge.listed_loads(), lab.dimmer.level) == ([], [], 255)


@pytest.mark.parametrize("change", ["gone", "renamed", "a lamp now", "another bridge id"])
@virtually
async def test_after_a_kill_the_off_does_not_depend_on_the_file(bridge, change):
    lab = HeatedLab(bridge)
    await leave_on(lab)
    lamp = keys_for(lab.dimmer, lab.line.port, poll_interval=2)
    devices = {"renamed": {"other": lamp}, "a lamp now": {"mat": lamp}}.get(change, {})
    bridge.write(devices, **({"id": "other"} if change == "another bridge id" else {}))
    async with bridge.running():
        await asyncio.sleep(5)
        assert lab.dimmer.level == 0
    assert ledger_in(bridge.store.path.with_name("lab.json")) == []


@virtually
async def test_the_off_after_a_kill_leaves_heat_to_resume(bridge):
    lab = HeatedLab(bridge)
    await leave_on(lab)
    assert await switch_off_after_crash(load(bridge.file), was_killed=True) == {}
    assert (lab.dimmer.level, bridge.listed_loads()) == (0, [])
    async with bridge.running():
        await until(lambda: lab.dimmer.level)


@pytest.mark.parametrize("count", [1, 2, 3, 6, None])
@virtually
async def test_an_off_that_is_misheard_while_it_is_saved_is_sent_again_or_reported(bridge, count):
    lab = HeatedLab(bridge)
    await leave_on(lab)
    bridge.write({})  # so that the saved level is not known
    lab.dimmer.mishear("PWMW", 8, count=count, skip=1)
    still_on = await switch_off_after_crash(load(bridge.file), was_killed=True)
    assert 8 in lab.dimmer.levels
    expected = (0, [], []) if count else (8, ["mat"], ["mat"])
    assert (lab.dimmer.level, list(still_on), bridge.listed_loads()) == expected


@pytest.mark.parametrize("change", ["another protocol", "19200 baud"])
@virtually
async def test_nothing_is_written_to_a_line_that_is_now_another(bridge, change):
    lab = HeatedLab(bridge, dimmer=Dimmer(level=0, baud_rate=9600))
    bridge.write(lab.devices, ports={lab.line.port: {"baud_rate": 9600}})
    await leave_on(lab)
    if change == "another protocol":
        regulator = keys_for(Regulator(), lab.line.port, poll_interval=1)
        bridge.write({"chamber": regulator}, ports={lab.line.port: {"baud_rate": 9600}})
    else:
        bridge.write({}, ports={lab.line.port: {"baud_rate": 19200}})
    sent = len(lab.line.received_bytes)
    assert change in (await switch_off_after_crash(load(bridge.file), was_killed=True))["mat"]
    async with bridge.running():
        await asyncio.sleep(10)
        assert [each["device"] for each in unconfirmed(bridge)] == ["mat"]
        assert b"$" not in lab.line.received_bytes[sent:]
        bridge.write({})
        await bridge.do("bridge", "reload")
        await until(lambda: not lab.dimmer.level, 10)


def test_the_entry_follows_a_new_baud_rate(rig):
    dimmer = Dimmer(address=3, level=0)
    unit = rig(dimmer, load="heater")

    def listed():
        entries = ledger_in(unit.bridge.data_dir / "lab.json")
        return [(each["port"], each["address"], each["baud_rate"]) for each in entries]

    unit.set("output", 50)
    wait_until(lambda: dimmer.level, "power")
    assert listed() == [(unit.line.port, 3, 115200)]
    unit.do("set_baud_rate", baud_rate=19200, confirm=True)
    wait_until(lambda: listed() == [(unit.line.port, 3, 19200)], "the new rate to be listed")
    unit.bridge.kill_bridge()
    wait_until(lambda: not dimmer.level, "the watcher's off")
