"""Actions, edits, removals and the stop meet one device, on the virtual clock."""

import asyncio
import json

import pytest

from lab2mqtt.devices.life_cycle import STOP_DEADLINE, STOP_GRACE, StopReason
from lab2mqtt.devices.registry import DRIVERS
from lab2mqtt.errors import BridgeError, ConflictError, OfflineError
from tests.support.lab import HUMIDITY_SETUP, WORKED_SETUP, Accelerometer, Dimmer, Regulator
from tests.support.rig import keys_for
from tests.support.virtual_bridge import now, until, virtually

CALM = {"poll_interval": 1}
HEATER = {"load": "heater", **CALM}
BEFORE = {1: WORKED_SETUP, 2: HUMIDITY_SETUP}


async def shifted_settings(bridge, device="chamber"):
    """Another value for 18 of a DO 9404's settings."""
    settings = (await bridge.do(device, "get_settings"))["settings"]
    words = ("relay", "alarm", "scale", "signal_start")
    wanted = {
        key: round(value + 1, 3) for key, value in settings.items() if any(w in key for w in words)
    }
    assert len(wanted) == 18
    return wanted


def slow_regulator(bridge):
    regulator = Regulator(baud_rate=300)
    wire = bridge.wire(regulator, baud_rate=300, timing=True)
    return regulator, keys_for(regulator, wire.port, **CALM), {wire.port: {"baud_rate": 300}}


async def add_heater(bridge, dimmer, wire):
    await bridge.do("bridge", "add_device", device="mat", **keys_for(dimmer, wire.port, **HEATER))
    await bridge.online("mat")
    bridge.set("mat", "output", 50)
    await until(lambda: dimmer.level)


async def seconds_to_stop(bridge):
    began = now()
    await bridge.stop()
    return now() - began


@pytest.mark.slow
@pytest.mark.parametrize(("written", "finishes"), [(1, False), (4, False), (9, True), (17, True)])
@virtually
async def test_a_stop_leaves_all_or_none_of_a_slow_change(bridge, written, finishes):
    regulator, keys, ports = slow_regulator(bridge)
    bridge.write({"chamber": keys}, ports=ports)
    async with bridge.running():
        wanted = await shifted_settings(bridge)
        change = bridge.begin("chamber", "set_settings", settings=wanted, confirm=True)
        await until(lambda: len(regulator.writes) >= written)
        assert await seconds_to_stop(bridge) <= STOP_DEADLINE + 0.1
    if finishes:
        assert change.result()["settings"].items() >= wanted.items()
        assert len(regulator.writes) == 18
    else:
        assert str(change.exception()) == "the bridge is stopping; nothing was changed"
        assert regulator.setups == BEFORE
    async with bridge.running():
        assert bridge.published.last("chamber/last_error") == "None"


@virtually
async def test_a_cancelled_change_is_rolled_back(bridge):
    regulator, keys, ports = slow_regulator(bridge)
    bridge.write({"chamber": keys}, ports=ports)
    async with bridge.running():
        wanted = await shifted_settings(bridge)
        change = bridge.begin("chamber", "set_settings", settings=wanted, confirm=True)
        await until(lambda: len(regulator.writes) >= 12)
        change.cancel()
        await asyncio.wait([change])
        assert change.cancelled()
        assert regulator.setups == BEFORE


@pytest.mark.slow
@pytest.mark.parametrize("action", ["update_device", "remove_device"])
@virtually
async def test_an_edit_waits_for_a_change_and_holds_up_no_heater(bridge, action):
    regulator, keys, ports = slow_regulator(bridge)
    dimmer = Dimmer(level=0)
    wire = bridge.wire(dimmer)
    bridge.write({}, ports=ports)
    async with bridge.running():
        await bridge.do("bridge", "add_device", device="chamber", **keys)
        await add_heater(bridge, dimmer, wire)
        await bridge.online("chamber")
        wanted = await shifted_settings(bridge)
        change = bridge.begin("chamber", "set_settings", settings=wanted, confirm=True)
        await until(lambda: regulator.writes)
        changes = {"name": "Oven"} if action == "update_device" else {}
        edit = bridge.begin("bridge", action, device="chamber", **changes)
        await asyncio.sleep(0.1)
        with pytest.raises(OfflineError, match="chamber is being"):
            bridge.set("chamber", "channel_1_alarm_high", 40)
        await bridge.do("bridge", "remove_device", device="mat")
        assert (dimmer.level, change.done(), edit.done()) == (0, False, False)
        assert (await change)["settings"].items() >= wanted.items()
        await edit


