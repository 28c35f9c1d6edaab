"""A running device whose discovery topic is emptied, as Home Assistant's Delete does, returns."""

import pytest

from lab2mqtt.mqtt.deletions import DeletionWatch
from tests.support.aedes import Aedes
from tests.support.lab import Dimmer
from tests.support.rig import keys_for
from tests.support.session import BareSession, until
from tests.support.waiting import wait_until

CONFIG = "homeassistant/device/lab2mqtt-lab/{}/config"


def test_a_deleted_device_returns_and_a_removed_one_does_not(lab, start_bridge, mqtt):
    lamp, spare = Dimmer(1, level=200), Dimmer(2, level=0)
    port = lab.line(lamp, spare).port
    start_bridge({"lamp": keys_for(lamp, port)})
    mqtt.wait_online("lamp")
    assert mqtt.request("bridge", "add_device", device="spare", **keys_for(spare, port))["ok"]
    mqtt.wait_online("spare")
    assert mqtt.request("bridge", "remove_device", device="spare")["ok"]
    before = mqtt.retained("homeassistant/#")
    assert before.keys() == {CONFIG.format("lamp"), CONFIG.format("bridge")}

    for device in ("lamp", "lamp", "spare", "bridge"):
        mqtt.publish(CONFIG.format(device), "", retain=True)
    mqtt.wait_state("lamp/last_error", lambda text: text.endswith("(the action remove_device)"))
    mqtt.wait_state("bridge/last_error", lambda text: text.endswith("lab2mqtt purge"))
    wait_until(lambda: mqtt.retained("homeassistant/#") == before, "both to be announced")
    assert lamp.levels == [200]
    assert not mqtt.messages(f"{mqtt.base}+/error"), "no discovery message is taken for a command"


@pytest.mark.parametrize("refusal", ["fatal_filters", "refused_filters"])
async def test_a_broker_that_bars_reading_discovery_costs_nothing_else(
    tmp_path, caplog, monkeypatch, refusal
):
    watches = []
    run = DeletionWatch.run

    async def noting_the_end(*arguments):
        watches.append(await run(*arguments))

    monkeypatch.setattr(DeletionWatch, "run", noting_the_end)
    with Aedes(tmp_path, **{refusal: "config$"}) as broker:
        async with BareSession(broker) as session:
            await until(lambda: watches, "the watch to give up")
            await session.reachable()
            assert not session.publisher.client.closed.is_set()
    assert "subscription" not in caplog.text
    assert "lost the broker" not in caplog.text
