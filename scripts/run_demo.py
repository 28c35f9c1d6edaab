"""The program behind scripts/demo."""

import os
import sys

import home_assistant_demo
from toolchain.environments import demo_environment
from toolchain.shell import ToolError

HOME_ASSISTANT = "--home-assistant"


def main() -> None:
    arguments = sys.argv[1:]
    try:
        if HOME_ASSISTANT in arguments:
            home_assistant_demo.main([each for each in arguments if each != HOME_ASSISTANT])
            return
        lab2mqtt = demo_environment() / "lab2mqtt"
    except ToolError as error:
        sys.exit(f"scripts/demo: {error}")
    if "--help" in arguments:
        print(f"With {HOME_ASSISTANT}, the lab is shown in a Home Assistant.\n", flush=True)
    os.execv(lab2mqtt, [str(lab2mqtt), "demo", *arguments])


if __name__ == "__main__":
    main()
