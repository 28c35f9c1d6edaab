"""The chaos run of scripts/chaos, just long enough to hold every fault."""

import pytest

from tests.chaos import bath
from tests.chaos import run as rounds
from tests.chaos.faults import FAULTS
from tests.chaos.run import ROUNDS_PER_CYCLE, chaos_run
from tests.support.waiting import wait_until


@pytest.mark.timeout(300)
def test_the_bridge_recovers_from_every_fault_and_publishes_nothing_false(tmp_path):
    with chaos_run(tmp_path, seed=1) as run:
        for number in range(ROUNDS_PER_CYCLE + 1):
            run.play(number, keep_process=number == ROUNDS_PER_CYCLE)
            assert not run.findings, "\n".join(map(str, [*run.findings, *run.truth.log_lines]))
        assert len(run.faults) == len(FAULTS)
        assert run.checker.counts["values checked"] > 200
        assert run.truth.counts["faulty probes cut"] > 0
        assert len(run.usages) > 1


def test_the_checker_notices_each_kind_of_failure(tmp_path, monkeypatch):
    with chaos_run(tmp_path, seed=1) as run:
        monkeypatch.setattr(rounds, "RECOVERY_LIMIT", 0)
        units, mqtt = run.plant.units, run.mqtt
        units["pump"].pin(4096, 0, 8192)
        units["press"].alarms_sent += 1
        run.plant.wires["rs485"].inject(b"\x40\x00\x3c")
        mqtt.set("fan/output", {"percentage": 100})
        run.users.targets["lamp"] = 1
        run.users.requests["never sent"] = "lamp", "get_settings"
        for _ in range(2):
            mqtt.request("chamber", "dump_setup", id="twice")
        wait_until(lambda: len(mqtt.states("chamber/response/dump_setup")) == 2, "both responses")
        run.usages[0] = run.usages[0]._replace(descriptors=3)
        mqtt.wait_state("pump/acceleration_x", "0.5")
        mqtt.wait_state("fan/duty_cycle", "100")
        run.wait_for_recovery(limit=0)
    assert {finding.kind for finding in run.findings} == {
        "false value",
        "no recovery",
        "lost shock",
        "false shock",
        "unasked change",
        "lost command",
        "unanswered request",
        "answered twice",
        "growth",
    }


def test_the_checker_notices_a_heater_that_no_guard_cuts(tmp_path, monkeypatch):
    monkeypatch.setitem(bath.THERMOSTAT, "rise_time", 0)
    monkeypatch.setattr(bath, "CUT_WITHIN", 2)
    with chaos_run(tmp_path, seed=1) as run:
        run.plant.bath.plant.false_reading = bath.ROOM
        run.spares.fitted.add("heater")
        run.plant.units["heater"].configure(level=255)
        assert [kind for kind, _ in run.spares.failures()] == ["unguarded heat"]
        run.bath.judge()
    assert any("the bath reads 20, and is on" in each.detail for each in run.findings)
