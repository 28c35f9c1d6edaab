"""Makes the disk of a virtual machine: Debian, a user with a clone, and wheels to install from."""

import shutil

from scripts.toolchain import debian_systems, programs
from scripts.toolchain.environments import CHECKOUT
from scripts.toolchain.shell import run
from scripts.toolchain.wheels import newest_wheels

USER = "technician"
CLONE = f"/home/{USER}/lab2mqtt"
RELEASE_0_2_0 = "b054ed0"
WHEELS = "/srv/wheels"

_ORIGIN = "/srv/origin"
_SIZE = "3G"
_SET_UP = f"""
useradd --create-home --shell /bin/bash {USER}
echo '{USER} ALL=(ALL) NOPASSWD: ALL' > /etc/sudoers.d/{USER}
printf '[global]\\nno-index = true\\nfind-links = {WHEELS}\\n' > /etc/pip.conf
echo lab > /etc/hostname
echo '127.0.0.1 localhost lab' > /etc/hosts
: > /etc/resolv.conf
echo '/dev/vda / ext4 defaults 0 0' > /etc/fstab
# The tests start the broker, and it must bring no `online` from an earlier boot.
systemctl disable mosquitto
sed -i 's/^persistence true/persistence false/' /etc/mosquitto/mosquitto.conf
chown -R {USER}: {_ORIGIN}
"""


def released(path):
    """The text of a file as 0.2.0 shipped it."""
    return run("git", "-C", CHECKOUT, "show", f"{RELEASE_0_2_0}:{path}") + "\n"


def as_user(command):
    """The arguments that run a line of the manual as the user does, in the clone's top folder."""
    return ["/usr/sbin/runuser", "--login", USER, "--command", f"cd {CLONE} || exit\n{command}"]


def in_root(root, *command):
    """Run a command in another Debian system, on this machine's processor and with no network."""
    bare = ["env", "--ignore-environment", "PATH=/usr/local/bin:/usr/sbin:/usr/bin", "LANG=C.UTF-8"]
    isolated = ["unshare", "--net", "--uts", "--pid", "--fork", "--mount-proc", f"--root={root}"]
    return run(*isolated, *bare, *command)


def make_disk(folder, commands, *, at_release):
    """Return the disk's file. The commands are run here, since emulation would take minutes.

    The clone has this checkout's files, committed or not. With `at_release` it has those of 0.2.0,
    and `git pull` brings the checkout's.
    """
    root, disk = folder / "root", folder / "disk"
    try:
        run("cp", "--archive", debian_systems.machine(), root)
        _add_wheels(root)
        _add_origin(root / _ORIGIN.lstrip("/"))
        in_root(root, "sh", "-ec", _SET_UP)
        in_root(root, "runuser", "--login", USER, "--command", f"git clone {_ORIGIN} {CLONE}")
        if at_release:
            in_root(root, *as_user("git reset --hard HEAD~"))
        for command in commands:
            in_root(root, *as_user(command))
        run(programs.find("mke2fs"), "-q", "-t", "ext4", "-d", root, disk, _SIZE)
    finally:
        shutil.rmtree(root, ignore_errors=True)
    return disk


def _add_wheels(root):
    # With 0.2.0's libraries beside them, pip also has a NumPy to choose that old processors lack.
    version = in_root(root, "python3", "-c", "import sys; print('%d.%d' % sys.version_info[:2])")
    path = "bridge/requirements.txt"
    for requirements in (released(path), (CHECKOUT / path).read_text()):
        wheels = newest_wheels(requirements, version)
        shutil.copytree(wheels, root / WHEELS.lstrip("/"), dirs_exist_ok=True)


def _add_origin(folder):
    """A repository with two commits: 0.2.0, and the checkout as it is now."""
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@localhost", "-C", folder]
    commit = ["commit", "--quiet", "--no-verify", "--no-gpg-sign", "--message"]
    folder.mkdir(parents=True)
    archive = folder.with_suffix(".tar")
    run("git", "-C", CHECKOUT, "archive", f"--output={archive}", RELEASE_0_2_0)
    run("tar", "--extract", f"--file={archive}", f"--directory={folder}")
    archive.unlink()
    run(*git, "init")
    run(*git, "add", "--all")
    run(*git, *commit, "0.2.0")

    run(*git, "rm", "-r", "--quiet", ".")
    listed = run("git", "-C", CHECKOUT, "ls-files", "-z", "-co", "--exclude-standard")
    for name in listed.split("\0"):
        if (CHECKOUT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(CHECKOUT / name, folder / name)
    run(*git, "add", "--all")
    run(*git, *commit, "The checkout")
