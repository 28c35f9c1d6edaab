"""The bytes that the store writes in a day, with ten machines and one knock a second."""

import asyncio
import json

from lab2mqtt.devices.md_accelerometer.machine.condition import MOST_STATES, Condition
from lab2mqtt.devices.md_accelerometer.simulator import Accelerometer

from . import report, usage
from .bench import Bench, devices_on
from .instruments import DAY, sensors

MACHINES = 10
SECONDS = 300
WARM_UP = 20
KEYS = {"machine": True, "start_delay": 1}


async def measure(bench: Bench) -> None:
    state = await _learned_state(bench)
    cases = {
        "one normal state each": ([state], False),
        f"{MOST_STATES} states each; Home Assistant is away": ([state] * MOST_STATES, True),
    }
    rates = await asyncio.gather(*[await _start(bench, *each) for each in cases.values()])
    report.table(
        ["Ten machines, one knock a second", "Written in a day"],
        ([title, f"{rate:.2f} GB"] for title, rate in zip(cases, rates, strict=True)),
    )
    report.target("GB a day", max(rates), at_most=1)


async def _learned_state(bench: Bench) -> list[dict]:
    folder, pump = bench.new_path(), "lab2mqtt/learner/sensor_0_0"
    devices = devices_on(bench.line(sensors(1)), **KEYS)
    bridge = await bench.bridge("learner", devices, data_dir=str(folder))
    await bench.probe.subscribe(f"{pump}/running", f"{pump}/condition")
    await bench.probe.wait_for(f"{pump}/running", b"ON")
    await bench.probe.request(pump, "learn_baseline", captures=3, interval=0)
    await bench.probe.wait_for(f"{pump}/condition", b"normal")
    await asyncio.to_thread(bridge.stop)
    stored = json.loads((folder / "learner.json").read_bytes())
    return stored["devices"]["sensor_0_0"]["baseline"]["states"][0]


async def _start(bench: Bench, states: list, is_away: bool) -> asyncio.Task[float]:
    """Start a bridge whose machines have these states, and return the task that measures it."""
    units, folder = sensors(MACHINES), bench.new_path()
    devices, name = devices_on(bench.line(units), **KEYS), f"wear_{folder.name}"
    baseline = vars(Condition(states))
    folder.mkdir()
    stored = {"format": 2, "devices": {each: {"baseline": baseline} for each in devices}}
    (folder / f"{name}.json").write_text(json.dumps(stored))
    mqtt = {**bench.broker.client_config, "status_topic": f"{name}/status"}
    bridge = await bench.bridge(name, devices, data_dir=str(folder), mqtt=mqtt)
    bench.probe.publish(mqtt["status_topic"], b"offline" if is_away else b"online")
    return asyncio.create_task(_gigabytes_a_day(bridge.pid, units, bench.setup.scaled(SECONDS)))


async def _gigabytes_a_day(pid: int, units: list[Accelerometer], seconds: int) -> float:
    await _knock(units, WARM_UP)
    before = usage.bytes_written(pid)
    await _knock(units, seconds)
    written = usage.bytes_written(pid) - before
    assert written, "Linux counted no write; set TMPDIR to a folder on a disk"
    return written * DAY / seconds / 1e9


async def _knock(units: list[Accelerometer], seconds: int) -> None:
    clock = asyncio.get_running_loop().time
    began = clock()
    for second in range(seconds):
        assert units[second % len(units)].knock(), "a knock raised no alarm"
        await asyncio.sleep(began + second + 1 - clock())
