"""The program behind scripts/demo."""

import os
import sys

from toolchain.environments import demo_environment
from toolchain.shell import ToolError


def main() -> None:
    try:
        lab2mqtt = demo_environment() / "lab2mqtt"
    except ToolError as error:
        sys.exit(f"scripts/demo: {error}")
    os.execv(lab2mqtt, [str(lab2mqtt), "demo", *sys.argv[1:]])


if __name__ == "__main__":
    main()
