"""Brings the content of a store that an earlier release wrote up to today's format."""

from typing import Any

FORMAT = 2


def migrate(content: dict[str, Any]) -> None:
    """Change the content in place. Impossible values are carried over, for their owner to find."""
    if content["format"] == 1:
        for device in content.get("devices", {}).values():
            _gather_events(device)
    content["format"] = FORMAT


def _gather_events(device: dict[str, Any]) -> None:
    """Format 1 kept the unsent events in three places. Format 2 has them all in `outbox`."""
    outbox = []
    shocks, runs = device.get("shocks"), device.get("runs")
    if isinstance(shocks, dict) and (count := shocks.pop("untold", 0)):
        outbox.append(_missed_shock(count, shocks.get("last"), "away"))
    outbox += [_missed_shock(1, time, "unheard") for time in _pop_list(device, "unheard_shocks")]
    if isinstance(runs, dict):
        events = _pop_list(runs, "untold")
        outbox += [{"key": "run_event", "event": each, "summed": False} for each in events]
    if outbox:
        device["outbox"] = outbox


def _missed_shock(count: object, time: object, cause: str) -> dict[str, object]:
    event = {"event_type": "missed_shock", "count": count, "time": time, "cause": cause}
    return {"key": "shock_event", "event": event, "summed": cause == "away"}


def _pop_list(owner: dict[str, Any], key: str) -> list[object]:
    found = owner.pop(key, [])
    return found if isinstance(found, list) else [found]
