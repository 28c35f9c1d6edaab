"""Runs the chosen sections, each on a bench of its own."""

import argparse
import asyncio
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

from . import (
    alarm_loss,
    contention,
    crash,
    fleet,
    footprint,
    gateway,
    growth,
    heater_guard,
    latency,
    look_alikes,
    recorder,
    report,
    throughput,
    tuning,
    wear,
)
from .bench import Bench, Setup
from .loops import precise_loop

DEFAULT = (latency, contention, throughput, gateway, footprint, crash, recorder, growth, fleet)
BY_NAME = (look_alikes, alarm_loss, tuning, heater_guard, wear)
SECTIONS = {each.__name__.rpartition(".")[2]: each for each in (*DEFAULT, *BY_NAME)}


def _effort(text: str) -> float:
    if not 0 < (effort := float(text)) <= 100:
        raise argparse.ArgumentTypeError("must be above 0 and at most 100")
    return effort


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "scripts/benchmark",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        epilog=f"sections, of which the last {len(BY_NAME)} run only when they are named:\n"
        + "\n".join(f"  {n:13}{each.__doc__}" for n, each in SECTIONS.items()),
    )
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", help=f"default: the first {len(DEFAULT)}"
    )
    parser.add_argument("--effort", type=_effort, default=1.0, help="multiplies the samples")
    parser.add_argument("--peer-python", type=Path, required=True, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.sections if name not in SECTIONS]:
        parser.error(f"no section {unknown[0]!r}; there are {', '.join(SECTIONS)}")
    return arguments


async def _run(section, setup: Setup) -> None:
    with Bench(setup) as bench:
        await section.measure(bench)


def _compile_bridge() -> None:
    """An installed program has its bytecode, and compiling would count as time and memory."""
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    subprocess.run([sys.executable, "-m", "lab2mqtt", "--help"], check=True, capture_output=True)


def main() -> None:
    arguments = _arguments()
    setup = Setup(arguments.peer_python, arguments.effort)
    print(report.machine())
    _compile_bridge()
    for name in arguments.sections or list(SECTIONS)[: len(DEFAULT)]:
        section, began = SECTIONS[name], time.monotonic()
        print(f"\n## {name}\n\n{section.__doc__}", flush=True)
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the children end too
        with asyncio.Runner(loop_factory=getattr(section, "LOOP", precise_loop)) as runner:
            runner.run(_run(section, setup))
        print(f"\n({time.monotonic() - began:.0f} s)", flush=True)


try:
    main()
except KeyboardInterrupt:
    sys.exit("scripts/benchmark: interrupted")
