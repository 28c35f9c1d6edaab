"""Seconds from a kill or a hang until a heater is off."""

import asyncio
import signal
from collections.abc import Callable
from statistics import median

from tests.support.bridge import WatchedProcess

from . import report
from .bench import Bench, devices_on
from .instruments import dimmers

KILLS = 5
HANGS = 1
TIMEOUT = 60


async def measure(bench: Bench) -> None:
    cases = {
        "The bridge is killed": (KILLS, 5, lambda bridge: bridge.kill_bridge()),
        "The watcher is killed": (KILLS, 5, lambda bridge: bridge.kill_watcher()),
        "The bridge hangs": (HANGS, 35, lambda bridge: bridge.send_signal(signal.SIGSTOP)),
    }
    seconds = {
        name: [await _time_off(bench, fail) for _ in range(bench.setup.scaled(count))]
        for name, (count, _, fail) in cases.items()
    }
    report.table(
        ["Until the heater is off", "Median", "Longest"],
        ([name, f"{median(each):.2f} s", f"{max(each):.2f} s"] for name, each in seconds.items()),
    )
    for name, (_, budget, _) in cases.items():
        report.target(f"{name.lower()}, seconds", max(seconds[name]), at_most=budget)


async def _time_off(bench: Bench, fail: Callable[[WatchedProcess], object]) -> float:
    (dimmer,) = dimmers(1)
    devices = devices_on(bench.line([dimmer], timing=True), load="heater")
    bridge_id = f"crash_{bench.new_path().name}"
    bridge = await bench.bridge(bridge_id, devices)
    output = f"lab2mqtt/{bridge_id}/dimmer_0_0/output"
    await bench.probe.subscribe(output)
    bench.probe.publish(f"{output}/set", b"100")
    await bench.probe.wait_for(output, b"100")
    clock = asyncio.get_running_loop().time
    began = clock()
    await asyncio.to_thread(fail, bridge)  # the simulated line needs the event loop meanwhile
    async with asyncio.timeout(TIMEOUT):
        while dimmer.level:  # noqa: ASYNC110 - a simulated dimmer has no event to wait for
            await asyncio.sleep(0.005)
    seconds = clock() - began
    await asyncio.to_thread(bridge.wait_exit)
    return seconds
