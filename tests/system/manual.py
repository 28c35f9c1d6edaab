"""The manual's commands. They are found by their content, so the text around them may change."""

import re

from markdown_it import MarkdownIt


def installation(page):
    """The lines of the code block that installs the service."""
    found = _blocks(page, "systemctl enable")
    assert len(found) == 1, f"{len(found)} code blocks of the manual have `systemctl enable`"
    return found[0]


def split_after_pip(commands):
    """The commands up to `pip install`, which need no running system, and those after it."""
    end = 1 + max(n for n, each in enumerate(commands) if "pip install" in each)
    return commands[:end], commands[end:]


def update(installing, upgrading):
    """The lines that update the service, without any that replaces its unit file.

    They are a code block of either page, or else two lines of the installation and a restart.
    """
    again = [each for each in installation(installing) if re.search("git archive|pip inst", each)]
    found = _blocks(f"{upgrading}\n{installing}", r"(?s)pip install.*systemctl (re)?start")
    lines = found[0] if found else [*again, "sudo systemctl restart lab2mqtt"]
    return ["git pull", *(each for each in lines if "examples/lab2mqtt.service" not in each)]


def quoted(page, words):
    """The first command on the page that has these words, in a sentence or a code block."""
    found = re.search(rf"(?m)(?:`|^)(sudo [^`\n]*{re.escape(words)}[^`\n#]*)", page)
    assert found, f"The manual has no command with `sudo` and `{words}`"
    return found[1].strip()


def _blocks(page, pattern):
    """The lines of each code block in which the pattern is found."""
    blocks = [each.content for each in MarkdownIt().parse(page) if each.type == "fence"]
    found = [each.replace("\\\n", "") for each in blocks if re.search(pattern, each)]
    return [[line for line in each.splitlines() if line.strip()] for each in found]
