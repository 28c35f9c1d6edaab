import pytest
from hypothesis import given
from hypothesis import strategies as st

from lab2mqtt.devices.do9404.simulator import Plant
from lab2mqtt.standard_lab import FullLab
from tests.support.lab import Chamber, Regulator

ACK, NAK = b"\x06", b"\x15"


def frame(record):
    return b"\x02" + record.encode() + b"\x03"


def ask(unit, record):
    return unit.exchange(frame(record))


def test_datasheet_vectors(host_of):
    unit = Regulator(invalid_writes="accepted")
    unit.pin(1, 24.6)
    host = host_of(unit)
    assert host.line.baud_rate == 9600
    for request, reply in [
        ("AA", frame("DO 9404")),
        ("AC", frame("DELTA OHM")),
        ("AD", frame("V01 R02")),
        ("AE", frame("15/03/05")),
        ("AF654321", ACK),
        ("AF", frame("AF654321")),
        ("M1", frame(" 024.6")),
        ("M2", frame(" 050.0")),
        ("C1F01", frame("C1F01:1")),
        ("C1F01 1", ACK),
        ("C1F03 1000", ACK),
        ("C1F03-2000", ACK),
        ("C1F0512000", ACK),
        ("C1F03", frame("C1F03:-2000")),
        ("C1F05", frame("C1F05:12000")),
        ("RESET", ACK),
    ]:
        assert host.ask(frame(request)) == reply
    assert host.ask(frame("2")).count(b"C2F") == 12
    host.port.baudrate = 4800
    assert host.ask(frame("AA")) == b""


@pytest.mark.parametrize(
    "record",
    [
        *("AB", "M3", "C3F01", "C1F13", "AF123", "C1F01 2", "C1F02 4", "C1F011"),
        *("C1F07 5", "C1F07    5", "C1F0720000", "C1F07+0005", "C1F04-0001", "C1F06 2001"),
    ],
)
def test_a_malformed_record_is_refused(record):
    unit = Regulator(invalid_writes="accepted")
    assert ask(unit, record) == NAK
    assert unit.setups == Regulator().setups


@given(st.binary(max_size=20).map(lambda junk: junk.replace(b"\x03", b"")), st.integers(0, 19))
def test_frames_survive_junk_and_splits(junk, cut):
    unit, frames = Regulator(), frame("C1F07 0005") + frame("C1F07")
    received = unit.exchange(junk + frames[:cut]) + unit.exchange(frames[cut:])
    assert received == ACK + frame("C1F07: 0005")


@pytest.mark.parametrize(
    ("valid", "invalid", "error"),
    [
        ("C1F07 0250", "C1F07 0251", "OFL"),
        ("C1F07-0050", "C1F07-0051", "-OFL"),
        ("C1F05 7700", "C1F05 7701", "E1"),  # 16 mA at 2 µA a digit are 8000 digits
        ("C1F11 0000", "C1F11 0251", "E3"),
    ],
)
def test_a_write_that_breaks_a_rule(valid, invalid, error):
    strict, lax = Regulator(), Regulator(invalid_writes="accepted")
    assert (ask(strict, valid), ask(strict, invalid)) == (ACK, NAK)
    assert (ask(lax, invalid), ask(lax, "M1")) == (ACK, frame(error))


def test_signals_and_faults():
    unit = Regulator()
    for milliamperes, shown in [(4, "-030.0"), (20, " 130.0"), (20.1, "E2"), (-0.1, "E2")]:
        unit.pin_signal(1, milliamperes)
        assert ask(unit, "M1") == frame(shown)
    unit.break_loop(1)
    unit.show_error(2, "E4")
    assert (unit.value(1), unit.value(2)) == (-70, "E4")
    unit.unpin(1)
    assert unit.value(1) == 21.5


def closed_along(unit, values):
    closed = []
    for value in values:
        unit.pin(1, value)
        closed.append([relay for relay, state in unit.relays.items() if state])
    return closed


def test_the_relays_of_the_worked_setup():
    steps = [
        *[(15.1, [2]), (15, []), (0.1, []), (0, [1]), (-5, [1]), (-5.1, [1, 3])],
        *[(9.9, [1]), (10, []), (19.9, []), (20, [2]), (25, [2]), (25.1, [2, 3])],
    ]
    values, closed = zip(*steps, strict=True)
    assert closed_along(Regulator(), values) == list(closed)


