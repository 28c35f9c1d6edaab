"""An output goes where it was last told, and nowhere else."""

import json

import pytest

from tests.support.lab import Dimmer
from tests.support.waiting import wait_until


def lit(brightness):
    return {"state": "ON", "brightness": brightness}


def test_the_latest_level_wins_and_none_waits_for_an_offline_dimmer(rig):
    dimmer = Dimmer(level=0)
    unit = rig(dimmer)
    dimmer.delay_reply(0.15, "PWMW", count=None)
    for brightness in range(1, 61):
        unit.mqtt.set("unit/output", lit(brightness))
    unit.wait("output", lit(60))
    assert dimmer.levels == sorted(dimmer.levels)
    assert len(dimmer.levels) < 50
    assert unit.states("error") == []

    dimmer.behave()
    dimmer.silent = True
    assert unit.refused_set("output", lit(200))["code"] in ("no_reply", "offline")
    unit.mqtt.wait_offline("unit")
    assert unit.refused_set("output", lit(201))["code"] == "offline"
    assert unit.refused("write_memory", address=0, bytes=[1])["code"] == "offline"
    dimmer.silent = False
    unit.mqtt.wait_online("unit")
    unit.do("get_settings")
    assert max(dimmer.levels) == dimmer.level == 60
    assert dimmer.received("EEW") == []


@pytest.mark.parametrize(
    ("load", "key", "top", "lowest", "highest"),
    [("light", "brightness", 255, 20, 200), ("fan", "percentage", 100, 1, 255)],
)
def test_every_setting_reads_back_as_set(rig, load, key, top, lowest, highest):
    dimmer = Dimmer(level=0)
    unit = rig(dimmer, load=load, min_level=lowest, max_level=highest, poll_interval=0.01)
    mark, wanted = unit.mqtt.mark(), [{"state": "ON", key: each} for each in range(1, top + 1)]
    for state in wanted:
        unit.set("output", state if load == "light" else {key: state[key]})
        unit.wait("output", state)
    assert [json.loads(each) for each in unit.states("output", mark)] == wanted
    assert dimmer.levels == sorted(dimmer.levels)
    assert (dimmer.levels[1], dimmer.level) == (lowest, highest)


def test_a_bare_on_restores_the_level_from_before_a_fade_out(rig):
    dimmer = Dimmer(level=180)
    unit = rig(dimmer)
    for crash in (False, True):
        unit.set("output", {"state": "OFF", "transition": 0.5})
        unit.wait("output", {"state": "OFF"})
        wait_until(lambda: dimmer.saved.level == 0, "off to be stored")
        unit.restart(crash=crash)
        unit.set("output", {"state": "ON"})
        unit.wait("output", lit(180))
        assert dimmer.level == 180
    assert min(set(dimmer.levels) - {0}) < 90
