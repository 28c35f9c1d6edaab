"""The Marketplace's own code reads the repository as it would read it from GitHub."""

import json
import subprocess

from scripts.toolchain import home_assistant
from tests.packaging.files import ROOT, source_files, text_of


def test_it_finds_one_loadable_integration_and_understands_hacs_json():
    command = [home_assistant.python(), "-P", "tests/support/marketplace.py"]
    files = "\n".join(str(each.relative_to(ROOT)) for each in source_files("*") if each.is_file())
    result = subprocess.run(command, cwd=ROOT, input=files, capture_output=True, text=True)

    assert result.returncode == 0, result.stderr
    assert json.loads(result.stdout) == {
        "content": {"integration": "custom_components/lab2mqtt"},
        "understood": json.loads(text_of("hacs.json")),
    }
