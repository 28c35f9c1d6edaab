"""What `lab2mqtt doctor` asks a dimmer."""

from collections.abc import AsyncIterator, Iterator
from dataclasses import replace

from lab2mqtt.bus.shapes import Request
from lab2mqtt.devices.examining.examination import Examination, Unit
from lab2mqtt.devices.examining.findings import Finding
from lab2mqtt.devices.examining.probe import Probe

from . import diagnosis
from .protocol import REGISTERS, DimmerRequests

_BINARY_TAIL = b"$(e"
"""How a binary frame that happens to hold a dollar sign ends. It is no command."""


def _items(address: int) -> dict[str, Request[object]]:
    requests = DimmerRequests(address)
    registers = {key: requests.read(key) for key in REGISTERS}
    return {"versions": requests.versions(), "storing": requests.read_autosave(), **registers}


def _behind_binary(address: int) -> Request[object]:
    request = DimmerRequests(address).versions()
    return replace(request, data=_BINARY_TAIL + request.data)


def _reads(address: int) -> Iterator[Request[object]]:
    yield from (*_items(address).values(), _behind_binary(address))


async def _examine(probe: Probe, unit: Unit) -> AsyncIterator[Finding]:
    options, address = unit.options, unit.options.address or 0
    replies = {key: await probe.read(request) for key, request in _items(address).items()}
    for finding in diagnosis.judge(replies, options.id, options.extra["load"]):
        yield finding
    if any(each.type != options.type for each in unit.neighbours):
        yield diagnosis.judge_tolerance(await probe.read(_behind_binary(address)))


EXAMINATION = Examination(
    reads=_reads,
    examine=_examine,
    reply_pattern=rb"#(?:[0-9]{1,5}|N?OK)\r",
    if_silent=(
        "Check its power and its DIP switch, and swap D+ and D-. A response_delay that is too "
        "short for the adapter cuts off every reply: try another adapter."
    ),
    by_eye=(
        "The load, or a meter across the output, agrees with the level.",
        "If storing is off: cut the dimmer's power and run this again. It shows the level that a "
        "power cut brings back, and whether the flag outlives one.",
    ),
)
