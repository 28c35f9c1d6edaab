"""Runs the exchanges of one serial line, one at a time, and passes alarms on at any moment."""

import asyncio
import logging
import math
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from lab2mqtt.errors import PortError, RefusedError
from lab2mqtt.logs import FailureLog
from lab2mqtt.tasks import Timer

from .alarm_listeners import AlarmListeners, Listener
from .framing.exchange import Outcome
from .framing.receiver import Receiver
from .scheduling import BurstTurns, Job, JobQueue, PollHold, Priority
from .shapes import Bulk, Request, Shape
from .timing import PortOptions, Timing
from .transport.connection import Connection, Tap

_SILENCE_BEFORE_RECONNECT = 6.0
_TIMEOUTS_BEFORE_RECONNECT = 3
_FLOOD_SPACING = 0.01
"""When alarms come this close together, a request fits only right after one of them."""
_LOG = logging.getLogger(__name__)

LossWatcher = Callable[[float, float], None]
SEARCH_TIMEOUT = 0.15


class Line:
    """One serial line, which all devices on its port share.

    It queues their requests by priority, sends one at a time, and gives each its Outcome. Alarms go
    to listeners. It uses callbacks, so that a request follows a reply with no turn of the event
    loop.
    """

    def __init__(
        self, name: str, baud_rate: int, options: PortOptions, tap: Tap | None = None
    ) -> None:
        self.connection = Connection(name, baud_rate, self._on_data, self._on_lost, tap)
        self.timeouts = 0
        self.busy_seconds = 0.0
        self._timing = Timing(options, baud_rate)
        self._loop = asyncio.get_running_loop()
        self._receiver = Receiver(self._on_alarm, self._timing, self._report_possible_loss)
        self._loss_watchers: list[LossWatcher] = []
        self.listeners = AlarmListeners(name, self._receiver.set_alarm_frames)
        self._queue = JobQueue()
        self.bursts = BurstTurns(self._queue)
        self._job: Job | None = None
        self._job_ended = asyncio.Event()
        self._deadline = Timer(self._on_timeout)
        self._quiet_timer = Timer(self._on_quiet)
        self._forced_send = Timer(lambda: self._send_next(force=True))
        self._job_before_command: Job | None = None
        self._poll_hold = PollHold(self._send_next)
        self._reservation = asyncio.Lock()
        self._reserved_for: object = None
        self._last_byte = self._last_alarm = self._flooded_until = -math.inf
        self._last_activity = self._loop.time()
        self._timeouts_in_a_row = 0
        self._bug_log, self._sharing_log = FailureLog(_LOG), FailureLog(_LOG)

    @property
    def name(self) -> str:
        return self.connection.name

    @property
    def junk_bytes(self) -> int:
        return self._receiver.junk_bytes

    @property
    def noise_bytes(self) -> int:
        """The number of junk bytes, not counting padding."""
        return self._receiver.noise_bytes

    @property
    def is_shared(self) -> bool:
        """Whether replies that this bridge did not request have recently arrived."""
        return self._receiver.foreign_replies.is_line_shared(self._loop.time())

    @property
    def timeout(self) -> float:
        """How long a reply may take on this line, as set or as learned."""
        return self._timing.timeout(self._loop.time())

    def describe(self) -> dict[str, object]:
        now = self._loop.time()
        return {
            "timeout": round(self.timeout, 3),
            "quiet_gap": round(self._timing.short_gap(now), 3),
            "shared": self.is_shared,
        }

    def set_options(self, options: PortOptions) -> None:
        """Adopt this `timeout` and `quiet_gap`, from the next exchange on."""
        self._timing.options = options

    def watch_alarm_loss(self, watcher: LossWatcher) -> None:
        """Call `watcher` with the start and end of each period in which an alarm may be lost."""
        self._loss_watchers.append(watcher)

    def unwatch_alarm_loss(self, watcher: LossWatcher) -> None:
        self._loss_watchers = [each for each in self._loss_watchers if each != watcher]

    def listen(self, frame: bytes, listener: Listener | None) -> None:
        """Call `listener` with the count whenever this alarm frame arrives. None removes it."""
        self.listeners.set(frame, listener)

    def expects_late_reply(self, shape: Shape, asker: object = None) -> bool:
        """Whether a reply of this shape timed out, and is still likely to come."""
        return shape in self._receiver.late_replies.likely(self._loop.time(), asker)

    def exchange(
        self,
        request: Request[object],
        owner: object,
        priority: Priority,
        timeout: float | None = None,
        *,
        is_probe: bool = False,
    ) -> asyncio.Future[Outcome]:
        """Queue a request for `owner`, and return the future of its outcome.

        With a `timeout`, the request is a search for a device, and silence is no failure. A probe
        goes to a device that has long been silent, and usually gets a short time-out.
        """
        if not self.connection.opened.is_set():
            raise PortError(self.connection.problem)
        job = Job(request, owner, priority, timeout, self._loop.create_future(), is_probe)
        self._queue.add(job)
        self._send_next()
        return job.outcome

    def expect_command(self) -> None:
        """Hold the polls back until a task that has just been started can queue its command."""
        self._poll_hold.for_command()

    def withdraw(self, owner: object, reason: Exception) -> None:
        """Fail this owner's waiting requests with `reason`, so that its command can go next."""
        self._queue.fail(reason, owner)
        if self._job and self._job.owner is owner:
            self._job_before_command = self._job
        else:
            self._poll_hold.for_command()

    @asynccontextmanager
    async def reserved(self, owner: object) -> AsyncIterator[None]:
        """Let only this owner's exchanges begin."""
        if self._reserved_for is owner:
            yield
            return
        async with self._reservation:
            self._reserved_for = owner
            try:
                self._send_next()
                yield
            finally:
                self._reserved_for = None
                self._send_next()

    async def set_baud_rate(self, baud_rate: int) -> None:
        """Change the rate after the exchange in flight. The caller must have reserved the line."""
        await self.wait_for_exchange()
        self._timing.baud_rate = baud_rate
        await self.connection.set_baud_rate(baud_rate)

    @asynccontextmanager
    async def running_at(self, baud_rate: int) -> AsyncIterator[None]:
        """Use another rate for a moment. The caller must have reserved the line."""
        usual, began = self.connection.baud_rate, self._loop.time()
        if baud_rate == usual:
            yield
            return
        try:
            await self.set_baud_rate(baud_rate)
            yield
        finally:
            await self.set_baud_rate(usual)
            self._report_possible_loss(began, self._loop.time())

    async def wait_for_exchange(self) -> None:
        """Return once the exchange that is in flight has ended."""
        if self._job:
            self._job_ended.clear()
            await self._job_ended.wait()

    def _send_next(self, *, force: bool = False, after_data: bool = False) -> None:
        if self._job or not self._queue or (self._poll_hold and not self._queue.has_command):
            return
        now = self._loop.time()
        pending, flooded = self._receiver.pending, now < self._flooded_until and not after_data
        if (pending or flooded) and not force:
            if not self._forced_send.is_running:
                wait = 2 * self._receiver.current_gap(now) if pending else _FLOOD_SPACING
                self._forced_send.start(wait)
            return
        self._forced_send.cancel()
        if job := self._queue.take(now, self._reserved_for):
            self._begin(job, now)

    def _begin(self, job: Job, now: float) -> None:
        self._job, job.began = job, now
        try:
            self.connection.write(job.request.data)
        except RefusedError as error:
            self._job = None
            job.outcome.set_exception(error)
            self._send_next()
        if self._job is job:  # unless the write was refused, or lost the port
            self._receiver.begin(job.request, None if job.timeout else job.owner, now)
            self._deadline.start(self._timeout_for(job, now))
            self.bursts.exchange_began(job)
            self._poll_hold.exchange_began(now, more_waiting=bool(self._queue))

    def _timeout_for(self, job: Job, now: float) -> float:
        timing, request = self._timing, job.request
        if job.timeout:
            timeout = max(job.timeout, timing.usual_delay)
        else:
            timeout = timing.begin_probe(now) if job.is_probe else timing.timeout(now)
        on_the_wire = timing.on_the_wire(len(request.data) + request.reply.longest)
        sampling = request.reply.seconds if isinstance(request.reply, Bulk) else 0
        return timeout + on_the_wire + sampling + request.extra_time

    def _on_data(self, data: bytes) -> None:
        self._last_byte = now = self._loop.time()
        self._quiet_timer.cancel()
        self._on_outcome(self._receiver.feed(data, now), after_data=True)
        if self._receiver.pending and not self._quiet_timer.is_running:
            self._quiet_timer.start(self._receiver.current_gap(now))
        if self._receiver.foreign_replies and self.is_shared:
            self._sharing_log.report(
                f"another client shares the line {self.name}, or two devices share an address: "
                "replies arrive that this bridge did not ask for. Stop the other client, or "
                "check the addresses"
            )

    def _on_quiet(self) -> None:
        self._on_outcome(self._receiver.fell_quiet(self._loop.time()))

    def _on_timeout(self) -> None:
        now = self._loop.time()
        quiet = now - self._last_byte >= self._receiver.current_gap(now)
        self._on_outcome(self._receiver.expire(now, quiet=quiet))

    def _on_outcome(self, outcome: Outcome | None, *, after_data: bool = False) -> None:
        if not (outcome and (job := self._end_job())):
            self._send_next(after_data=after_data)
            return
        if job is self._job_before_command or self._queue.may_follow_up(job):
            self._poll_hold.for_command()
        if outcome.frame is None and job.timeout is None and not outcome.withheld:
            self._count_timeout()
        # The next request goes out first, so that the rest is done while it is on the wire.
        self._send_next(after_data=after_data)
        self._job_ended.set()
        if outcome.frame is not None:
            self._note_activity()
            if not outcome.maybe_late:
                self._learn_delay(job, outcome.frame)
        if not job.outcome.done():
            job.outcome.set_result(outcome)

    def _learn_delay(self, job: Job, frame: bytes) -> None:
        request = job.request
        if not (request.extra_time or isinstance(request.reply, Bulk)):
            on_the_wire = self._timing.on_the_wire(len(request.data) + len(frame))
            delay = max(0.0, self._last_byte - job.began - on_the_wire)
            self._timing.record_reply(delay, self._last_byte)

    def _end_job(self) -> Job | None:
        job, self._job = self._job, None
        self._deadline.cancel()
        if job:
            now = self._loop.time()
            self.busy_seconds += now - job.began
            self._queue.finished(job, now)
            self.bursts.exchange_ended(job, now)
            self._poll_hold.exchange_ended(now, alarms_possible=bool(self.listeners))
        return job

    def _note_activity(self) -> None:
        self._last_activity, self._timeouts_in_a_row = self._loop.time(), 0

    def _count_timeout(self) -> None:
        self.timeouts += 1
        self._timeouts_in_a_row += 1
        silent = self._loop.time() - self._last_activity >= _SILENCE_BEFORE_RECONNECT
        if silent and self._timeouts_in_a_row >= _TIMEOUTS_BEFORE_RECONNECT:
            _LOG.debug("Every device on %s is silent, so the port is opened again", self.name)
            self.connection.drop(f"no device answers on {self.name}")

    def _on_alarm(self, frame: bytes, count: int) -> None:
        self.listeners.notify(frame, count)
        self._note_activity()
        now = self._last_activity
        if now - self._last_alarm < _FLOOD_SPACING:
            self._flooded_until = now + _FLOOD_SPACING
        self._last_alarm = now

    def _report_possible_loss(self, began: float, ended: float) -> None:
        for watcher in self._loss_watchers:
            try:
                watcher(began, ended)
            except Exception as error:  # one device's bug must not close the line for all
                self._bug_log.report_bug(f"a listener on {self.name}", error)

    def _on_lost(self, error: PortError) -> None:
        self._receiver.expire(now := self._loop.time())
        self._report_possible_loss(now, now)
        self._timing.reset()
        self._quiet_timer.cancel()
        self._forced_send.cancel()
        self._job_ended.set()
        if (job := self._end_job()) and not job.outcome.done():
            job.outcome.set_exception(error)
        self._queue.fail(error)
        self._note_activity()


async def is_answered(line: Line, request: Request[object], owner: object) -> bool:
    """Whether a device answers twice. Garbled replies count: two devices may share the address."""
    for _ in range(2):
        outcome = await line.exchange(request, owner, Priority.SLOW, line.timeout)
        if outcome.frame is None and not outcome.garbled:
            return False
    return True
