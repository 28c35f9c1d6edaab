import tempfile
from pathlib import Path

import pytest

from tests.packaging.supervisor import Supervisor


@pytest.fixture
def supervisor():
    with Supervisor() as stand_in:
        yield stand_in


@pytest.fixture
def short_path():
    """A folder for Unix sockets, whose paths may be only about 100 bytes long."""
    with tempfile.TemporaryDirectory(prefix="l2m-") as folder:
        yield Path(folder)
