"""What `lab2mqtt doctor` asks a DO 9404."""

from collections.abc import AsyncIterator, Iterator

from lab2mqtt.bus.shapes import Request
from lab2mqtt.devices.examining.examination import Examination, Unit
from lab2mqtt.devices.examining.findings import Finding
from lab2mqtt.devices.examining.probe import Probe
from lab2mqtt.devices.examining.replies import Reply

from . import diagnosis, protocol
from .layout import layout_of
from .protocol import Function
from .setup import CHANNELS, key_of


def _names() -> dict[str, Request[object]]:
    names: dict[str, Request[object]] = {key: protocol.identity(key) for key in protocol.IDENTITY}
    return names | {"serial_number": protocol.serial_number()}


def _reads(_address: int) -> Iterator[Request[object]]:
    yield from _names().values()
    for channel in CHANNELS:
        yield from (protocol.measure(channel), protocol.dump(channel))
        yield from (protocol.read(channel, each) for each in Function)


async def _examine(probe: Probe, unit: Unit) -> AsyncIterator[Finding]:
    names = {key: await probe.read(request) for key, request in _names().items()}
    yield diagnosis.judge_identity(names)
    parameters: dict[str, Reply] = {}
    measurements = {}
    for channel in (each.number for each in layout_of(unit.options.extra).channels):
        own = {each: await probe.read(protocol.read(channel, each)) for each in Function}
        parameters |= {key_of(channel, function): reply for function, reply in own.items()}
        measurements[channel] = measurement = await probe.ask_with_retries(
            protocol.measure(channel)
        )
        for finding in diagnosis.judge_channel(channel, own, measurement):
            yield finding
    for finding in diagnosis.judge_formats(parameters, measurements):
        yield finding
    yield diagnosis.judge_items(names | parameters)
    yield diagnosis.judge_dump(await probe.ask_with_retries(protocol.dump(1)))


EXAMINATION = Examination(
    reads=_reads,
    examine=_examine,
    reply_pattern=rb"\x02[ -~]+\x03",
    known_warnings=("all else works",),
    if_silent=(
        "Leave the keypad's menu, in which the port is silent. Check its power, and swap pins 2 "
        "and 3 of the cable. Its baud rate is set on the keypad."
    ),
    by_eye=(
        "Each channel's reading is what the display shows; if you can, also below zero.",
        "Before you change an input or a scale: each input is what F1 shows on the keypad, and "
        "each signal what F4 and F6 show. The bridge cannot notice if it reads these wrongly.",
        "Each relay's state is what its lamp shows. No command reads the relays, so the bridge "
        "derives them; between its two points, a relay is unknown at first.",
        "Press ▲ so that the display shows V or mA, and run this again: the reading should stay.",
    ),
)
