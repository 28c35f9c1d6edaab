"""What is published and stored about a machine over hours, on a virtual clock."""

import asyncio
import json
import shutil
from collections import defaultdict

import numpy as np
import pytest

from lab2mqtt.devices.md_accelerometer.analysis.program import answer
from lab2mqtt.devices.md_accelerometer.counts import Burst
from lab2mqtt.devices.md_accelerometer.machine.monitor import MachineMonitor
from lab2mqtt.errors import BusyError, NoReplyError, StorageError
from lab2mqtt.outbox import Outbox
from lab2mqtt.presence import Presence
from lab2mqtt.state_sink import RetainedStates, StateSink
from lab2mqtt.store import Store
from tests.support.machines import MACHINES
from tests.support.store_files import read_store
from tests.support.virtual_regulator import on_virtual_time

PUMP = MACHINES["pump"]


class MonitoredPump(StateSink):
    """A pump that is polled once a second, and all that is published about it."""

    def __init__(self, folder, capture_interval=0):
        self.states, self.events, self.warnings = defaultdict(list), [], []
        self.gain, self.captures, self.delivers = 0, [], True
        self.store, self.presence = Store(folder, "lab"), Presence()
        self.store.open()
        self.presence.broker_connected()
        storage, self._chance = self.store.section("devices", "pump"), np.random.default_rng(0)
        self.outbox = Outbox(self, self.presence, storage)
        self.outbox.start()
        self.outbox.set_online(True)
        keys = {"start_delay": 10, "stop_delay": 60, "capture_interval": capture_interval}
        self.monitor = MachineMonitor(self, storage, self.outbox, keys, passive=False)
        self.runs = self.monitor.runs
        self.monitor.start()

    def state(self, key, state):
        if self.states[key][-1:] != [state]:
            self.states[key].append(state)

    def attributes(self, key, attributes):
        self.last_attributes = attributes

    def event(self, key, event, done):
        self.events += [event] * self.delivers
        done(self.delivers)

    def look_up(self, answer):
        self.answer_look_up = answer

    def warn(self, message):
        self.warnings.append(message)

    def ask(self):
        counts = np.clip(PUMP.but(gain=self.gain).samples(self._chance) * 8192, -32768, 32767)
        burst = Burst(counts.round().astype(int).tolist(), 4, 8192)
        request = {"rate": 400, "caption": None, "question": self.monitor.question(burst)}
        return answer(burst._asdict() | request)["verdict"]

    async def run(self, seconds, gain=1):
        self.gain, reach = gain, 30 + 700 * gain
        for _ in range(seconds):
            await asyncio.sleep(1)
            self.runs.on_peaks((reach, 30, 8222), (-reach, -30, 8162), (0, 0, 8192), 8192)
            if self.monitor.claim_capture():
                self.captures.append(round(asyncio.get_running_loop().time()))
                await self.monitor.on_verdict(self.ask())

    async def learn(self, captures, interval):
        await self.monitor.change(lambda condition: condition.with_learning(captures, interval))

    async def close(self):
        await self.runs.stop()
        self.outbox.stop()
        await self.store.close()


@on_virtual_time
async def test_it_captures_by_run_time_to_learn_and_then_every_ten_minutes(tmp_path):
    pump = MonitoredPump(tmp_path)
    await pump.run(1000)
    await pump.run(100, gain=0)
    await pump.learn(3, 120)
    await pump.run(900, gain=0)
    assert not pump.captures
    await pump.run(1500)
    await pump.run(3000, gain=0)
    assert pump.captures == pytest.approx([2011, 2131, 2251, 2851, 3451], abs=3)
    assert pump.states["condition"] == [None, "learning", "normal"]
    for _ in range(3):
        await pump.run(200)
        await pump.run(400, gain=0)
    assert len(pump.captures) == 6
    await pump.close()


@on_virtual_time
async def test_with_a_capture_interval_it_captures_only_to_learn(tmp_path):
    pump = MonitoredPump(tmp_path, capture_interval=3600)
    await pump.learn(3, 0)
    await pump.run(1500)
    assert len(pump.captures) == 3
    await pump.close()


