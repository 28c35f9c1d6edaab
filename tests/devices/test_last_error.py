"""`last_error` says when its trouble was, and whether it is over."""

import asyncio
from datetime import UTC, datetime, timedelta

from tests.support.heated_lab import HeatedLab
from tests.support.lab import Accelerometer
from tests.support.rig import keys_for
from tests.support.virtual_bridge import until, virtually
from tests.support.waiting import wait_until


def shown(bridge, device):
    attributes = bridge.published.json(f"{device}/last_error/attributes")
    return bridge.published.last(f"{device}/last_error"), attributes["active"]


@virtually
async def test_a_fault_is_active_while_it_stands_and_a_refusal_never(bridge):
    lab = HeatedLab(bridge)
    async with bridge.running():
        await lab.heat()
        assert lab.state("last_error") == "None"
        assert lab.attributes("last_error") == {"time": None, "active": False}

        lab.regulator.pin(1, 46)
        message = await lab.cut_for("too_hot")
        began = lab.attributes("last_error")["time"]
        assert abs(datetime.now(UTC) - datetime.fromisoformat(began)) < timedelta(minutes=1)
        assert shown(bridge, "mat") == (message, True)
        lab.set("mode", "off")
        await until(lambda: shown(bridge, "mat") == (message, False))
        assert lab.attributes("last_error")["time"] == began

        lab.regulator.pin(1, 10)
        lab.set("output", 0)
        await asyncio.sleep(5)
        lab.dimmer.silent = True
        lab.set("output", 50)
        await until(lambda: bridge.published.last("mat/error"))
        texts = bridge.published.on("mat/last_error")
        assert texts[-1] != message
        assert shown(bridge, "mat") == (texts[-1], False)
        lab.dimmer.silent = False


@virtually
async def test_a_problem_is_active_until_it_ends(bridge):
    sensor = Accelerometer()
    bridge.write({"pump": keys_for(sensor, bridge.wire(sensor).port, poll_interval=1)})
    async with bridge.running():
        for output, is_active in (("analog", True), ("rs485", False)):
            await bridge.do("pump", "set_settings", settings={"alarm_output": output})
            assert bridge.info()["pump"]["problems"] == ["alarms_disarmed"] * is_active
            assert shown(bridge, "pump")[1] is is_active


@virtually
async def test_a_load_that_may_be_on_is_active_until_it_is_off(bridge):
    lab = HeatedLab(bridge)
    async with bridge.running():
        await lab.heat()
        lab.dimmer.silent = True
        await lab.reload(mat=None)
        await until(lambda: bridge.published.last("bridge/unconfirmed_off") == "ON")
        message, is_active = shown(bridge, "bridge")
        assert "may still be on" in message
        assert is_active
        lab.dimmer.silent = False
        await until(lambda: shown(bridge, "bridge") == (message, False))


def test_a_store_that_cannot_be_written_is_active_until_it_can(rig, mqtt):
    sensor = Accelerometer()
    unit = rig(sensor)
    store = unit.bridge.data_dir / "lab.json"
    wait_until(store.exists, "the store")
    store.unlink()
    store.mkdir()
    sensor.alarm()
    mqtt.wait_state("bridge/last_error", lambda text: "cannot write" in text)
    assert mqtt.json("lab2mqtt/lab/bridge/last_error/attributes")["active"]
    mark = mqtt.mark()
    store.rmdir()
    mqtt.wait_state("bridge/last_error/attributes", lambda text: "false" in text, since=mark)
