"""What `lab2mqtt doctor` asks an accelerometer, and how it judges the raw replies."""

import asyncio
import math
import struct
from collections.abc import AsyncIterator, Iterator, Mapping, Sequence
from statistics import mode

from lab2mqtt.bus.shapes import Request
from lab2mqtt.devices.examining import (
    REPORT_IT,
    Examination,
    ExaminedDevice,
    Finding,
    RawReader,
    RawReply,
    counted,
    in_hex,
)

from . import protocol
from .counts import Counts, Peaks, lies_between, median_counts, same_scale
from .entities import OPTIONS
from .layouts import BURST_SAMPLES, MARK, decode_burst, framings, sample_layout
from .protocol import ALARMS_ON_RS485, REGISTERS, AccelerometerRequests, Label, Vector
from .readings.motion import Scale
from .settings.codes import Codes, as_settings

_ROUNDS = 3
_GATHERING = 0.05
_TOLERANCE = 0.1
"""The share by which gravity may be off, as for the bridge's `scale_mismatch`."""
_LEAST_GRAVITY = 4
_SWAY = 0.2
_FOLLOWED = "The bridge recognizes this layout by itself."


def _reads(node: int) -> Iterator[Request[object]]:
    requests = AccelerometerRequests(node)
    yield from (requests.echo(), requests.current(), requests.temperature(), requests.burst())
    yield from map(requests.get, REGISTERS)
    yield from map(requests.vector, Vector)
    yield from map(requests.label, Label)


async def _examine(reader: RawReader, unit: ExaminedDevice) -> AsyncIterator[Finding]:
    requests = AccelerometerRequests(unit.options.address or 0)
    items = {key: await reader.read(requests.get(key)) for key in REGISTERS}
    codes = {key: reply.value for key, reply in items.items() if reply.frame}
    alarms = unit.alarms[protocol.alarm(requests.node)]
    yield _judge_alarm_output(codes)
    if unit.is_flooded:
        yield _judge_gravity_trips(codes, alarms, None)
        advice = "Raise shock_threshold until the flood of alarms ends, and run this again."
        yield Finding("Measurements", "warning", "not examined during the flood of alarms", advice)
        return

    items["temperature"] = await reader.ask_with_retries(requests.temperature())
    means = await _several(reader, requests.vector(Vector.MEAN))
    samples, highs, lows = await _samples_and_peaks(reader, requests)
    items |= {"mean": means[0], "peak_max": highs[0], "peak_min": lows[0]}
    yield _judge_items(items)

    mean, highest, lowest = map(_middle, (means, highs, lows))
    peaks = Peaks(highest, lowest) if highest and lowest else None
    finding, sample = _judge_samples(samples, mean, peaks)
    yield finding
    if rest := mean or sample:
        yield _judge_scale(unit, rest, codes.get("full_scale"))
        yield _judge_peak_reset(highest, lowest, rest)
        yield _judge_gravity_trips(codes, alarms, rest)
    for _ in range(2):
        finding = _judge_burst(await reader.ask(requests.burst()), rest)
        if finding.severity == "ok":
            break
    yield finding
    yield _judge_labels({each: await reader.read(requests.label(each)) for each in Label})


async def _several(reader: RawReader, request: Request[object]) -> list[RawReply]:
    replies = [await reader.ask_with_retries(request)]
    if replies[0].frame:
        replies += [await reader.ask_with_retries(request) for _ in range(_ROUNDS - 1)]
    return replies


async def _samples_and_peaks(
    reader: RawReader, requests: AccelerometerRequests
) -> tuple[list[RawReply], list[RawReply], list[RawReply]]:
    """Read samples, each followed by the peaks. The first reading of the peaks only clears them."""
    vectors = (Vector.HIGHEST, Vector.LOWEST)
    clearing = {each: await reader.ask_with_retries(requests.vector(each)) for each in vectors}
    peaks = {each: [] if reply.frame else [reply] for each, reply in clearing.items()}
    samples = []
    for _ in range(_ROUNDS):
        await asyncio.sleep(_GATHERING)
        samples.append(await reader.ask_with_retries(requests.current_in_any_layout()))
        for each in vectors:
            if clearing[each].frame:
                peaks[each].append(await reader.ask_with_retries(requests.vector(each)))
    return samples, peaks[Vector.HIGHEST], peaks[Vector.LOWEST]


