"""Adding, changing and removing devices over MQTT, while the others run on."""

import json

import pytest

from tests.support.lab import Accelerometer, Dimmer, Regulator
from tests.support.rig import Rig, keys_for
from tests.support.waiting import wait_until

DISCOVERY = "homeassistant/device/lab2mqtt-lab/{}/config"


@pytest.fixture
def bare(start_bridge, mqtt):
    """Starts a bridge with no devices, which may open these lines."""

    def start(*lines):
        bridge = start_bridge({}, ports={line.port: {} for line in lines})
        mqtt.wait_online()
        return Rig(mqtt, bridge, None, "bridge")

    return start


def devices(mqtt):
    return json.loads(mqtt.state("bridge/info"))["devices"]


def test_a_scanned_device_is_added_and_outlives_a_restart(lab, bare, mqtt):
    dimmer = Dimmer(address=5, level=0, baud_rate=19200)
    line = lab.line(dimmer)
    bridge = bare(line)
    file = bridge.bridge.config_path.read_bytes()
    assert devices(mqtt) == {}

    keys = keys_for(dimmer, line.port, name="Hood", load="fan")
    assert bridge.do("add_device", device="hood", baud_rate=19200, **keys) == {"device": "hood"}
    assert devices(mqtt)["hood"].items() >= {"source": "store", "name": "Hood"}.items()
    assert bridge.bridge.config_path.read_bytes() == file
    mqtt.wait_online("hood")
    listed = {each["port"]: each["devices"] for each in bridge.do("list_ports")["ports"]}
    assert listed[line.port] == ["hood"]

    hood = bridge.of("hood")
    hood.restart(crash=True)
    hood.set("output", {"percentage": 100})
    hood.wait("output", {"state": "ON", "percentage": 100})
    assert dimmer.levels == [0, 255]


def test_changes_disturb_no_other_device_and_leave_nothing_behind(rig, mqtt):
    sensor, dimmer = Accelerometer(), Dimmer(address=5, level=90)
    pump = rig(sensor, unconfigured=[dimmer])
    bridge, lamp, mark = pump.of("bridge"), pump.of("lamp"), mqtt.mark()
    bridge.do("add_device", device="lamp", **keys_for(dimmer, pump.line.port))
    lamp.wait("output", {"state": "ON", "brightness": 90})
    unique_id = lamp.component("output")["unique_id"]

    bridge.do("update_device", device="lamp", name="Desk", load="fan")
    lamp.wait("output", {"state": "ON", "percentage": 36})
    assert lamp.component("output").items() >= {"platform": "fan", "unique_id": unique_id}.items()
    bridge.do("update_device", device="lamp", name=None)
    assert devices(mqtt)["lamp"]["name"] == "Lamp"

    bridge.do("remove_device", device="lamp")
    assert list(devices(mqtt)) == ["unit"]
    assert not mqtt.retained("lab2mqtt/lab/lamp/#")
    assert not mqtt.retained(DISCOVERY.format("lamp"))
    assert dimmer.levels == [90]
    assert pump.states("availability", mark) == []
    pump.restart()
    assert list(devices(mqtt)) == ["unit"]


def test_a_light_that_becomes_a_heater_gets_a_heaters_defaults(lab, bare, mqtt):
    dimmer = Dimmer(level=40)
    line = lab.line(dimmer)
    bridge = bare(line)
    bridge.do("add_device", device="mat", **keys_for(dimmer, line.port))
    bridge.do("update_device", device="mat", load="heater")
    config = devices(mqtt)["mat"]["config"]
    assert (config["power_on"], config["failsafe"]) == ("off", 60)
    bridge.of("mat").wait("output", "0")
    mqtt.set("mat/output", "16")
    bridge.of("mat").wait("output", "16")

    bridge.do("update_device", device="mat", name="Heating mat")
    mqtt.wait_online("mat")
    assert dimmer.levels == [40, 0, 39]
    bridge.do("remove_device", device="mat")
    assert dimmer.level == 0, "nothing looks after it any more, so its failsafe is due"


def test_a_device_moves_to_another_port_and_the_old_one_is_closed(lab, bare, mqtt):
    first, second = Regulator(), Regulator()
    second.pin(1, 7.5)
    old, new = lab.gateway(first), lab.line(second)
    bridge = bare(old, new)
    channels = {"1": {"name": "Air", "unit": "°C", "device_class": "temperature"}}
    bridge.do("add_device", device="oven", **keys_for(first, old.port, channels=channels))
    mqtt.wait_online("oven")
    bridge.do("update_device", device="oven", port=new.port)
    bridge.of("oven").wait("channel_1", "7.5")
    assert bridge.of("oven").component("channel_1")["unit_of_measurement"] == "°C"
    wait_until(lambda: old.connections_open == 0, "the old gateway to be let go")


