"""The parser's check for the usual case never decides differently from its full search."""

import random

from lab2mqtt.bus.framing.costs import Evidence
from lab2mqtt.bus.framing.parser import Expected, is_plainly_the_reply, parse
from lab2mqtt.bus.shapes import AlarmFrames, Fixed
from lab2mqtt.devices.do9404 import protocol as do9404
from lab2mqtt.devices.idp_pwm1.protocol import DimmerRequests
from lab2mqtt.devices.md_accelerometer.protocol import AccelerometerRequests, alarm

SENSOR, DIMMER = AccelerometerRequests(0), DimmerRequests(12)
NODES = (0, 0x28, 0x3C, 0x40)
TRICKY_BYTES = bytes([*NODES, 0x40, 0x3C, 0x01, 0x0D, 0x23])
PADDINGS = (b"\0", b"@", b"\r\n")
# Each request, and a function that makes a reply to it.
REPLIES = [
    (SENSOR.current(), lambda rng: b"@" + bytes(rng.choices(TRICKY_BYTES, k=6))),
    (SENSOR.current(), lambda rng: b"@\x01" + alarm(0) + bytes(rng.choices(TRICKY_BYTES, k=2))),
    (SENSOR.temperature(), lambda rng: b"@" + bytes([rng.choice(TRICKY_BYTES)])),
    (SENSOR.echo(), lambda _: b"@\x28"),
    (DIMMER.read("level"), lambda rng: b"#%d\r" % rng.randrange(256)),
    (DIMMER.write("level", 9), lambda rng: rng.choice([b"#OK\r", b"#NOK\r"])),
    (do9404.measure(1), lambda rng: b"\x02 %03d.6\x03" % rng.randrange(100)),
]


def random_case(rng):
    """Return a reply, sometimes damaged, what else may be on the line, and a clean line's past."""

    def rarely(choices):
        return rng.sample(choices, rng.choice([0, 0, 0, 0, 1, 2]))

    request, make_reply = rng.choice(REPLIES)
    data = make_reply(rng)
    data = rng.choice([data] * 5 + [data[:-1], data + b"\0", data + alarm(0)]) or data
    expected = Expected(
        AlarmFrames([alarm(node) for node in rng.sample(NODES, rng.randrange(len(NODES)))]),
        late=rarely([each.reply for each, _ in REPLIES]),
        reply=request.reply,
        echo=Fixed(request.data, len(request.data)),
        ignored=request.ignored,
        reply_from=rng.choice([0] * 9 + [1]),
        leading=rarely(PADDINGS),
        trailing=rarely(PADDINGS),
        expects_trailing=rng.random() < 0.5,
    )
    evidence = Evidence(
        alarms_are_coming=rng.random() < 0.5,
        pauses={at: 0.01 for at in range(1, len(data)) if rng.random() < 0.3},
        last_replies=[make_reply(rng) for _ in range(rng.randrange(3))],
        piece_length=rng.randrange(4),
    )
    return data, expected, evidence


def test_the_search_agrees_whenever_bytes_are_plainly_the_reply():
    rng = random.Random(0)
    cases = (random_case(rng) for _ in range(10_000))
    plain = [case for case in cases if is_plainly_the_reply(*case[:2])]
    for data, expected, evidence in plain:
        result = parse(data, expected, evidence)
        best = result.best
        assert result.reply == data, expected
        assert result.is_cleanly_answered, (data, expected)
        assert not any([best.alarms, best.late, best.junk, best.padding_bytes]), (data, expected)
    assert len(plain) > 1000
    assert sum(bool(each.alarms.find(data, 0, len(data))) for data, each, _ in plain) > 50
