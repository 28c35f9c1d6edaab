"""The manual agrees with the code."""

import json
import re
from pathlib import Path
from textwrap import dedent

import pytest

from lab2mqtt.config import limits
from lab2mqtt.config.broker import broker_section, tls_section
from lab2mqtt.config.devices import common_keys, own_keys
from lab2mqtt.config.problems import ConfigError
from lab2mqtt.config.schema import PORT_SECTION, top_section
from lab2mqtt.devices.registry import PROFILES
from lab2mqtt.fields import REQUIRED, Object, Section

ROOT = Path(__file__).parents[2]
REFERENCE = (ROOT / "docs/configuration.md").read_text(encoding="utf-8")
DECLARED = {
    "Top level": top_section(ROOT).keys,
    "mqtt": broker_section(ROOT).keys,
    "mqtt.tls": tls_section(ROOT).keys,
    "Every device": common_keys(ROOT),
    "ports": PORT_SECTION.keys,
}
OF_THE_BRIDGE = re.compile(rf"(?m)^({'|'.join(DECLARED['Top level'])}):")
EXAMPLES = [
    pytest.param(example, id=f"{page.name}-{number}")
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    for number, block in enumerate(re.findall(r"(?s)```ya?ml\n(.*?)```", page.read_text("utf-8")))
    if OF_THE_BRIDGE.search(example := dedent(block))
] + [
    pytest.param(example, id=file.name)
    for file in sorted(ROOT.glob("examples/*.yaml"))
    if OF_THE_BRIDGE.search(example := file.read_text("utf-8"))
]


def table(heading, page=REFERENCE):
    """The rows under a heading, by their first cell."""
    text = re.search(rf"(?ms)^#+ {re.escape(heading)}\n(.*?)(^#|\Z)", page)[1]
    rows = [[cell.strip() for cell in row.split("|")] for row in re.findall(r"(?m)^\|(.*)\|", text)]
    return {name.strip("`"): cells for name, *cells in rows[2:]}


@pytest.mark.parametrize("heading", DECLARED)
def test_tables_of_keys(heading):
    compare(table(heading), DECLARED[heading])


@pytest.mark.parametrize("kind", PROFILES)
def test_a_device_page_has_its_keys_and_each_section_it_links_to(kind):
    page = (ROOT / f"docs/devices/{kind.replace('_', '-')}.md").read_text("utf-8")
    headings = {each.lower().replace(" ", "-"): each for each in re.findall(r"(?m)^#+ (.*)", page)}
    rows, keys = table("Keys", page), own_keys(PROFILES[kind])
    compare(rows, keys)
    for name, parameter in keys.items():
        if isinstance(section := parameter.field, Section):
            anchor = re.match(r"\[section\]\(#(.*?)\)", rows[name][1])[1]
            # Numbered sections, such as the channels, share one table.
            inner = section.keys["1"].field if "1" in section.keys else section
            compare(table(headings[anchor], page), inner.keys)


def compare(rows, declared):
    assert list(rows) == list(declared)
    for name, parameter in declared.items():
        default, allowed, *_ = rows[name]
        if isinstance(parameter.field, Section | Object):
            assert allowed.startswith("[section]")
            continue
        assert allowed == parameter.field.describe()
        if parameter.default is REQUIRED:
            assert default == "required"
        elif parameter.default is None:
            assert default[0] != "`", f"{name} has no fixed default"
        else:
            assert default == "`{}`".format(json.dumps(parameter.default).strip('"'))


def test_table_of_lines():
    assert table("Sharing a line") == {
        name: [", ".join(map(str, each.baud_rates)), "yes" if each.addresses else "no"]
        for name, each in PROFILES.items()
    }


def test_table_of_limits():
    assert [limit for (limit,) in table("Limits").values()] == [
        f"{limits.LARGEST_FILE // 1024} KiB",
        f"{limits.MOST_NODES}",
        f"{limits.DEEPEST} deep",
        f"{limits.LONGEST_TEXT} characters",
    ]


def test_examples_are_found():
    found = {each.id for each in EXAMPLES}
    guides = {f"{each}.md-0" for each in ("shock", "temperature", "machine", "lamp-and-fan")}
    assert found >= {*guides, "configuration.md-0", "lab2mqtt.yaml"}


@pytest.mark.parametrize("example", EXAMPLES)
def test_examples_load(read, example):
    problems = []
    try:
        read(example)
    except ConfigError as error:
        problems = error.problems
    # The certificates and password files that an example names are on the reader's machine.
    assert [str(each) for each in problems if not each.message.startswith("cannot be read")] == []