@pytest.mark.parametrize("ending", ["remove_device", "other_address", "stop", "stop_amid_edit"])
@virtually
async def test_no_command_gets_in_behind_a_heaters_off(bridge, ending):
    dimmer = Dimmer(level=0)
    wire = bridge.wire(dimmer, timing=True)
    bridge.write({})
    async with bridge.running():
        await add_heater(bridge, dimmer, wire)
        if ending == "stop_amid_edit":
            bridge.begin("mat", "write_memory", address=0, bytes=[7] * 30)
            edit = bridge.begin("bridge", "update_device", device="mat", name="Mat")
            await until(lambda: bridge.devices.driver("mat").life_cycle.stop_reason)
            assert dimmer.level
            assert not edit.done()
        going = {
            "remove_device": lambda: bridge.do("bridge", "remove_device", device="mat"),
            "other_address": lambda: bridge.do("bridge", "update_device", device="mat", address=9),
        }.get(ending, bridge.stop)
        task, refusals = asyncio.create_task(going()), 0
        while not task.done():
            await asyncio.sleep(0.001)
            try:
                bridge.set("mat", "output", 80)
            except BridgeError:
                refusals += 1
        await task
        assert refusals
        assert dimmer.level == 0


@pytest.mark.parametrize(
    ("changes", "why", "notified"),
    [
        ({"name": "Mat"}, None, (False, StopReason.EDIT)),
        ({"address": 9}, None, (True, StopReason.EDIT)),
        (None, StopReason.STOP, (True, StopReason.STOP)),
        (None, StopReason.DUPLICATE, (False, StopReason.DUPLICATE)),
    ],
)
@virtually
async def test_a_driver_learns_why_it_winds_down(bridge, monkeypatch, changes, why, notified):
    calls = []

    def begin_wind_down(driver, leaving):
        calls.append((leaving, driver.life_cycle.stop_reason))

    monkeypatch.setattr(DRIVERS["md_accelerometer"], "begin_wind_down", begin_wind_down)
    sensor = Accelerometer()
    wire = bridge.wire(sensor)
    bridge.write({})
    async with bridge.running():
        await bridge.do("bridge", "add_device", device="pump", **keys_for(sensor, wire.port))
        if changes:
            await bridge.do("bridge", "update_device", device="pump", **changes)
        else:
            await bridge.stop(why)
        assert calls == [notified]


@virtually
async def test_a_stop_cuts_off_work_that_changes_nothing(bridge):
    dimmer = Dimmer(level=0)
    bridge.write({"lamp": keys_for(dimmer, bridge.wire(dimmer).port, **CALM)})
    async with bridge.running():
        dimmer.delay_reply(0.1, count=None)
        reading = bridge.begin("lamp", "read_memory", address=0, length=240)
        await asyncio.sleep(1)
        assert await seconds_to_stop(bridge) < STOP_GRACE + 1
        with pytest.raises(OfflineError, match="the bridge is stopping"):
            await reading


async def outcomes(*tasks):
    return await asyncio.gather(*tasks, return_exceptions=True)


@pytest.mark.slow
@pytest.mark.parametrize("competitor", ["set_address", "add_device", "update_device"])
@pytest.mark.parametrize("lead", [-0.01, 0, 0.01])
@virtually
async def test_an_address_goes_to_one_claimant(bridge, competitor, lead):
    first, second = Accelerometer(node=0), Accelerometer(node=1)
    wire = bridge.wire(first, second, timing=True)
    bridge.write({"first": keys_for(first, wire.port, **CALM)})
    keys = keys_for(second, wire.port, **CALM)
    async with bridge.running():
        await bridge.do("bridge", "add_device", device="second", **keys)
        await bridge.online("second")

        async def move():
            await asyncio.sleep(max(-lead, 0))
            await bridge.do("first", "set_address", address=5, confirm=True)

        async def compete():
            await asyncio.sleep(max(lead, 0))
            if competitor == "set_address":
                await bridge.do("second", competitor, address=5, confirm=True)
            else:
                device = "third" if competitor == "add_device" else "second"
                await bridge.do("bridge", competitor, device=device, **keys | {"address": 5})

        (error,) = filter(None, await outcomes(move(), compete()))
        assert error.field == "address"
        addresses = {name: each["address"] for name, each in bridge.info().items()}
        assert list(addresses.values()).count(5) == 1
        assert first.settings.node == addresses["first"] != second.settings.node
    async with bridge.running():
        assert {name: each["address"] for name, each in bridge.info().items()} == addresses


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{"name": "Pump"}, {"name": "Pump", "address": 0}])
@pytest.mark.parametrize("lag", [0, 0.02, 0.05])
@virtually
async def test_an_edit_follows_a_move_under_way(bridge, changes, lag):
    sensor = Accelerometer()
    wire = bridge.wire(sensor, timing=True)
    bridge.write({})
    async with bridge.running():
        await bridge.do(
            "bridge", "add_device", device="pump", **keys_for(sensor, wire.port, **CALM)
        )
        await bridge.online("pump")
        move = bridge.begin("pump", "set_address", address=5, confirm=True)
        await asyncio.sleep(lag)
        await bridge.do("bridge", "update_device", device="pump", **changes)
        assert await move == {"address": 5}
        await bridge.online("pump")
        sensor.knock(2.0, "x")
        await until(lambda: bridge.published.last("pump/shock_count") not in ("0", "None"))
    async with bridge.running():
        assert bridge.info()["pump"].items() >= {"address": 5, "name": "Pump"}.items()


