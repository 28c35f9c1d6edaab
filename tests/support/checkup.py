"""`doctor`'s examination of simulated units, in the test's process and on the virtual clock."""

import asyncio

import yaml

from lab2mqtt.cli.checkup import examiner
from lab2mqtt.cli.checkup.device_lookup import look_up_device
from lab2mqtt.config.file import load
from lab2mqtt.simulation.gateway import GatewayWire
from tests.support.lab import Accelerometer
from tests.support.rig import keys_for
from tests.support.virtual_bridge import run_virtually

STREAM = 0x50


def write_file(folder, devices, **top):
    file = folder / "lab2mqtt.yaml"
    file.write_text(yaml.safe_dump({"data_dir": "data", "devices": devices, **top}))
    return file


def assert_untouched(*instruments):
    for each in instruments:
        assert list(each.writes) == []
        assert not (isinstance(each, Accelerometer) and each.received(STREAM))


def examine(
    folder, unit, *, others=(), unconfigured=(), keys=None, elsewhere=(), beside=None, **wire
):
    """Return the Report. `beside(wire)` runs meanwhile.

    `others` are on the line and in the file, `unconfigured` only on the line, and `elsewhere` holds
    the file's sections for other lines.
    """
    instruments = [unit, *others, *unconfigured]

    async def scenario():
        for each in instruments:
            each.clock = asyncio.get_running_loop().time
            each.power_cycle()  # so that its times are of this clock
        line = GatewayWire(0, instruments, timing=True, **wire)
        devices = {f"other_{n}": keys_for(each, line.port) for n, each in enumerate(others)}
        devices["unit"] = keys_for(unit, line.port, poll_interval=1, **(keys or {}))
        file = write_file(folder, devices | dict(elsewhere))
        task = asyncio.create_task(beside(line) if beside else asyncio.sleep(0))
        try:
            async with look_up_device(load(file), "unit") as found:
                return await examiner.examine(found, lambda _: None)
        finally:
            if task.done():
                task.result()
            task.cancel()
            line.close()

    report = run_virtually(scenario())
    assert_untouched(*instruments)
    assert all(each.advice for each in report.findings if each.severity != "ok")
    return report


def said(report, topic):
    """The findings on a topic, each as "severity: text -> advice"."""
    found = (each for each in report.findings if each.topic == topic)
    return "\n".join(f"{each.severity}: {each.text} -> {each.advice}" for each in found)


def troubles(report):
    return {each.topic for each in report.findings if each.severity in ("warning", "fault")}
