"""The program behind scripts/benchmark."""

import os
import sys
from pathlib import Path

from toolchain.cache import cache_folder, provide
from toolchain.environments import CHECKOUT, development_environment
from toolchain.shell import ToolError
from toolchain.uv import create_environment, uv

PEER = "benchmarks/peer-requirements.txt"


def install_peer(folder: Path) -> None:
    python = create_environment(folder, sys.executable)
    # Compiling at its first start would count against its memory.
    options = ["--compile-bytecode", "--directory", str(CHECKOUT), f"--requirement={PEER}"]
    uv("pip", "install", "--python", python, *options)


def main() -> None:
    if sys.platform != "linux":
        sys.exit("scripts/benchmark: it reads /proc, so it needs Linux")
    try:
        python = development_environment() / "python"
        inputs = [sys.base_prefix, sys.version, (CHECKOUT / PEER).read_bytes()]
        peer = provide(cache_folder("mqtt-io"), "mqtt-io", install_peer, inputs) / "bin/python"
    except ToolError as error:
        sys.exit(f"scripts/benchmark: {error}")
    os.chdir(CHECKOUT)
    os.execv(python, [str(python), "-m", "benchmarks", f"--peer-python={peer}", *sys.argv[1:]])


if __name__ == "__main__":
    main()