@virtually
async def test_two_moves_stored_onto_one_address_do_not_stop_a_start(bridge):
    first, second = Accelerometer(node=5), Accelerometer(node=1)
    port = bridge.wire(first, second).port
    bridge.write({"a": keys_for(first, port, address=0), "b": keys_for(second, port)})
    moves = {name: {"address": {"configured": n, "current": 5}} for n, name in enumerate("ab")}
    garbage = {"x": {"config": {"type": "do9404", "port": "\0"}}, "y/#": {"config": {"type": []}}}
    ports = {name: {"baud": {"rate": 1, "configured": None}} for name in ("\0", "a://", port)}
    (data := bridge.file.with_name("data")).mkdir()
    content = {"format": 1, "devices": moves | garbage, "ports": ports}
    (data / "lab.json").write_text(json.dumps(content))
    async with bridge.running():
        assert {name: each["address"] for name, each in bridge.info().items()} == {"a": 5, "b": 1}
        await bridge.online("a")
        await bridge.online("b")


@virtually
async def test_edits_of_one_device_take_turns(bridge):
    dimmer = Dimmer(level=0)
    keys = keys_for(dimmer, bridge.wire(dimmer).port, **CALM)
    bridge.write({})
    async with bridge.running():
        results = await outcomes(
            bridge.begin("bridge", "add_device", device="lamp", **keys),
            bridge.begin("bridge", "add_device", device="lamp", **keys),
            bridge.begin("bridge", "update_device", device="lamp", name="Desk"),
            bridge.begin("bridge", "update_device", device="lamp", area="Hall"),
        )
        assert [type(each) for each in results] == [dict, ConflictError, dict, dict]
        assert bridge.info()["lamp"]["config"].items() >= {"name": "Desk", "area": "Hall"}.items()
        await bridge.online("lamp")


@pytest.mark.parametrize("dimmers_rate", [57600, 115200])
@virtually
async def test_a_line_keeps_the_rate_its_dimmers_answered_at(bridge, dimmers_rate):
    lamp, sensor = Dimmer(baud_rate=dimmers_rate), Accelerometer()
    wire = bridge.wire(sensor, lamp, baud_rate=57600)
    devices = {"lamp": keys_for(lamp, wire.port, **CALM)}
    bridge.write(devices | {"pump": keys_for(sensor, wire.port, **CALM)})
    async with bridge.running():
        pass
    bridge.write(devices)
    async with bridge.running():
        ports = (await bridge.do("bridge", "diagnostics"))["ports"]
        assert ports[wire.port]["baud_rate"] == dimmers_rate


@pytest.mark.slow
@virtually
async def test_a_change_too_slow_for_a_stop_is_reported_then_and_at_the_next_start(bridge):
    dimmer = Dimmer(level=0)
    bridge.write({"lamp": keys_for(dimmer, bridge.wire(dimmer).port, **CALM)})
    async with bridge.running():
        dimmer.delay_reply(0.1, count=None)
        change = bridge.begin("lamp", "write_memory", address=0, bytes=[7] * 120)
        await until(lambda: dimmer.memory[60] == 7)
        assert await seconds_to_stop(bridge) < STOP_DEADLINE + 1
        assert isinstance(change.exception(), OfflineError)
        assert "cut off" in bridge.published.last("lamp/last_error")
    async with bridge.running():
        notified = bridge.published.last("lamp/last_error")
        written = list(dimmer.memory).count(7)
        assert any(
            f"at write {n} of 120: cell 0 is 7 (was" in notified for n in (written, written + 1)
        )
    async with bridge.running():
        assert bridge.published.last("lamp/last_error") == "None"
