"""`reload` gives what a restart would, and disturbs only what differs."""

import asyncio
import json

import pytest

from lab2mqtt.errors import BridgeError, ConflictError
from tests.support.lab import Accelerometer, Dimmer, Regulator
from tests.support.rig import keys_for
from tests.support.virtual_bridge import until, virtually

NOTHING = {"added": [], "changed": [], "removed": [], "needs_restart": [], "warnings": []}


def rarely_polled(instrument, wire, **keys):
    return keys_for(instrument, wire.port, poll_interval=1, **keys)


async def heat(bridge, dimmer):
    await bridge.online("mat")
    bridge.set("mat", "output", 100)
    await until(lambda: dimmer.level == 255)


@virtually
async def test_only_what_differs_is_touched(bridge):
    heater, lamp, sensor = Dimmer(level=0), Dimmer(address=1), Accelerometer()
    regulator = Regulator()
    rs485, spare, rs232 = bridge.wire(heater, lamp), bridge.wire(sensor), bridge.wire(regulator)
    mat = {"mat": rarely_polled(heater, rs485, load="heater")}
    bridge.write(mat | {"lamp": rarely_polled(lamp, rs485), "pump": rarely_polled(sensor, spare)})
    async with bridge.running():
        await heat(bridge, heater)
        assert await bridge.do("bridge", "reload") == NOTHING
        mark = len(bridge.published)
        devices = {
            "lamp": rarely_polled(lamp, rs485, load="fan"),
            "oven": rarely_polled(regulator, rs232),
        }
        bridge.write(mat | devices, ports={rs485.port: {"timeout": 2}})
        done = {"added": ["oven"], "changed": ["lamp"], "removed": ["pump"]}
        assert await bridge.do("bridge", "reload") == NOTHING | done
        assert set(bridge.info()) == {"mat", "lamp", "oven"}
        await bridge.online("oven")
        await until(lambda: "percentage" in bridge.published.last("lamp/output"))
        assert bridge.published.last("pump/availability") == ""
        assert (spare.connections_open, rs485.connections_accepted) == (0, 1)

        heater.delay_reply(1.5, count=None)
        timeouts = bridge.devices.driver("mat").link.line.timeouts
        await asyncio.sleep(20)
        assert bridge.devices.driver("mat").link.line.timeouts == timeouts
        assert (heater.levels, bridge.published.on("mat/availability", mark)) == ([0, 255], [])


@pytest.mark.parametrize(
    ("changes", "level"), [({"name": "Warm mat"}, 255), ({"address": 1}, 0), (None, 0)]
)
@virtually
async def test_a_heater_goes_off_only_if_the_bridge_no_longer_controls_its_unit(
    bridge, changes, level
):
    heater = Dimmer(level=0)
    keys = rarely_polled(heater, bridge.wire(heater), load="heater")
    bridge.write({"mat": keys})
    async with bridge.running():
        await heat(bridge, heater)
        bridge.write({"mat": keys | changes} if changes else {})
        await bridge.do("bridge", "reload")
        await asyncio.sleep(5)
        assert heater.level == level


@virtually
async def test_two_devices_swap_addresses(bridge):
    dim, bright = Dimmer(address=1, level=10), Dimmer(address=2, level=200)
    wire = bridge.wire(dim, bright)
    bridge.write({"left": rarely_polled(dim, wire), "right": rarely_polled(bright, wire)})
    async with bridge.running():
        bridge.write({"left": rarely_polled(bright, wire), "right": rarely_polled(dim, wire)})
        await bridge.do("bridge", "reload")
        await until(lambda: "200" in bridge.published.last("left/output"))
        await until(lambda: "10" in bridge.published.last("right/output"))
        assert (dim.levels, bright.levels) == ([10], [200])


@pytest.mark.parametrize("fault", ["syntax", "key", "empty", "missing", "stranding"])
@virtually
async def test_a_file_that_cannot_be_applied_changes_nothing(bridge, fault):
    heater = Dimmer(level=0)
    wire = bridge.wire(heater)
    keys = rarely_polled(heater, wire, load="heater")
    bridge.write({"mat": keys})
    async with bridge.running():
        await heat(bridge, heater)
        info, mark = bridge.info(), len(bridge.published)
        spoil, words = {
            "syntax": (lambda: bridge.file.write_text("devices: [\n"), "line "),
            "key": (lambda: bridge.write({"mat": keys | {"laod": 1}}), "devices.mat.laod"),
            "empty": (lambda: bridge.file.write_text(""), "empty"),
            "missing": (bridge.file.unlink, "cannot read"),
            "stranding": (
                lambda: bridge.write({"mat": keys, "pump": rarely_polled(Accelerometer(), wire)}),
                "mat would stop answering; use set_baud_rate on mat",
            ),
        }[fault]
        spoil()
        with pytest.raises(BridgeError, match=words):
            await bridge.do("bridge", "reload")
        assert words in bridge.published.last("bridge/last_error")
        assert (bridge.info(), heater.level) == (info, 255)
        assert bridge.published.on("mat/availability", mark) == []


