"""The program behind scripts/system-test."""

import argparse
import os
import platform
import sys

from toolchain import apt
from toolchain.environments import CHECKOUT, development_environment
from toolchain.shell import ToolError

_SERVICE = "tests/system/test_service.py::"
# In this order, the parts need the fewest boots.
PARTS = {
    "image": "tests/system/test_image.py",
    "install": _SERVICE + "TestInstallation",
    "capture": _SERVICE + "TestCapture",
    "replug": _SERVICE + "TestReplugging",
    "kill": _SERVICE + "TestKill",
    "hang": _SERVICE + "TestHang",
    "shutdown": _SERVICE + "TestShutdown",
    "boot": _SERVICE + "TestBoot",
    "power-cut": _SERVICE + "TestPowerCut",
    "update": "tests/system/test_update.py",
}
# Each wait has a limit of its own. The summary shows how long each off took.
PYTEST = ["--verbose", "--timeout=0", "--durations=0", "--durations-min=5", "-rfE"]


def check_this_machine() -> None:
    if sys.platform != "linux" or platform.machine() != "x86_64" or not apt.debian_mirror():
        raise ToolError("it runs only on Debian for x86-64, with a Debian archive in apt's sources")
    if os.geteuid() != 0:
        raise ToolError(
            "it needs root, to make Debian systems and namespaces. Run it with sudo, in a clone "
            "that root may write to."
        )


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="scripts/system-test",
        description="Run the service in a virtual machine, and the image's entry point.",
        epilog="Other options go to pytest. Join each to its value, as in --maxfail=1.",
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)}; all if none")
    # argparse would take an option that has a space in its value for a part.
    options = [each for each in sys.argv[1:] if each[:1] == "-" and each not in ("-h", "--help")]
    arguments = parser.parse_args([each for each in sys.argv[1:] if each not in options])
    if unknown := [each for each in arguments.parts if each not in PARTS]:
        parser.error(f"{unknown[0]} is no part; choose from {', '.join(PARTS)}")
    try:
        check_this_machine()
        pytest = development_environment() / "pytest"
    except ToolError as error:
        sys.exit(f"scripts/system-test: {error}")
    chosen = [tests for name, tests in PARTS.items() if name in (arguments.parts or PARTS)]
    os.chdir(CHECKOUT)
    os.execv(pytest, [str(pytest), *PYTEST, *options, *chosen])


if __name__ == "__main__":
    main()
