"""`doctor`'s examination of simulated units, in the test's process and on the virtual clock."""

import asyncio

import yaml

from lab2mqtt.cli.checkup.case import open_case
from lab2mqtt.cli.checkup.visit import Visit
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


def examine(folder, unit, *, others=(), strangers=(), keys=None, beside=None, port=None, **wire):
    """Returns the Report. `others` are in the file; `beside(wire)` runs meanwhile."""
    instruments = [unit, *others, *strangers]

    async def scenario():
        for each in instruments:
            each.clock = asyncio.get_running_loop().time
            each.power_cycle()  # so that its times are of this clock
        line = wire.pop("kind", GatewayWire)(0, instruments, timing=True, **wire)
        devices = {f"other_{n}": keys_for(each, line.port) for n, each in enumerate(others)}
        devices["unit"] = keys_for(unit, line.port, poll_interval=1, **(keys or {}))
        file = write_file(folder, devices, ports={line.port: port or {}})
        task = asyncio.create_task(beside(line) if beside else asyncio.sleep(0))
        try:
            async with open_case(load(file), "unit") as case:
                return await Visit(case, lambda _: None).run()
        finally:
            if task.done():
                task.result()
            task.cancel()
            line.close()

    report = run_virtually(scenario())
    assert_untouched(*instruments)
    assert all(each.advice for each in report.findings if each.verdict != "ok")
    return report


def said(report, topic):
    """The findings on a topic, each as "verdict: text -> advice"."""
    found = (each for each in report.findings if each.topic == topic)
    return "\n".join(f"{each.verdict}: {each.text} -> {each.advice}" for each in found)


def troubles(report):
    return {each.topic for each in report.findings if each.verdict in ("warning", "fault")}
