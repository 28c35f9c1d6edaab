"""A real Line on a simulated wire, with no bridge around it. Meant for the virtual clock."""

import asyncio
from contextlib import asynccontextmanager

from lab2mqtt.bus.line import Line
from lab2mqtt.bus.timing import PortOptions
from lab2mqtt.simulation.gateway import GatewayWire


@asynccontextmanager
async def line_to(*instruments, options=None, **wire_options):
    """Gives the open line and its wire, which has timing."""
    for each in instruments:
        each.clock = asyncio.get_running_loop().time
    wire = GatewayWire(0, instruments, baud_rate=57600, timing=True, **wire_options)
    line = Line(wire.port, wire.baud_rate, options or PortOptions())
    connection = asyncio.create_task(line.connection.run())
    try:
        await line.connection.opened.wait()
        yield line, wire
    finally:
        connection.cancel()
        await asyncio.wait([connection])
        wire.close()
