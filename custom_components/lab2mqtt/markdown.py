"""Puts text from the user or the bridge into a dialog, where Markdown would otherwise format it."""

import re
from collections.abc import Iterable


def as_code(text: str) -> str:
    """Markdown that shows this text as it is. Escapes would not do: bare addresses become links."""
    fence = "`" * (text.count("`") + 1)
    return f"{fence} {' '.join(text.split())} {fence}"


def as_name(name: str) -> str:
    return f"**{as_text(name)}**"


def as_list(texts: Iterable[str]) -> str:
    return "\n".join(f"- {as_text(text)}" for text in texts)


def as_text(text: str) -> str:
    """Like `as_code`, in the ordinary font. Character references are neither markup nor links."""
    return re.sub(r"[!-/:-@\[-`{-~]", lambda mark: f"&#{ord(mark[0])};", " ".join(text.split()))
