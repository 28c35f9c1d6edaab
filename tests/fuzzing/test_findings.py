"""The fuzz targets, on their examples and on every input that once showed a bug."""

from pathlib import Path

import pytest

from tests.fuzzing.targets import TARGETS

FINDINGS = Path(__file__).with_name("findings")


@pytest.mark.parametrize("name", TARGETS)
def test_no_known_input_shows_a_bug(name):
    found = [path.read_bytes() for path in sorted(FINDINGS.glob(f"{name}-*"))]
    with TARGETS[name].open() as feed:
        for script in (*TARGETS[name].examples, *found):
            feed(script)
