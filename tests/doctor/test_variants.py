"""`doctor` on every variant of the simulators. A new option fails here until it is listed."""

from dataclasses import fields

import pytest

from lab2mqtt.devices.md_accelerometer.simulator.commands import Settings
from tests.support.checkup import examine, said, troubles
from tests.support.lab import ON_A_PUMP, Accelerometer, Dimmer, Faults, Regulator

UNSEEN = None
"""Only a write, a power cut or the owner's eye tells these variants apart."""
STRAYS = {"zero": "00", "ones": "FF", "line_end": "0D 0A"}
ITEMS = Accelerometer().options.choices("unreadable")[1:]

# For each option the topic that reports it, and what that says for each value.
ACCELEROMETER = {
    "scale": (
        "Counts per g",
        {
            "full_range": "ok: 2048 at a full scale of 16 g",
            "st_chip": "warning: 1366 at a full scale of 16 g; the bridge takes 2048",
            "threshold_step": "warning: 8 at",
        },
    ),
    "gain": ("Counts per g", {1.05: "ok: 2150", 0.5: "gravity reads 0.5 g"}),
    "burst_layout": (
        "Burst layout",
        {"prefixed": "ok: 6001 bytes", "framed": "ok: 7000 bytes", "bare": "ok: 6000 bytes"},
    ),
    "burst_duration": ("Burst layout", {1.2: "in 1.2 s", 4.0: "in 4.0 s"}),
    "current_layout": (
        "Sample layout",
        {"prefixed": "ok: 7 bytes", "per_axis": "note: 9 bytes", "bare": "note: 6 bytes"},
    ),
    "gravity_trips_alarm": (
        "Gravity and alarms",
        {False: "ok: gravity raises no alarm", True: "gravity counts"},
    ),
    "answers_reserved": ("Reserved commands", {True: "gives 40 01", False: "gets no answer"}),
    "peak_reset": (
        "Peak reset",
        {
            "next_sample": "ok: after each reading, the peaks restart from the next sample",
            "zero": "note: the peaks restart from 0",
        },
    ),
    **{
        f"{side}_reply": (
            "Stray bytes",
            {"nothing": "ok"} | {k: f"note: {v} {side} each reply" for k, v in STRAYS.items()},
        )
        for side in ("before", "behind")
    },
    "unreadable": (
        "Reply lengths",
        {"nothing": "ok"} | {each: f"warning: {each} gets no answer ->" for each in ITEMS},
    ),
    "unreadable_reply": ("Reply lengths", {"silence": "gets no answer", "nonsense": "gives 40 80"}),
    **dict.fromkeys(("node_change", "blind_after_write", "save_time", "save_acknowledged"), UNSEEN),
}
DIMMER = {
    "stray_dollar_spoils_request": ("Binary frames", {True: "gets #NOK", False: "ok"}),
    "adapter_turnaround": ("Driver", {0.001: "ok"}),
    "unsupported": (
        "Reply format",
        {"nothing": "ok"}
        | {each: f"warning: {each} gives" for each in ("versions", "frequency", "response_delay")},
    ),
    "flag_writes_eeprom": UNSEEN,
    "flag_survives_power_cut": ("Storing", {True: "ok: off", False: "note: on"}),
}
REGULATOR = {
    "measurement_format": (
        "Channel 1",
        {
            "padded": "ok: ' 021.5' is read as 21.5",
            "prefixed": "ok: 'M1: 021.5' is read as 21.5",
            "signed": "ok: '+021.5' is read as 21.5",
            "comma": "ok: ' 021,5' is read as 21.5",
            "digits": "ok: ' 0215' is read as 21.5; it has no point",
        },
    ),
    "input_codes": (
        "Scale 1",
        dict.fromkeys(("digits", "va", "ua"), "ok: current input; 4 to 20 mA show as -30 to 130")
        | {"inverted": "F01's digits may be swapped"},
    ),
    "point_in_parameters": ("Parameter format", {True: "with a decimal", False: "with no decimal"}),
    "signal_steps": ("Scale 1", {"fine": "ok", "coarse": "coarser steps"}),
    "padding": (
        "Parameter format",
        {"zeros": "'C1F04: 0400'", "spaces": "'C1F04:  400'", "none": "'C1F04:400'"},
    ),
    "measures_shown_signal": ("Channel 1", {False: "ok", True: "may be the signal in V or mA"}),
    "separator": (
        "Parameter format",
        {"colon": "'C1F01:1'", "space": "'C1F01 1'", "equals": "'C1F01=1'"},
    ),
    "serial_reply": (
        "Unreadable items",
        {"prefixed": "ok", "bare": "ok", "erased": r"'\xff\xff", "zeroed": r"'\x00\x00"},
    ),
    "unprogrammed": (
        "Unreadable items",
        {
            "nothing": "ok",
            "decimals_2": "warning: channel_2_decimals: the impossible value '255' ->",
            "channel_2": "channel_2_alarm_high: the impossible value '65535'",
        },
    ),
    "unsupported": (
        "Unreadable items",
        {
            "nothing": "ok",
            "firmware": "warning: firmware, firmware_date: refused ->",
            "serial_number": "warning: serial_number: refused ->",
            "channel_2": "channel_2_alarm_high: refused",
        },
    ),
    "unknown_requests": ("Channel 2", {"refused": "M2: refused", "ignored": "M2: no answer"}),
    "stray_bytes": (
        "Stray bytes",
        {"none": "ok", "nul": "00 behind", "ff": "FF behind", "cr": "0D behind", "crlf": "0D 0A"},
    ),
    "stray_place": (
        ("Stray bytes", "Bytes in records"),
        {
            "after": "note: 0D behind each reply ->",
            "before": "note: 0D before each reply ->",
            "inside": "note: 0D within each record",
            "everywhere": "note: 0D before each reply and 0D behind each reply",
        },
    ),
    **dict.fromkeys(("switches_at_point", "equal_points", "alarm_contact", "reset"), UNSEEN),
    **dict.fromkeys(("restart_time", "invalid_writes"), UNSEEN),
}
TABLES = {Accelerometer: ACCELEROMETER, Dimmer: DIMMER, Regulator: REGULATOR}
# What it takes for an option to show.
COMPANIONS = {
    "unreadable_reply": {"unreadable": "temperature"},
    "unknown_requests": {"unsupported": "channel_2"},
    "stray_place": {"stray_bytes": "cr"},
}


