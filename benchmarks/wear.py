"""The bytes that the store writes in a day, with ten machines and one knock a second."""

import asyncio
import json
import time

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
    learned = await _learned_machine(bench)
    cases = {
        "one normal state each": (1, False, DAY),
        f"{MOST_STATES} states each, and Home Assistant is away": (MOST_STATES, True, DAY),
        "the same, just after all ten have started": (MOST_STATES, True, 0),
    }
    rates = await asyncio.gather(*[await _start(bench, learned, *each) for each in cases.values()])
    report.table(
        ["Ten machines, one knock a second", "Written in a day"],
        ([title, f"{rate:.2f} GB"] for title, rate in zip(cases, rates, strict=True)),
    )
    report.target("GB a day", max(rates), at_most=1)


async def _learned_machine(bench: Bench) -> dict:
    """Return what the store holds of a running machine that has learned one state."""
    folder, pump = bench.new_path(), "lab2mqtt/learner/sensor_0_0"
    devices = devices_on(bench.line(sensors(1)), **KEYS)
    bridge = await bench.bridge("learner", devices, data_dir=str(folder))
    await bench.probe.subscribe(f"{pump}/running", f"{pump}/condition")
    await bench.probe.wait_for(f"{pump}/running", b"ON")
    await bench.probe.request(pump, "learn_baseline", captures=3, interval=0)
    await bench.probe.wait_for(f"{pump}/condition", b"normal")
    await asyncio.to_thread(bridge.stop)
    stored = json.loads((folder / "learner.json").read_bytes())
    return stored["devices"]["sensor_0_0"]


async def _start(
    bench: Bench, learned: dict, states: int, is_away: bool, run_seconds: int
) -> asyncio.Task[float]:
    """Start a bridge, and return the task that measures it. A young run is saved more often."""
    units, folder = sensors(MACHINES), bench.new_path()
    devices, name = devices_on(bench.line(units), **KEYS), f"wear_{folder.name}"
    run = {"seconds": run_seconds, "duration": run_seconds, "last_vibration": time.time()}
    baseline = vars(Condition(learned["baseline"]["states"] * states))
    machine = {"baseline": baseline, "runs": learned["runs"] | run}
    folder.mkdir()
    stored = {"format": 2, "devices": dict.fromkeys(devices, machine)}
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
