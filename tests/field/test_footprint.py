"""What the bridge's process leaves unloaded."""

import subprocess
import sys

LOOK = """
import sys
import lab2mqtt.cli.run
print("urllib.request" in sys.modules, "http.client" in sys.modules)
import urllib.request
print(callable(urllib.request.urlopen))
"""


def test_the_http_client_is_left_out_until_something_asks_for_it():
    said = subprocess.run([sys.executable, "-c", LOOK], capture_output=True, text=True, check=True)
    assert said.stdout.split() == ["False", "False", "True"]
