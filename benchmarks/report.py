"""Prints figures as Markdown, ready for docs/performance.md."""

import math
import os
import platform
import re
from collections.abc import Iterable, Sequence
from pathlib import Path


def percentile(samples: Iterable[float], percent: float) -> float:
    """By nearest rank, so that it is always a sample."""
    ordered = sorted(samples)
    return ordered[max(math.ceil(len(ordered) * percent / 100), 1) - 1]


def milliseconds(samples: Sequence[float], *percents: float) -> list[str]:
    return [f"{1000 * percentile(samples, percent):.2f} ms" for percent in percents]


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    lines = [f"| {' | '.join(map(str, cells))} |" for cells in (header, *rows)]
    lines.insert(1, "|---" * len(header) + "|")
    print("", *lines, "", sep="\n", flush=True)


def target(
    what: str, value: float, *, at_most: float = math.inf, at_least: float = -math.inf
) -> None:
    bound = f"at most {at_most:g}" if math.isfinite(at_most) else f"at least {at_least:g}"
    verdict = "met" if at_least <= value <= at_most else "MISSED"
    print(f"- {what}: {round(value, 2):g} ({bound}: {verdict})", flush=True)


def machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return (
        f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores, "
        f"Linux {platform.release()}, Python {platform.python_version()}; "
        f"load before the run {os.getloadavg()[0]:.2f}"
    )
