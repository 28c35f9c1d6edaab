"""What can go wrong on a wire."""

from dataclasses import dataclass

FRAME_STARTS = b"\x40#\x02\x06\x15"
USB_LATENCY = 0.016


@dataclass(frozen=True)
class Faults:
    """Each `_chance` is a probability a reply, so True means always. Times are in seconds."""

    echo: bool = False
    junk_before: bytes = b""
    junk_after: bytes = b""
    noise_rate: float = 0.0  # stray bytes a second, between frames
    # Noise that forms a valid frame is one, so by default it holds no byte that starts one.
    noise_bytes: bytes = bytes(byte for byte in range(256) if byte not in FRAME_STARTS)
    split: int = 0  # deliver frames in pieces of this many bytes
    split_pause: float = USB_LATENCY
    drop_chance: float = 0.0
    late_chance: float = 0.0
    late_by: float = 0.4
    alarm_before_chance: float = 0.0  # from the wire's first armed accelerometer
    alarm_after_chance: float = 0.0
