"""What each release has left behind: one folder a version, written by scripts/record-release."""

import json
import re
from pathlib import Path

import pytest

RELEASES = sorted(Path(__file__).with_name("releases").glob("*/"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
# Since 0.2.0, a release also leaves fixtures of its thermostats and machines.
MONITORING = [folder for release in RELEASES for folder in release.glob("monitoring/")]
each_monitoring = pytest.mark.parametrize("fixtures", MONITORING, ids=lambda it: it.parent.name)
# Since 0.3.0, it leaves those of a tuned heater and a reference position too.
TUNING = [folder for release in RELEASES for folder in release.glob("tuning/")]


def read_json(path):
    return json.loads(path.read_text(encoding="utf-8"))


def write_json(path, content):
    """Lists of plain values take one line each."""
    text = json.dumps(content, indent=1, ensure_ascii=False)
    text = re.sub(r"\[\n[^\[\]{}]*\]", lambda found: re.sub(r"\n +", " ", found[0]), text)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"{text}\n", encoding="utf-8")


def without_ports(text, lines):
    """Name each line's port as the fixtures do. `lines` maps names to wires."""
    for name, line in lines.items():
        text = re.sub(rf"{re.escape(line.port)}\b", f"/dev/serial/by-id/{name}", text)
    return text


def with_ports(text, lines):
    return re.sub(r"/dev/serial/by-id/(\w+)", lambda found: lines[found[1]].port, text)
