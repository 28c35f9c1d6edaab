"""The manual's links lead somewhere, and what it quotes is real."""

import ast
import re
from urllib.parse import unquote

import click
import pytest
from markdown_it import MarkdownIt

from lab2mqtt.cli.main import main
from tests.packaging.files import ROOT, source_files, text_of
from tests.support.example_driver import example_thermometer

PAGES = {str(path.relative_to(ROOT)): path for path in source_files("*.md")}


def tokens(path):
    return MarkdownIt("commonmark").enable("table").parse(text_of(path))


def inline(path, *kinds):
    return [each for block in tokens(path) for each in block.children or [] if each.type in kinds]


def links(path):
    targets = (
        each.attrs.get("href") or each.attrs["src"] for each in inline(path, "link_open", "image")
    )
    return [unquote(each) for each in targets if not re.match(r"\w+:", each)]


def anchors(path):
    blocks = tokens(path)
    titles = (blocks[n + 1].content for n, each in enumerate(blocks) if each.type == "heading_open")
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES)
def test_links(page):
    def leads_somewhere(link):
        name, _, anchor = link.partition("#")
        target = PAGES[page].parent / name if name else PAGES[page]
        return target.exists() and (not anchor or anchor in anchors(target))

    assert [each for each in links(page) if not leads_somewhere(each)] == []


def test_the_readme_lists_every_page():
    assert {each for each in PAGES if each.startswith("docs/")} <= set(links("README.md"))


def test_commands_and_their_options_exist():
    context, used = click.Context(main), set()
    for page in PAGES:
        code = [each.content for each in inline(page, "code_inline")]
        code += [each.content for each in tokens(page) if each.info == "sh"]
        for name, rest in re.findall(r"(?m)^lab2mqtt ([a-z][a-z-]*)\b([^#|>\n]*)", "\n".join(code)):
            options = re.findall(r"(?<!\S)--?[a-z][a-z-]*", rest) or ["--help"]
            used |= {(page, name, option) for option in options}

    def exists(name, option):
        command = main.get_command(context, name)
        return command and any(option in each.opts for each in command.get_params(context))

    assert ("docs/troubleshooting.md", "run", "--trace") in used
    assert [each for each in used if not exists(*each[1:])] == []


@pytest.mark.slow
def test_troubleshooting_quotes_real_messages():
    texts = [
        node.value
        for path in source_files("*.py", ROOT / "bridge/lab2mqtt")
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    ]
    cells = re.findall(r"(?m)^\| (`.*?`) \|", text_of("docs/troubleshooting.md"))
    quotes = [quote for cell in cells for quote in re.findall("`(.*?)`", cell)]
    parts = [part.strip() for quote in quotes for part in quote.split("…")]
    assert len(parts) > 30
    assert [part for part in parts if not any(part in text for text in texts)] == []


def test_the_example_driver_works(tmp_path, start_bridge, mqtt):
    driver = re.search(r"(?s)```python\n(.*?)```", text_of("docs/contributing.md"))[1]
    with example_thermometer(driver, tmp_path, start_bridge, mqtt):
        mqtt.wait_state("room/temperature", "-21.5")
