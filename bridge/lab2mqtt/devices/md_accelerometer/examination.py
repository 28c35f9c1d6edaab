"""What `lab2mqtt doctor` asks an accelerometer."""

import asyncio
from collections.abc import AsyncIterator, Iterator

from lab2mqtt.bus.shapes import Request
from lab2mqtt.devices.examining.examination import Examination, Unit
from lab2mqtt.devices.examining.findings import Finding, Verdict
from lab2mqtt.devices.examining.probe import Probe
from lab2mqtt.devices.examining.replies import Reply

from . import diagnosis, protocol
from .counts import Counts, middle
from .entities import OPTIONS
from .protocol import REGISTERS, USUAL_LAYOUT, AccelerometerRequests, Label, Vector
from .readings.peaks import Peaks
from .readings.scale import Scale

_ROUNDS = 3
_GATHERING = 0.05


def _reads(node: int) -> Iterator[Request[object]]:
    requests = AccelerometerRequests(node)
    yield from (requests.echo(), requests.current(), requests.temperature(), requests.burst())
    yield from map(requests.get, REGISTERS)
    yield from map(requests.vector, Vector)
    yield from map(requests.label, Label)


async def _examine(probe: Probe, unit: Unit) -> AsyncIterator[Finding]:
    requests = AccelerometerRequests(unit.options.address or 0)
    items = {key: await probe.read(requests.get(key)) for key in REGISTERS}
    codes = {key: reply.frame[1] for key, reply in items.items() if reply.frame}
    alarms = unit.alarms[protocol.alarm(requests.node)]
    yield diagnosis.judge_alarm_output(codes)
    if unit.is_flooded:
        yield diagnosis.judge_gravity_trips(codes, alarms, None)
        advice = "End the flood, and run this again."
        yield Finding("Measurements", Verdict.WARNING, "not examined amid the alarms", advice)
        return

    items["temperature"] = await probe.ask_with_retries(requests.temperature())
    means = await _several(probe, requests.vector(Vector.MEAN))
    samples, highs, lows = await _samples_and_peaks(probe, requests)
    items |= {"mean": means[0], "peak_max": highs[0], "peak_min": lows[0]}
    yield diagnosis.judge_items(items)

    mean, highest, lowest = map(_middle, (means, highs, lows))
    peaks = Peaks(highest, lowest) if highest and lowest else None
    finding, sample = diagnosis.judge_samples(samples, mean, peaks)
    yield finding
    if rest := mean or sample:
        yield _judge_scale(unit, rest, codes.get("full_scale"))
        yield diagnosis.judge_peak_reset(highest, lowest, rest)
        yield diagnosis.judge_gravity_trips(codes, alarms, rest)
    for _ in range(2):
        finding = diagnosis.judge_burst(await probe.ask(requests.burst()), rest)
        if finding.verdict is Verdict.OK:
            break
    yield finding
    yield diagnosis.judge_labels({each: await probe.read(requests.label(each)) for each in Label})


async def _several(probe: Probe, request: Request[object]) -> list[Reply]:
    replies = [await probe.ask_with_retries(request)]
    if replies[0].frame:
        replies += [await probe.ask_with_retries(request) for _ in range(_ROUNDS - 1)]
    return replies


async def _samples_and_peaks(
    probe: Probe, requests: AccelerometerRequests
) -> tuple[list[Reply], list[Reply], list[Reply]]:
    """Each pair of peaks covers the time of one sample. The first reading only clears them."""
    vectors = (Vector.HIGHEST, Vector.LOWEST)
    clearing = {each: await probe.ask_with_retries(requests.vector(each)) for each in vectors}
    peaks = {each: [] if reply.frame else [reply] for each, reply in clearing.items()}
    samples = []
    for _ in range(_ROUNDS):
        await asyncio.sleep(_GATHERING)
        samples.append(await probe.ask_with_retries(requests.current_in_any_layout()))
        for each in vectors:
            if clearing[each].frame:
                peaks[each].append(await probe.ask_with_retries(requests.vector(each)))
    return samples, peaks[Vector.HIGHEST], peaks[Vector.LOWEST]


def _middle(replies: list[Reply]) -> Counts | None:
    vectors = [USUAL_LAYOUT.decode(each.frame) for each in replies if each.frame]
    return middle(vectors) if vectors else None


def _judge_scale(unit: Unit, rest: Counts, code: int | None) -> Finding:
    if code is None:
        text = "unknown, as the sensor does not tell its full_scale"
        advice = "The bridge reports its shocks, but no acceleration."
        return Finding("Counts per g", Verdict.WARNING, text, advice)
    given = unit.options.extra["counts_per_g"]
    assumed = Scale(given, unit.storage, lambda *_: None).counts_per_g(code)
    remedy = f"With the sensor at rest, run `lab2mqtt call {unit.options.id} calibrate`."
    if OPTIONS["full_scale"][code] in given:
        remedy = "Correct or remove `counts_per_g` in the file."
    return diagnosis.judge_scale(rest, code, assumed, remedy)


EXAMINATION = Examination(
    reads=_reads,
    examine=_examine,
    alarm=protocol.alarm,
    reply_pattern=rb"@.{6}",
    known_warnings=("all else works", "at rest it reads", "flooding the line"),
    side_effects="Reading the peaks clears them, and a shock during this check is not reported.",
    if_silent="Check its power, and swap the two data wires. A new sensor has address 0.",
    by_eye=(
        "The axis that points up reads about +1 g in mean_x, mean_y or mean_z; the others about 0.",
        "The temperature is near that of what the sensor is mounted on.",
        "Counts per g are settled for the present full_scale only; run this again after a change.",
        "Once the bridge runs, tap the sensor: shock turns on, and shock_count rises.",
    ),
)
