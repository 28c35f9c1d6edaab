"""The file with which `lab2mqtt run` reaches the simulated lab."""

from collections.abc import Mapping
from pathlib import Path

import yaml

from lab2mqtt.config.file import load
from lab2mqtt.config.model import Config

HEADER = "# Written for a simulated lab, and valid only while that runs.\n"
NAME = "lab2mqtt.yaml"


def write_bridge_file(
    folder: Path, bridge_id: str, mqtt: Mapping[str, object], devices: Mapping[str, object]
) -> tuple[Path, Config]:
    """Raises ConfigError for an id or a broker that the bridge would refuse."""
    content = {"id": bridge_id, "data_dir": str(folder / "data"), "mqtt": mqtt, "devices": devices}
    path = folder / NAME
    path.write_text(HEADER + yaml.safe_dump(content, allow_unicode=True, sort_keys=False), "utf-8")
    return path, load(path)
