"""Takes the files, automations and commands out of a guide, so that tests run what users read."""

import os
import shlex
import signal
import subprocess
from contextlib import contextmanager
from pathlib import Path

import yaml
from markdown_it import MarkdownIt

from tests.support.bridge import COMMAND_TIMEOUT, LAB2MQTT
from tests.support.process import Process

GUIDES = Path(__file__).parents[2] / "docs/guides"


def text_of(guide):
    return (GUIDES / f"{guide}.md").read_text(encoding="utf-8")


def blocks(guide, language):
    return [each.content for each in MarkdownIt().parse(text_of(guide)) if each.info == language]


def documents(guide):
    return [yaml.safe_load(each) for each in blocks(guide, "yaml")]


def commands(guide):
    return "".join(blocks(guide, "sh")).replace("\\\n", "").splitlines()


def _in_shell(command, bridge):
    """With `exec`, a signal to the shell's process reaches lab2mqtt."""
    program = f'lab2mqtt() {{ exec {shlex.join(LAB2MQTT)} "$@"; }}'
    return ["sh", "-c", f"cd {shlex.quote(os.fspath(bridge.folder))} && {program} && {command}"]


def run(command, bridge):
    """Run a command that must succeed in the folder of the bridge's file. Return its output."""
    result = subprocess.run(
        _in_shell(command, bridge), capture_output=True, text=True, timeout=COMMAND_TIMEOUT
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


@contextmanager
def running(command, bridge):
    """Run a command there until the block ends, and then press Ctrl+C."""
    with Process("command", _in_shell(command, bridge), bridge.folder) as process:
        yield
        assert process.stop(signal.SIGINT) == 0