@on_virtual_time
async def test_clipped_captures_are_not_learned_and_slow_down_with_a_warning(tmp_path):
    pump = MonitoredPump(tmp_path)
    await pump.learn(3, 0)
    await pump.run(150, gain=60)
    assert np.diff(pump.captures) == pytest.approx([1] * 5 + [60] * 2, abs=1)
    assert pump.last_attributes["captures_taken"] == 0
    assert pump.warnings == [
        "the machine's condition could not be judged from 6 captures in a row. "
        'In the last one, the vibration went beyond the "Full scale"; choose a larger one'
    ]
    await pump.close()


@on_virtual_time
async def test_a_capture_in_a_pause_or_overtaken_by_an_action_is_ignored(tmp_path):
    pump = MonitoredPump(tmp_path)
    await pump.learn(3, 0)
    await pump.run(20)
    await pump.run(20, gain=0)
    assert pump.states["running"][-1] is True
    assert await pump.monitor.on_verdict(pump.ask()) == {"deviation": None, "condition": "normal"}
    await pump.run(5)
    verdict = pump.ask()
    await pump.learn(3, 0)
    await pump.monitor.on_verdict(verdict)
    assert pump.last_attributes["captures_taken"] == 0
    await pump.close()


@on_virtual_time
async def test_a_long_run_is_stored_and_shown_in_few_steps(tmp_path):
    pump = MonitoredPump(tmp_path)
    await pump.run(3 * 3600)
    stored = read_store(pump.store.path)["devices"]["pump"]["runs"]["seconds"]
    assert 3 * 3600 - 305 < stored == pytest.approx(pump.states["run_time"][-1] * 3600, abs=0.1)
    assert len(pump.states["run_time"]) < 70
    await pump.close()


@pytest.mark.parametrize("absence", ["Home Assistant", "broker", "a failed delivery"])
@on_virtual_time
async def test_events_without_a_listener_are_published_later_and_once(tmp_path, absence):
    pump = MonitoredPump(tmp_path)
    pump.delivers = absence == "Home Assistant"
    {
        "Home Assistant": pump.presence.home_assistant_offline,
        "broker": pump.presence.broker_disconnected,
    }.get(absence, lambda: None)()
    await pump.run(101)
    await pump.run(100, gain=0)
    await pump.close()
    assert not pump.events
    for expected in ([("started", None), ("finished", 99)], []):
        pump = MonitoredPump(tmp_path)
        await pump.run(100, gain=0)
        await pump.close()
        assert [(each["event_type"], each.get("duration")) for each in pump.events] == expected


@on_virtual_time
async def test_a_finished_that_the_broker_never_acknowledged_survives_a_crash(tmp_path):
    pump = MonitoredPump(tmp_path / "first")
    await pump.run(101)
    pump.event = lambda key, event, done: None  # the broker hangs
    await pump.run(100, gain=0)
    shutil.copytree(tmp_path / "first", tmp_path / "after the crash")
    await pump.close()

    pump = MonitoredPump(tmp_path / "after the crash")
    await pump.run(20, gain=0)
    await pump.close()
    assert [(each["event_type"], each["duration"]) for each in pump.events] == [("finished", 99)]


@on_virtual_time
async def test_a_finished_is_repeated_if_home_assistant_returns_later_than_the_broker(tmp_path):
    pump = MonitoredPump(tmp_path)
    await pump.run(101)
    pump.presence.broker_disconnected()
    pump.presence.broker_connected()
    await pump.run(100, gain=0)
    pump.presence.home_assistant_online()
    await pump.run(5, gain=0)
    await pump.close()
    assert [each["event_type"] for each in pump.events] == ["started", "finished", "finished"]
    assert pump.events[1] == pump.events[2]