def _middle(replies: list[RawReply]) -> Counts | None:
    vectors = [each.value for each in replies if each.frame]
    return median_counts(vectors) if vectors else None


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
        "Counts per g were checked for the present full_scale only. Check again after a change.",
        "Once the bridge runs, tap the sensor: shock turns on, and shock_count rises.",
    ),
)


def _judge_items(items: Mapping[str, RawReply]) -> Finding:
    failures = [f"{name} {reply.failure}" for name, reply in items.items() if not reply.frame]
    if failures:
        advice = f"The bridge works without the values that it cannot read. {REPORT_IT}"
        return Finding("Reply lengths", "warning", "; ".join(failures), advice)
    text = "2 bytes for each setting and the temperature, 7 for the means and the peaks"
    return Finding("Reply lengths", "ok", text)


def _judge_alarm_output(codes: Codes) -> Finding:
    if (code := codes.get("alarm_output")) is None:
        advice = "With the bridge running, tap the sensor to see that shocks arrive."
        return Finding("Alarms", "warning", "the sensor does not tell its alarm_output", advice)
    text = f"alarm_output is {OPTIONS['alarm_output'][code]}"
    if code & ALARMS_ON_RS485:
        return Finding("Alarms", "ok", text)
    advice = "The bridge switches the alarms on when it runs, unless you chose this setting."
    return Finding("Alarms", "note", f"{text}, so the sensor sends no alarms over the line", advice)


def _judge_samples(
    replies: Sequence[RawReply], mean: Counts | None, peaks: Peaks | None
) -> tuple[Finding, Counts | None]:
    """Judge the layout of the reply to `51`, and return the middle of its samples too."""
    topic = "Sample layout"
    frames = [each.frame for each in replies if each.frame]
    if not frames:
        text = f"command 51 {replies[-1].failure}, where 6, 7 or 9 bytes would fit"
        return Finding(topic, "warning", text, REPORT_IT), None
    layout = mode(sample_layout(frame, mean) for frame in frames)
    sample = median_counts(
        layout.decode(frame[frame.index(MARK) if layout.marks else 0 :])
        for frame in frames
        if sample_layout(frame, mean) == layout
    )
    text = f"{6 + layout.marks} bytes, {_marks(layout.marks, 'axis')}"
    if mean and peaks and not same_scale(sample, mean):
        margin = max(_SWAY * math.hypot(*mean), _LEAST_GRAVITY)
        if not lies_between(sample, peaks.lowest, peaks.highest, margin):
            text = f"{in_hex(frames[0])} reads as {sample}, far from the peaks and the mean {mean}"
            return Finding(topic, "fault", text, f"Its values would be false. {REPORT_IT}"), None
    if layout.marks == 1:
        return Finding(topic, "ok", text), sample
    return Finding(topic, "note", text, _FOLLOWED), sample


def _judge_scale(unit: ExaminedDevice, rest: Counts, scale_code: int | None) -> Finding:
    topic, size = "Counts per g", math.hypot(*rest)
    if scale_code is None:
        text = "unknown, as the sensor does not tell its full_scale"
        advice = "The bridge reports its shocks, but no acceleration."
        return Finding(topic, "warning", text, advice)
    if size < _LEAST_GRAVITY:
        text = f"unknown, as the sensor shows no gravity: it reads {rest}"
        return Finding(topic, "warning", text, f"Its scale cannot be checked. {REPORT_IT}")
    given, full_scale = unit.options.extra["counts_per_g"], OPTIONS["full_scale"][scale_code]
    assumed = Scale(given, unit.storage, lambda *_: None, scale_code).counts_per_g
    text = (
        f"{size:.0f} at a full scale of {full_scale}; "
        f"the bridge takes {assumed:g}, so gravity reads {size / assumed:.3g} g"
    )
    if abs(size / assumed - 1) <= _TOLERANCE:
        return Finding(topic, "ok", text)
    remedy = f"With the sensor at rest, run `lab2mqtt call {unit.options.id} calibrate`."
    if full_scale in given:
        remedy = "Correct or remove `counts_per_g` in the file."
    return Finding(topic, "warning", text, f"All its values are wrong by the same factor. {remedy}")


