"""How `lab2mqtt init` saves its file."""

import os
import resource
import stat
import subprocess
import sys

import pytest

from lab2mqtt.cli.setup.user_file import UserFile
from lab2mqtt.errors import ConflictError
from tests.support.bridge import LAB2MQTT, UNPRIVILEGED

BEFORE, AFTER = "id: a\n", "id: a\nmqtt:\n  host: b\n"
HOST = {"mqtt": {"host": "b"}}


@pytest.fixture
def file(tmp_path):
    (path := tmp_path / "lab.yaml").write_text(BEFORE)
    return path


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_it_keeps_its_owner_access_and_links(file, tmp_path, link):
    def access():
        found = file.stat()
        return found.st_uid, found.st_gid, stat.S_IMODE(found.st_mode)

    file.chmod(0o640)
    if os.geteuid() == 0:
        os.chown(file, 1234, 4321)
    link(file, other := tmp_path / "link.yaml")
    before = access()
    UserFile(other).save(HOST, private=True)
    assert (file.read_text(), other.read_text(), access()) == (AFTER, AFTER, before)
    assert set(tmp_path.iterdir()) == {file, other}


def test_an_edit_made_meanwhile_is_not_overwritten(file):
    opened = UserFile(file)
    file.write_text("id: b\n")
    with pytest.raises(ConflictError):
        opened.save(HOST, private=False)
    assert file.read_text() == "id: b\n"


def save_elsewhere(file, **options):
    script = (
        "import pathlib, sys; from lab2mqtt.cli.setup.user_file import UserFile;"
        f"UserFile(pathlib.Path(sys.argv[1])).save({HOST}, private=False)"
    )
    command = [*UNPRIVILEGED, sys.executable, "-B", "-c", script, file]
    return subprocess.run(command, capture_output=True, text=True, **options)


def test_a_full_disk_leaves_it_whole(file, tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10))

    assert "cannot write" in save_elsewhere(file, preexec_fn=limit).stderr
    assert (file.read_text(), list(tmp_path.iterdir())) == (BEFORE, [file])


def test_its_folder_need_not_be_writable(file, tmp_path):
    tmp_path.chmod(0o500)
    save_elsewhere(file, check=True)
    tmp_path.chmod(0o700)
    assert file.read_text() == AFTER


def test_a_read_only_file_is_refused_before_the_scan(file):
    file.chmod(0o400)
    command = [*UNPRIVILEGED, *LAB2MQTT, "init", file, "--port", file.with_name("missing")]
    result = subprocess.run(command, capture_output=True, text=True)
    assert (result.returncode, "may not change" in result.stderr) == (1, True)
