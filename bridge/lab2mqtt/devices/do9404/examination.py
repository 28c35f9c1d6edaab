"""What `lab2mqtt doctor` asks a DO 9404, and how it judges the raw replies."""

import re
from collections.abc import AsyncIterator, Iterator, Mapping
from decimal import Decimal

from lab2mqtt.bus.shapes import Request
from lab2mqtt.devices.examining import (
    REPORT_IT,
    Examination,
    ExaminedDevice,
    Finding,
    RawReader,
    RawReply,
    as_text,
    in_hex,
)

from . import protocol
from .channel import WRONG_DECIMALS, ChannelState, DisplayValue
from .profile import layout_of
from .protocol import CURRENT, VOLTAGE, Function, command_of
from .setup import CHANNELS, INPUTS, SCALE, SCALING, SIGNALS, Setup, key_of, physical, violations

_REFUSAL = b"\x15"
_ERRORS = {
    "OFL": "it is not programmed yet, a point is above the high alarm, or the value is too high",
    "-OFL": "a point is below the low alarm, or the value is too low",
    "E1": "the scale is too fine",
    "E2": "the signal is outside 0-10 V or 0-20 mA",
    "E3": "the alarms are the wrong way round",
    "E4": "its EEPROM has failed",
    "broken_loop": "the signal is far below its range, so the wire or the transmitter has failed",
    "out_of_range": "the value is outside the range of the display",
    "unreadable_decimals": "it has no decimal point, and F02 cannot be read",
}
_UNITS = {VOLTAGE: "V", CURRENT: "mA"}
_ODD_SIGNALS = {
    (VOLTAGE, 400, 2000): "as a current it would be 4 to 20 mA, so F01's digits may be swapped",
    (CURRENT, 40, 200): "ten times that is 4 to 20 mA, so F04 and F06 may have coarser steps",
    (CURRENT, 0, 200): "ten times that is 0 to 20 mA, so F04 and F06 may have coarser steps",
    (VOLTAGE, 40, 200): "F01's digits may be swapped, and F04 and F06 have coarser steps",
}
_ASK_THE_KEYPAD = (
    "Compare F1, F4 and F6 on the keypad. If they differ, set the input and the scale only there, "
    f"and do not rely on the warning of a broken loop. {REPORT_IT}"
)
_UNPRINTABLE = re.compile(rb"[^ -~]+")


def _names() -> dict[str, Request[object]]:
    names: dict[str, Request[object]] = {key: protocol.identity(key) for key in protocol.IDENTITY}
    return names | {"serial_number": protocol.serial_number()}


def _reads(_address: int) -> Iterator[Request[object]]:
    yield from _names().values()
    for channel in CHANNELS:
        yield from (protocol.measure(channel), protocol.dump(channel))
        yield from (protocol.read(channel, each) for each in Function)


async def _examine(reader: RawReader, unit: ExaminedDevice) -> AsyncIterator[Finding]:
    names = {key: await reader.read(request) for key, request in _names().items()}
    yield _judge_identity(names)
    parameters: dict[str, RawReply] = {}
    measurements = {}
    for channel in (each.number for each in layout_of(unit.options.extra).channels):
        own = {each: await reader.read(protocol.read(channel, each)) for each in Function}
        parameters |= {key_of(channel, function): reply for function, reply in own.items()}
        measurements[channel] = await reader.ask_with_retries(protocol.measure(channel))
        for finding in _judge_channel(channel, own, measurements[channel]):
            yield finding
    for finding in _judge_formats(parameters, measurements):
        yield finding
    yield _judge_items(names | parameters)
    yield _judge_dump(await reader.ask_with_retries(protocol.dump(1)))


EXAMINATION = Examination(
    reads=_reads,
    examine=_examine,
    reply_pattern=rb"\x02[ -~]+\x03",
    known_warnings=("all else works",),
    if_silent=(
        "Leave the keypad's menu, because the instrument does not answer while that is open. "
        "Check its power, and swap pins 2 and 3 of the cable. Its baud rate is set on the keypad."
    ),
    by_eye=(
        "Each channel's reading is what the display shows. If you can, also try a negative value.",
        "Before you change an input or a scale: each input is what F1 shows on the keypad, and "
        "each signal what F4 and F6 show. The bridge cannot notice if it reads these wrongly.",
        "Each relay's state is what its lamp shows. No command reads the relays, so the bridge "
        "derives them; between its two points, a relay is unknown at first.",
        "Press ▲ so that the display shows V or mA, and run this again: the reading should stay.",
    ),
)


def _judge_identity(names: Mapping[str, RawReply]) -> Finding:
    values = {key.replace("_", " "): reply.value for key, reply in names.items()}
    return Finding("Unit", "ok", ", ".join(f"{k} {v}" for k, v in values.items() if v))


