"""Tries run detection and the baseline on CSV recordings, without waiting for them to play.

It needs lab2mqtt installed. docs/machines.md explains the method and the output.
"""

from pathlib import Path
from statistics import median
from typing import Any

import click
import numpy as np
from numpy.typing import NDArray

from lab2mqtt.devices.md_accelerometer.analysis.records import Verdict
from lab2mqtt.devices.md_accelerometer.analysis.verdict import examine
from lab2mqtt.devices.md_accelerometer.counts import Burst
from lab2mqtt.devices.md_accelerometer.machine.condition import MOST_STATES, Condition
from lab2mqtt.devices.md_accelerometer.machine.runs import (
    RunDetector,
    RunThreshold,
    RunTotals,
    VibrationSpan,
)
from lab2mqtt.errors import ConflictError
from lab2mqtt.recordings import RecordingError, read_recording

RATE, CAPTURE, MEAN = 400, 1000, 1024
REST_SECONDS, START_DELAY, STOP_DELAY = 30, 10, 60
FILE = click.Path(dir_okay=False, path_type=Path)

Capture = NDArray[np.int64]


class SensorRecording:
    """A CSV recording, converted to the counts that an accelerometer would have measured."""

    def __init__(self, path: Path, full_scale: int, **reading: Any) -> None:
        recording = read_recording(path, **reading)
        for note in recording.notes:
            click.echo(click.format_filename(f"Note: {note}"), err=True)
        self.name, self.full_scale, self.counts_per_g = path.name, full_scale, 32768 / full_scale
        in_g = recording.samples + (recording.gravity or (0, 0, 1))
        self.counts = np.clip(in_g * self.counts_per_g, -32768, 32767).round().astype(np.int64)

    def spans(self) -> list[VibrationSpan]:
        """The vibration that each poll would see, with polls a second apart."""
        return [
            VibrationSpan.of(
                self.counts[end - RATE : end].max(axis=0).tolist(),
                self.counts[end - RATE : end].min(axis=0).tolist(),
                self.counts[max(end - MEAN, 0) : end].mean(axis=0).round().tolist(),
                self.counts_per_g,
            )
            for end in range(RATE, len(self.counts) + 1, RATE)
        ]

    def captures(self) -> list[Capture]:
        return list(self.counts[: len(self.counts) // CAPTURE * CAPTURE].reshape(-1, CAPTURE, 3))

    def verdict(self, capture: Capture, condition: Condition) -> Verdict:
        if Burst(capture.tolist(), self.full_scale, self.counts_per_g).clipped:
            return {"flaw": "clipped"}
        return examine(capture, RATE, self.full_scale, self.counts_per_g, condition.question())[0]


def report_runs(rest: SensorRecording, running: list[SensorRecording]) -> None:
    spans = rest.spans()
    if len(spans) <= REST_SECONDS:
        raise click.ClickException(f"{rest.name} must last longer than {REST_SECONDS} s")
    threshold, quiet = RunThreshold.above(spans[:REST_SECONDS]), spans[REST_SECONDS:]
    click.echo(f"run_threshold: {threshold.level} g\n")
    click.echo(
        "| Recording | Seconds | Over the threshold | Starts | Run found |\n" + "|---" * 5 + "|"
    )
    for name, own in [(rest.name, quiet), *((source.name, source.spans()) for source in running)]:
        detector = RunDetector(START_DELAY, STOP_DELAY, RunTotals())
        for second, span in enumerate([*quiet, *own, *quiet]):
            detector.observe(second, threshold.is_reached(span), threshold.streak)
        over, totals = sum(map(threshold.is_reached, own)), detector.totals
        click.echo(f"| {name} | {len(own)} | {over} | {totals.starts} | {totals.seconds:.0f} s |")
    click.echo()


def learn(
    healthy: list[SensorRecording], count: int, skip: int
) -> tuple[Condition, list[tuple[SensorRecording, list[Capture]]]]:
    """The baseline, and for each recording the captures that it has not seen."""
    condition, unseen = Condition(), []
    for source in healthy:
        condition, captures = condition.with_learning(count, 0), source.captures()
        while condition.wanted and captures[skip:]:
            condition = condition.after(source.verdict(captures.pop(skip), condition))
        if condition.wanted:
            raise click.ClickException(
                f"{source.name} gives only {len(condition.lessons)} usable captures of 2.5 s; "
                "lower --captures, or raise --full-scale if it is clipped"
            )
        unseen.append((source, captures))
    return condition, unseen


def report_condition(source: SensorRecording, captures: list[Capture], condition: Condition) -> str:
    """Prints a row, and returns the description of the first `changed`."""
    deviations, changed, summary = [], [], ""
    for capture in captures:
        verdict = source.verdict(capture, condition)
        condition = condition.after(verdict)
        changed.append(condition.name == "changed")
        if "comparison" in verdict:
            deviations.append(verdict["comparison"]["deviation"])
        if condition.change and not summary:
            summary = f"{source.name}: {'; '.join(condition.change['changes'])}\n"
    cells = [
        source.name,
        f"{len(deviations)} of {len(captures)}",
        f"{median(deviations):.2f} ({min(deviations):.2f} to {max(deviations):.2f})"
        if deviations
        else "",
        sum(deviation > 1 for deviation in deviations),
        f"{sum(changed)}, first at {changed.index(True) + 1}" if any(changed) else "never",
    ]
    click.echo(f"| {' | '.join(map(str, cells))} |")
    return summary


@click.command(help=__doc__)
@click.option("--rest", type=FILE, help="The stopped machine.")
@click.option("--healthy", type=FILE, multiple=True, required=True, help="A normal state each.")
@click.option("--faulty", type=FILE, multiple=True, help="Only judged, never learned.")
@click.option("--captures", type=click.IntRange(3, 200), default=30, help="To learn a state from.")
@click.option("--skip", type=click.IntRange(0), default=0, help="Learn from later captures.")
@click.option("--full-scale", type=click.Choice([2, 4, 8, 16]), default=4, help="The range in g.")
@click.option("--rate", type=float, help="Samples a second, if the files have no times.")
@click.option("--unit", help="g, mg, m/s2 or the counts in 1 g, if the files do not show it.")
@click.option("--columns", default="", help="Names or numbers for X, Y and Z, such as 2,3,4.")
def main(
    rest: Path | None,
    healthy: tuple[Path, ...],
    faulty: tuple[Path, ...],
    captures: int,
    skip: int,
    full_scale: int,
    columns: str,
    **reading: Any,
) -> None:
    if len(healthy) > MOST_STATES:
        raise click.UsageError(f"a machine has at most {MOST_STATES} normal states")
    reading["columns"] = columns.split(",") if columns else ()
    try:
        good, bad = (
            [SensorRecording(path, full_scale, **reading) for path in each]
            for each in (healthy, faulty)
        )
        if rest:
            report_runs(SensorRecording(rest, full_scale, **reading), [*good, *bad])
    except (RecordingError, ConflictError) as error:
        raise click.ClickException(str(error)) from None
    condition, unseen = learn(good, captures, skip)
    click.echo("| Recording | Judged | Deviation | Over 1 | `changed` |\n" + "|---" * 5 + "|")
    trials = [*unseen, *((source, source.captures()) for source in bad)]
    click.echo("\n" + "".join([report_condition(*trial, condition) for trial in trials]), nl=False)


if __name__ == "__main__":
    main()
