"""Ten bridges with the same device ids share one broker and one real Home Assistant."""

import asyncio
import time
from collections.abc import Callable

from tests.support.home_assistant import HomeAssistant
from tests.support.waiting import wait_until

from . import report, usage
from .bench import Bench, devices_on
from .instruments import LEVEL, three_devices
from .lines import TimedLine

BRIDGES = 10
SECONDS = 10
TIMEOUT = 120


async def measure(bench: Bench) -> None:
    home = HomeAssistant(bench.new_path(), bench.broker)
    await asyncio.to_thread(bench.enter_context, home)
    await asyncio.to_thread(home.wait_birth)
    sites = {f"site{number}": three_devices(bench, timing=True) for number in range(BRIDGES)}
    began = time.monotonic()
    bridges = [await bench.bridge(name, devices_on(*lines)) for name, lines in sites.items()]
    entity_ids = await asyncio.to_thread(_wait_for_entities, home, sites)
    appeared = time.monotonic() - began
    shared_lines = {name: lines[0] for name, lines in sites.items()}
    await asyncio.to_thread(_check_each_reaches_its_own, home, shared_lines, entity_ids)
    pids = [home.pid, bench.broker.pid, *(each.pid for each in bridges)]
    home_share, broker_share, *shares = await usage.core_shares(pids, bench.setup.scaled(SECONDS))
    warnings = home.warnings()
    report.table(
        ["Ten bridges", ""],
        [
            ["Devices in Home Assistant", len(_devices(home))],
            ["Enabled entities, all available", len(entity_ids)],
            ["Starting one after another, until then", f"{appeared:.1f} s"],
            ["Share of a core: all bridges", f"{sum(shares):.1f} %"],
            ["Share of a core: broker", f"{broker_share:.1f} %"],
            ["Share of a core: Home Assistant", f"{home_share:.1f} %"],
        ],
    )
    print("- each command and each shock reached its own device and no other")
    report.target("warnings in Home Assistant's log", len(warnings), at_most=0)
    print(*warnings, sep="\n")


def _devices(home: HomeAssistant) -> list[dict]:
    return [each for each in home.devices() if any(i[0] == "mqtt" for i in each["identifiers"])]


def _wait(condition: Callable[[], object], what: str):
    return wait_until(condition, what, TIMEOUT, interval=0.25)


def _wait_for_entities(home: HomeAssistant, sites: dict) -> dict[str, str]:
    """The enabled entities' ids, by unique id."""
    expected = sum(1 + len(devices_on(*lines)) for lines in sites.values())
    _wait(lambda: len(_devices(home)) == expected, f"{expected} devices")

    def all_available() -> dict[str, str] | None:
        entries = [each for each in home.entities().values() if each["platform"] == "mqtt"]
        ids = {each["unique_id"]: each["entity_id"] for each in entries if not each["disabled_by"]}
        live = {name for name, each in home.states().items() if each["state"] != "unavailable"}
        even = len({sum(f"-{name}-" in each for each in ids) for name in sites}) == 1
        return ids if even and live.issuperset(ids.values()) else None

    return _wait(all_available, "every entity to be available")


def _check_each_reaches_its_own(
    home: HomeAssistant, lines: dict[str, TimedLine], entity_ids: dict[str, str]
) -> None:
    """Each site gets a level and a number of alarms that no other has."""
    for number, (name, line) in enumerate(lines.items(), 1):
        light = entity_ids[f"lab2mqtt-{name}-dimmer_0_0-output"]
        home.call_service("light.turn_on", entity_id=light, brightness=number)
        home.wait_state(light, "on", brightness=number)
        line.instruments[0].alarm(number)
    for number, (name, line) in enumerate(lines.items(), 1):
        home.wait_state(entity_ids[f"lab2mqtt-{name}-sensor_0_0-shock_count"], str(number))
        event = entity_ids[f"lab2mqtt-{name}-sensor_0_0-shock_event"]
        home.wait_state(event, event_type="shock")
        assert line.instruments[1].levels == [LEVEL, number], line.instruments[1].levels
