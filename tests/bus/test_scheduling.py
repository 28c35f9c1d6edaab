"""The order in which requests reach a real line. Nothing here is timed."""

import asyncio
from contextlib import suppress

import pytest

from lab2mqtt.bus.line import Line
from lab2mqtt.bus.scheduling import PollHold
from lab2mqtt.bus.timing import PortOptions
from lab2mqtt.devices.idp_pwm1.protocol import DimmerRequests
from lab2mqtt.devices.link import Link, Preempted
from lab2mqtt.simulation.terminal import TerminalWire
from lab2mqtt.tasks import Tasks
from tests.support.lab import Dimmer

ADDRESSES = range(4)


class FullLine:
    """A line with four dimmers that are polled without a break. It records what is sent."""

    def __init__(self, wire):
        self.sent = []
        self.on_request = self.on_reply = lambda _: None
        self.line = Line(wire.port, 115200, PortOptions(timeout=60), self._tap)
        self.links = [Link(f"dimmer_{address}", self.line) for address in ADDRESSES]

    async def poll(self, address):
        link, requests = self.links[address], DimmerRequests(address)
        link.online = True
        while True:
            with suppress(Preempted):
                async with link.background():
                    await link.ask(requests.read("level"))
                    await link.ask(requests.read_autosave())

    async def command_during(self, poll, requests):
        """Send the requests to dimmer 0 while `poll` is in flight. Return all that followed it."""
        in_flight = asyncio.Event()
        self.on_request = lambda data: data == poll and in_flight.set()
        await in_flight.wait()
        mark = len(self.sent)
        assert self.sent[-1] == poll
        async with self.links[0].command():
            for request in requests:
                await self.links[0].ask(request)
        return self.sent[mark:]

    def _tap(self, _port, direction, data):
        if direction == "sent":
            self.sent.append(data)
            self.on_request(data)
        else:
            self.on_reply(data)


@pytest.fixture
async def full(tmp_path):
    wire = TerminalWire(tmp_path / "line", [Dimmer(address) for address in ADDRESSES], timing=True)
    full, tasks = FullLine(wire), Tasks()
    tasks.spawn("connection", full.line.connection.run())
    await full.line.connection.opened.wait()
    for address in ADDRESSES:
        tasks.spawn("polling", full.poll(address))
    yield full
    await tasks.close()
    wire.close()


@pytest.mark.parametrize("poll", [b"$0 PWMR\r", b"$0 EES\r"])
async def test_a_command_follows_its_own_devices_poll_directly(full, poll):
    assert (await full.command_during(poll, [DimmerRequests(0).write("level", 9)]))[
        0
    ] == b"$0 PWMW 9\r"


@pytest.mark.parametrize("poll", [b"$1 PWMR\r", b"$3 EES\r"])
async def test_a_command_follows_another_devices_poll_directly(full, poll):
    assert (await full.command_during(poll, [DimmerRequests(0).write("level", 9)]))[
        0
    ] == b"$0 PWMW 9\r"


async def test_no_poll_leaves_between_a_commands_arrival_and_its_task(full):
    """The command and a poll's reply are read in the same turn of the loop."""
    link, write = full.links[0], DimmerRequests(0).write("level", 9)
    started, mark = asyncio.get_running_loop().create_future(), None

    async def command():
        async with link.command():
            await link.ask(write)

    def arrive_with_the_reply(data):
        nonlocal mark
        if data.endswith(b"\r") and not started.done():
            mark = len(full.sent)
            started.set_result(asyncio.create_task(command()))
            full.line.expect_command()

    full.on_reply = arrive_with_the_reply
    await (await started)
    assert full.sent[mark] == write.data


async def test_no_poll_comes_between_a_check_and_its_write(full):
    requests = [DimmerRequests(0).read_autosave(), DimmerRequests(0).write("level", 9)]
    assert (await full.command_during(b"$2 EES\r", requests))[:2] == [b"$0 EES\r", b"$0 PWMW 9\r"]


async def test_a_long_command_leaves_the_polls_a_quarter_of_the_exchanges(full):
    sent = await full.command_during(b"$2 EES\r", [DimmerRequests(0).read_cell()] * 31)
    assert sum(data != b"$0 EER\r" for data in sent) == 10


async def test_the_next_poll_leaves_within_the_turn_that_took_the_reply(full):
    loop, turns = asyncio.get_running_loop(), []
    done = asyncio.Event()

    def note(_data):
        turns.append(asyncio.current_task(loop))
        if len(turns) == 20:
            done.set()

    full.on_request = note
    await done.wait()
    assert turns[1:20] == [None] * 19


async def test_each_poll_is_sent_once_and_in_its_turn(full):
    done = asyncio.Event()
    full.on_request = lambda _: len(full.sent) == 160 and done.set()
    await done.wait()
    one_round = [b"$%d %s\r" % (each, name) for name in (b"PWMR", b"EES") for each in ADDRESSES]
    assert full.sent[:160] == one_round * 20


@pytest.mark.parametrize(
    ("idle", "length", "more_waiting", "alarms_possible", "holds"),
    [
        pytest.param(1, 0.003, False, True, True, id="an idle line with a sensor"),
        pytest.param(1, 0.003, False, False, False, id="no sensor"),
        pytest.param(0, 0.003, False, True, False, id="never idle"),
        pytest.param(1, 0.003, True, True, False, id="a backlog"),
        pytest.param(1, 0.3, False, True, False, id="long after being idle"),
    ],
)
async def test_only_a_lightly_loaded_line_holds_its_polls_for_an_alarm(
    idle, length, more_waiting, alarms_possible, holds
):
    resumed = asyncio.Event()
    hold = PollHold(resumed.set)
    hold.exchange_ended(0, alarms_possible=alarms_possible)
    hold.exchange_began(idle, more_waiting=more_waiting)
    hold.exchange_ended(idle + length, alarms_possible=alarms_possible)
    assert bool(hold) is holds
    if holds:
        await resumed.wait()
        assert not hold
