"""A long chaos run, for scripts/chaos."""

import argparse
import itertools
import secrets
import shutil
import signal
import statistics
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

from tests.chaos.run import chaos_run


def parse_arguments():
    parser = argparse.ArgumentParser("scripts/chaos", description="Run the bridge through faults.")
    parser.add_argument("--minutes", type=float, default=60, help="how long to run (60)")
    parser.add_argument("--seed", type=int, default=secrets.randbelow(10**6))
    parser.add_argument("--round", type=int, default=0, help="the round to begin with (0)")
    return parser.parse_args()


def summary(run, minutes):
    def listed(counter):
        return ", ".join(f"{count} {name}" for name, count in sorted(counter.items())) or "none"

    recoveries = run.recoveries
    alarms = run.plant.wires["rs485"].alarms_sent
    yield f"{len(recoveries)} rounds in {minutes:.1f} minutes"
    yield f"Faults: {listed(run.faults)}"
    yield f"Seen: {alarms} alarms, {listed(run.checker.counts + run.truth.counts)}"
    if recoveries:
        median = statistics.median(recoveries)
        yield f"Recovery: median {median:.1f} s, longest {max(recoveries):.1f} s"
    if usages := run.usages:
        yield f"Over the last process's {len(usages)} rounds: from {usages[0]} to {usages[-1]}"
    yield f"Findings: {listed(Counter(finding.kind for finding in run.findings))}"


def play(run, arguments, folder):
    """Return the minutes played, which are fewer after Ctrl-C."""
    began, minutes, known = time.monotonic(), 0.0, 0
    with suppress(KeyboardInterrupt):
        for number in itertools.count(arguments.round):
            # Growth shows only in a process that lives on.
            run.play(number, keep_process=minutes > arguments.minutes / 2)
            minutes = (time.monotonic() - began) / 60
            print(f"{minutes:5.1f} min, round {number}: {run.recoveries[-1]:.1f} s", flush=True)
            if fresh := run.findings[known:]:
                known += len(fresh)
                (folder / f"round-{number}.txt").write_text("\n".join(run.truth.log_lines) + "\n")
                print(*(f"    {each.kind}: {each.detail}" for each in fresh), sep="\n", flush=True)
            if minutes >= arguments.minutes:
                break
    return minutes


def main():
    arguments = parse_arguments()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # leaves no process behind
    folder = Path(tempfile.mkdtemp(prefix="lab2mqtt-chaos-"))
    print(f"Seed {arguments.seed}; logs and trace in {folder}", flush=True)
    with chaos_run(folder, arguments.seed, trace=True) as run:
        minutes = play(run, arguments, folder)
    print("\n".join(summary(run, minutes)))
    if run.findings:
        sys.exit(1)
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
