"""The quick run finds its tests by itself, and the suite does not pass on an ignored SIGINT."""

import subprocess
import sys

import pytest

from scripts.toolchain.environments import CHECKOUT

SAMPLE = """
import asyncio
import signal
import sys

import pytest

from tests.support import bridge
from tests.support.bridge import run_cli
from tests.support.process import Process


def version():
    return run_cli("--version")


def test_computes(lab):
    pass


@pytest.mark.slow
def test_is_slow():
    pass


def test_uses_a_broker_through_another_fixture(mqtt):
    pass


def test_calls_a_helper():
    assert (lambda: version())().returncode == 0


def test_calls_into_a_module():
    assert bridge.run_cli("--version").returncode == 0


@pytest.mark.parametrize("function", [version])
def test_is_given_a_helper(function):
    assert function().returncode == 0


async def test_hides_its_process():
    await asyncio.create_subprocess_exec("true")


def test_interrupts_a_program(tmp_path):
    command = [sys.executable, "-uc", "import signal; print('ready'); signal.pause()"]
    with Process("waiting", command, tmp_path) as program:
        program.wait_log("ready")
        assert program.stop(signal.SIGINT) == -signal.SIGINT
"""


@pytest.fixture
def run_sample(tmp_path):
    """Runs pytest on the sample, beside the suite's own conftest.py."""
    (tmp_path / "tests").mkdir()
    (tmp_path / "tests/test_sample.py").write_text(SAMPLE)
    for name in ("pyproject.toml", "scripts", "tests/conftest.py", "tests/support"):
        (tmp_path / name).symlink_to(CHECKOUT / name)

    def run(*arguments, launcher=()):
        command = [*launcher, sys.executable, "-m", "pytest", "--quiet", *arguments]
        return subprocess.run(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True).stdout

    return run


def test_only_tests_that_name_no_process_and_are_not_slow_are_quick(run_sample):
    listing = run_sample("-m", "quick", "--collect-only").splitlines()

    chosen = [line.partition("::")[2] for line in listing if "::" in line]
    assert chosen == ["test_computes", "test_hides_its_process"]


def test_a_quick_test_that_starts_a_process_fails_in_the_full_run_too(run_sample):
    output = run_sample("-k", "hides or calls_a_helper")

    assert "A quick test must not start a process" in output
    assert "FAILED tests/test_sample.py::test_hides_its_process" in output
    assert "1 failed, 1 passed" in output


def test_a_program_can_be_interrupted_although_the_suite_ignores_sigint(run_sample):
    ignoring = ["sh", "-c", 'trap "" INT; exec "$@"', "sh"]

    assert "1 passed" in run_sample("-k", "interrupts", launcher=ignoring)
