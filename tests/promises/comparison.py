"""Holds today's public surface against a release's. It may grow, and may not shrink."""

import operator

_STILL_KEPT = {
    "min": operator.le,
    "max": operator.ge,
    "step": lambda now, promised: round(promised / now, 6).is_integer(),
    "whole": operator.le,
    "enabled": operator.ge,
    "required": lambda now, promised: set(now) <= set(promised),
    "positions": lambda now, promised: _takes_the_same_positions(now, promised),
}
_ANY_NUMBER = -1


def _takes_the_same_positions(now, promised):
    """A command's last argument may come to take any number of values."""
    return now[: len(promised)] == promised or now == [*promised[:-1], _ANY_NUMBER]


def losses(promised, now, path=()):
    """A line for all that is gone, narrowed or changed. Lists are sets, unless named above."""
    where = " > ".join(path)
    if isinstance(promised, dict) and isinstance(now, dict):
        found = []
        for key, each in promised.items():
            if key in now:
                found += losses(each, now[key], (*path, key))
            else:
                found.append(f"{' > '.join((*path, key))} is gone")
        return found
    if now == promised:
        return []
    if path[-1] in _STILL_KEPT and now is not None:
        kept = _STILL_KEPT[path[-1]](now, promised)
    elif isinstance(promised, list) and isinstance(now, list):
        return [f"{where} has lost {each!r}" for each in promised if each not in now]
    else:
        kept = False
    return [] if kept else [f"{where} was {promised!r}, and is {now!r}"]
