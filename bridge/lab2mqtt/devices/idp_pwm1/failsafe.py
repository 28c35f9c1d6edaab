"""Switches the output off once nobody has been able to control it for too long."""

import asyncio
import logging
from collections.abc import Awaitable, Callable

from lab2mqtt.audience import Audience
from lab2mqtt.errors import BridgeError
from lab2mqtt.logs import TroubleLog
from lab2mqtt.tasks import wait_for_event

_CHECK_INTERVAL = 0.5
_LOG = logging.getLogger(__name__)


async def guard(
    device_id: str,
    seconds: float,
    audience: Audience,
    is_on: Callable[[], bool],
    switch_off: Callable[[], Awaitable[None]],
) -> None:
    """It keeps watch for as long as the broker is away: the dimmer may restart meanwhile."""
    clock, changed, trouble_log = asyncio.get_running_loop().time, asyncio.Event(), TroubleLog(_LOG)
    audience.watch(changed.set)
    try:
        while True:
            changed.clear()
            left = None if audience.connected else audience.lost_at + seconds - clock()
            if left is not None and left <= 0:
                left = _CHECK_INTERVAL
                try:
                    if is_on():
                        await switch_off()
                        trouble_log.clear()
                        _LOG.warning(
                            "%s: switched off after %g s with no broker", device_id, seconds
                        )
                except BridgeError as error:
                    trouble_log.report(f"{device_id}: the failsafe cannot switch off: {error}")
            await wait_for_event(changed, left)
    finally:
        audience.unwatch(changed.set)
