"""A DO 9404 shows no false value: flipped bits, units that differ, and another unit."""

import asyncio
import random

import pytest

from lab2mqtt.errors import BridgeError, ConflictError
from lab2mqtt.simulation.faults import Faults, flip_bit, lose_byte
from tests.support.lab import HUMIDITY_SETUP, WORKED_SETUP
from tests.support.virtual_regulator import CELSIUS, RecordingRegulator, on_virtual_time, running


def record(text):
    return b"\x02" + text.encode() + b"\x03"


@pytest.mark.parametrize(
    ("value", "false"),
    [(4, " 000.0"), (0.1, " 000.0"), (25, " 025.1"), (-32.9, "-034.1"), (4, "OFL"), (21, " 020.0")],
)
@on_virtual_time
async def test_one_false_reply_changes_nothing(tmp_path, value, false):
    regulator = RecordingRegulator()
    regulator.pin(1, 12)
    async with running(tmp_path, regulator, channels={1: CELSIUS}) as unit:
        regulator.pin(1, value)
        await asyncio.sleep(3)
        before, unit.measurements = repr(unit.history), []
        regulator.alter_reply(record(false), "M1")
        await asyncio.sleep(3)
        assert (repr(unit.history), set(unit.measurements)) == (before, {value})


@on_virtual_time
async def test_no_flipped_bit_or_lost_byte_moves_a_reading_by_more_than_its_noise(tmp_path):
    regulator = RecordingRegulator()
    regulator.pin(1, 24.6)
    async with running(tmp_path, regulator) as unit:
        for index in range(8):
            for change in (lose_byte(index), *(flip_bit(index, bit) for bit in range(8))):
                regulator.alter_reply(change, "M1")
                await asyncio.sleep(2)
        assert set(unit.measurements[1:]) == {24.4, 24.6, 24.7}
        assert (unit.history["channel_1_fault"], unit.history["relay_2"]) == ([False], [True])


@on_virtual_time
async def test_a_false_confirmation_is_outvoted(tmp_path):
    regulator = RecordingRegulator()
    regulator.pin(1, 24.6)
    async with running(tmp_path, regulator) as unit:
        regulator.pin(1, 15)
        regulator.alter_reply(record(" 815.0"), "M1", skip=1)
        await asyncio.sleep(3)
        assert unit.history["channel_1"] == [24.6, 15]


@pytest.mark.parametrize(("noise", "most_reads"), [(0, 100), (0.1, 100), (1, 150), (30, 600)])
@on_virtual_time
async def test_noise_costs_few_reads_and_no_reading(tmp_path, noise, most_reads):
    wide = WORKED_SETUP._replace(alarm_high=1300)
    regulator, chance = RecordingRegulator(wide), random.Random(1)
    regulator.alter_reply(
        lambda _: record(f"{80 + chance.uniform(-noise, noise): 06.1f}"), "M1", count=None
    )
    async with running(tmp_path, regulator) as unit:
        await asyncio.sleep(0.5)
        reads, unit.measurements = len(regulator.received("M1")), []
        await asyncio.sleep(100)
        assert len(regulator.received("M1")) - reads <= most_reads
        assert (len(unit.measurements), None in unit.measurements) == (100, False)


@pytest.mark.parametrize(
    ("command", "false"), [("C1F02", "C1F02:3"), ("C1F02", "C1F02:9"), ("AF", "AF123457")]
)
@on_virtual_time
async def test_a_false_parameter_or_serial_number_is_not_accepted(tmp_path, command, false):
    regulator = RecordingRegulator()
    for _ in range(2):
        regulator.alter_reply(record(false), command)
        async with running(tmp_path, regulator) as unit:
            regulator.alter_reply(record(false), command)
            await asyncio.sleep(30)
            assert (unit.history["relay_1_open_at"], unit.warnings) == ([10], [])
            assert unit.driver.versions["serial_number"] == "123456"


@on_virtual_time
async def test_a_second_start_reads_each_parameter_once(tmp_path):
    for reads in (2, 1):
        regulator = RecordingRegulator()
        async with running(tmp_path, regulator):
            assert len(regulator.received("C2F12")) == reads


@on_virtual_time
async def test_a_line_that_flips_bits_switches_nothing(tmp_path):
    wire = {"faults": Faults(flip_chance=0.05)}
    async with running(tmp_path, RecordingRegulator(), wire=wire, poll_interval=4) as unit:
        await asyncio.sleep(900)
        assert unit.wire.bits_flipped > 30
        assert all(abs(each - 21.5) <= 0.31 for each in unit.measurements[1:])
        steady = {key: each for key, each in unit.history.items() if len(each) > 1}
        assert (steady.keys() - {"channel_1", "channel_2"}, unit.warnings) == (set(), [])


