"""What the bridge's process leaves unloaded."""

import subprocess
import sys

LOOK = """
import sys
import lab2mqtt.cli.run
print(*sys.modules)
"""


def test_numpy_and_matplotlib_stay_out_of_the_bridge():
    said = subprocess.run([sys.executable, "-c", LOOK], capture_output=True, text=True, check=True)
    loaded = set(said.stdout.split())
    assert "lab2mqtt.devices.md_accelerometer.capture" in loaded
    assert not loaded & {"numpy", "matplotlib"}
