"""What the demo causes by itself, as the real bridge reports it on a virtual clock."""

import asyncio
import json
from contextlib import asynccontextmanager
from functools import partial
from itertools import pairwise

import pytest

from lab2mqtt import standard_lab
from lab2mqtt.demo.routine import CYCLE, OPENING_COMMANDS, WEAR_AT, Routine
from lab2mqtt.devices.md_accelerometer import capture
from lab2mqtt.devices.md_accelerometer.analysis.program import answer
from lab2mqtt.devices.md_accelerometer.protocol import SAMPLE_RATE
from lab2mqtt.tasks import Tasks
from tests.support.virtual_bridge import now, until, virtually

FIVE_MINUTES = 300
SLOW_ANALYSIS = 6  # seconds, as on a small or busy computer
EVENTS = {
    "pump/shock_event": lambda payload: json.loads(payload)["event_type"] == "shock",
    "pump/run_event": lambda payload: json.loads(payload)["event_type"] == "finished",
    "pump/condition": lambda payload: payload == "changed",
    "pump/tilt": lambda payload: payload != "None" and float(payload) > 20,
    "chamber/channel_1_alarm": lambda payload: payload == "ON",
    "chamber/channel_2_alarm": lambda payload: payload == "ON",
}


@pytest.fixture(autouse=True)
def virtual_lab(monkeypatch):
    async def analyse_here(burst, caption, question):
        """Another process would have no virtual clock. Nobody looks at the picture."""
        await asyncio.sleep(SLOW_ANALYSIS)
        request = {**burst._asdict(), "rate": SAMPLE_RATE, "caption": None, "question": question}
        return json.loads(json.dumps(answer(request))) | {"picture": ""}

    monkeypatch.setattr(capture, "run_analysis", analyse_here)
    for name in ("Accelerometer", "Dimmer", "Regulator"):
        monkeypatch.setattr(standard_lab, name, partial(getattr(standard_lab, name), clock=now))


@asynccontextmanager
async def demo(bridge):
    """Yields the lab, the last payload of each topic, and the routine's commands."""
    lab, states, sent, tasks = standard_lab.FullLab(), {}, [], Tasks()
    lab.serve(0, 0)
    bridge.wires += lab.wires
    routine = Routine(lab, states.get)
    bridge.write(routine.devices())

    def send(path, payload):
        sent.append(path)
        device, key, last = path.split("/")
        if key == "request":
            tasks.spawn(last, bridge.do(device, last, **json.loads(payload)))
        else:
            bridge.set(device, key, payload)

    async def follow():
        read = 0
        while True:
            states.update(bridge.published[read:])
            read = len(bridge.published)
            await asyncio.sleep(0.5)

    async with bridge.running():
        tasks.spawn("states", follow())
        tasks.spawn("routine", routine.run(send))
        try:
            yield lab, states, sent
        finally:
            await tasks.close()


@pytest.mark.slow
@virtually
async def test_each_event_comes_every_five_minutes_and_the_user_is_left_in_peace(bridge, caplog):
    async with demo(bridge) as (_, states, sent):
        times = {topic: [now()] for topic in EVENTS}
        before, end = dict.fromkeys(EVENTS), now() + 2 * CYCLE + 30
        tuned = False
        while now() < end:
            await asyncio.sleep(1)
            for topic, happens in EVENTS.items():
                payload = states.get(topic)
                shown = payload and happens(payload) and (payload if "event" in topic else True)
                if shown and shown != before[topic]:
                    times[topic].append(now())
                before[topic] = shown
            if len(times["pump/condition"]) > 1 and not tuned:
                tuned = await bridge.do("heat_mat", "tune") is not None
                bridge.set("lamp", "output", '{"state": "OFF"}')

        for topic, moments in times.items():
            assert len(moments) > 2, topic
            assert max(b - a for a, b in pairwise([*moments, end])) <= FIVE_MINUTES, topic
        assert states["heat_mat/tuning"] == "tuned"
        assert json.loads(states["lamp/output"])["state"] == "OFF"
        assert sent == list(OPENING_COMMANDS)
        assert [each for each in bridge.published if each[0].endswith("/error")] == []
        assert [each.message for each in caplog.records if each.levelname != "INFO"] == []


@pytest.mark.slow
@virtually
async def test_the_pump_is_healthy_while_the_user_has_it_learn(bridge):
    async with demo(bridge) as (lab, states, _):
        healthy = lab.pump.motion.sines
        await until(lambda: lab.pump.motion.sines != healthy, 2 * WEAR_AT)
        await bridge.do("pump", "learn_baseline")
        await until(lambda: lab.pump.motion.sines == healthy, 2)
        assert states["pump/condition"] == "learning"