@on_virtual_time
async def test_watchers_get_every_reading_and_none_when_there_is_no_good_one(tmp_path):
    regulator = RecordingRegulator()
    async with running(tmp_path, regulator, poll_interval=60, report_interval=60) as unit:
        regulator.pin(1, 21.6)
        await asyncio.sleep(9)
        assert (unit.measurements, unit["channel_1"]) == ([None, 21.5, 21.6, 21.6], 21.5)
        for damage, repair in [
            (lambda: regulator.break_loop(1), lambda: regulator.unpin(1)),
            (lambda: regulator.show_error(1, "E4"), lambda: regulator.show_error(1, None)),
            (regulator.enter_menu, regulator.leave_menu),
        ]:
            for change, expected in ((damage, None), (repair, 21.5)):
                change()
                await asyncio.sleep(12)
                assert unit.measurements[-1] == expected
    assert unit.measurements[-1] is None


PADDED = [
    {"stray_bytes": padding, "stray_place": side}
    for padding, side in [
        ("nul", "after"),
        ("ff", "before"),
        ("cr", "inside"),
        ("crlf", "everywhere"),
        ("ff", "inside"),
    ]
]
LACKING = [
    ({"unsupported": item, "unknown_requests": manner}, named)
    for item, named in [("firmware", "AD"), ("serial_number", "AF"), ("channel_2", "C2F01")]
    for manner in ("refused", "ignored")
]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "named"),
    [
        *((each, None) for each in PADDED),
        ({"separator": "space", "serial_reply": "bare"}, None),
        ({"separator": "equals", "padding": "none"}, None),
        ({"serial_reply": "erased"}, r"serial number (the request AF gives '\xff\xff"),
        ({"serial_reply": "zeroed"}, "serial number"),
        ({"unprogrammed": "decimals_2"}, "ch. 2” (the request C2F02 gives '255')"),
        ({"unprogrammed": "channel_2"}, "Input ch. 2"),
        *LACKING,
    ],
    ids=str,
)
@on_virtual_time
async def test_a_unit_that_differs_works(tmp_path, options, named):
    regulator = RecordingRegulator(**options)
    async with running(tmp_path, regulator, channels={1: CELSIUS}) as unit:
        assert unit.online
        backup = await unit.do("get_settings")
        await asyncio.sleep(1)
        unit.measurements = unit.measurements[-1:]
        await unit.set(target_1=12, then=10)
        assert regulator.points == [2, 12, 22, 17, -5, 25]
        await unit.do("set_settings", **backup)
        assert regulator.setups == {1: WORKED_SETUP, 2: HUMIDITY_SETUP}
        for value in (21, 17):
            regulator.pin(1, value)
            await asyncio.sleep(15)
        assert unit.history["channel_1"] == [21.5, 21, 17]
        assert (unit["relay_2"], unit.errors, None in unit.measurements) == (True, [], False)
        assert set(unit.history["channel_2"]) <= {50, None}
        assert named in unit.warnings[-1] if named else not unit.warnings


@pytest.mark.parametrize(("style", "value"), [("padded", 50), ("digits", None)])
@on_virtual_time
async def test_unreadable_decimals_cost_what_needs_them_until_written(tmp_path, style, value):
    regulator = RecordingRegulator(unprogrammed="decimals_2", measurement_format=style)
    async with running(tmp_path, regulator) as unit:
        assert (unit["channel_2"], unit["relay_4_close_at"]) == (value, None)
        await unit.set(relay_4_close_at=41)
        assert "“Decimal places ch. 2” cannot be read" in str(unit.errors[0][1])
        with pytest.raises(BridgeError, match="needed too, as the setting channel_2_decimals"):
            await unit.do("set_settings", settings={"relay_4_close_at": 41})
        info = (await unit.do("get_settings"))["info"]
        assert (list(info["unreadable"]), regulator.writes) == (["channel_2_decimals"], [])


@pytest.mark.parametrize("blank", ["decimals_2", "channel_2"])
@on_virtual_time
async def test_a_backup_programs_what_was_unreadable(tmp_path, blank):
    async with running(tmp_path, RecordingRegulator()) as unit:
        backup = await unit.do("get_settings")
    regulator = RecordingRegulator(unprogrammed=blank)
    async with running(tmp_path, regulator) as unit:
        result = await unit.do("set_settings", **backup, confirm=True)
        await asyncio.sleep(3)
        assert result["settings"] == backup["settings"]
        assert (unit["channel_2"], unit["relay_4_close_at"]) == (50, 40)
        assert await unit.do("get_settings") == backup


