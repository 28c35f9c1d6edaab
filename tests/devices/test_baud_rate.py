"""Moving a line of dimmers to another baud rate."""

from tests.support.lab import Accelerometer, Dimmer
from tests.support.rig import Rig, keys_for
from tests.support.waiting import wait_until

MOVE = {"baud_rate": 19200, "confirm": True}


def rates(*dimmers):
    return {rate for each in dimmers for rate in (each.baud_rate, each.saved.baud_rate)}


def test_all_dimmers_and_the_port_move_and_it_is_remembered(rig):
    first, second = Dimmer(1, level=10), Dimmer(2, level=20)
    unit = rig(first, others={"other": second})
    first.drop_ack("SER")
    assert unit.do("set_baud_rate", **MOVE) == {"baud_rate": 19200, "devices": ["other", "unit"]}
    assert rates(first, second) == {unit.line.baud_rate} == {19200}
    assert not first.settings.storing
    assert not second.settings.storing
    unit.restart(crash=True)
    unit.mqtt.wait_online("other")
    assert (first.levels, second.levels) == ([10], [20])
    assert len(first.received("SER")) == 1


def test_it_is_refused_where_it_would_strand_a_device(rig):
    dimmer, other, unlisted = Dimmer(1), Dimmer(2), Dimmer(3)
    unit = rig(dimmer, others={"other": other}, unconfigured=[unlisted])
    assert unit.refused("set_baud_rate", baud_rate=19200)["code"] == "confirmation_required"
    assert "address 3" in unit.refused("set_baud_rate", **MOVE)["message"]
    other.silent = True
    unit.mqtt.wait_offline("other")
    assert "other on the same line is offline" in unit.refused("set_baud_rate", **MOVE)["message"]
    assert not dimmer.received("SER")


def test_it_is_refused_beside_an_accelerometer_and_behind_a_plain_gateway(lab, start_bridge, mqtt):
    near, far, sensor = Dimmer(1), Dimmer(2), Accelerometer()
    line, gateway = lab.line(near, sensor, baud_rate=57600), lab.gateway(far)
    devices = {"near": keys_for(near, line.port), "pump": keys_for(sensor, line.port)}
    bridge = start_bridge({**devices, "far": keys_for(far, gateway.port)})
    for device, reason in (("near", "pump on the same line cannot"), ("far", "gateway")):
        mqtt.wait_online(device)
        assert reason in Rig(mqtt, bridge, line, device).refused("set_baud_rate", **MOVE)["message"]
    assert not near.received("SER") + far.received("SER")


def test_a_move_that_fails_half_way_is_undone(rig):
    stubborn, willing = Dimmer(1), Dimmer(2)
    unit = rig(stubborn, others={"other": willing})
    stubborn.ignore_write("SER")
    error = unit.refused("set_baud_rate", **MOVE)
    assert error["message"] == "unit did not follow; the line stays at 115200 baud"
    assert rates(stubborn, willing) == {unit.line.baud_rate} == {115200}
    assert not stubborn.settings.storing
    assert not willing.settings.storing


def test_a_crash_half_way_strands_nobody(rig):
    slow, quick = Dimmer(1), Dimmer(2)
    unit = rig(slow, others={"other": quick})
    slow.ignore_write("EEON", count=None)
    unit.mqtt.publish("lab2mqtt/lab/unit/request/set_baud_rate", MOVE)
    wait_until(lambda: quick.baud_rate == 19200, "the first dimmer to move", interval=0.001)
    unit.bridge.kill()
    assert quick.baud_rate == 19200
    slow.behave()
    unit.restart(crash=True)
    unit.mqtt.wait_online("other")
    assert rates(slow, quick) == {115200}
