"""What `lab2mqtt doctor` asks a dimmer, and how it judges the raw replies."""

from collections.abc import AsyncIterator, Iterator, Mapping
from dataclasses import replace

from lab2mqtt.bus.shapes import Request
from lab2mqtt.devices.examining import (
    REPORT_IT,
    Examination,
    ExaminedDevice,
    Finding,
    RawReader,
    RawReply,
    as_text,
)

from .protocol import DELAY_STEP_US, FREQUENCIES, REGISTERS, DimmerRequests

_BINARY_TAIL = b"$(e"
"""How a binary frame that happens to hold a dollar sign ends. It is no command."""
_FULL_POWER = REGISTERS["level"][1]
_REFUSAL = b"#NOK\r"


def _items(address: int) -> dict[str, Request[object]]:
    requests = DimmerRequests(address)
    registers = {key: requests.read(key) for key in REGISTERS}
    return {"versions": requests.versions(), "storing": requests.read_autosave(), **registers}


def _behind_binary(address: int) -> Request[object]:
    request = DimmerRequests(address).versions()
    return replace(request, data=_BINARY_TAIL + request.data)


def _reads(address: int) -> Iterator[Request[object]]:
    yield from (*_items(address).values(), _behind_binary(address))


async def _examine(reader: RawReader, unit: ExaminedDevice) -> AsyncIterator[Finding]:
    options, address = unit.options, unit.options.address or 0
    replies = {key: await reader.read(request) for key, request in _items(address).items()}
    for finding in _judge(replies, options.id, options.extra["load"]):
        yield finding
    if any(each.type != options.type for each in unit.neighbours):
        yield _judge_tolerance(await reader.read(_behind_binary(address)))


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
        "If storing is off: cut the dimmer's power and run this again. You then see the level "
        "after a power cut, and whether storing has stayed off.",
    ),
)


def _judge(replies: Mapping[str, RawReply], device: str, load: str) -> Iterator[Finding]:
    values = {key: each.value for key, each in replies.items() if each.value is not None}
    shown = {key: as_text(each.frame or each.received) for key, each in replies.items()}
    if failed := [key for key in replies if key not in values]:
        text = "; ".join(
            f"{key} gives {shown[key]}" if replies[key].received else f"{key} gets no answer"
            for key in failed
        )
        yield Finding("Reply format", "warning", text, REPORT_IT)
    else:
        text = f"as in the datasheet, such as {shown['level']} for the level"
        yield Finding("Reply format", "ok", text)
    if versions := values.get("versions"):
        yield Finding("Unit", "ok", ", ".join(map(" ".join, versions.items())))
    if "level" in values:
        yield _judge_level(values["level"], device, load)
    if "storing" in values:
        yield _judge_storing(values["storing"])
    if "frequency" in values:
        yield Finding("Frequency", "ok", FREQUENCIES[values["frequency"]])
    if "response_delay" in values:
        yield Finding("Response delay", "ok", f"{values['response_delay'] * DELAY_STEP_US} µs")


def _judge_tolerance(reply: RawReply) -> Finding:
    """Judge the reply to a request that came right behind a binary frame with a dollar sign."""
    if reply.frame and reply.frame != _REFUSAL:
        return Finding("Binary frames", "ok", "a frame that contains $ does not disturb the dimmer")
    answer = "#NOK" if reply.frame else "no answer"
    text = f"after a frame that contains $, the next request gets {answer}"
    return Finding("Binary frames", "note", text, "The bridge then asks again.")


def _judge_level(level: int, device: str, load: str) -> Finding:
    text = f"{level} of {_FULL_POWER}"
    remedy = f"`lab2mqtt set {device} off` switches it off."
    if level and load == "heater":
        text += ": the heater is on, and nothing guards it while no bridge runs"
        return Finding("Level", "warning", text, remedy)
    if level == _FULL_POWER:
        return Finding("Level", "warning", f"{text}: full power, as from the factory", remedy)
    return Finding("Level", "ok", text if level else f"{text}: off")


def _judge_storing(storing: bool) -> Finding:
    if not storing:
        return Finding("Storing", "ok", "off, so a change of level wears no EEPROM")
    text = "on, as from the factory: each change of level wears the EEPROM"
    advice = (
        "The bridge switches storing off when it runs. If it has run before, "
        "this dimmer switches storing on again after a power cut."
    )
    return Finding("Storing", "note", text, advice)
