"""What is declared in more than one place agrees."""

import ast
import json
import re
import sys
import tomllib
from importlib import metadata

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from lab2mqtt import __version__, logs
from lab2mqtt.config.broker import broker_section, tls_section
from lab2mqtt.config.schema import PORT_SECTION
from lab2mqtt.config.values import ID
from scripts.toolchain.wheels import IMAGE_PYTHON
from tests.packaging.files import APP, ROOT, source_files, text_of, yaml_of

PROJECT = tomllib.loads(text_of("pyproject.toml"))
COMPONENT = json.loads(text_of("custom_components/lab2mqtt/manifest.json"))
LISTS = sorted(f"bridge/{each.name}" for each in ROOT.glob("bridge/requirements*.txt"))
SCHEMA = APP["schema"]


def test_one_version():
    assert APP["version"] == COMPONENT["version"] == __version__
    assert PROJECT["tool"]["setuptools"]["dynamic"]["version"] == {"attr": "lab2mqtt.__version__"}


def test_one_repository_address():
    home = yaml_of("repository.yaml")["url"]
    assert APP["url"] == home
    assert COMPONENT["issue_tracker"] == f"{home}/issues"
    assert (ROOT / COMPONENT["documentation"].removeprefix(f"{home}/blob/main/")).is_file()
    assert f"({home}#manual)" in text_of("bridge/DOCS.md")


def test_one_list_of_dependencies():
    dynamic = PROJECT["tool"]["setuptools"]["dynamic"]
    read = [dynamic["dependencies"], *dynamic["optional-dependencies"].values()]
    assert sorted(each["file"] for each in read) == LISTS
    (install,) = re.findall(r"pip install (.*)", text_of("bridge/Dockerfile").replace("\\\n", ""))
    named = [f"bridge/{word}" for word in install.split() if not word.startswith("--")]
    assert sorted(named) == [each for each in LISTS if "demo" not in each]
    assert COMPONENT["requirements"] == []


@pytest.mark.slow
def test_the_list_is_what_the_code_imports():
    modules = set()
    for path in source_files("*.py", ROOT / "bridge/lab2mqtt"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                modules |= {each.name.partition(".")[0] for each in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                modules.add(node.module.partition(".")[0])
    providers = metadata.packages_distributions()
    foreign = modules - sys.stdlib_module_names - {"lab2mqtt"}
    listed = [Requirement(line) for each in LISTS for line in text_of(each).splitlines()]
    assert {canonicalize_name(providers[each][0]) for each in foreign} == {r.name for r in listed}
    assert [each for each in listed if metadata.version(each.name) not in each.specifier] == []


@pytest.mark.parametrize("python", ["3.11", IMAGE_PYTHON])
def test_numpy_runs_on_a_kvm64_processor(python):
    """NumPy 2.4 needs x86-64-v2. 2.3.5 is the last that does not, and has wheels up to 3.14."""
    machine = {"platform_machine": "x86_64", "python_version": python}
    listed = map(Requirement, text_of("bridge/requirements.txt").splitlines())
    allowed = ["2.3.5", "2.4.0", "2.5.0"]
    for each in listed:
        if each.name == "numpy" and (not each.marker or each.marker.evaluate(machine)):
            allowed = list(each.specifier.filter(allowed))
    assert allowed == ["2.3.5"]


def test_the_supervisor_finds_one_app():
    """It takes every such file in the repository for one."""
    found = [each for each in source_files("config.*") if each.suffix in (".json", ".yaml", ".yml")]
    assert found == [ROOT / "bridge/config.yaml"]


def test_the_apps_options_are_the_files():
    mqtt = {*broker_section(ROOT).keys, *tls_section(ROOT).keys} - {"password_file"}
    assert SCHEMA["mqtt"].keys() == mqtt
    assert all(kind.endswith("?") for kind in SCHEMA["mqtt"].values())
    assert APP["options"].keys() == SCHEMA.keys()
    assert SCHEMA["log_level"] == f"list({'|'.join(logs.LEVELS)})"

    rates, timeout, gap, _ = (each.field for each in PORT_SECTION.keys.values())
    assert SCHEMA["ports"] == [
        {
            "port": "str",
            "baud_rate": f"list({'|'.join(map(str, rates.options))})?",
            "timeout": f"float({timeout.lowest},{timeout.highest})?",
            "quiet_gap": f"float({gap.lowest},{gap.highest})?",
            "rs485": "bool?",
        }
    ]


@pytest.mark.parametrize("name", ["lab", "hall_2", "9", "x" * 64, "x" * 65, "", "a-b", "a/b"])
def test_the_apps_form_takes_the_same_ids(name):
    pattern = re.fullmatch(r"match\((.*)\)", SCHEMA["id"])[1]
    assert bool(re.match(pattern, name)) == (ID.parse(name) == name)


@pytest.mark.parametrize(
    "language",
    [
        each.stem
        for each in source_files("*.json", ROOT / "custom_components/lab2mqtt/translations")
    ],
)
def test_every_option_is_translated(language):
    def compare(texts, schema):
        assert texts.keys() == schema.keys()
        for key, kind in schema.items():
            assert texts[key]["name"]
            if not isinstance(kind, str):
                compare(texts[key]["fields"], kind[0] if isinstance(kind, list) else kind)

    compare(yaml_of(f"bridge/translations/{language}.yaml")["configuration"], SCHEMA)


def test_the_workflow_runs_all_checks():
    jobs = yaml_of(".github/workflows/ci.yaml")["jobs"].values()
    steps = {step.get("run") or step["uses"].split("@")[0] for job in jobs for step in job["steps"]}
    assert steps >= {"scripts/test", "home-assistant/actions/hassfest", "hacs/action"}
