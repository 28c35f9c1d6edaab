"""How busy `poll_interval: 0` keeps a line, beside a bare write-and-read loop."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, field
from statistics import fmean
from typing import NamedTuple

from lab2mqtt.simulation.instrument import Instrument

from . import report, usage
from .bench import Bench, devices_on
from .instruments import dimmers, sensors
from .lines import TimedLine

BARE_SECONDS = 2


class Case(NamedTuple):
    title: str
    instruments: Callable[[], list[Instrument]]
    polls: list[dict[bytes, int]]
    """For each device, the requests of one poll with the lengths of their replies."""
    seconds: int
    """Of one turn of the bridge: at least one round of its slow reads."""
    turns: int = 1
    port: dict | None = None


def _dimmers(count: int, **rest) -> Case:
    polls = [{b"$%d PWMR\r" % n: 5, b"$%d EES\r" % n: 3} for n in range(count)]
    return Case(f"dimmers: {count}", lambda: dimmers(count, storing=False), polls, **rest)


def _sensors(count: int, remark: str = "", **rest) -> Case:
    polls = [{b"#t%c%ce" % (n, code): 7 for code in (0x51, 0x39, 0x3A)} for n in range(count)]
    return Case(f"accelerometers: {count}{remark}", lambda: sensors(count), polls, **rest)


JUDGED = (_dimmers(16, seconds=4, turns=3), _sensors(32, seconds=30, turns=2))
CASES = (
    *JUDGED,
    _sensors(32, ", `quiet_gap: 0.005`", seconds=30, port={"quiet_gap": 0.005}),
    _sensors(1, seconds=10),
    _sensors(8, seconds=10),
)


@dataclass
class Tally:
    seconds: float = 0.0
    carrying: float = 0.0
    rounds: float = 0.0
    core_shares: list[float] = field(default_factory=list)

    @property
    def busy(self) -> float:
        return 100 * self.carrying / self.seconds

    async def watch(self, line: TimedLine, case: Case, pid: int, seconds: float) -> None:
        line.requests.clear()
        began, carried = line.loop.time(), line.seconds_carrying
        self.core_shares += await usage.core_shares([pid], seconds)
        self.seconds += line.loop.time() - began
        self.carrying += line.seconds_carrying - carried
        self.rounds += fmean(line.requests[next(iter(poll))] for poll in case.polls)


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
                f"{1000 * ours.seconds / ours.rounds:.0f} ms",
                f"{max(ours.core_shares):.1f} %",
            ]
            for title, (bare, ours) in results.items()
        ),
    )
    for case in JUDGED:
        bare, ours = results[case.title]
        report.target(f"{case.title}, % of the bare loop", 100 * ours.busy / bare.busy, at_least=90)


async def _compare(bench: Bench, case: Case, name: str) -> tuple[Tally, Tally]:
    bare, ours = Tally(), Tally()
    await _bare_turn(bench, case, bare)
    for turn in range(case.turns):
        line = bench.line(case.instruments(), timing=True)
        devices, ports = devices_on(line, poll_interval=0), {line.port: case.port or {}}
        bridge = await bench.bridge(f"{name}_{turn}", devices, ports=ports)
        await ours.watch(line, case, bridge.pid, bench.setup.scaled(case.seconds))
        bridge.kill()
        await _bare_turn(bench, case, bare)
    return bare, ours


async def _bare_turn(bench: Bench, case: Case, tally: Tally) -> None:
    line = bench.line(case.instruments(), timing=True)
    reply_lengths = {request: length for poll in case.polls for request, length in poll.items()}
    loop = bench.bare_loop(line, reply_lengths)
    await line.arrival_of(next(iter(reply_lengths)))
    await tally.watch(line, case, loop.pid, bench.setup.scaled(BARE_SECONDS))
    # A loop that had lost its place would stand still, and flatter the bridge.
    await line.arrival_of(next(iter(reply_lengths)))
    loop.kill()
    await asyncio.sleep(0.05)
