"""The program behind scripts/chaos."""

import os
import sys

from toolchain import programs
from toolchain.environments import CHECKOUT, development_environment
from toolchain.shell import ToolError


def main() -> None:
    try:
        python = development_environment() / "python"
        programs.find("mosquitto")
    except ToolError as error:
        sys.exit(f"scripts/chaos: {error}")
    os.chdir(CHECKOUT)
    os.execv(python, [str(python), "-m", "tests.chaos", *sys.argv[1:]])


if __name__ == "__main__":
    main()
