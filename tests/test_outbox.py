"""The outbox, and the migration of the events that format 1 kept."""

import asyncio
import json
import random

import pytest

from lab2mqtt.outbox import Outbox
from lab2mqtt.presence import Presence
from lab2mqtt.state_sink import StateSink
from lab2mqtt.store import Store
from tests.support.virtual_bridge import run_virtually

LATE = {"event_type": "missed_shock", "cause": "away"}
STEPS = ("alarm", "alarm", "run", "release", "broker", "will", "birth", "online", "edit")
TIME = "2026-01-01T00:00:00.000+00:00"


class Device(StateSink):
    """An outbox on a real store, with a broker that acknowledges only while it is connected."""

    def __init__(self, folder):
        self.store, self.presence, self.received = Store(folder, "lab"), Presence(), []
        self.store.open()
        self.start()

    def start(self):
        self.outbox = Outbox(self, self.presence, self.store.section("devices", "pump"))
        self.outbox.start()
        self.outbox.set_online(True)

    def event(self, key, event, done):
        self.received += [event] * self.presence.connected
        asyncio.get_running_loop().call_soon(done, self.presence.connected)

    async def all_returns(self):
        self.presence.broker_connected()
        self.presence.home_assistant_online()
        self.outbox.set_online(True)
        await asyncio.sleep(3)
        self.outbox.stop()
        await self.store.close()


@pytest.mark.parametrize("seed", range(20))
def test_every_event_arrives_once_whatever_comes_and_goes(tmp_path, seed):
    async def scenario():
        device, chance, alarms, runs = Device(tmp_path), random.Random(seed), 0, []
        presence = device.presence
        for turn in range(80):
            time = f"{turn:03}"
            match chance.choice(STEPS):
                case "alarm":
                    alarms += 2
                    shock = {"event_type": "shock", "count": 2, "time": time}
                    device.outbox.add("shock", shock, hold=chance.random() < 0.5, if_late=LATE)
                case "run":
                    runs.append({"event_type": "finished", "time": time})
                    device.outbox.add("run", runs[-1])
                case "release":
                    device.outbox.release("shock")
                case "broker" if presence.connected:
                    presence.broker_disconnected()
                case "will" if presence.connected:
                    presence.home_assistant_offline()
                case "birth":
                    presence.broker_connected()
                    presence.home_assistant_online()
                case "online":
                    device.outbox.set_online(chance.random() < 0.7)
                case "edit":
                    device.outbox.stop()
                    device.start()
            await asyncio.sleep(chance.choice([0.01, 3]))
        await device.all_returns()
        assert sum(each.get("count", 0) for each in device.received) == alarms
        assert [each for each in device.received if "count" not in each] == runs

    run_virtually(scenario())


def test_only_the_latest_single_events_wait_but_no_alarm_is_dropped(tmp_path):
    async def scenario():
        device = Device(tmp_path)
        device.outbox.add("shock", {"event_type": "shock", "count": 3, "time": "0"}, if_late=LATE)
        for time in range(10, 40):
            device.outbox.add("shock", {"event_type": "missed_shock", "time": str(time)})
        await device.all_returns()
        assert device.received[0] == {**LATE, "count": 3, "time": "0", "reason": "broker"}
        assert [int(each["time"]) for each in device.received[1:]] == list(range(20, 40))

    run_virtually(scenario())


@pytest.mark.parametrize(
    "stored",
    [
        {"shocks": {"count": 5, "last": TIME, "untold": "many"}},
        {"shocks": {"count": 5, "untold": 1}},
        {"unheard_shocks": 7},
        {"runs": {"untold": [{"event_type": "finished"}, None]}},
    ],
)
def test_impossible_events_in_format_1_are_set_aside_and_never_sent(tmp_path, stored):
    text = json.dumps({"format": 1, "devices": {"pump": stored}})
    (tmp_path / "lab.json").write_text(text)

    async def scenario():
        device = Device(tmp_path)
        await device.all_returns()
        return device.received

    assert run_virtually(scenario()) == []
    assert [each.read_text() for each in tmp_path.glob("*damaged*")] == [text]
    assert json.loads((tmp_path / "lab.json").read_text())["format"] == 3