@virtually
async def test_what_needs_a_restart_is_named_and_the_rest_applied(bridge):
    lamp = Dimmer()
    devices = {"lamp": rarely_polled(lamp, bridge.wire(lamp))}
    bridge.write({})
    async with bridge.running():
        bridge.write(devices, id="other", mqtt={"username": "me", "password": "hush"})
        for added in (["lamp"], []):
            result = await bridge.do("bridge", "reload")
            assert result["added"] == added
            assert result["needs_restart"] == ["id", "mqtt.username", "mqtt.password"]
        assert "mqtt.password" in bridge.published.last("bridge/last_error")
        assert "hush" not in str(bridge.published)


@virtually
async def test_the_ports_that_may_be_opened_follow_the_file(bridge):
    bridge.write({})
    lamp = Dimmer()
    keys = rarely_polled(lamp, bridge.wire(lamp))
    async with bridge.running():
        with pytest.raises(BridgeError, match="list_ports"):
            await bridge.do("bridge", "add_device", device="lamp", **keys)
        bridge.write({})
        await bridge.do("bridge", "reload")
        await bridge.do("bridge", "add_device", device="lamp", **keys)


@virtually
async def test_a_device_in_the_file_overrides_a_stored_one_until_it_is_removed(bridge):
    heater = Dimmer(level=0)
    keys = rarely_polled(heater, bridge.wire(heater), load="heater")
    bridge.write({})
    async with bridge.running():
        await bridge.do("bridge", "add_device", device="mat", **keys)
        await heat(bridge, heater)
        bridge.write({"mat": keys})
        assert await bridge.do("bridge", "reload") == NOTHING
        assert (bridge.info()["mat"]["source"], heater.level) == ("file", 255)
        with pytest.raises(ConflictError):
            await bridge.do("bridge", "remove_device", device="mat")

        bridge.write({"plate": keys})
        result = await bridge.do("bridge", "reload")
        assert (result["added"], result["removed"], heater.level) == (["plate"], ["mat"], 0)
        assert "'mat' is left out" in result["warnings"][0]

        bridge.write({})
        assert (await bridge.do("bridge", "reload"))["added"] == ["mat"]
        assert bridge.info()["mat"]["source"] == "store"


@virtually
async def test_a_moved_sensor_is_left_alone_and_its_address_defended(bridge):
    sensor = Accelerometer()
    keys = rarely_polled(sensor, bridge.wire(sensor))
    bridge.write({"pump": keys})
    async with bridge.running():
        await bridge.do("pump", "set_address", address=5, confirm=True)
        assert await bridge.do("bridge", "reload") == NOTHING
        bridge.write({"pump": keys, "fan": keys | {"address": 5}})
        with pytest.raises(BridgeError, match="5 is already the address of pump"):
            await bridge.do("bridge", "reload")
        bridge.write({"pump": keys | {"address": 5}})
        assert await bridge.do("bridge", "reload") == NOTHING
        bridge.write({"pump": keys})
        assert (await bridge.do("bridge", "reload"))["changed"] == ["pump"]
        assert bridge.info()["pump"]["address"] == 0


def test_a_reload_changes_a_ports_rate_and_keeps_one_that_is_in_use(lab, start_bridge, mqtt):
    regulator, sensor = Regulator(baud_rate=4800), Accelerometer()
    lamp = Dimmer(level=0, baud_rate=57600)
    rs232, rs485 = lab.line(regulator), lab.line(sensor, lamp)
    devices = {"oven": keys_for(regulator, rs232.port), "lamp": keys_for(lamp, rs485.port)}
    bridge = start_bridge(devices | {"pump": keys_for(sensor, rs485.port)})
    mqtt.wait_online("lamp")
    mqtt.wait_online()
    assert mqtt.state("oven/availability") == "offline"

    bridge.config |= {"devices": devices, "ports": {rs232.port: {"baud_rate": 4800}}}
    bridge.config_path.write_text(json.dumps(bridge.config))
    mark = mqtt.mark()
    done = {"changed": ["oven"], "removed": ["pump"]}
    assert mqtt.request("bridge", "reload")["data"] == NOTHING | done
    mqtt.wait_online("oven")
    assert mqtt.states("lamp/availability", mark) == []
    assert not mqtt.retained("lab2mqtt/lab/pump/#")


@virtually
async def test_a_changed_sensor_does_not_wait_for_a_busy_neighbour(bridge):
    sensor, lamp = Accelerometer(), Dimmer(baud_rate=57600)
    wire = bridge.wire(sensor, lamp)
    bridge.write({"pump": rarely_polled(sensor, wire), "lamp": rarely_polled(lamp, wire)})
    async with bridge.running():
        lamp.delay_reply(0.05, count=None)
        writing = bridge.begin("lamp", "write_memory", address=0, bytes=[7] * 60)
        await until(lambda: lamp.memory[0] == 7)
        bridge.write(
            {
                "pump": rarely_polled(sensor, wire, name="A"),
                "lamp": rarely_polled(lamp, wire, name="B"),
            }
        )
        mark = len(bridge.published)
        reload = bridge.begin("bridge", "reload")
        await until(lambda: "online" in bridge.published.on("pump/availability", mark))
        assert not writing.done()
        assert (await writing)["written"] == 60
        assert (await reload)["changed"] == ["pump", "lamp"]
