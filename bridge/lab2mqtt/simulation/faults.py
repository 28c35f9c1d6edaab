"""What can go wrong on a wire."""

from collections.abc import Callable
from dataclasses import dataclass

FRAME_STARTS = b"\x40#\x02\x06\x15"
USB_LATENCY = 0.016


@dataclass(frozen=True)
class Faults:
    """The faults that a simulated wire adds to its traffic; by default there are none.

    Each `_chance` is a probability for each reply, so True means always. Times are in seconds.
    """

    echo: bool = False
    junk_before: bytes = b""
    junk_after: bytes = b""
    noise_rate: float = 0.0  # stray bytes a second, between frames
    # Noise could form a valid frame, so by default it holds no byte that starts one.
    noise_bytes: bytes = bytes(byte for byte in range(256) if byte not in FRAME_STARTS)
    split: int = 0  # deliver frames in pieces of this many bytes
    split_pause: float = USB_LATENCY
    drop_chance: float = 0.0
    flip_chance: float = 0.0  # of one bit, anywhere in the reply
    mishear_chance: float = 0.0  # a request; each instrument says which can be misheard, and how
    late_chance: float = 0.0
    late_by: float = 0.4
    late_spread: float = 0.0  # a late reply is later still, by up to so much
    alarm_before_chance: float = 0.0  # from the wire's first armed accelerometer
    alarm_after_chance: float = 0.0


def flip_bit(index: int, bit: int) -> Callable[[bytes], bytes]:
    """Make a change for `Instrument.alter_reply` that flips one bit. Bit 0 is the lowest."""

    def change(data: bytes) -> bytes:
        flipped = bytearray(data)
        flipped[index] ^= 1 << bit
        return bytes(flipped)

    return change


def lose_byte(index: int) -> Callable[[bytes], bytes]:
    """Make a change for `Instrument.alter_reply` that drops one byte."""
    return lambda data: data[:index] + data[index:][1:]