def test_other_readings_of_the_relays():
    past = Regulator(switches_at_point=False)
    assert closed_along(past, [0, -0.1, 10, 10.1]) == [[], [1], [1], []]
    for reading, closed in [("open", [[], []]), ("heating", [[1], []]), ("cooling", [[], [1]])]:
        unit = Regulator(equal_points=reading)
        unit.set_parameter(1, 8, 0)
        assert closed_along(unit, [-1, 1]) == closed
    assert not Regulator().alarm_contact_closed
    assert Regulator(alarm_contact="opens").alarm_contact_closed


@pytest.mark.parametrize(("heater_points", "band"), [(None, (15, 20)), ((280, 300), (28, 30))])
def test_the_relays_hold_the_chamber_in_their_band(clock, heater_points, band):
    setup = Regulator().setups[1]
    if heater_points:
        close, open_ = heater_points
        setup = setup._replace(
            first_close=close, first_open=open_, second_close=400, second_open=350, alarm_high=500
        )
    unit = Regulator(setup, chamber=Chamber(), clock=clock)
    temperatures = []
    for clock.now in range(300, 1500):
        temperatures.append(unit.value(1))
    assert (min(temperatures), max(temperatures)) == pytest.approx(band, abs=0.2)


def test_the_keypad_silences_the_port_and_drops_the_relays():
    unit = Regulator()
    unit.enter_menu()
    unit.set_parameter(1, 2, 2)
    assert (ask(unit, "M1"), unit.relays[2]) == (b"", False)
    unit.leave_menu()
    assert (ask(unit, "M1"), unit.relays[2]) == (frame(" 02.15"), True)


@pytest.mark.parametrize(
    ("options", "record", "reply"),
    [
        ({"measurement_format": "prefixed"}, "M1", "M1: 021.5"),
        ({"measurement_format": "signed"}, "M1", "+021.5"),
        ({"measurement_format": "comma"}, "M1", " 021,5"),
        ({"measurement_format": "digits"}, "M1", " 0215"),
        ({"padding": "spaces"}, "M1", "  21.5"),
        ({"padding": "none"}, "C1F11", "C1F11:-50"),
        ({"input_codes": "inverted"}, "C1F01", "C1F01:0"),
        ({"input_codes": "ua"}, "C1F01", "C1F01:A"),
        ({"point_in_parameters": True}, "C1F03", "C1F03:-030.0"),
        ({"point_in_parameters": True}, "C1F04", "C1F04: 04.00"),
        ({"signal_steps": "coarse"}, "C1F06", "C1F06: 0200"),
        ({"measures_shown_signal": True}, "M1", " 09.15"),
    ],
)
def test_other_readings_of_the_formats(options, record, reply):
    unit = Regulator(**options)
    unit.shows_signal = True
    assert ask(unit, record) == frame(reply)


@pytest.mark.parametrize(("reading", "shown"), [("restarts", " 021.5"), ("erases", "OFL")])
def test_reset(clock, reading, shown):
    unit = Regulator(reset=reading, restart_time=2, clock=clock)
    assert (ask(unit, "RESET"), ask(unit, "M1")) == (ACK, b"")
    clock.now = 2
    assert ask(unit, "M1") == frame(shown)


def test_a_plant_warms_its_probe_late_and_by_the_first_order(clock):
    unit = Regulator(clock=clock)
    plant = Plant(lambda: 0.5, gain=40, time_constant=100, delay=10)
    unit.attach(2, plant)
    for clock.now, expected in [(10, 20), (110, 32.6), (2000, 40)]:
        assert (unit.value(1), unit.value(2)) == (21.5, expected)
    plant.probe_attached = False
    assert unit.value(2) == 20


def test_the_full_labs_chamber_holds_its_targets():
    chamber = FullLab().chamber
    now = chamber.clock()
    readings = []
    for second in range(3600):
        chamber.clock = lambda second=second: now + second
        readings.append((chamber.value(1), chamber.value(2)))
    for channel, target, reach in [(1, 21.5, 1.1), (2, 50, 3.2)]:
        points = chamber.setups[channel][6:10]
        assert (min(points) + max(points)) / 20 == target
        assert reach / 2 < max(abs(each[channel - 1] - target) for each in readings) <= reach
