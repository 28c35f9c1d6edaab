"""Judges the adapter, the wire and who else uses it, and searches for a silent unit."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from statistics import median

from lab2mqtt.bus.line import Line
from lab2mqtt.bus.scheduling import Priority
from lab2mqtt.bus.shapes import Bulk, Request
from lab2mqtt.bus.timing import LONGEST_GAP, LONGEST_TIMEOUT, USUAL_QUIET_GAP, USUAL_TIMEOUT
from lab2mqtt.bus.transport.port_names import has_fixed_baud_rate
from lab2mqtt.devices.examining import Finding, RawReply, Severity, counted, in_hex
from lab2mqtt.devices.registry import DRIVERS
from lab2mqtt.service.scanning import FoundDevice, Scan

from .device_lookup import ConfiguredDevice

_FLOOD = 10
"""Alarms a second."""
_PADDING_SHARE = 0.8
_WIRING = "Check the ground wire, the shield, and on RS-485 the termination and bias resistors."

ANOTHER_CLIENT = Finding(
    "Other clients",
    "fault",
    "replies arrive that this check did not ask for",
    "Stop the other program or bridge that uses this line, and let a gateway take only one "
    "client. If there is none, a unit is sending by itself: cut its power once.",
)
_TIMEOUT = 0.4


def is_flood(alarms: int, seconds: float) -> bool:
    return alarms >= _FLOOD * seconds


def judge_idle_line(
    received: bytes, seconds: float, alarm: re.Pattern[bytes], reply: re.Pattern[bytes]
) -> Finding:
    """Judge all that came while nothing was asked."""
    junk, alarms = alarm.subn(b"", received)
    replies = reply.findall(junk)
    if len(replies) >= 2 and 2 * len(b"".join(replies)) > len(junk):
        return ANOTHER_CLIENT
    if is_flood(alarms, seconds):
        sender = Counter(alarm.findall(received)).most_common(1)[0][0]
        text = (
            f"{alarms / seconds:.0f} alarms a second flood the line, most of them {in_hex(sender)}"
        )
        return Finding("Idle line", "warning", text, "Raise that sensor's shock_threshold.")
    if junk:
        text = f"{counted(len(junk), 'byte')} of noise in {seconds:g} s: {in_hex(junk)}"
        return Finding("Idle line", "warning", text, _WIRING)
    but = f", except for {counted(alarms, 'alarm')}" if alarms else ""
    return Finding("Idle line", "ok", f"quiet for {seconds:g} s{but}; no other client heard")


def judge_gateway(*, speaks_telnet: bool) -> Finding:
    if not speaks_telnet:
        return Finding("Gateway", "ok", "it passes plain bytes")
    advice = (
        "The bridge can work with that. If you can, set the gateway to raw TCP, or use rfc2217://."
    )
    return Finding("Gateway", "note", "it is in Telnet mode, and doubles each FF", advice)


def judge_shared_address(greetings: Sequence[RawReply]) -> Finding | None:
    if 2 * sum(each.is_doubled for each in greetings) <= len(greetings):
        return None
    text = "each request is answered twice, so two units seem to share this address"
    return Finding(
        "Address", "fault", text, "Connect one unit at a time, and give each its own address."
    )


def judge_echo(replies: Sequence[RawReply]) -> Finding:
    if not any(each.echoed for each in replies):
        return Finding("Echo", "ok", "none")
    text = "the adapter returns what is sent"
    return Finding("Echo", "note", text, "The bridge drops the echo; no setting is needed.")


def judge_stray_bytes(replies: Sequence[RawReply]) -> Finding:
    framed = _framed(replies)
    sides = {"before": [r.before for r in framed], "behind": [r.behind for r in framed]}
    paddings, chance = [], 0
    for side, strays in sides.items():
        seen = Counter(filter(None, strays))
        if seen.total() < _PADDING_SHARE * len(framed):
            chance += seen.total()
        elif seen:
            usual, count = seen.most_common(1)[0]
            which = "" if count >= _PADDING_SHARE * len(framed) else "varying bytes such as "
            paddings.append(f"{which}{in_hex(usual)} {side} each reply")
    if chance:
        text = ", ".join([*paddings, f"noise at {counted(chance, 'end')} of {len(framed)} replies"])
        return Finding("Stray bytes", "warning", text, _WIRING)
    if paddings:
        advice = "The bridge skips them. On RS-485, a 00 or an FF often means no bias resistors."
        return Finding("Stray bytes", "note", " and ".join(paddings), advice)
    return Finding("Stray bytes", "ok", f"none around {len(framed)} replies")


def judge_losses(requests: int, lost: int, contradictions: int) -> Finding:
    if not lost + contradictions:
        return Finding("Lost replies", "ok", f"none in {requests} requests")
    text = f"{lost} lost or garbled, and {contradictions} changed, in {requests} requests"
    return Finding("Lost replies", "warning", text, f"The bridge asks again. {_WIRING}")


def judge_times(
    replies: Sequence[RawReply], on_the_wire: Callable[[int], float], timeout: float | None
) -> Iterator[Finding]:
    """Judge the replies' delays and pauses, against the file's `timeout` if it has one."""
    framed = _framed(replies)
    delays = [
        max(0, each.seconds - on_the_wire(len(each.request.data) + len(each.frame or b"")))
        for each in framed
    ]
    text = (
        f"usually {_ms(median(delays))}, at most {_ms(max(delays))}, without the transmission time"
    )
    if max(delays) > (timeout or LONGEST_TIMEOUT):
        advice = f"Give this port `timeout: {2 * max(delays):.2g}` under `ports` in the file."
        yield Finding("Reply time", "warning", text, advice)
    elif max(delays) > USUAL_TIMEOUT:
        advice = "That is slow. The bridge waits for it, but other devices on the line wait too."
        yield Finding("Reply time", "note", text, advice)
    else:
        yield Finding("Reply time", "ok", text)
    if (pause := max(each.pause for each in framed)) > USUAL_QUIET_GAP + on_the_wire(1):
        advice = (
            f"The bridge learns pauses up to {_ms(LONGEST_GAP)}; for longer ones, give "
            "this port a `quiet_gap`. Lower the adapter's latency or the gateway's packing time."
        )
        severity: Severity = "warning" if pause > LONGEST_GAP else "note"
        yield Finding("Pauses", severity, f"replies come in pieces, {_ms(pause)} apart", advice)


def _framed(replies: Sequence[RawReply]) -> list[RawReply]:
    return [each for each in replies if each.frame and not isinstance(each.request.reply, Bulk)]


def _ms(seconds: float) -> str:
    return f"{1000 * seconds:.{1 if seconds < 0.01 else 0}f} ms"


def judge_silence(greetings: Sequence[RawReply], advice: str) -> Finding:
    if received := next((each.received for each in greetings if each.received), None):
        text = f"bytes come, but no reply of this type: {in_hex(received)}"
        advice = f"That is the sign of a wrong baud rate, or of another kind of unit. {advice}"
    elif any(each.echoed for each in greetings):
        text = "only the adapter's echo comes back"
    else:
        text = "the unit does not answer"
    return Finding("Answer", "fault", text, advice)


async def search(device: ConfiguredDevice, line: Line, show: Callable[[str], None]) -> Finding:
    """Look for the unit at its own address at its other baud rates, then everywhere."""
    options, driver = device.options, DRIVERS[device.options.type]
    is_fixed = has_fixed_baud_rate(line.name)
    for rate in () if is_fixed else driver.profile.baud_rates:
        if rate != device.plan.baud_rate:
            show(f"trying {rate} baud")
            await line.set_baud_rate(rate)
            if await _answers(line, driver.greeting(options.address or 0)):
                advice = f"Give this port `baud_rate: {rate}` under `ports` in the file."
                if device.neighbours:
                    advice = (
                        f"Run the unit alone with `baud_rate: {rate}`, and then set it to the "
                        "line's rate."
                    )
                return Finding("Search", "warning", f"it answers at {rate} baud", advice)
    scan = Scan(
        line, lambda done, total: show(f"scanning the port, {100 * done // total // 25 * 25}%")
    )
    found = (await scan.run()).devices
    if not found:
        text = "nothing answers at any address" + ("" if is_fixed else " or baud rate")
        advice = "Check that this is the right port, and its cable."
        if is_fixed:
            rate = device.plan.baud_rate
            advice = f"Check the cable, and that the gateway is set to {rate} baud, 8N1."
        return Finding("Search", "warning", text, advice)
    known = {(each.type, each.address): each.id for each in device.neighbours}
    text = "; ".join(_describe(each, known.get((each.type, each.address))) for each in found)
    advice = "If one of these is the unit, write its type, address and baud rate into the file."
    if all((each.type, each.address) in known for each in found):
        advice = "So the port works; look at this unit's own power and wires."
    return Finding("Search", "warning", f"these answer: {text}", advice)


async def _answers(line: Line, greeting: Request[object]) -> bool:
    """Greet the unit twice, since bytes sent at a wrong rate may spoil the first request."""
    for _ in range(2):
        if (await line.exchange(greeting, line, Priority.SLOW, _TIMEOUT)).frame:
            return True
    return False


def _describe(found: FoundDevice, name: str | None) -> str:
    address = "" if found.address is None else f" at address {found.address}"
    rate = f" at {found.baud_rate} baud" if found.baud_rate else ""
    return f"{found.type}{address}{rate}" + (f" ({name})" if name else "")
