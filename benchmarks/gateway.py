"""A sensor and two dimmers, at default settings, on a gateway whose replies take 50 to 300 ms."""

import asyncio
import time

from lab2mqtt.simulation.faults import Faults
from lab2mqtt.simulation.gateway import GatewayWire

from . import report
from .bench import Bench, devices_on
from .instruments import dimmers, sensors

SECONDS = 60


async def measure(bench: Bench) -> None:
    faults = Faults(late_chance=1, late_by=0.05, late_spread=0.25)
    gateway = GatewayWire(0, [*sensors(1), *dimmers(2)], timing=True, faults=faults)
    bench.callback(gateway.close)
    began = time.monotonic()
    await bench.bridge("lab", devices_on(gateway))
    start, messages = time.monotonic() - began, []
    bench.probe.on_message = messages.append
    await asyncio.sleep(seconds := bench.setup.scaled(SECONDS))
    offline = sum(each.payload == b"offline" for each in messages)
    report.table(
        ["Slow gateway", "Start until all are online", f"Went offline in {seconds} s"],
        [["a sensor and two dimmers", f"{start:.1f} s", offline]],
    )
    report.target("times that a device went offline", offline, at_most=0)
