"""Installs happen once, and never leave a half-filled folder in use."""

import shutil
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from scripts.toolchain import node, programs
from scripts.toolchain.cache import provide
from scripts.toolchain.shell import ToolError, write_script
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


def test_a_node_that_is_too_old_is_replaced_by_conda_forges(tmp_path, monkeypatch):
    installed = tmp_path / "cache/lab2mqtt/node-conda/env/bin"
    write_script(tmp_path / "node", "exit 1")  # as the check of its version does
    for name in ("node", "npm"):
        write_script(tmp_path / "package/bin" / name, "exit 0")
    write_script(tmp_path / "conda", f'{shutil.which("cp")} -R "{tmp_path}/package" "$3"')
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))

    assert node.environment.__wrapped__() == {"PATH": f"{installed}:{tmp_path}"}


def test_with_no_source_of_node_the_needed_version_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))

    with pytest.raises(ToolError, match=r"Node\.js 20 or later is missing"):
        node.environment.__wrapped__()