@on_virtual_time
async def test_learn_rest_ends_in_time_or_at_once_when_the_sensor_goes(tmp_path):
    pump = MonitoredPump(tmp_path)
    learning = asyncio.create_task(pump.monitor.learn_rest(pytest.fail))
    await pump.run(5, gain=0)
    with pytest.raises(BusyError):
        await pump.monitor.learn_rest(pytest.fail)
    pump.runs.on_interrupted()
    await pump.run(1, gain=0)
    assert isinstance(learning.exception(), NoReplyError)
    learning = asyncio.create_task(pump.monitor.learn_rest(pytest.fail))
    await pump.run(33, gain=0)
    assert pump.states["run_threshold"] == [0.05, learning.result()] == [0.05, 0.011]
    await pump.close()


@on_virtual_time
async def test_polls_that_stop_coming_make_it_unknown(tmp_path):
    pump = MonitoredPump(tmp_path)
    await pump.run(20)
    await asyncio.sleep(16)
    pump.runs.check_for_interruption()
    assert pump.states["running"] == [None, True, None]
    await pump.close()


@pytest.mark.parametrize("key", ["runs", "run_threshold", "baseline"])
@on_virtual_time
async def test_a_damaged_part_of_the_store_costs_only_itself(tmp_path, key):
    pump = MonitoredPump(tmp_path)
    await pump.runs.set_threshold(0.1)
    await pump.learn(3, 0)
    await pump.run(20)
    await pump.close()
    stored = json.loads(pump.store.path.read_text())
    device = stored["devices"]["pump"]
    match key:
        case "runs":
            device[key]["seconds"] = float("nan")
        case "run_threshold":
            device[key]["learned"] = [0, 0, 0]
        case "baseline":
            device[key]["states"][0][0]["levels"].pop()
    pump.store.path.write_text(json.dumps(stored))
    pump = MonitoredPump(tmp_path)
    whole = {"runs": [1], "run_threshold": [0.1], "baseline": ["normal"]}
    shown = [pump.states[each] for each in ("starts", "run_threshold", "condition")]
    assert [part for part, seen in zip(whole, shown, strict=True) if seen != whole[part]] == [key]
    assert "is damaged" in pump.store.failure
    await pump.close()


@pytest.mark.slow
@on_virtual_time
async def test_a_reset_keeps_the_open_run_and_the_captures_going(tmp_path):
    pump = MonitoredPump(tmp_path)
    await pump.learn(3, 0)
    await pump.run(2000)
    assert (await pump.runs.reset_totals()).starts == 1
    assert (pump.states["run_time"][-1], pump.states["starts"][-1]) == (0, 0)
    captures = len(pump.captures)
    await pump.run(700)
    assert len(pump.captures) > captures
    await pump.close()

    pump = MonitoredPump(tmp_path)
    assert (pump.states["run_time"], pump.states["starts"]) == (
        [pytest.approx(700 / 3600, 0.01)],
        [0],
    )
    await pump.close()


@on_virtual_time
async def test_a_reset_that_cannot_be_stored_changes_nothing(tmp_path):
    pump = MonitoredPump(tmp_path / "data")
    await pump.run(100)
    shutil.rmtree(tmp_path / "data")
    (tmp_path / "data").touch()
    with pytest.raises(StorageError):
        await pump.runs.reset_totals()
    assert pump.states["starts"] == [0, 1]
    assert pump.states["run_time"] == sorted(pump.states["run_time"])
    await pump.close()


@pytest.mark.parametrize(
    ("on_broker", "is_newer", "expected"),
    [
        ((0, 0.1), True, (0, 0.1)),
        ((5, 0.1), True, (5, 0.1)),
        ((1, 0.45), True, (1, 0.5)),
        ((3, 2), True, (3, 2)),
        ((0, 0), False, (1, 0.5)),
    ],
)
@on_virtual_time
async def test_an_old_data_folder_does_not_undo_a_reset(tmp_path, on_broker, is_newer, expected):
    pump = MonitoredPump(tmp_path)
    await pump.run(1800)
    await pump.close()
    pump = MonitoredPump(tmp_path)
    states = dict(zip(("starts", "run_time"), map(str, on_broker), strict=True))
    pump.answer_look_up(RetainedStates(states, is_newer))
    shown = pump.states["starts"][-1], pump.states["run_time"][-1]
    assert shown == pytest.approx(expected, abs=0.002)
    await pump.close()
