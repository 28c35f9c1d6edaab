"""Which replies a device's link believes, when late ones are still on their way."""

import asyncio
from contextlib import suppress

import pytest

from lab2mqtt.bus.line import Line
from lab2mqtt.bus.options import PortOptions
from lab2mqtt.devices.idp_pwm1.protocol import Requests
from lab2mqtt.devices.link import Link
from lab2mqtt.errors import NoReplyError, RefusedError
from tests.support.lab import Dimmer

LAMP, FAN = Requests(12), Requests(3)


@pytest.fixture
def lamp():
    return Dimmer(12, level=90)


@pytest.fixture
async def link(lab, lamp):
    """The lamp's, on a line where the fan owes three levels."""
    line = Line(lab.line(lamp).port, 115200, PortOptions(timeout=0.15, quiet_gap=0.005))
    connection = asyncio.create_task(line.connection.run())
    await line.connection.opened.wait()
    with suppress(NoReplyError):
        await Link("fan", line).insist(FAN.read("level"))
    yield Link("lamp", line)
    connection.cancel()
    await asyncio.wait([connection])


def arrive_in_place_of_its_levels(dimmer, *late):
    late, hear = list(late), dimmer.hear

    def swapped(data):
        replies = hear(data)
        if late and b"PWMR" in data:
            return [type(replies[0])("PWMR", late.pop())]
        return replies

    dimmer.hear = swapped


async def test_late_replies_that_agree_with_each_other_are_not_believed(link, lamp):
    arrive_in_place_of_its_levels(lamp, b"#7\r", b"#7\r", b"#7\r")
    assert await link.read(LAMP.read("level"), expected=50) == 90


async def test_a_late_reply_does_not_confirm_a_write(link, lamp):
    lamp.ignore_write(count=None, acknowledge=True)
    arrive_in_place_of_its_levels(lamp, b"#7\r")
    with pytest.raises(RefusedError, match="lamp did not take the new level"):
        await link.write(LAMP.write("level", 7), LAMP.read("level"), 7, "level")
