"""Commands whose output or log is on a full disk."""

import os
import subprocess

import pytest

from tests.support.bridge import LAB2MQTT
from tests.support.lab import Dimmer
from tests.support.process import Process

ONE_LINE = "Error: cannot write the output: No space left on device\n"


def redirected(redirection, *words):
    return ["sh", "-c", f'exec "$@" {redirection}', "sh", *LAB2MQTT, *words]


def run(redirection, *words, folder=None, unbuffered=""):
    result = subprocess.run(
        redirected(redirection, *words),
        cwd=folder,
        env={**os.environ, "PYTHONUNBUFFERED": unbuffered},
        stderr=subprocess.PIPE,
        text=True,
        timeout=60,
    )
    return result.returncode, result.stderr


@pytest.mark.parametrize("unbuffered", ["", "1"])
@pytest.mark.parametrize("words", ["--version", "--help", "log --help", "simulate --still"])
def test_one_line(words, unbuffered):
    assert run(">/dev/full", *words.split(), unbuffered=unbuffered) == (1, ONE_LINE)


def test_one_line_from_the_commands_for_a_running_bridge(rig):
    folder = rig(Dimmer()).bridge.folder
    commands = ["check", "status", "status --json", "status --watch", "log", "set unit off"]
    for words in [*commands, "call unit get_settings"]:
        assert run(">/dev/full", *words.split(), folder=folder) == (1, ONE_LINE), words


def test_neither_the_bridge_nor_an_off_needs_a_log(rig):
    dimmer = Dimmer(level=255)
    lamp = rig(dimmer)
    folder = lamp.bridge.folder
    lamp.bridge.stop()
    assert (run("2>/dev/full", "set", "unit", "off", folder=folder)[0], dimmer.level) == (0, 0)
    mark = lamp.mqtt.mark()
    with Process(
        "full", redirected(">/dev/full 2>&1", "run", "--log-level=debug"), folder
    ) as bridge:
        lamp.mqtt.wait_online(since=mark)
        assert (run("", "set", "unit", "100%", folder=folder)[0], dimmer.level) == (0, 255)
        assert bridge.stop() == 0
