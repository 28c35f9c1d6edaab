"""Brings the content of a store that an earlier release wrote up to today's format."""

from contextlib import suppress
from typing import Any

FORMAT = 3
_FACTORY_BAUD_RATE = 115200


def migrate(content: dict[str, Any]) -> None:
    """Change the content in place. Impossible values are carried over, for their owner to find."""
    if content["format"] == 1:
        for device in content.get("devices", {}).values():
            _gather_events(device)
        _gather_loads(content)
    content["format"] = FORMAT  # format 3 added the `changes`, and has the keys of format 2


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


def _gather_loads(content: dict[str, Any]) -> None:
    """Format 1 listed all outputs, and marked owed offs by device. Format 2 has the ledger."""
    state, devices = content.get("bridge", {}).get("state", {}), content.get("devices", {})
    owed = {name for name, device in devices.items() if device.pop("off_owed", None)}
    places: dict[str, tuple[object, object, object]] = {}
    for name in owed:  # a device that had left the file is missing from `outputs`
        with suppress(KeyError, ValueError, AttributeError):
            port, address = devices[name]["stored_at"].rsplit(" ", 1)
            stored_rate = content.get("ports", {}).get(port, {}).get("baud", {}).get("rate")
            places[name] = port, int(address), stored_rate or _FACTORY_BAUD_RATE
    with suppress(KeyError, TypeError, AttributeError):
        for port, line in state.pop("outputs", {}).items():
            for name, keys in line["devices"].items():
                is_guarded = keys.get("failsafe") or "thermostat" in keys
                if name in owed or (is_guarded and state.get("running")):
                    places[name] = port, keys["address"], line["baud_rate"]
    if places:
        loads = {name: _load(name, *place) for name, place in places.items()}
        content.setdefault("bridge", {})["loads"] = loads


def _load(device: str, port: object, address: object, baud_rate: object) -> dict[str, object]:
    where = {"port": port, "lasting_port": port, "address": address, "baud_rate": baud_rate}
    return {"device": device, "type": "idp_pwm1", **where}


def _missed_shock(count: object, time: object, cause: str) -> dict[str, object]:
    event = {"event_type": "missed_shock", "count": count, "time": time, "cause": cause}
    return {"key": "shock_event", "event": event, "summed": cause == "away"}


def _pop_list(owner: dict[str, Any], key: str) -> list[object]:
    found = owner.pop(key, [])
    return found if isinstance(found, list) else [found]