@on_virtual_time
async def test_a_heater_gets_no_reading_whose_loop_cannot_be_checked(tmp_path):
    regulator = RecordingRegulator()
    regulator.alter_reply(record("C1F04:65535"), "C1F04", count=None)
    async with running(tmp_path, regulator) as unit:
        await unit.set(target_1=12)
        assert (unit["channel_1"], unit["target_1"], set(unit.measurements)) == (21.5, 12, {None})


def oven(**options):
    regulator = RecordingRegulator(
        WORKED_SETUP._replace(alarm_high=1200), **{"serial_number": "654321"} | options
    )
    regulator.pin(1, 110)
    return regulator


async def swap(unit, silence, regulator):
    unit.wire.remove(*unit.wire.instruments)
    await asyncio.sleep(silence)
    unit.wire.add(regulator)
    await asyncio.sleep(10)


@pytest.mark.slow
@pytest.mark.parametrize("silence", [0, 1.5, 20])
@pytest.mark.parametrize("options", [{}, {"serial_reply": "erased"}])
@on_virtual_time
async def test_another_unit_shows_nothing_and_takes_no_write(tmp_path, silence, options):
    freezer, other = RecordingRegulator(), oven(**options)
    async with running(tmp_path, freezer, channels={1: CELSIUS}) as unit:
        await swap(unit, silence, other)
        assert (unit.online, unit.driver.problems) == (True, {"unit_changed"})
        found = "no readable serial number" if options else "the serial number 654321"
        assert f"{found}, not 123456" in unit.warnings[0]
        for attempt in (
            unit.set(target_1=12),
            unit.do("set_settings", settings={"relay_1_close_at": 1}),
            unit.do("set_serial_number", serial_number="123456", confirm=True),
            unit.do("reset", confirm=True),
        ):
            with pytest.raises(ConflictError, match="Another instrument"):
                await attempt
        assert (await unit.do("get_settings"))["settings"]["channel_1_alarm_high"] == 120
        shown = {key: unit[key] for key in list(unit.history) if "/" not in key}
        assert (shown.pop("eeprom_writes"), set(shown.values())) == (0, {None})
        assert (other.writes, unit.measurements[-1], set(unit.measurements)) == (
            [],
            None,
            {21.5, None},
        )

        await swap(unit, silence, freezer)
        assert (unit.history["channel_1"], unit.driver.problems) == ([21.5, None, 21.5], set())
        assert unit.history["channel_1_alarm_high"] == [25, None, 25]


@on_virtual_time
async def test_an_edit_just_after_a_swap_is_not_written(tmp_path):
    other = oven()
    async with running(tmp_path, RecordingRegulator()) as unit:
        unit.wire.remove(*unit.wire.instruments)
        unit.wire.add(other)
        await unit.set(target_1=12)
        assert (other.writes, [error.code for _, error in unit.errors]) == ([], ["conflict"])


@pytest.mark.parametrize("way", ["button", "action", "backup"])
@on_virtual_time
async def test_a_unit_is_accepted_for_good(tmp_path, way):
    async with running(tmp_path, RecordingRegulator()) as unit:
        backup = await unit.do("get_settings")
    other = oven()
    async with running(tmp_path, other) as unit:
        assert (unit["channel_1"], unit.driver.problems) == (None, {"unit_changed"})
        if way == "button":
            await unit.set(accept_unit="PRESS")
        elif way == "action":
            assert await unit.do("accept_unit") == {"serial_number": "654321"}
        else:
            await unit.do("set_settings", **backup)
        assert (unit["channel_1"], unit.driver.problems) == (110, set())
        assert unit["channel_1_alarm_high"] == (25 if way == "backup" else 120)
    async with running(tmp_path, oven()) as unit:
        assert (unit["channel_1"], unit.warnings) == (110, [])


@pytest.mark.parametrize("options", [{}, {"serial_reply": "erased"}])
@on_virtual_time
async def test_a_new_serial_number_needs_no_accepting(tmp_path, options):
    async with running(tmp_path, RecordingRegulator(**options)) as unit:
        await unit.do("set_serial_number", serial_number="000042", confirm=True)
        await asyncio.sleep(10)
        assert unit.history["channel_1"] == [21.5]
    async with running(tmp_path, RecordingRegulator(serial_number="000042")) as unit:
        assert (unit["channel_1"], unit.warnings) == (21.5, [])