def _judge_items(items: Mapping[str, RawReply]) -> Finding:
    failures: dict[str, list[str]] = {}
    for key, reply in items.items():
        if reply.value is None:
            failures.setdefault(_failure(reply), []).append(key)
    if not failures:
        return Finding("Unreadable items", "ok", f"none of {len(items)}")
    text = "; ".join(f"{', '.join(keys)}: {failure}" for failure, keys in failures.items())
    advice = (
        "The bridge works without them. If a parameter is blank, set it on the keypad. "
        "If you do not use a channel, give it `enabled: false`."
    )
    return Finding("Unreadable items", "warning", text, advice)


def _judge_channel(
    channel: int, parameters: Mapping[Function, RawReply], measurement: RawReply
) -> Iterator[Finding]:
    setup = {each: reply.value for each, reply in parameters.items() if reply.value is not None}
    yield _judge_measurement(f"Channel {channel}", measurement, setup)
    if all(each in setup for each in (*SCALING, Function.DECIMALS)):
        measures = isinstance(measurement.value, int | Decimal)
        yield _judge_scale(f"Scale {channel}", setup, measures=measures)


def _judge_formats(
    parameters: Mapping[str, RawReply], measurements: Mapping[int, RawReply]
) -> Iterator[Finding]:
    shown = [each.value for each in measurements.values()]
    if shown and not any(isinstance(each, int | Decimal) or each in _ERRORS for each in shown):
        text = "no channel gives either a number or a known error code"
        yield Finding("Measurements", "fault", text, REPORT_IT)
    readable = {key: each for key, each in parameters.items() if each.value is not None}
    examples = [
        next((each for key, each in readable.items() if key.endswith(ending)), None)
        for ending in ("input", "scale_start", "signal_start")
    ]
    if texts := [as_text(_body(each)) for each in examples if each]:
        points = any(re.search(rb"[.,]", _body(each)) for each in readable.values())
        text = f"{'with a' if points else 'with no'} decimal point, as in {', '.join(texts)}"
        yield Finding("Parameter format", "ok", text)
    strays = [_UNPRINTABLE.search(_body(each)) for each in readable.values()]
    if strays and all(strays) and strays[0]:
        text = f"{in_hex(strays[0][0])} within each record"
        yield Finding("Bytes in records", "note", text, "The bridge skips them.")


def _judge_dump(reply: RawReply) -> Finding:
    """Show the set-up record. The bridge does not use it, as the datasheet omits its layout."""
    text = as_text(_body(reply)) if reply.frame else _failure(reply)
    return Finding("Set-up record", "ok", text)


def _judge_measurement(topic: str, reply: RawReply, setup: Setup) -> Finding:
    if (shown := reply.value) is None:
        advice = "If the unit has no such channel, give it `enabled: false`."
        return Finding(topic, "warning", f"{command_of(reply.request)}: {_failure(reply)}", advice)
    readings = ChannelState(())
    readings.apply_setup(setup)
    reading, raw = readings.interpret(shown), as_text(_body(reply))
    if reading == WRONG_DECIMALS:
        decimals = setup[Function.DECIMALS]
        text = f"{raw}, but F02 asks for {decimals} decimals: this may be the signal in V or mA"
        advice = "Make the display show the value again, and leave it so while the bridge runs."
        return Finding(topic, "warning", text, advice)
    if not isinstance(reading, DisplayValue):
        if reading not in _ERRORS:
            return Finding(topic, "warning", f"{raw} is no number or known error code", REPORT_IT)
        advice = "The bridge reports a fault. Check the transmitter and the channel's set-up."
        return Finding(topic, "warning", f"{raw}: {_ERRORS[str(reading)]}", advice)
    text = f"{raw} is read as {reading.physical:g}"
    scaled = "; it has no point, so F02 places one" if isinstance(shown, int) else ""
    return Finding(topic, "ok", text + (scaled if reading.decimals else ""))


def _judge_scale(topic: str, setup: Setup, *, measures: bool) -> Finding:
    kind = setup[Function.INPUT]
    signal, scale = (
        " to ".join(f"{physical(each, setup):g}" for each in ends) for ends in (SIGNALS, SCALE)
    )
    text = f"{INPUTS[kind]} input; {signal} {_UNITS[kind]} show as {scale}"
    doubt = _ODD_SIGNALS.get((kind, setup[SIGNALS[0]], setup[SIGNALS[1]]))
    if not doubt and measures and len(setup) == len(Function):
        errors = {each.rule for each in violations(setup)} & {"E1", "E2"}
        doubt = f"this scale should cause {min(errors)}, but does not" if errors else None
    if doubt:
        return Finding(topic, "warning", f"{text}; {doubt}", _ASK_THE_KEYPAD)
    return Finding(topic, "ok", text)


def _body(reply: RawReply) -> bytes:
    return (reply.frame or b"")[1:-1]


def _failure(reply: RawReply) -> str:
    if reply.frame:
        text = _body(reply).replace(command_of(reply.request).encode(), b"", 1)
        return f"the impossible value {as_text(text.lstrip(b':= '))}"
    if _REFUSAL in reply.received:
        return "refused"
    return f"the reply {as_text(reply.received)}" if reply.received else "no answer"
