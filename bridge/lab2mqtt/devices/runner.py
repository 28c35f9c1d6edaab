"""Runs one device: polls it, decides whether it is online, and winds it down."""

import asyncio
import logging
from collections.abc import Callable

from lab2mqtt.bus.scheduling import Priority
from lab2mqtt.errors import BridgeError, NoReplyError, PortError
from lab2mqtt.logs import FailureLog
from lab2mqtt.tasks import Backoff, Tasks, wait_for_event

from .driver import Driver
from .life_cycle import StopReason
from .link import Preempted

HEARTBEAT = 4.0
"""The longest time without a request to the device."""
OFFLINE_AFTER_FAILURES = 3
OFFLINE_AFTER_SILENCE = 2.0
"""Both the count and the time must be reached."""
LONGEST_SILENCE = 9.0
"""After this silence a device is offline in any case, since the count may take longer on a crowded
line. The same holds for a device that answers some requests, but completes no poll."""
_WIND_DOWN_LIMIT = 6.0
"""The time that a driver's `wind_down` gets."""
_RETRY_PAUSE = 0.1
_LOG = logging.getLogger(__name__)


class DeviceRunner:
    """Runs one driver: polls it, decides whether its device is online, and stops it in order."""

    def __init__(self, driver: Driver, on_online: Callable[[], None]) -> None:
        self.driver = driver
        self._on_online = on_online
        self._leaving = False
        self._stopping: asyncio.Task[None] | None = None
        self.decided = asyncio.Event()
        """Set once the device has been found online, or has failed to answer."""
        self._link = driver.link
        self._loop = asyncio.get_running_loop()
        self._tasks = Tasks()
        self._next_poll = 0.0
        self._polled_at = self._loop.time()
        self._failed_polls = 0
        self._failing_since = 0.0
        self._backoff = Backoff(0.5, HEARTBEAT)
        self._offline_log, self._bug = FailureLog(_LOG), FailureLog(_LOG)

    @property
    def stopped(self) -> bool:
        return bool(self._stopping and self._stopping.done())

    def start(self) -> None:
        self.driver.start()
        self.driver.outbox.start()
        if not self.driver.passive:
            self.driver.journal.report_unfinished_change()
        self._tasks.spawn(f"polling {self.driver.id}", self._run())
        self._tasks.spawn(f"watching {self.driver.id}", self._check_silence())

    def wind_down(self, why: StopReason, *, leaving: bool) -> asyncio.Future[None]:
        """Refuse commands and tell the driver, right now. The future ends once it has stopped."""
        driver = self.driver
        driver.life_cycle.end(why)
        driver.edits.hurry()
        if not self._stopping or (leaving and not self._leaving and not self.stopped):
            self._leaving = leaving
            try:
                driver.begin_wind_down(leaving)
            except Exception as error:  # the other devices still need their failsafes
                self._bug.report_bug(f"stopping {driver.id}", error)
        if not self._stopping:
            self._stopping = asyncio.create_task(self._stop(), name=f"stopping {driver.id}")
        return asyncio.shield(self._stopping)

    async def _stop(self) -> None:
        driver = self.driver
        await driver.life_cycle.drained()
        try:
            try:
                async with asyncio.timeout(_WIND_DOWN_LIMIT):
                    await driver.wind_down(leaving=self._leaving)
            except TimeoutError:
                _LOG.warning("%s did not finish stopping within %g s", driver.id, _WIND_DOWN_LIMIT)
            finally:
                await self._tasks.close()
                await driver.stop()
        except Exception:
            _LOG.exception("Bug in stopping %s", driver.id)
        driver.outbox.stop()
        driver.sink.availability(False)

    async def _run(self) -> None:
        connection = self._link.line.connection
        await connection.tried.wait()
        while True:
            began = self._loop.time()
            try:
                await self._poll(began)
            except Preempted:
                await asyncio.sleep(0)  # so that no driver can keep the loop to itself
                continue
            except PortError as error:
                self._go_offline(str(error))
                await connection.opened.wait()
                continue
            except BridgeError as error:
                pause = self._after_failure(error)
            except Exception as error:  # a driver's bug takes only its own device offline
                self._bug.report_bug(self.driver.id, error)
                self._go_offline("its driver failed")
                pause = self._backoff.next()
            else:
                self._polled_at, self._failed_polls = self._loop.time(), 0
                pause = 0 if self._link.needs_resync else min(self._next_poll - began, HEARTBEAT)
                if self._link.last_activity < began:  # it asked nothing, and so never waited
                    pause = max(pause, _RETRY_PAUSE)
            await self._sleep_until(began + pause)

    async def _poll(self, now: float) -> None:
        link, driver = self._link, self.driver
        probably_dead = link.failures > (1 if link.online else 0)
        async with link.background(Priority.SLOW if probably_dead else Priority.POLL):
            if link.needs_resync or not link.online:
                await driver.probe()
                link.priority, link.needs_resync = Priority.POLL, False
                try:
                    await driver.recover()
                except BaseException:
                    link.needs_resync = True
                    raise
            elif now < self._next_poll - 0.001:
                await driver.heartbeat()
                return
            await driver.poll()
        interval = driver.options.poll_interval
        on_time = 0 <= now - self._next_poll < interval
        self._next_poll = (self._next_poll if on_time else now) + interval
        self._go_online()

    async def _sleep_until(self, until: float) -> None:
        self._link.wake_up.clear()
        if (seconds := until - self._loop.time()) > 0:
            await wait_for_event(self._link.wake_up, seconds)

    def _after_failure(self, error: BridgeError) -> float:
        link, now = self._link, self._loop.time()
        _LOG.debug("%s", error)
        if not self._failed_polls:
            self._failing_since = now
        self._failed_polls += 1
        # A long command keeps polls away too, so their absence alone proves nothing.
        frozen = now - self._polled_at >= LONGEST_SILENCE and _persists(
            self._failed_polls, now - self._failing_since
        )
        silent = _persists(link.failures, now - link.last_activity)
        if self.driver.missed():
            self._go_online()
        elif silent or not isinstance(error, NoReplyError):
            self._go_offline(str(error))
        elif frozen:
            self._go_offline(f"no poll has succeeded for {LONGEST_SILENCE:g} s; {error}")
        return _RETRY_PAUSE if link.online else self._backoff.next()

    async def _check_silence(self) -> None:
        while True:
            left = self._link.last_activity + LONGEST_SILENCE - self._loop.time()
            if left <= 0 and self._link.online:
                self._go_offline(f"it has been silent for {LONGEST_SILENCE:g} s")
            await asyncio.sleep(left if left > 0 else HEARTBEAT)

    def _go_online(self) -> None:
        if not self._link.online:
            self._link.online = True
            self.driver.outbox.set_online(True)
            self._backoff.reset()
            self._offline_log.clear()
            self.driver.availability_changed()
            self.driver.sink.availability(True)
            self.decided.set()
            self._on_online()
            _LOG.info("%s is online", self.driver.id)

    def _go_offline(self, cause: str) -> None:
        self._link.needs_resync = True
        if not (self._offline_log.text or self.driver.passive):
            self._offline_log.report(f"{self.driver.id} is offline: {cause}")
        self.decided.set()
        if self._link.online:
            self._link.online = False
            self.driver.outbox.set_online(False)
            self.driver.sink.availability(False)
            self.driver.availability_changed()


def _persists(failures: int, seconds: float) -> bool:
    return failures >= OFFLINE_AFTER_FAILURES and seconds >= OFFLINE_AFTER_SILENCE
