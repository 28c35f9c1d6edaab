"""How busy `poll_interval: 0` keeps a line, beside a bare write-and-read loop."""

import asyncio
from collections.abc import Callable
from statistics import fmean
from typing import NamedTuple

from lab2mqtt.simulation.instrument import Instrument

from . import report, usage
from .bench import Bench, devices_on
from .instruments import dimmers, sensors
from .lines import TimedLine
from .loops import spinning_loop

LOOP = spinning_loop


class Case(NamedTuple):
    """A line of instruments that the bridge and the bare loop both poll."""

    title: str
    instruments: Callable[[], list[Instrument]]
    polls: list[dict[bytes, int]]
    """For each device, the requests of one poll with the lengths of their replies."""
    seconds: int
    """At least one round of the bridge's slow reads."""


def _dimmers(count: int, **rest) -> Case:
    polls = [{b"$%d PWMR\r" % n: 5, b"$%d EES\r" % n: 3} for n in range(count)]
    return Case(f"dimmers: {count}", lambda: dimmers(count, storing=False), polls, **rest)


def _sensors(count: int, **rest) -> Case:
    polls = [{b"#t%c%ce" % (n, code): 7 for code in (0x51, 0x39, 0x3A)} for n in range(count)]
    return Case(f"accelerometers: {count}", lambda: sensors(count), polls, **rest)


JUDGED = (_dimmers(16, seconds=20), _sensors(32, seconds=60))
CASES = (
    *JUDGED,
    _sensors(1, seconds=10),
    _sensors(8, seconds=10),
)


class Figures(NamedTuple):
    """How busy one subject kept its line, and what that cost."""

    busy: float
    poll_interval: float
    core_share: float


async def measure(bench: Bench) -> None:
    results = {each.title: await _compare(bench, each, f"lab{n}") for n, each in enumerate(CASES)}
    report.table(
        ["Line", "Bare loop", "lab2mqtt", "Ratio", "Each polled every", "Share of a core"],
        (
            [
                title,
                f"{bare.busy:.1f} %",
                f"{ours.busy:.1f} %",
                f"{100 * ours.busy / bare.busy:.1f} %",
                f"{1000 * ours.poll_interval:.0f} ms",
                f"{ours.core_share:.1f} %",
            ]
            for title, (bare, ours) in results.items()
        ),
    )
    for case in JUDGED:
        bare, ours = results[case.title]
        report.target(f"{case.title}, % of the bare loop", 100 * ours.busy / bare.busy, at_least=93)


async def _compare(bench: Bench, case: Case, name: str) -> tuple[Figures, Figures]:
    """Side by side on two equal lines, since a machine's speed drifts even within seconds."""
    line, bare_line = (bench.line(case.instruments(), timing=True) for _ in range(2))
    bridge = await bench.bridge(name, devices_on(line, poll_interval=0))
    reply_lengths = {request: length for poll in case.polls for request, length in poll.items()}
    loop = bench.bare_loop(bare_line, reply_lengths)
    await bare_line.arrival_of(next(iter(reply_lengths)))
    seconds = bench.setup.scaled(case.seconds)
    figures = await asyncio.gather(
        _watch(bare_line, case, loop.pid, seconds), _watch(line, case, bridge.pid, seconds)
    )
    # A loop that had lost its place would stand still, and flatter the bridge.
    await bare_line.arrival_of(next(iter(reply_lengths)))
    loop.kill()
    bridge.kill()
    return figures[0], figures[1]


async def _watch(line: TimedLine, case: Case, pid: int, seconds: float) -> Figures:
    line.requests.clear()
    began, carried = line.loop.time(), line.seconds_carrying
    (core_share,) = await usage.core_shares([pid], seconds)
    elapsed = line.loop.time() - began
    rounds = fmean(line.requests[next(iter(poll))] for poll in case.polls)
    return Figures(100 * (line.seconds_carrying - carried) / elapsed, elapsed / rounds, core_share)
