"""Puts text from the user or the bridge into a dialog, where Markdown would otherwise format it."""

from collections.abc import Iterable


def as_code(text: str) -> str:
    """Markdown that shows this text as it is. Escapes would not do: bare addresses become links."""
    fence = "`" * (text.count("`") + 1)
    return f"{fence} {' '.join(text.split())} {fence}"


def as_list(texts: Iterable[str]) -> str:
    return "\n".join(f"- {as_code(text)}" for text in texts)
