import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.lab import Accelerometer, Dimmer


def test_datasheet_vectors(host_of):
    lamp, other = Dimmer(address=12, level=100, delay=100), Dimmer(address=8, level=250)
    host = host_of(lamp, other)
    assert host.line.baud_rate == 115200
    for request, reply in [
        (b"$12 PWMR", b"#100"),
        (b"$8 PWMR", b"#250"),
        (b"$12 PWMW 90", b"#OK"),
        (b"$8 PWMW 255", b"#OK"),
        (b"$12 DLYR", b"#100"),
        (b"$12 DLYW 22 ", b"#OK"),
        (b"$12 EES ", b"#1"),
        (b"$12 EEOFF", b"#OK"),
        (b"$12 EES", b"#0"),
        (b"$12 EEON", b"#OK"),
        (b"$12 EEA 88", b"#OK"),
        (b"$12 EER", b"#255"),
        (b"$12 EEW 100", b"#OK"),
        (b"$12 EER", b"#100"),
        (b"$12 VER", b"#1010"),
        (b"$12 FRQW 32", b"#OK"),
        (b"$12 FRQR", b"#32"),
        (b"$012PWMW00089", b"#OK"),
    ]:
        assert host.ask(request + b"\r") == reply + b"\r"
    assert host.ask(b"$1 PWMR\r") == b""
    assert (lamp.levels, other.levels, lamp.memory[88]) == ([100, 90, 89], [250, 255], 100)


@pytest.mark.parametrize(
    "command",
    [
        *("PWMW 256", "PWMW 000089", "PWMW", "PWMW -1", "pwmr", "PWMR 1", "HELLO", ""),
        *("FRQW 35", "DLYW 256", "SER 4", "EEA 240", "EEW 256"),
    ],
)
def test_a_bad_command_is_refused(command):
    lamp = Dimmer()
    assert lamp.exchange(f"$0 {command}\r".encode()) == b"#NOK\r"
    assert (lamp.settings, lamp.eeprom_writes) == (Dimmer().settings, 0)


@given(st.binary(max_size=20).map(lambda junk: junk.replace(b"$", b"")), st.integers(0, 20))
def test_packets_survive_junk_and_splits(junk, cut):
    lamp, packets = Dimmer(address=12), b"$12 PWMW 7\r$12 PWMR\r"
    assert lamp.exchange(junk + packets[:cut]) + lamp.exchange(packets[cut:]) == b"#OK\r#7\r"


def test_the_baud_rate_changes_after_the_reply(host_of):
    host = host_of(Dimmer(address=12))
    assert host.ask(b"$12 SER 3\r") == b"#OK\r"
    assert host.ask(b"$12 VER\r") == b""
    host.port.baudrate = 9600
    assert host.ask(b"$12 VER\r") == b"#1010\r"


def test_a_power_cut_brings_back_what_was_stored():
    lamp = Dimmer()
    lamp.exchange(b"$0 PWMW 200\r$0 EEOFF\r$0 PWMW 10\r$0 SER 1\r$0 EEA 7\r$0 EEW 1\r")
    assert +lamp.cell_writes == {"level": 1, "storing": 1, 7: 1}
    lamp.power_cycle()
    assert lamp.levels == [255, 200, 10, 0, 200]
    assert (lamp.baud_rate, lamp.pointer, lamp.settings.storing) == (115200, 0, False)


def test_other_readings_of_autosave():
    lamp = Dimmer(flag_writes_eeprom=False, flag_survives_power_cut=False)
    lamp.exchange(b"$0 EEOFF\r")
    lamp.power_cycle()
    assert (lamp.exchange(b"$0 EES\r"), lamp.eeprom_writes) == (b"#1\r", 0)


def test_too_short_a_delay_cuts_it_off():
    lamp = Dimmer(adapter_turnaround=0.001)
    assert lamp.exchange(b"$0 DLYW 99\r$0 VER\r") == b""
    assert lamp.exchange(b"$0 DLYW 101\r") == b"#OK\r"


@pytest.mark.parametrize(("spoils", "first"), [(True, b"#NOK\r"), (False, b"#255\r")])
def test_a_dollar_in_a_binary_frame(host_of, spoils, first):
    sensor = Accelerometer()
    sensor.pin(ord("$"), 0, 0)
    host = host_of(sensor, Dimmer(stray_dollar_spoils_request=spoils))
    for frame in ("23 74 80 36 00 24 71 65", "23 74 00 51 65"):  # in a request; in a reply
        assert host.ask(bytes.fromhex(frame))
        assert [host.ask(b"$0 PWMR\r") for _ in range(2)] == [first, b"#255\r"]


@pytest.mark.parametrize(
    ("plan", "reply", "level"),
    [
        (lambda lamp: lamp.drop_ack("PWMW", skip=1), b"", 2),
        (lambda lamp: lamp.drop_reply("PWMW", skip=1), b"", 2),
        (lambda lamp: lamp.ignore_write(skip=1), b"", 1),
        (lambda lamp: lamp.ignore_write(skip=1, acknowledge=True), b"#OK\r", 1),
        (lambda lamp: lamp.refuse_write(skip=1), b"#NOK\r", 1),
    ],
)
def test_a_planned_fault_applies_once(plan, reply, level):
    lamp = Dimmer()
    plan(lamp)
    assert lamp.exchange(b"$0 PWMR\r$0 PWMW 1\r") == b"#255\r#OK\r"
    assert (lamp.exchange(b"$0 PWMW 2\r"), lamp.level) == (reply, level)
    assert lamp.exchange(b"$0 PWMW 3\r") == b"#OK\r"
    assert [write.value for write in lamp.writes] == [1, 2, 3]


def test_silent_and_powerless_dimmers_receive_nothing():
    lamp = Dimmer()
    lamp.silent = True
    assert (lamp.exchange(b"$0 PWMW 1\r"), lamp.level) == (b"", 255)
    lamp.silent = False
    lamp.power_off()
    assert (lamp.exchange(b"$0 PWMW 1\r"), lamp.level, lamp.commands) == (b"", 0, [])


def test_records_stay_bounded():
    lamp = Dimmer()
    lamp.commands.limit = 5
    for level in range(100):
        lamp.exchange(b"$0 PWMW %d\r" % level)
    assert len(lamp.commands) <= 10
    assert [each.value for each in lamp.commands[-5:]] == [95, 96, 97, 98, 99]
