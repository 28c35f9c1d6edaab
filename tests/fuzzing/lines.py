"""Fuzz targets for the three parsers: any bytes, in any pieces, at any moment of any exchange."""

from contextlib import suppress

from lab2mqtt.bus.shapes import Bulk
from lab2mqtt.devices.do9404 import protocol as do9404
from lab2mqtt.devices.idp_pwm1.protocol import DimmerRequests as Dimmer
from lab2mqtt.devices.md_accelerometer.layouts import SampleLayout, framings, sample_layout
from lab2mqtt.devices.md_accelerometer.protocol import AccelerometerRequests as Sensor
from lab2mqtt.devices.md_accelerometer.protocol import Command, Label, Vector, alarm
from lab2mqtt.errors import GarbledReplyError
from tests.support.receiving import PAUSE, ReceiverBench

NEXT_EXCHANGE, NEXT_PIECE = b"\xfe", b"\xfd"
WORDS = [NEXT_EXCHANGE, NEXT_PIECE, b"@\0<", b"@<<", b"#OK\r", b"#NOK\r", b"#1010\r", b"#255\r"]
WORDS += [b"\x02 024.6\x03", b"\x02C1F01:", b"\x02C1F02:", b"\x02C1F03:", b"M1:", b"DO 9404"]
_NODES = (0, 0x3C, 0x40)
_LAYOUTS = (SampleLayout(0), SampleLayout(0, 1, 2), SampleLayout(1), SampleLayout(3))
_SENSOR, _DIMMER = Sensor(0), Dimmer(12)


def _is_vector(value):
    return len(value) == 3 and all(-32768 <= count < 32768 for count in value)


def _is(kind):
    return lambda value: type(value) is kind


def _within(*limits):
    return range(*limits).__contains__


# Each request, and what must hold for every value that it brings.
ACCELEROMETER = [
    *((_SENSOR.current(layout), _is_vector) for layout in _LAYOUTS),
    (_SENSOR.vector(Vector.HIGHEST), _is_vector),
    (_SENSOR.current_in_any_layout(), lambda frame: sample_layout(frame, None).decode(frame)),
    (_SENSOR.get("full_scale"), _within(4)),
    (_SENSOR.get("shock_threshold"), _within(128)),
    (_SENSOR.temperature(), _within(-40, 86)),
    (_SENSOR.label(Label.MODEL), _within(256)),
    (_SENSOR.command(Command.ECHO), _is(bool)),
    (_SENSOR.set("shock_threshold", 0x40), _is(bool)),
    (_SENSOR.burst(), lambda frame: len(framings(frame, 1000, 6)[0].data) == 6000),
]
DIMMER = [
    (_DIMMER.read("level"), _within(256)),
    (_DIMMER.read("frequency"), _within(35)),
    (_DIMMER.write("level", 90), _is(bool)),
    (_DIMMER.read_autosave(), _is(bool)),
    (_DIMMER.versions(), lambda versions: all(len(each) == 3 for each in versions.values())),
    (_SENSOR.current(), _is_vector),
]
REGULATOR = [
    (do9404.measure(1), lambda value: bool(value) if type(value) is str else abs(value) < 10**5),
    (do9404.read(1, do9404.Function.INPUT), _within(2)),
    (do9404.read(1, do9404.Function.DECIMALS), _within(4)),
    (do9404.read(1, do9404.Function.SCALE_START), _within(-9999, 20000)),
    (do9404.write(1, do9404.Function.SCALE_START, 5), _is(bool)),
    (do9404.identity("type"), lambda text: "9404" in text),
    (do9404.identity("firmware"), str.isprintable),
    (do9404.serial_number(), str.isprintable),
    (do9404.dump(1), _is(str)),
]


def run_script(requests, script):
    """Each exchange's first byte picks the request; the rest is received. An empty piece pauses."""
    bench, stream, framed = ReceiverBench(*_NODES), b"", 0
    for exchange in filter(None, script.split(NEXT_EXCHANGE)):
        request, is_possible = requests[exchange[0] % len(requests)]
        pieces = exchange[1:].split(NEXT_PIECE)
        frame = bench.exchange(request, *(piece or PAUSE for piece in pieces)).frame
        stream += (received := b"".join(pieces))
        assert not bench.receiver.pending, "bytes are held for ever"
        if frame is not None:
            framed += len(frame)
            assert isinstance(request.reply, Bulk) or frame in received, "a frame that never came"
            with suppress(GarbledReplyError):
                assert is_possible(request.decode(frame)), "an impossible value"
    for node in _NODES:
        assert bench.alarms[node] <= stream.count(alarm(node)), "an alarm that never came"
    used = framed + 3 * bench.alarms.total() + bench.receiver.junk_bytes
    assert used <= len(stream), "a byte was read as two things"
