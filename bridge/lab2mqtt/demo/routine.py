"""What the demo does to the simulated lab by itself, so that each blueprint has cause to fire."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import replace
from typing import Any

from lab2mqtt.standard_lab import FullLab

CYCLE = 240
"""Everything happens again after so many seconds. The moments below count from a cycle's start."""
WEAR_AT, DOOR_AT, TIP_AT, REST_AT = 45, 70, 140, 190
KNOCK_INTERVAL = 60
DOOR_OPEN_FOR, TIPPED_FOR = 45, 35
STEP = 0.5
DOOR_STEPS = 16
BEYOND_THE_ALARM = 3
"""An open door takes each reading so far above the limit with which the demo began."""
TIP_ANGLE = 30
WEAR_AMPLITUDE, WEAR_FREQUENCY = 0.06, 73.0
REFERENCE_TIMEOUT = 30
# The pump shares its line with the dimmers, which would wait 2.5 s for each real capture.
CAPTURE_TIME = 0.3
REPORT_INTERVAL = 1  # shorter than the bridge's default
# It takes four captures to find a change, and four more to see that it is over.
PUMP_KEYS = {"start_delay": 3, "stop_delay": 5, "capture_interval": 12}
OPENING_COMMANDS = {
    "lamp/output/set": '{"state": "ON", "brightness": 204, "transition": 2}',
    "hood_fan/output/set": '{"percentage": 30}',
    "heat_mat/target/set": "30",
    "heat_mat/mode/set": "heat",
    "pump/set_reference/set": "PRESS",
    "pump/request/learn_baseline": '{"captures": 5, "interval": 10}',
}


class Routine:
    """Knocks, wears, tips and stops the pump, and opens the chamber's door, over and over.

    After its opening commands it changes only what the instruments measure, and so never undoes
    what the user has set. `state` gives the last payload of a topic such as `pump/condition`.
    """

    def __init__(self, lab: FullLab, state: Callable[[str], str | None]) -> None:
        self._lab, self._state = lab, state
        self._healthy = lab.pump.motion
        self._open_door = [
            setup.alarm_high / 10**setup.decimals + BEYOND_THE_ALARM
            for setup in lab.chamber.setups.values()
        ]
        lab.pump.options.burst_duration = CAPTURE_TIME
        lab.pump.move(knock_interval=0)  # a knock in a capture would pass for a change

    def devices(self) -> dict[str, dict[str, Any]]:
        """Return the `devices` section for the bridge, once the lab is being served."""
        devices = self._lab.devices
        for keys in devices.values():
            keys["report_interval"] = REPORT_INTERVAL
        devices["pump"] |= PUMP_KEYS
        return devices

    async def run(self, send: Callable[[str, str], None]) -> None:
        """Run until cancelled. `send` publishes a payload on one of the bridge's topics."""
        await _wait_until(self._is_ready)
        for path, payload in OPENING_COMMANDS.items():
            send(path, payload)
        # The reference is refused if the pump is knocked meanwhile.
        await _wait_until(lambda: self._state("pump/tilt") not in (None, "None"), REFERENCE_TIMEOUT)
        async with asyncio.TaskGroup() as group:
            group.create_task(_repeat(self._knock, 0, KNOCK_INTERVAL))
            group.create_task(_repeat(self._run_pump, 0, CYCLE))
            group.create_task(_repeat(self._open_the_door, DOOR_AT, CYCLE))
            group.create_task(_repeat(self._tip, TIP_AT, CYCLE))

    def _is_ready(self) -> bool:
        states = (self._state(f"{device}/availability") for device in self._lab.instruments)
        return self._state("pump/shock_armed") == "ON" and all(each == "online" for each in states)

    async def _knock(self) -> None:
        await _wait_until(lambda: not self._lab.pump.bursting)
        self._lab.pump.knock()

    async def _run_pump(self) -> None:
        """It is worn only until that is noticed, and never while the user has it learn."""
        pump, healthy = self._lab.pump, self._healthy.sines
        clock = asyncio.get_running_loop().time
        rest_at = clock() + REST_AT

        def is_normal() -> bool:
            return self._state("pump/condition") == "normal"

        pump.move(sines=healthy)
        await asyncio.sleep(WEAR_AT)
        if await _wait_until(is_normal, rest_at - clock()):
            tone = replace(healthy[-1], amplitude=WEAR_AMPLITUDE, frequency=WEAR_FREQUENCY)
            pump.move(sines=(*healthy, tone))
            await _wait_until(lambda: not is_normal(), rest_at - clock())
            pump.move(sines=healthy)
        await asyncio.sleep(rest_at - clock())
        pump.move(sines=())

    async def _tip(self) -> None:
        self._lab.pump.move(pitch=self._healthy.pitch + TIP_ANGLE)
        await asyncio.sleep(TIPPED_FOR)
        self._lab.pump.move(pitch=self._healthy.pitch)

    async def _open_the_door(self) -> None:
        """Warm, damp air comes in. Afterwards the climate is soon what it was before."""
        chamber = self._lab.chamber.chamber
        closed = chamber.temperature, chamber.humidity
        opening = [step / DOOR_STEPS for step in range(DOOR_STEPS)]
        for share in (*opening, *[1.0] * int(DOOR_OPEN_FOR / STEP), *reversed(opening)):
            chamber.temperature, chamber.humidity = (
                inside + share * (outside - inside)
                for inside, outside in zip(closed, self._open_door, strict=True)
            )
            await asyncio.sleep(STEP)


async def _repeat(deed: Callable[[], Awaitable[None]], first_after: float, period: float) -> None:
    clock = asyncio.get_running_loop().time
    await asyncio.sleep(first_after)
    while True:
        next_at = clock() + period
        await deed()
        await asyncio.sleep(next_at - clock())


async def _wait_until(condition: Callable[[], bool], seconds: float = float("inf")) -> bool:
    clock = asyncio.get_running_loop().time
    deadline = clock() + seconds
    while not condition():
        if clock() >= deadline:
            return False
        await asyncio.sleep(STEP)
    return True
