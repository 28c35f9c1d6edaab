"""An edit restarts a sensor's driver. No alarm that reaches the port meanwhile is lost."""

import asyncio
import json
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.lab import Accelerometer, Dimmer
from tests.support.rig import keys_for
from tests.support.virtual_bridge import until, virtually
from tests.support.virtual_sensor import accelerometer
from tests.support.waiting import wait_until

pytestmark = pytest.mark.slow

TURNS = range(30)
"""An edit takes fewer turns of the event loop than this, so an alarm comes at each step."""


async def knock_amid(edit, sensor, turns):
    for _ in range(turns):
        await asyncio.sleep(0)
    sensor.alarm()
    await edit
    await asyncio.sleep(3)


def told(states):
    return sum(json.loads(each)["count"] for each in states)


@pytest.mark.parametrize("edit", ["name", "id", "update_device"])
@virtually
async def test_an_alarm_is_counted_and_told_at_every_step_of_an_edit(bridge, edit):
    sensor = accelerometer()
    keys = keys_for(sensor, bridge.wire(sensor).port, poll_interval=4)
    ids = ["pump"]
    bridge.write({} if edit == "update_device" else {"pump": keys})
    async with bridge.running():
        if edit == "update_device":
            await bridge.do("bridge", "add_device", device="pump", **keys)
        await bridge.online("pump")
        for turns in TURNS:
            name = {"name": f"Pump {turns}"}
            if edit == "update_device":
                change = bridge.begin("bridge", "update_device", device="pump", **name)
            else:
                ids += [f"pump_{turns}"] * (edit == "id")
                bridge.write({ids[-1]: keys | name})
                change = bridge.begin("bridge", "reload")
            await knock_amid(change, sensor, turns)
        counts = (filter(None, bridge.published.on(f"{each}/shock_count")) for each in ids)
        assert sum(max(map(int, each)) for each in counts) == len(TURNS)
        if edit != "id":
            assert told(bridge.published.on("pump/shock_event")) == len(TURNS)


@virtually
async def test_alarms_are_kept_while_the_port_waits_to_be_opened_under_another_name(bridge):
    """The sensor stops at once. The port can close only when the dimmer's slow action has ended."""
    sensor, lamp = accelerometer(), Dimmer(12)
    wire = bridge.wire(sensor, lamp, baud_rate=57600)

    def write(port):
        units = {"pump": sensor, "lamp": lamp}
        devices = {name: keys_for(each, port, poll_interval=4) for name, each in units.items()}
        bridge.file.write_text(json.dumps({"data_dir": "data", "devices": devices}))

    write(wire.port)
    async with bridge.running():
        lamp.delay_reply(0.2, count=None)
        action = bridge.begin("lamp", "get_settings")
        await asyncio.sleep(0.1)
        write(wire.port + "/")
        reload = bridge.begin("bridge", "reload")
        await until(lambda: bridge.published.last("pump/availability") == "offline")
        sensor.alarm(3)
        await asyncio.gather(action, reload)
        assert bridge.published.last("pump/shock_count") == "3"
        await bridge.online("pump")
        assert wire.connections_accepted == 2


@virtually
async def test_the_alarms_of_a_removed_sensor_are_not_kept_for_a_later_one(bridge):
    sensor, lamp = accelerometer(), Dimmer(12)
    wire = bridge.wire(sensor, lamp, baud_rate=57600)
    pump, light = (keys_for(each, wire.port, poll_interval=4) for each in (sensor, lamp))
    bridge.write({"pump": pump, "lamp": light})
    async with bridge.running():
        bridge.write({"lamp": light | {"name": "Lamp 2"}})
        await bridge.do("bridge", "reload")
        assert sensor.alarm()
        await asyncio.sleep(3)
        bridge.write({"pump": pump, "lamp": light})
        await bridge.do("bridge", "reload")
        await bridge.online("pump")
        assert bridge.published.last("pump/shock_count") == "0"


@pytest.mark.parametrize("edited", [["pump"], ["mat"], ["pump", "mat"]], ids="+".join)
@virtually
async def test_a_shock_switches_a_heater_off_at_every_step_of_an_edit(bridge, edited):
    sensor, heater = accelerometer(), Dimmer(12, level=0)
    wire = bridge.wire(sensor, heater, baud_rate=57600)
    devices = {
        "pump": keys_for(sensor, wire.port, poll_interval=4),
        "mat": keys_for(heater, wire.port, poll_interval=4, load="heater", off_on_shock="pump"),
    }
    devices["mat"]["failsafe"] = 3600  # the virtual bridge has no broker
    bridge.write(devices)
    async with bridge.running():
        for turns in TURNS:
            bridge.set("mat", "output", 100)
            await asyncio.sleep(1)
            assert heater.level == 255
            for name in edited:
                devices[name]["name"] = f"{name} {turns}"
            bridge.write(devices)
            await knock_amid(bridge.begin("bridge", "reload"), sensor, turns)
            assert heater.level == 0, turns
        bridge.set("mat", "output", 100)
        await until(lambda: heater.level == 255)
        bridge.write(devices | {"mat": devices["mat"] | {"name": "No shock"}})
        await bridge.do("bridge", "reload")
        await asyncio.sleep(3)
        assert heater.level == 255


def test_all_480_alarms_count_while_the_real_bridge_reloads_again_and_again(rig):
    sensor = Accelerometer()
    unit = rig(sensor, poll_interval=1)
    unit.wait("shock_armed", "ON")

    def knock():
        for _ in range(480):
            sensor.alarm()
            time.sleep(0.01)

    with ThreadPoolExecutor() as threads:
        knocking, reloads = threads.submit(knock), 0
        while not knocking.done():
            reloads += 1
            unit.bridge.config["devices"]["unit"]["name"] = f"Pump {reloads}"
            unit.bridge.write_config()
            assert unit.of("bridge").do("reload")["changed"] == ["unit"]
    wait_until(lambda: told(unit.states("shock_event")) >= 480, "an event for each alarm")
    assert (unit.state("shock_count"), told(unit.states("shock_event"))) == ("480", 480)
