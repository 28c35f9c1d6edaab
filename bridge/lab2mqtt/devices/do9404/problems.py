"""Words a channel's alarms and faults, and publishes them with their messages."""

from collections.abc import Mapping

from lab2mqtt.state_sink import StateSink

from .labels import ChannelLabels

_CHECK_SENSOR = "Check the sensor, its wires and its power supply."
_CHECK_SETUP = "Check the channel's set-up."
_FAULTS = {
    "broken_loop": (
        "the sensor's signal is far too low, as with a broken wire. The display shows a false "
        f"{{shown}}, and the relays follow it. {_CHECK_SENSOR}"
    ),
    "OFL": (
        "the display shows OFL, which means that the value is too high to show, a relay's point is "
        "above the high alarm, or the instrument is not set up yet. Check the sensor and the "
        "channel's set-up."
    ),
    "-OFL": (
        "the display shows -OFL, which means that the value is too low to show, or a relay's point "
        "is below the low alarm. Check the sensor and the channel's set-up."
    ),
    "E1": (
        "the display shows E1, which means that the scale is too fine for the signal. Use fewer "
        "decimal places, or a shorter scale."
    ),
    "E2": (
        "the display shows E2, which means that the sensor's signal is outside 0 to 10 V or 0 to "
        f"20 mA. {_CHECK_SENSOR}"
    ),
    "E3": (
        "the display shows E3, which means that the low alarm is above the high alarm. Correct "
        "the two alarms."
    ),
    "E4": (
        "the display shows E4, which means that the instrument's memory has failed. Switch it off "
        "and on, and have it repaired if that does not help."
    ),
    "out_of_range": f"the instrument reports {{shown}}, which no display can show. {_CHECK_SETUP}",
    "blank": "the instrument reports an empty value. Look at its display, and check the sensor.",
    "no_reply": (
        "the instrument answers, but gives no value for this channel. Look at its display, and "
        "disable the channel if it is not in use."
    ),
    "unreadable_decimals": (
        "the instrument does not tell where the decimal point is. Set the channel's decimal places."
    ),
    "wrong_decimals": (
        "the instrument reports {shown}, with the wrong number of decimal places. Its display may "
        "have been turned to V or mA; turn it back with the arrow keys."
    ),
}
_OTHER_FAULT = "the instrument reports “{cause}” in place of a number. Look at its display."


def subject_of(device: str, channel: str) -> str:
    """Name what is measured, as in "Freezer temperature". A notification has no other context."""
    if f" {device.casefold()} " in f" {channel.casefold()} ":
        return channel
    is_plain_word = (word := channel.partition(" ")[0]).isalpha() and word[1:].islower()
    return f"{device} {channel[0].lower() + channel[1:] if is_plain_word else channel}"


def alarm_message(subject: str, labels: ChannelLabels, value: float, limit: float) -> str:
    side, title = ("above", "High alarm") if value > limit else ("below", "Low alarm")
    return (
        f"{subject} is {labels.amount(value)}, {side} its limit of {labels.amount(limit)}. "
        f"Check the equipment, or change {labels.titled(title)} if this is as it should be."
    )


def fault_message(subject: str, cause: str, shown: str, last_value: str | None) -> str:
    """`shown` is what the instrument gave, and `last_value` the reading before the fault."""
    reason = _FAULTS.get(cause, _OTHER_FAULT).format(shown=shown, cause=cause)
    before = f" The last good reading was {last_value}." if last_value else ""
    return f"{subject} cannot be measured: {reason}{before}"


class ProblemSensor:
    """Publishes a binary sensor of the class problem, which is never on without its message.

    The message stays as it was when the problem began, until one of the `details` changes.
    """

    def __init__(self, sink: StateSink, key: str, *details: str) -> None:
        self.message: str | None = None
        self._sink, self._key = sink, key
        self._cleared = dict.fromkeys((*details, "message"))
        self._details: Mapping[str, object] = {}

    def begin(self, message: str, **details: object) -> None:
        if self.message is None or details != self._details:
            self.replace(message, **details)

    def replace(self, message: str, **details: object) -> None:
        self.message, self._details = message, details
        self._sink.attributes(self._key, {**details, "message": message})
        self._sink.state(self._key, True)

    def end(self, state: bool | None) -> None:
        """`state` is False, or None if it is not known whether the problem stands."""
        if self.message:
            self.message = None
            self._sink.state(self._key, state)
        # The attributes come first at the start, and so after each new connection too.
        self._sink.attributes(self._key, self._cleared)
        self._sink.state(self._key, state)
