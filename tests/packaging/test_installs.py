"""lab2mqtt away from the checkout: from a wheel, and as the Dockerfile lays it out."""

import json
import os
import re
import shutil
import subprocess
import sys
import zipfile

import pytest

from lab2mqtt import __version__
from scripts.toolchain import python314
from scripts.toolchain.uv import create_environment, uv
from scripts.toolchain.wheels import IMAGE_PYTHON, wheelhouse
from tests.packaging.files import APP, ROOT, source_files, yaml_of
from tests.support.lab import Accelerometer
from tests.support.process import Process
from tests.support.rig import keys_for

BY_PRODUCTS = shutil.ignore_patterns("__pycache__", "*.egg-info")


def offline():
    return ["--offline", "--no-index", f"--find-links={wheelhouse()}"]


def output_of(command, folder, env=None):
    env = {**os.environ, **(env or {})}
    result = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def bridge_file(broker, devices, **more):
    return json.dumps({"mqtt": broker.client_config, "devices": devices, **more})


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    source = tmp_path_factory.mktemp("source")
    shutil.copytree(ROOT / "bridge", source / "bridge", ignore=BY_PRODUCTS)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    uv("build", "--python", sys.executable, *offline(), source)  # by way of the sdist
    return source / f"dist/lab2mqtt-{__version__}-py3-none-any.whl"


@pytest.fixture
def install(wheel, tmp_path):
    def install(extras=""):
        python = create_environment(tmp_path / "venv", sys.executable)
        uv("pip", "install", "--python", python, *offline(), f"{wheel}{extras}")
        return python.with_name("lab2mqtt")

    return install


@pytest.mark.xdist_group("wheel")
def test_wheel_holds_the_whole_package_and_no_more(wheel):
    with zipfile.ZipFile(wheel) as archive:
        held = {name for name in archive.namelist() if ".dist-info/" not in name}
    files = [each for each in source_files("*", ROOT / "bridge/lab2mqtt") if each.is_file()]
    assert held == {str(each.relative_to(ROOT / "bridge")) for each in files}


@pytest.mark.xdist_group("wheel")
def test_wheel_runs_with_no_extras(install, tmp_path, lab, broker, mqtt):
    lab2mqtt, bench = install(), lab.standard()
    (tmp_path / "lab.yaml").write_text(bridge_file(broker, bench.devices, data_dir="data"))
    with Process("installed", [lab2mqtt, "run", "lab.yaml"], tmp_path) as bridge:
        for device in bench.devices:
            mqtt.wait_online(device)
        assert bridge.stop() == 0
    assert "demo" in output_of([lab2mqtt, "--help"], tmp_path)  # which imports every command


@pytest.mark.xdist_group("wheel")
def test_wheel_demo_needs_only_its_extra(install, tmp_path):
    lab2mqtt = install("[demo]")
    no_mosquitto = {"PATH": str(lab2mqtt.parent)}
    with Process("demo", [lab2mqtt, "demo"], tmp_path, no_mosquitto) as demo:
        demo.wait_log("amqtt", timeout=60)
        demo.wait_log("°C", timeout=60)
        assert demo.stop() == 0


class Image:
    """Carries out the Dockerfile with no container engine, below a folder that stands for `/`.

    The base image is played by an environment with nothing but its Python and pip.
    """

    def __init__(self, root, context):
        self.root, self._context, self._folder = root, context, root
        self.env = {"PATH": f"{root}/usr/local/bin:/usr/bin:/bin"}
        self.commands = {}
        text = self.rooted((context / "Dockerfile").read_text().replace("\\\n", ""))
        for instruction, rest in re.findall(r"(?m)^(?!#)(\S+) (.*)", text):
            if instruction in ("HEALTHCHECK", "ENTRYPOINT", "CMD"):
                self.commands[instruction] = json.loads(rest[rest.index("[") :])
            else:
                getattr(self, f"_{instruction.lower()}")(rest)

    def rooted(self, text):
        return re.sub(r"(?<![\w/])(?=/(opt|usr/local|data|tmp)\b)", str(self.root), text)

    def start(self, command=None, env=None):
        words = [*self.commands["ENTRYPOINT"], *(command or self.commands["CMD"])]
        return Process("container", words, self._folder, self.env | (env or {}))

    def execute(self, *command):
        return output_of(command, self._folder, self.env)

    def _from(self, name):
        assert name == f"python:{IMAGE_PYTHON}-slim"
        python = create_environment(self.root / "usr/local", python314.find())
        uv("pip", "install", "--python", python, *offline(), "pip")
        (self.root / "tmp").mkdir()

    def _env(self, pairs):
        self.env |= dict(pair.split("=") for pair in pairs.split())

    def _workdir(self, path):
        self._folder /= path
        self._folder.mkdir(parents=True, exist_ok=True)

    def _copy(self, paths):
        *sources, target = paths.split()
        for source in sources:
            copy = shutil.copytree if (self._context / source).is_dir() else shutil.copy
            copy(self._context / source, self._folder / target)

    def _run(self, script):
        # Compiling all of NumPy and Matplotlib would take longer than the rest together.
        pip = {"PIP_NO_INDEX": "1", "PIP_FIND_LINKS": str(wheelhouse()), "PIP_COMPILE": "0"}
        output_of(["/bin/sh", "-c", script], self._folder, self.env | pip)


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    folder = tmp_path_factory.mktemp("i")
    context = shutil.copytree(ROOT / "bridge", folder / "bridge", ignore=BY_PRODUCTS)
    image = Image(folder / "root", context)
    shutil.rmtree(context)
    return image


@pytest.mark.xdist_group("image")
def test_image_as_the_app(image, supervisor, broker, mqtt):
    (image.root / "data/options.json").write_text(json.dumps(APP["options"]))
    supervisor.offer(broker)
    with image.start(env=supervisor.env) as container:
        mqtt.wait_online(timeout=60)
        assert image.execute(*image.commands["HEALTHCHECK"]).startswith("Connected")
        assert container.stop() == 0


@pytest.mark.xdist_group("image")
def test_image_as_in_the_compose_example(image, lab, broker, mqtt):
    service = yaml_of("examples/compose.yaml")["services"]["lab2mqtt"]
    assert (ROOT / "examples" / service["build"]).samefile(ROOT / "bridge")
    line = lab.line(pump := Accelerometer())
    devices = {"pump": keys_for(pump, line.port)}
    (image.root / "data/lab2mqtt.yaml").write_text(bridge_file(broker, devices))
    with image.start([*map(image.rooted, service["command"])]) as container:
        mqtt.wait_online("pump", timeout=60)
        assert "1 of 1 devices online" in image.execute(*image.commands["HEALTHCHECK"])
        assert "rms" in json.loads(image.execute("lab2mqtt", "call", "pump", "capture"))
        assert container.stop() == 0
    assert (image.root / "data/lab2mqtt/lab.json").is_file()
