"""An analysis that ends badly says how, and why that may be. The processes are real."""

import sys

import numpy as np
import pytest

from lab2mqtt.devices.md_accelerometer.analysis_process import run_analysis
from lab2mqtt.devices.md_accelerometer.counts import Burst
from lab2mqtt.errors import InternalError

BURST = Burst([(0, 0, 8192)] * 1000, 4, 8192)
NO_MEMORY = "the computer or the container has probably run out of memory"
TOO_OLD = f"the processor is probably too old for NumPy {np.__version__}; "
ENDING = """
import os, resource
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
os.kill(os.getpid(), {})
"""

pytestmark = pytest.mark.slow


async def failure():
    with pytest.raises(InternalError) as raised:
        await run_analysis(BURST, None, None)
    return str(raised.value)


@pytest.mark.parametrize(
    ("numpy", "cause"),
    [
        (ENDING.format(9), f"it was ended by signal 9 (SIGKILL); {NO_MEMORY}"),
        (ENDING.format(4), f"it was ended by signal 4 (SIGILL); {TOO_OLD}"),
        (ENDING.format(11), "it was ended by signal 11 (SIGSEGV); the log"),
        ("raise SystemExit(3)", "it ended with exit status 3; the log"),
        ("raise MemoryError", f"it ended with exit status 1; {NO_MEMORY}"),
        ("raise ImportError('no BLAS')", "it ended with exit status 1 (ImportError: no BLAS)"),
        (
            "raise RuntimeError('NumPy was built with baseline optimizations: \\n(X86_V2)')",
            f"it ended with exit status 1; {TOO_OLD}",
        ),
    ],
)
async def test_the_signal_or_the_exit_status_is_named(tmp_path, monkeypatch, caplog, numpy, cause):
    (tmp_path / "numpy.py").write_text(numpy)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    assert (await failure()).startswith(f"the analysis of a capture failed: {cause}")
    assert cause.removesuffix("; the log") in caplog.text


async def test_an_analysis_that_cannot_start_says_why(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "removed"))
    assert "it could not be started (No such file or directory)" in await failure()
