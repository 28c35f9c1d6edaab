"""The accelerometer's addresses, its baud rate, and its keys in the configuration file."""

from lab2mqtt.devices.profile import Profile
from lab2mqtt.fields import Boolean, Number, Parameter, Section

ADDRESSES = range(127)


class _NumberOrZero(Number):
    def describe(self) -> str:
        return f"0, or {super().describe()}"

    def parse(self, value: object) -> float | None:
        return 0 if Number(0, 0).parse(value) == 0 else super().parse(value)


def _range_name(written: str) -> str:
    digits = written.lower().removesuffix("g").strip("± ")
    return f"{digits} g" if digits.isdigit() else written


_COUNTS_PER_G = Section(
    {f"{g} g": Parameter(Number(1, 65536), None) for g in (2, 4, 8, 16)},
    meaning="a number for each range, such as {2 g: 16384, 4 g: 8192}",
    spelling=_range_name,
)

PROFILE = Profile(
    name="md_accelerometer",
    manufacturer="MD",
    model="M18 shock, vibration and tilt sensor",
    addresses=ADDRESSES,
    baud_rates=(57600,),
    temperatures=lambda _: {"temperature": "°C"},
    extra=Section(
        {
            "event_interval": Parameter(Number(0, 3600, "s"), 1),
            "counts_per_g": Parameter(_COUNTS_PER_G),
            # A capture holds the line for 2.5 s, and no alarm gets through meanwhile.
            "capture_interval": Parameter(_NumberOrZero(10, 604800, "s"), 0),
            "capture_on_shock": Parameter(Boolean(), False),
            "machine": Parameter(Boolean(), False),
            "start_delay": Parameter(Number(0, 3600, "s"), 10),
            "stop_delay": Parameter(Number(0, 86400, "s"), 60),
        }
    ),
)
