"""Installs happen once, and never leave a half-filled folder in use."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from scripts.toolchain import programs
from scripts.toolchain.cache import provide
from scripts.toolchain.shell import ToolError
from tests.support.waiting import wait_until


def test_an_install_is_repeated_only_when_its_inputs_change(tmp_path):
    installs = []
    for version in ("1", "1", "2", "2"):
        provide(tmp_path, "a tool", installs.append, [version])

    assert len(installs) == 2


def test_an_interrupted_install_starts_afresh(tmp_path):
    def interrupted(folder):
        (folder / "half").mkdir()
        raise KeyboardInterrupt

    def complete(folder):
        (folder / "whole").touch()

    provide(tmp_path, "a tool", complete, ["1"])
    with pytest.raises(KeyboardInterrupt):
        provide(tmp_path, "a tool", interrupted, ["2"])
    provide(tmp_path, "a tool", complete, ["1"])

    assert [path.name for path in tmp_path.glob("[!.]*")] == ["whole"]


def test_a_second_installer_waits_for_the_first(tmp_path, capsys):
    installs = []
    finish = threading.Event()

    def install(folder):
        installs.append(folder)
        finish.wait()

    with ThreadPoolExecutor() as pool:
        both = [pool.submit(provide, tmp_path, "a tool", install) for _ in range(2)]
        try:
            wait_until(lambda: "Waiting" in capsys.readouterr().err, "one of them to wait")
        finally:
            finish.set()

    assert [each.result() for each in both] == [tmp_path, tmp_path]
    assert len(installs) == 1


def test_a_program_that_cannot_be_had_names_its_package(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(programs, "SERVER_FOLDERS", [])

    with pytest.raises(ToolError, match=r"mosquitto_passwd is missing: .* package mosquitto "):
        programs.find.__wrapped__("mosquitto_passwd")
