"""Reads the one kind of packet that commands come in. Does no I/O.

paho takes three reads and a tenth of a millisecond for it, which is a third of a command's way
through the bridge. All other packets are left to paho.
"""

LONGEST = 129
"""Bytes, of a packet whose length fits in one byte."""
_LIVE_AT_QOS_0 = 0x30


def read_short_message(data: bytes) -> tuple[int, str, bytes] | None:
    """The size, topic and payload of a whole, live MQTT 3.1.1 message that begins the data."""
    if len(data) < 4 or data[0] != _LIVE_AT_QOS_0 or data[2]:
        return None
    size, topic_end = 2 + data[1], 4 + data[3]
    if not 4 < topic_end <= size <= min(len(data), LONGEST):
        return None
    try:
        return size, data[4:topic_end].decode(), data[topic_end:size]
    except UnicodeDecodeError:
        return None
