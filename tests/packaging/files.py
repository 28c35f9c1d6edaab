"""The files that ship."""

from pathlib import Path

import yaml

ROOT = Path(__file__).parents[2]
_NOT_SOURCE = ("__pycache__", "build", "dist", "data")


def text_of(path):
    return (ROOT / path).read_text(encoding="utf-8")


def yaml_of(path):
    return yaml.safe_load(text_of(path))


def source_files(pattern, folder=ROOT):
    """Like rglob, but not in hidden folders or in what tools have made."""
    yield from sorted(folder.glob(pattern))
    for each in sorted(folder.iterdir()):
        if each.is_dir() and not each.name.startswith(".") and each.name not in _NOT_SOURCE:
            yield from source_files(pattern, each)


APP = yaml_of("bridge/config.yaml")