def _judge_peak_reset(highest: Counts | None, lowest: Counts | None, rest: Counts) -> Finding:
    """Judge what a peak register restarts from. Under gravity, the peak nearer to 0 shows that."""
    topic = "Peak reset"
    axis = max(range(3), key=lambda each: abs(rest[each]))
    inner = lowest if rest[axis] > 0 else highest
    if inner is None:
        text = "not settled, because the peak that this check needs cannot be read"
        return Finding(topic, "note", text, "Turn the sensor over, and run this again.")
    if inner[axis] * rest[axis] > 0:
        return Finding(topic, "ok", "after each reading, the peaks restart from the next sample")
    if inner[axis] == 0 and abs(rest[axis]) >= _LEAST_GRAVITY:
        advice = "The bridge notices this, and estimates that peak from the opposite one."
        text = "the peaks restart from 0, so the peak on the side opposite gravity reads 0"
        return Finding(topic, "note", text, advice)
    text = "not settled, because the sensor vibrates too much"
    return Finding(topic, "note", text, "Run this again with the sensor at rest.")


def _judge_gravity_trips(codes: Codes, alarms: int, rest: Counts | None) -> Finding:
    """Judge whether gravity raises alarms. `alarms` came from this sensor on the idle line."""
    topic, threshold = "Gravity and alarms", as_settings(codes).get("shock_threshold")
    if threshold is not None and codes.get("alarm_output", 0) & ALARMS_ON_RS485:
        at = f"at a threshold of {threshold:g} g"
        if alarms > 2:
            advice = "Raise shock_threshold."
            if 0 < threshold <= 1:
                advice = (
                    "If the sensor is at rest, gravity counts as a shock, "
                    "so set shock_threshold above 1 g."
                )
            return Finding(topic, "warning", f"{counted(alarms, 'alarm')} {at}", advice)
        felt = max(map(abs, rest)) / math.hypot(*rest) if rest and any(rest) else 0
        if not alarms and threshold < (1 - _TOLERANCE) * felt:
            return Finding(topic, "ok", f"gravity raises no alarm {at}")
    text = "whether gravity counts toward the threshold is not settled"
    advice = "Run this again with the sensor at rest, its alarms on, and a threshold under 0.5 g."
    return Finding(topic, "note", text, advice)


def _judge_burst(reply: RawReply, rest: Counts | None) -> Finding:
    topic, advice = "Burst layout", f"Captures will fail, and all else works. {REPORT_IT}"
    if not reply.frame:
        length = counted(len(reply.received), "byte")
        result = f"gives {length}" if reply.received else reply.failure
        text = f"command 55 {result}, where 6000, 6001 or 7000 bytes would fit"
        return Finding(topic, "warning", text, advice)
    if (samples := decode_burst(reply.frame, rest)) is None:
        text = f"{len(reply.frame)} bytes, some of which have slipped out of place"
        return Finding(topic, "warning", text, advice)
    data = b"".join(struct.pack(">3h", *each) for each in samples)
    candidates = framings(reply.frame, BURST_SAMPLES, 6)
    marks = next(each.marks for each in candidates if each.data == data)
    text = f"{len(data) + marks} bytes in {reply.seconds:.1f} s, {_marks(marks, 'sample')}"
    return Finding(topic, "ok", text)


def _judge_labels(replies: Mapping[Label, RawReply]) -> Finding:
    answers = (
        f"{label:02X} ({label.name.lower()}) "
        + (f"gives {in_hex(reply.frame + reply.behind)}" if reply.frame else reply.failure)
        for label, reply in replies.items()
    )
    return Finding("Reserved commands", "ok", "; ".join(answers))


def _marks(marks: int, item: str) -> str:
    usual = {0: "with no 40 before them", 1: "beginning with 40"}
    return usual.get(marks, f"40 before each {item}")