def test_bad_changes_are_refused_and_change_nothing(rig, mqtt):
    unit = rig(Dimmer(address=1), unconfigured=[Dimmer(address=2)])
    bridge, port = unit.of("bridge"), unit.line.port
    new = {"device": "new", "type": "idp_pwm1", "port": port, "address": 3}
    bridge.do("add_device", **new | {"device": "stored", "address": 2})
    before = devices(mqtt)
    for action, arguments, code, field, words in [
        ("add_device", new | {"device": "unit"}, "conflict", "device", "already"),
        ("add_device", new | {"device": "bridge"}, "invalid_value", "device", "reserved"),
        ("add_device", new | {"device": "a/#"}, "invalid_value", "device", "lower-case"),
        ("add_device", new | {"address": 1}, "invalid_value", "address", "unit"),
        ("add_device", new | {"address": 16}, "invalid_value", "address", "0 to 15"),
        ("add_device", new | {"laod": "fan"}, "invalid_value", "laod", "did you mean load"),
        ("add_device", new | {"baud_rate": 9600}, "conflict", "baud_rate", "115200"),
        ("add_device", new | {"type": "md_accelerometer"}, "conflict", "port", "set_baud_rate"),
        ("add_device", new | {"type": "do9404", "address": None}, "invalid_value", "port", ""),
        ("update_device", {"device": "unit", "name": "x"}, "conflict", "device", "file"),
        ("remove_device", {"device": "unit"}, "conflict", "device", "file"),
        ("remove_device", {"device": "stord"}, "unknown_device", "device", "stored"),
        ("update_device", {"device": "stored", "address": 1}, "invalid_value", "address", "unit"),
        (
            "update_device",
            {"device": "stored", "type": "md_accelerometer"},
            "invalid_value",
            "type",
            "cannot change",
        ),
    ]:
        error = bridge.refused(action, **arguments)
        assert (error["code"], error.get("field")) == (code, field), error
        assert words in error["message"]
    unit.restart()
    assert devices(mqtt) == before


def test_only_listed_ports_are_opened(lab, bare, tmp_path):
    listed, unlisted, gateway = lab.line(Dimmer()), lab.line(Dimmer()), lab.gateway(Dimmer())
    bridge = bare(listed)
    bridge.do("add_device", device="lamp", type="idp_pwm1", port=listed.port)
    (link := tmp_path / "link").symlink_to(listed.port)
    (file := tmp_path / "file").write_text("mine")
    for port in (unlisted.port, gateway.port, str(link), str(file)):
        for action, arguments in [
            ("scan", {}),
            ("add_device", {"device": "new", "type": "idp_pwm1", "address": 1}),
            ("update_device", {"device": "lamp"}),
        ]:
            error = bridge.refused(action, port=port, **arguments)
            assert (error["code"], error["field"]) == ("invalid_value", "port")
            assert "list_ports" in error["message"]
    assert (unlisted.received, gateway.connections_accepted, file.read_text()) == ([], 0, "mine")


def test_a_stored_device_gives_way_to_the_file(lab, bare, mqtt):
    dimmer = Dimmer()
    line = lab.line(dimmer)
    bridge = bare(line)
    bridge.do("add_device", device="lamp", **keys_for(dimmer, line.port))
    bridge.bridge.config["devices"] = {"desk": keys_for(dimmer, line.port)}
    bridge.of("desk").restart()
    assert list(devices(mqtt)) == ["desk"]
    bridge.wait("last_error", lambda text: "'lamp' is left out" in text)
    bridge.do("remove_device", device="lamp")
    bridge.of("desk").restart()
    assert "left out" not in bridge.state("last_error")


@pytest.mark.broker(users={"bridge": "00123e4-hush"})
def test_diagnostics_show_the_state_and_no_secret(rig):
    unit = rig(Dimmer(), config={"mqtt": {"username": "bridge", "password": "00123e4-hush"}})
    diagnostics = unit.of("bridge").do("diagnostics")
    assert diagnostics["online"] == {"unit": True}
    assert diagnostics["ports"][unit.line.port]["baud_rate"] == 115200
    assert "hush" in unit.bridge.config_path.read_text()
    assert "hush" not in json.dumps(diagnostics)
