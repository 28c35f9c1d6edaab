"""Carries out the Dockerfile, and starts its result in the kernel's namespaces, without Docker."""

import json
import os
import re
import shlex
import shutil
import subprocess

import psutil

from scripts.toolchain import debian_systems
from scripts.toolchain.shell import run
from scripts.toolchain.wheels import IMAGE_PYTHON, wheelhouse
from tests.packaging.files import ROOT, yaml_of
from tests.support.process import Process
from tests.system.disk import in_root

COMPOSE = yaml_of("examples/compose.yaml")["services"]["lab2mqtt"]
USER, GROUP = map(int, COMPOSE["user"].split(":"))
(PORT_GROUP,) = map(int, COMPOSE["group_add"])

_CONTEXT = ROOT / "examples" / COMPOSE["build"]
_PATH = "/usr/local/bin:/usr/sbin:/usr/bin"


class Image:
    """A root file system, with the Dockerfile's `ENV`, `WORKDIR`, `ENTRYPOINT` and so on."""

    def __init__(self, root):
        self.root, self.env, self.folder, self.commands = root, {"PATH": _PATH}, "/", {}
        text = (_CONTEXT / "Dockerfile").read_text().replace("\\\n", "")
        for instruction, rest in re.findall(r"(?m)^([A-Z]+) (.*)", text):
            if instruction in ("HEALTHCHECK", "ENTRYPOINT", "CMD"):
                self.commands[instruction] = json.loads(rest[rest.index("[") :])
            else:
                getattr(self, f"_{instruction.lower()}")(rest)
        shutil.rmtree(self.root / "wheels")

    def with_environment(self, command, **more):
        variables = [f"{name}={value}" for name, value in (self.env | more).items()]
        return ["env", "--ignore-environment", f"--chdir={self.folder}", *variables, *command]

    def _from(self, name):
        assert name == f"python:{IMAGE_PYTHON}-slim"
        run("cp", "--archive", debian_systems.image_base(), self.root)
        shutil.copytree(wheelhouse(), self.root / "wheels")
        # As in that image, python3 and what its pip installs are in /usr/local.
        options = ["--without-pip", "--system-site-packages", "/usr/local"]
        in_root(self.root, f"python{IMAGE_PYTHON}", "-m", "venv", *options)

    def _env(self, pairs):
        self.env |= dict(pair.split("=", 1) for pair in shlex.split(pairs))

    def _workdir(self, path):
        self.folder = os.path.join(self.folder, path)  # noqa: PTH118 - a path inside the image
        self._inside(".").mkdir(parents=True, exist_ok=True)

    def _copy(self, paths):
        *sources, target = paths.split()
        for source in sources:
            copy = shutil.copytree if (_CONTEXT / source).is_dir() else shutil.copy
            copy(_CONTEXT / source, self._inside(target))

    def _run(self, script):
        offline = {"PIP_NO_INDEX": "1", "PIP_FIND_LINKS": "/wheels"}
        in_root(self.root, *self.with_environment(["sh", "-c", script], **offline))

    def _inside(self, path):
        return self.root / self.folder.lstrip("/") / path


class Container(Process):
    """The image, run with the user, rights and mounts that examples/compose.yaml gives it.

    It shares this machine's loopback and pseudo-terminals. With `init`, tini is its first process,
    as under Docker's option of that name.
    """

    def __init__(self, image, data, command, *, init):
        assert COMPOSE["read_only"]
        assert COMPOSE["cap_drop"] == ["ALL"]
        self._image = image
        root = image.root
        mounts = [
            ["--bind", "--read-only", root, root],
            ["--bind", data, root / "data"],
            ["--bind", "--read-only", "/dev/pts", root / "dev/pts"],
            ["--types=proc", "proc", root / "proc"],
            *(["--types=tmpfs", "tmpfs", f"{root}{each}"] for each in COMPOSE["tmpfs"]),
        ]
        entry = [*["tini", "--"] * init, *image.commands["ENTRYPOINT"], *command]
        steps = [["mount", *each] for each in mounts]
        steps.append(["exec", "unshare", f"--root={root}", *self._unprivileged(entry)])
        script = "\n".join(shlex.join(map(str, step)) for step in steps)
        namespaces = ["unshare", "--mount", "--pid", "--ipc", "--uts", "--fork"]
        super().__init__("container", [*namespaces, "sh", "-ec", script], data.parent)

    @property
    def first_process(self):
        (first,) = psutil.Process(self.pid).children()
        return first

    def execute(self, *command):
        """As `docker exec` does, and as Docker runs the health check."""
        enter = ["nsenter", f"--target={self.first_process.pid}", "--mount", "--pid", "--root"]
        words = [*enter, *self._unprivileged(command)]
        return subprocess.run(words, capture_output=True, text=True, timeout=60)

    def _unprivileged(self, command):
        user = [f"--reuid={USER}", f"--regid={GROUP}", f"--groups={PORT_GROUP}"]
        rights = ["--bounding-set=-all", "--inh-caps=-all", "--no-new-privs"]
        return ["/usr/bin/setpriv", *user, *rights, *self._image.with_environment(command)]
