"""Asking whether anybody is at an address."""

from .jobs import Priority
from .line import Line
from .shapes import Request

SEARCH_TIMEOUT = 0.15


async def is_answered(line: Line, request: Request[object], owner: object) -> bool:
    """Two devices at one address garble each other, so that counts as an answer too."""
    for _ in range(2):
        outcome = await line.exchange(request, owner, Priority.SLOW, SEARCH_TIMEOUT)
        if outcome.frame is None and not outcome.garbled:
            return False
    return True
