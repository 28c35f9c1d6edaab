"""Tuning as a user meets it: by MQTT, through a real bridge, on a heater that runs in real time."""

import json

from tests.support.heated_lab import CELSIUS
from tests.support.lab import Dimmer, Regulator
from tests.support.live_plant import STEP, LivePlant
from tests.support.plants import SETTLED, PlantSpec
from tests.support.rig import Rig, keys_for
from tests.support.waiting import wait_until

QUICK = PlantSpec("quick", 45, (12, 2), 1, 20)


def test_a_quick_heater_is_tuned_and_holds_another_target_after_a_restart(lab, start_bridge, mqtt):
    dimmer, regulator = Dimmer(level=0), Regulator()
    line, thermostat = lab.line(dimmer), {"sensor": "probe.channel_1", "max_temperature": 43}
    devices = {
        "unit": keys_for(dimmer, line.port, poll_interval=1, load="heater", thermostat=thermostat),
        "probe": keys_for(regulator, lab.line(regulator).port, poll_interval=0.2, channels=CELSIUS),
    }
    with LivePlant(QUICK, dimmer, regulator) as plant:
        course = plant.course
        unit = Rig(mqtt, start_bridge(devices), line)
        mqtt.wait_online("unit")
        unit.wait_near("current_temperature", 20, 0.2)
        unit.set("target", 40)
        mark = mqtt.mark()
        unit.set("tune", "PRESS")
        unit.wait("tuning", "running")
        unit.wait("tuning", lambda state: state != "running", timeout=90)
        *running, measured = map(json.loads, unit.states("tuning/attributes", mark))
        assert (unit.state("tuning"), measured["error"]) == ("tuned", None)
        progress = [each["progress"] for each in running if "progress" in each]
        assert (progress, len(set(progress)) > 5) == (sorted(progress), True)
        assert max(course) < 40
        unit.wait("mode", "off")

        unit.restart(crash=True)
        assert (unit.state("tuning"), dimmer.level) == ("tuned", 0)
        assert json.loads(unit.state("tuning/attributes")) == measured
        wait_until(lambda: course[-1] < 28, "the heater to cool")
        began, held = len(course), round(5 / STEP)
        unit.set("target", 34)
        unit.set("mode", "heat")
        wait_until(
            lambda: all(abs(each - 34) <= SETTLED for each in course[-held:]),
            "the temperature to stay at the target for 5 s",
            timeout=60,
            seen=lambda: course[-1],
            interval=0.1,
        )
        assert max(course[began:]) <= 35
        assert unit.state("thermostat_fault") == "OFF"
