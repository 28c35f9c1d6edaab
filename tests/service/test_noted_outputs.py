"""The store knows where the outputs are at any moment, in case the bridge is killed."""

import json

from tests.support.lab import Dimmer
from tests.support.rig import keys_for
from tests.support.waiting import wait_until


def test_the_noted_outputs_follow_an_added_dimmer_and_a_new_rate(rig, mqtt):
    heater = Dimmer(address=1, level=0)
    unit = rig(Dimmer(), unconfigured=[heater])

    def noted():
        store = json.loads((unit.bridge.data_dir / "lab.json").read_text())
        line = store["bridge"]["state"]["outputs"][unit.line.port]
        return line["baud_rate"], list(line["devices"])

    unit.of("bridge").do("add_device", device="mat", **keys_for(heater, unit.line.port))
    wait_until(lambda: noted() == (115200, ["unit", "mat"]), "the new dimmer to be noted")
    mqtt.wait_online("mat")
    unit.do("set_baud_rate", baud_rate=19200, confirm=True)
    wait_until(lambda: noted() == (19200, ["unit", "mat"]), "the new rate to be noted")
