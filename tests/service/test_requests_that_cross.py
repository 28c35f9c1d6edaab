"""Requests that arrive right behind each other, through the real bridge and broker."""

from tests.support.lab import Accelerometer, Dimmer
from tests.support.rig import keys_for
from tests.support.waiting import wait_until


def test_a_removal_a_move_and_an_edit_each_meet_a_competing_request(rig, mqtt):
    first, second = Accelerometer(node=0), Accelerometer(node=1)
    heater = Dimmer(level=0, baud_rate=57600)
    unit = rig(first, unconfigured=[second, heater], wire={"timing": True})
    bridge, port = unit.of("bridge"), unit.line.port
    bridge.do("add_device", device="second", **keys_for(second, port))
    bridge.do("add_device", device="mat", **keys_for(heater, port, load="heater"))
    mqtt.wait_online("second")
    mqtt.wait_online("mat")
    mqtt.set("mat/output", 50)
    mqtt.wait_state("mat/output", "50")

    def send(device, action, /, **arguments):
        mqtt.publish(f"{mqtt.base}{device}/request/{action}", arguments)

    send("bridge", "remove_device", device="mat")
    wait_until(lambda: mqtt.set("mat/output", 80) or mqtt.state("mat/error"), "a refusal")
    assert mqtt.wait_state("bridge/response/remove_device").json["ok"]
    assert heater.level == 0

    send("second", "set_address", address=5, confirm=True)
    # It claims the address, and then asks whether anything answers there.
    wait_until(lambda: b"#t\x05" in unit.line.received_bytes, "the search at the new address")
    send("unit", "set_address", address=5, confirm=True)
    send("bridge", "update_device", device="second", name="Pump")
    assert mqtt.wait_state("second/response/set_address").json["ok"]
    assert mqtt.wait_state("unit/response/set_address").json["error"]["code"] == "conflict"
    assert mqtt.wait_state("bridge/response/update_device").json["ok"]
    mqtt.wait_online("second")
    assert (first.settings.node, second.settings.node) == (0, 5)
    unit.of("second").restart()