def variants():
    for kind, table in TABLES.items():
        for option, expected in table.items():
            values = kind().options.choices(option) or (expected[1] if expected else [0.5])
            for value in values:
                yield pytest.param(kind, option, value, id=f"{kind.__name__}-{option}-{value}")


def unit_of(kind, **options):
    """Each in a state in which there is nothing to warn of."""
    if kind is Accelerometer:
        settings = Settings(full_scale=3, threshold=4, duration=10, alarm_output=1)
        return Accelerometer(5, settings=settings, **options)
    return Dimmer(3, level=0, storing=False, **options) if kind is Dimmer else Regulator(**options)


@pytest.mark.parametrize("kind", TABLES)
def test_every_option_is_listed(kind):
    assert set(TABLES[kind]) == {each.name for each in fields(kind().options)}


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "option", "value"), list(variants()))
def test_a_variant_is_named_and_the_bridge_works_with_it(tmp_path, kind, option, value):
    unit = unit_of(kind, **{option: value}, **COMPANIONS.get(option, {}))

    async def press_the_arrow(_):
        unit.shows_signal = option == "measures_shown_signal"

    others = [Accelerometer(9)] if kind is Dimmer else []
    report = examine(tmp_path, unit, others=others, beside=press_the_arrow, baud_rate=rate_of(kind))
    assert report.works, report.as_text()
    assert report.readings
    if TABLES[kind][option] is UNSEEN:
        assert not troubles(report)
        return
    topics, texts = TABLES[kind][option]
    reported = "\n".join(
        said(report, each) for each in ([topics] if type(topics) is str else topics)
    )
    assert texts[value] in reported, report.as_text()
    if "warning" not in reported:
        assert not troubles(report), report.as_text()


def rate_of(kind):
    return 9600 if kind is Regulator else 57600


@pytest.mark.slow
@pytest.mark.parametrize(
    "layout", [("prefixed",) * 2, ("per_axis", "framed"), ("bare",) * 2], ids=str
)
@pytest.mark.parametrize("stray", STRAYS)
def test_layouts_amid_stray_bytes_on_a_running_pump(tmp_path, layout, stray):
    options = {"before_reply": stray, "behind_reply": stray, "peak_reset": "zero"}
    sensor = Accelerometer(
        motion=ON_A_PUMP, current_layout=layout[0], burst_layout=layout[1], **options
    )
    report = examine(tmp_path, sensor)
    sample, burst = {"prefixed": (7, 6001), "per_axis": (9, 7000), "bare": (6, 6000)}[layout[0]]
    assert not troubles(report), report.as_text()
    assert f": {sample} bytes" in said(report, "Sample layout")
    assert f": {burst} bytes" in said(report, "Burst layout")
    assert "restart from 0" in said(report, "Peak reset")


# Faults of the wire, each with the topic that reports it.
FAULTS = [
    ({"echo": True}, "Echo", "note: the adapter returns"),
    ({"junk_before": b"\xf8"}, "Stray bytes", "note: F8 before each reply"),
    ({"junk_after": b"\xf8"}, "Stray bytes", "note: F8 behind each reply"),
    ({"noise_rate": 5, "noise_bytes": b"\xfe"}, "Idle line", "of noise in 4.5 s: FE FE"),
    ({"split": 1}, "Reply time", "ok"),
    ({"split": 1, "split_pause": 0.06}, "Pauses", "note: replies come in pieces, 6"),
    ({"drop_chance": 0.2}, "Lost replies", "warning"),
    ({"flip_chance": 0.2}, "Lost replies", "warning"),
    ({"mishear_chance": 1}, "Lost replies", "ok"),
    ({"late_chance": 1, "late_by": 0.3, "late_spread": 0.1}, "Reply time", "note: usually 3"),
    ({"alarm_before_chance": 1}, "Stray bytes", "ok"),
    ({"alarm_after_chance": 1}, "Stray bytes", "ok"),
]


def test_every_fault_is_listed():
    assert {name for faults, *_ in FAULTS for name in faults} == {f.name for f in fields(Faults)}


@pytest.mark.slow
@pytest.mark.parametrize("kind", TABLES)
@pytest.mark.parametrize(("faults", "topic", "text"), FAULTS, ids=["-".join(f[0]) for f in FAULTS])
def test_a_fault_of_the_wire_is_named(tmp_path, kind, faults, topic, text):
    others = [unit_of(Accelerometer)] if kind is Dimmer else []
    wire = {"faults": Faults(**faults), "baud_rate": rate_of(kind)}
    report = examine(tmp_path, unit_of(kind), others=others, **wire)
    assert report.works, report.as_text()
    assert text in said(report, topic), report.as_text()
    if "warning" not in said(report, topic):
        assert not troubles(report), report.as_text()
