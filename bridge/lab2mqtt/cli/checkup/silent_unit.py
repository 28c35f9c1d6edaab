"""Looks for a unit that does not answer where the file says."""

from collections.abc import Callable, Sequence

from lab2mqtt.bus.line import Line
from lab2mqtt.bus.scheduling import Priority
from lab2mqtt.bus.shapes import Request
from lab2mqtt.bus.transport.port_names import has_fixed_baud_rate
from lab2mqtt.devices.examining.findings import Finding, Verdict, in_hex
from lab2mqtt.devices.examining.replies import Reply
from lab2mqtt.devices.registry import DRIVERS
from lab2mqtt.service.scanning import FoundDevice, Scan

from .device_lookup import ConfiguredDevice

_TIMEOUT = 0.4


def judge_silence(greetings: Sequence[Reply], advice: str) -> Finding:
    if heard := next((each.heard for each in greetings if each.heard), None):
        text = f"bytes come, but no reply of this type: {in_hex(heard)}"
        advice = f"That is the sign of a wrong baud rate, or of another kind of unit. {advice}"
    elif any(each.echoed for each in greetings):
        text = "only the adapter's echo comes back"
    else:
        text = "the unit does not answer"
    return Finding("Answer", Verdict.FAULT, text, advice)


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
                        f"Run it alone with `baud_rate: {rate}`, and set it to the line's rate."
                    )
                return Finding("Search", Verdict.WARNING, f"it answers at {rate} baud", advice)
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
        return Finding("Search", Verdict.WARNING, text, advice)
    known = {(each.type, each.address): each.id for each in device.neighbours}
    text = "; ".join(_describe(each, known.get((each.type, each.address))) for each in found)
    advice = "If one of these is the unit, give the file its type, address and baud rate."
    if all((each.type, each.address) in known for each in found):
        advice = "So the port works; look at this unit's own power and wires."
    return Finding("Search", Verdict.WARNING, f"these answer: {text}", advice)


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
