"""Which replies a device's link accepts, when late ones are still on their way."""

import asyncio
from contextlib import suppress
from dataclasses import replace

import pytest

from lab2mqtt.bus.line import Line
from lab2mqtt.bus.timing import PortOptions
from lab2mqtt.devices.idp_pwm1.protocol import DimmerRequests
from lab2mqtt.devices.link import DisagreementError, Link
from lab2mqtt.errors import NoReplyError, RefusedError
from lab2mqtt.simulation.faults import flip_bit
from tests.support.lab import Dimmer

LAMP, FAN = DimmerRequests(12), DimmerRequests(3)


@pytest.fixture
def lamp():
    return Dimmer(12, level=90)


@pytest.fixture
async def clean(lab, lamp):
    """The lamp's link, on a line with no fault so far."""
    line = Line(lab.line(lamp).port, 115200, PortOptions(timeout=0.4, quiet_gap=0.005))
    connection = asyncio.create_task(line.connection.run())
    await line.connection.opened.wait()
    yield Link("lamp", line)
    connection.cancel()
    await asyncio.wait([connection])


@pytest.fixture
async def link(clean):
    """The lamp's link, on a line where three of the fan's replies are missing."""
    with suppress(NoReplyError):
        await Link("fan", clean.line).ask_with_retries(FAN.read("level"))
    return clean


def replace_level_replies(dimmer, *replies):
    for reply in replies:
        dimmer.alter_reply(reply, "PWMR")


async def test_late_replies_that_agree_with_each_other_are_not_accepted(link, lamp):
    replace_level_replies(lamp, b"#7\r", b"#7\r", b"#7\r")
    assert await link.read(LAMP.read("level"), expected=50) == 90


async def test_a_late_reply_does_not_confirm_a_write(link, lamp):
    lamp.ignore_write(count=None, acknowledge=True)
    replace_level_replies(lamp, b"#7\r")
    with pytest.raises(RefusedError, match="lamp did not take the new level"):
        await link.write(LAMP.write("level", 7), LAMP.read("level"), 7, "level")


@pytest.mark.parametrize(
    ("replies", "accepted"),
    [
        ([91], 91),
        ([0, 90], 90),
        ([15, 15], 15),
        ([15, 215, 15], 15),
        ([215, 15, 16], 16),
    ],
)
async def test_an_implausible_value_counts_once_two_reads_agree(clean, lamp, replies, accepted):
    replace_level_replies(lamp, *(b"#%d\r" % each for each in replies))
    level = await clean.read_verified(
        LAMP.read("level"), lambda each: abs(each - 90) < 5, lambda a, b: abs(a - b) < 2
    )
    assert (level, len(lamp.commands)) == (accepted, len(replies))


async def test_replies_that_never_agree_are_an_error(clean, lamp):
    replace_level_replies(lamp, *(b"#%d\r" % each for each in range(9)))
    with pytest.raises(DisagreementError, match="lamp gives a different answer each time"):
        await clean.read(LAMP.read("level"), expected=90)


async def test_a_first_read_survives_a_flipped_bit(clean, lamp):
    lamp.alter_reply(flip_bit(-2, 0))
    assert await clean.read(LAMP.read("level")) == 90
    assert len(lamp.commands) == 3


async def test_an_urgent_request_passes_the_queue_and_the_devices_turn(clean, lamp):
    async with clean.command(force=True):
        reads = [asyncio.create_task(clean.ask(LAMP.read("level"))) for _ in range(3)]
        off = asyncio.create_task(clean.urgent(LAMP.write("level", 0)))
        assert await asyncio.gather(*reads, off) == [90, 0, 0, True]


async def test_a_request_may_take_longer_than_the_time_out(clean, lamp):
    lamp.delay_reply(0.6)
    assert await clean.ask(replace(LAMP.read("level"), extra_time=5)) == 90


async def test_a_misheard_write_is_sent_again(clean, lamp):
    lamp.mishear("PWMW", 207)
    await clean.write(LAMP.write("level", 7), LAMP.read("level"), 7, "level", refusals=1)
    assert lamp.levels == [90, 207, 7]
