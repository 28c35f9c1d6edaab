"""Shell completion, set up as the manual says, in a real bash."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.packaging.files import text_of

SET_UP = re.search(r"`(eval .*bash_source.*)`", text_of("docs/installing.md"))[1]
# What readline does at a tab.
TAB = """
COMP_WORDS=(lab2mqtt "$@") COMP_CWORD=$#
$(complete -p lab2mqtt | sed 's/.*-F //')
printf '%s\\n' "${COMPREPLY[@]}"
"""


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        (["c"], ["check", "call"]),
        (["run", "--log-level", "d"], ["debug"]),
        (["call", "pump", "ca"], ["calibrate", "cancel_learning", "capture"]),
    ],
)
def test_bash(typed, offered):
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    command = ["bash", "-c", f"{SET_UP}{TAB}", "bash", *typed]
    assert subprocess.check_output(command, env=env, text=True).split() == offered
