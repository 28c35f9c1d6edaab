"""The manual's commands. They are found by their content, so the text around them may change."""

import re

from markdown_it import MarkdownIt


def installation(page):
    """The lines of the code block that installs the service."""
    blocks = [each.content for each in MarkdownIt().parse(page) if each.type == "fence"]
    found = [each for each in blocks if "systemctl enable" in each]
    assert len(found) == 1, f"{len(found)} code blocks of the manual have `systemctl enable`"
    return [line for line in found[0].replace("\\\n", "").splitlines() if line.strip()]


def split_after_pip(commands):
    """The commands up to `pip install`, which need no running system, and those after it."""
    end = 1 + max(n for n, each in enumerate(commands) if "pip install" in each)
    return commands[:end], commands[end:]


def update(page):
    """The manual's way to update: pull, repeat two lines of the installation, and restart."""
    again = [each for each in installation(page) if re.search("git archive|pip install", each)]
    return ["git pull", *again, "sudo systemctl restart lab2mqtt"]


def quoted(page, words):
    """The first command on the page that has these words, in a sentence or a code block."""
    found = re.search(rf"(?m)(?:`|^)(sudo [^`\n]*{re.escape(words)}[^`\n#]*)", page)
    assert found, f"The manual has no command with `sudo` and `{words}`"
    return found[1].strip()
