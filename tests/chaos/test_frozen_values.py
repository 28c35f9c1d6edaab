"""A device that answers, but never the request that brings its values."""

from tests.support.lab import Accelerometer, Dimmer, Regulator
from tests.support.rig import keys_for


def test_a_device_whose_polls_all_fail_goes_offline_until_one_succeeds(lab, start_bridge, mqtt):
    polls = {"pump": 0x51, "lamp": "PWMR", "chamber": "M2"}
    units = {"pump": Accelerometer(), "lamp": Dimmer(12), "chamber": Regulator()}
    ports = {name: lab.line(unit).port for name, unit in units.items()}
    start_bridge({name: keys_for(unit, ports[name]) for name, unit in units.items()})
    for name in units:
        mqtt.wait_online(name)

    mark = mqtt.mark()
    for name, unit in units.items():
        unit.drop_reply(polls[name], count=None)
    for name in units:
        mqtt.wait_offline(name)

    for unit in units.values():
        unit.behave()
    for name in units:
        mqtt.wait_online(name)
        assert mqtt.states(f"{name}/availability", mark) == ["offline", "online"]
