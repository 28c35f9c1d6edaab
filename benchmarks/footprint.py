"""Start-up with three devices; memory and processor time with those, and with every feature."""

import asyncio
from statistics import median

from tests.support.process import Process

from . import every_feature, report, usage
from .bench import Bench, devices_on
from .instruments import three_devices

SECONDS = 30
STARTS = 7


async def measure(bench: Bench) -> None:
    await _starts(bench)
    bridge = await bench.bridge("lab", devices_on(*three_devices(bench, timing=True)))
    full = await every_feature.start(bench, "full")
    subjects = {"lab2mqtt, three devices": bridge, "lab2mqtt, every feature": full}
    subjects["mqtt-io"] = await bench.peer(bench.line(baud_rate=57600))
    subjects["floor"] = await bench.floor(bench.line(baud_rate=57600))
    pids = [each.pid for each in subjects.values()]
    *shares, watcher_share = await usage.core_shares(
        [*pids, full.watcher_pid], bench.setup.scaled(SECONDS)
    )
    memories = [usage.memory(pid) for pid in pids]
    analysis = await _capture(bench, full)
    after_capture = usage.memory(full.pid)
    watcher = usage.memory(full.watcher_pid)
    rows = [
        [name, f"{memory:.1f} MiB", f"{share:.2f} %"]
        for name, memory, share in zip(subjects, memories, shares, strict=True)
    ]
    rows.insert(2, ["the same, after a capture", f"{after_capture:.1f} MiB", ""])
    rows.insert(3, ["a capture's analysis, while it runs", f"{analysis:.1f} MiB", ""])
    rows.insert(4, ["the watcher", f"{watcher:.1f} MiB", f"{watcher_share:.2f} %"])
    report.table(["Process", "Resident memory", "Share of a core"], rows)
    report.target(
        "memory after a capture, times mqtt-io", after_capture / memories[2], at_most=1.15
    )
    report.target("the watcher's memory, MiB", watcher, at_most=15)
    report.target("% of a core, with the watcher", max(shares[:2]) + watcher_share, at_most=1)


async def _starts(bench: Bench) -> None:
    loop = asyncio.get_running_loop()
    seconds: dict[bool, list[float]] = {False: [], True: []}
    for turn in range(bench.setup.scaled(STARTS)):
        for timing, samples in seconds.items():
            devices = devices_on(*three_devices(bench, timing=timing))
            began = loop.time()
            bridge = await bench.bridge(f"start_{turn}_{timing:d}", devices)
            samples.append(loop.time() - began)
            bridge.kill()
    names = {False: "instant lines", True: "wire timing"}
    report.table(
        ["Start until all are online", "Median", "Longest"],
        (
            [names[key], f"{median(each):.2f} s", f"{max(each):.2f} s"]
            for key, each in seconds.items()
        ),
    )
    report.target("seconds to start, wire timing", median(seconds[True]), at_most=3)


async def _capture(bench: Bench, bridge: Process) -> float:
    """Returns the most memory seen in the bridge's child processes."""
    response = asyncio.create_task(bench.probe.request("lab2mqtt/full/sensor_0_0", "capture"))
    most = 0.0
    while not response.done():
        most = max(most, sum(map(usage.memory, usage.children(bridge.pid))))
        await asyncio.sleep(0.02)
    response.result()
    return most
