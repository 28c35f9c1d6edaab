import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.lab import ON_A_PUMP, Accelerometer, Dimmer, Motion, Sine
from tests.support.waiting import wait_until

ALARM = bytes.fromhex("40 00 3C")


def short(command, node=0):
    return bytes([0x23, 0x74, node, command, 0x65])


def extended(command, value, node=0):
    head = bytes([0x23, 0x74, node | 0x80, command, 0, value])
    return head + bytes([sum(head) % 256, 0x65])


def counts(sensor, command):
    return struct.unpack(">x3h", sensor.exchange(short(command)))


def test_datasheet_vectors(host_of):
    sensor = Accelerometer(temperature=35)
    sensor.configure(threshold=35)
    sensor.pin(1, 2, 3)
    host = host_of(sensor)
    for request, reply in [
        ("23 74 00 28 65", "40 28"),
        ("23 74 80 38 00 00 4F 65", "40 38"),
        ("23 74 00 31 65", "40 23"),
        ("23 74 00 39 65", "40 00 01 00 02 00 03"),
        ("23 74 00 52 65", "40 00 01"),
        ("23 74 00 54 65", "40 00 03"),
        ("23 74 00 59 65", "40 0A"),
        ("23 74 00 34 65", "40 34"),
    ]:
        assert host.ask(bytes.fromhex(request)) == bytes.fromhex(reply)
    assert sensor.alarm()
    assert host.drain() == ALARM
    assert host.ask(bytes.fromhex("23 74 80 70 00 01 88 65")) == bytes.fromhex("40 70")
    assert host.ask(short(0x28)) == b""
    assert host.ask(short(0x28, node=1)) == b"\x40\x28"


def test_factory_settings():
    sensor = Accelerometer()
    factory = {0x30: 0, 0x31: 20, 0x32: 1, 0x33: 1, 0x4A: 0, 0x4B: 2, 0x4C: 0}
    assert {getter: sensor.exchange(short(getter))[1] for getter in factory} == factory


@pytest.mark.parametrize(
    ("getter", "codes"),
    [
        (0x30, {0x34: 1, 0x44: 3, 0x45: 2, 0x35: 0}),
        (0x4B, {0x81: 1, 0x80: 2, 0x82: 3, 0x83: 0, 0x84: 4, 0x85: 5}),
        (0x4A, {0x91: 1, 0x92: 2, 0x90: 0}),
        (0x4C, {0x47: 1, 0x48: 2, 0x46: 0}),
    ],
)
def test_choices_read_back(getter, codes):
    sensor = Accelerometer()
    for setter, code in codes.items():
        assert sensor.exchange(short(setter) + short(getter)) == bytes([0x40, setter, 0x40, code])


@pytest.mark.parametrize(
    "frame",
    [
        extended(0x36, 128),
        extended(0x37, 128),
        extended(0x38, 4),
        extended(0x70, 127),
        extended(0x34, 0),
        short(0x36),
        short(0x01),
        bytes.fromhex("23 74 80 38 00 00 50 65"),
    ],
)
def test_a_bad_command_gets_silence(frame):
    sensor = Accelerometer()
    assert sensor.exchange(frame) == b""
    assert sensor.settings == sensor.saved


def test_only_saved_settings_last():
    sensor = Accelerometer(node=5)
    sensor.exchange(extended(0x38, 3, 5) + short(0xAA, 5) + extended(0x36, 64, 5))
    sensor.power_cycle()
    assert (sensor.settings.full_scale_g, sensor.settings.threshold) == (16, 20)
    sensor.exchange(extended(0x37, 12, 5) + short(0xBB, 5))
    assert sensor.settings.duration == 1
    assert sensor.exchange(short(0xBC, 5)) == b"\x40\xbc"
    assert sensor.settings == sensor.saved == Accelerometer().settings


@given(st.binary(max_size=20).map(lambda junk: junk.replace(b"\x74", b"")), st.integers(0, 13))
def test_frames_survive_junk_and_splits(junk, cut):
    sensor, frames = Accelerometer(), extended(0x36, 0x65) + short(0x31)
    received = sensor.exchange(junk + frames[:cut]) + sensor.exchange(frames[cut:])
    assert received == b"\x40\x36\x40\x65"


@pytest.mark.parametrize(
    ("options", "one_g"),
    [
        ({}, 2048),
        ({"scale": "st_chip"}, 1366),
        ({"scale": "threshold_step"}, 8),
        ({"gain": 0.5}, 1024),
    ],
)
def test_counts_per_g_at_16_g(options, one_g):
    sensor = Accelerometer(**options)
    sensor.configure(full_scale=3)
    assert counts(sensor, 0x51) == (0, 0, one_g)


def test_tilt():
    assert counts(Accelerometer(motion=Motion(pitch=30)), 0x3B) == (4096, 0, 7094)
    assert counts(Accelerometer(motion=Motion(roll=-90)), 0x3B) == (0, -8192, 0)


def test_peaks_hold_a_knock_until_read_and_clip():
    sensor = Accelerometer()
    sensor.knock(2.0, "x")
    sensor.knock(-9.0, "y")
    assert counts(sensor, 0x39) == (16384, 0, 8192)
    assert counts(sensor, 0x39) == (0, 0, 8192)
    assert counts(sensor, 0x3A) == (0, -32768, 8192)


def test_peaks_follow_a_slow_sine(clock):
    sensor = Accelerometer(motion=Motion(sines=(Sine(1.0, 1.0),)), clock=clock)
    clock.now = 1 / 12
    assert counts(sensor, 0x39)[0] == 4096
    clock.now = 0.5
    assert (counts(sensor, 0x39)[0], counts(sensor, 0x3A)[0]) == (8192, 0)


def test_the_seed_decides_the_noise(clock):
    readings = [
        counts(Accelerometer(motion=ON_A_PUMP, seed=seed, clock=clock), 0x51) for seed in (1, 1, 2)
    ]
    assert readings[0] == readings[1] != readings[2]


def test_a_knock_alarms_only_if_armed_strong_and_long(host_of):
    sensor = Accelerometer()
    host = host_of(sensor)
    assert not sensor.knock(3.0)
    sensor.configure(alarm_output=1, threshold=64, duration=12)
    assert not sensor.knock(1.9, duration=0.04)
    assert not sensor.knock(2.1, duration=0.02)
    assert sensor.knock(2.1, duration=0.04)
    assert (host.drain(), sensor.alarms_sent) == (ALARM, 1)


def test_chance_knocks(host_of):
    sensor = Accelerometer(motion=Motion(knock_interval=0.01))
    host = host_of(sensor)
    sensor.configure(alarm_output=1)
    assert host.read(9) == 3 * ALARM


def test_a_flood_ends_when_the_threshold_is_raised(host_of):
    sensor = Accelerometer()
    host = host_of(sensor)
    sensor.configure(alarm_output=1, threshold=0)
    assert sensor.alarm_rate == 400
    wait_until(lambda: sensor.alarms_sent >= 40, "a flood")
    received = host.ask(extended(0x36, 20))
    assert received == ALARM * sensor.alarms_sent + b"\x40\x36"
    assert sensor.alarm_rate == 0


@pytest.mark.parametrize(("gravity", "rate"), [(False, 0), (True, 400)])
def test_whether_gravity_trips_the_alarm(gravity, rate):
    assert Accelerometer(gravity_trips_alarm=gravity).alarm_rate == rate


def test_it_is_blind_after_a_write(host_of, clock):
    sensor = Accelerometer(blind_after_write=0.1, clock=clock)
    host_of(sensor).ask(short(0x34))
    assert not sensor.knock()
    clock.now = 0.1
    assert sensor.knock()


@pytest.mark.parametrize(("layout", "size"), [("prefixed", 6001), ("framed", 7000), ("bare", 6000)])
def test_a_burst_holds_the_sine(host_of, layout, size):
    sensor = Accelerometer(burst_layout=layout, burst_duration=0.05)
    sensor.vibrate(0.5, 48)
    host = host_of(sensor)
    data = host.ask(short(0x55))
    assert len(data) == size
    rows = np.frombuffer(data[size % 1000 :], "u1").reshape(1000, -1)[:, -6:]
    x, _, z = np.frombuffer(rows.tobytes(), ">i2").reshape(1000, 3).T / 8192
    assert x.std() == pytest.approx(0.354, abs=0.001)
    assert np.fft.rfftfreq(1000, 1 / 400)[abs(np.fft.rfft(x)).argmax()] == pytest.approx(48)
    assert set(z) == {1}
    assert host.ask(short(0x28)) == b"\x40\x28"


def test_a_burst_blocks_requests_and_alarms_until_the_power_is_cut(host_of):
    sensor = Accelerometer(burst_duration=3600)
    sensor.configure(alarm_output=1)
    host = host_of(sensor)
    host.send(short(0x55))
    host.send(short(0x28))
    assert not sensor.knock()
    sensor.power_cycle()
    assert [each.command for each in sensor.commands] == [0x55]
    assert host.ask(short(0x28)).endswith(b"\x40\x28")


def test_the_stream_takes_the_bus_until_the_power_is_cut(host_of):
    sensor, lamp = Accelerometer(), Dimmer(address=1)
    host = host_of(sensor, lamp)
    host.send(short(0x50))
    assert host.read(700) == bytes.fromhex("40 0000 0000 2000") * 100
    host.send(b"$1 PWMW 0\r")
    sensor.power_cycle()
    host.drain()
    assert host.ask(b"$1 PWMR\r") == b"#255\r"


@pytest.mark.parametrize(
    ("layout", "reply"), [("per_axis", "400001 400002 400003"), ("bare", "0001 0002 0003")]
)
def test_other_layouts_of_the_current_values(layout, reply):
    sensor = Accelerometer(current_layout=layout)
    sensor.pin(1, 2, 3, command=0x51)
    assert sensor.exchange(short(0x51)) == bytes.fromhex(reply)
    assert counts(sensor, 0x3B) == (0, 0, 8192)


def test_other_readings_of_a_node_change():
    mute = Accelerometer(node_change="unacknowledged")
    assert mute.exchange(extended(0x70, 9) + short(0x28, 9)) == b"\x40\x28"
    slow = Accelerometer(node_change="after_save")
    assert slow.exchange(extended(0x70, 9) + short(0x28, 9)) == b"\x40\x70"
    assert slow.exchange(short(0xAA) + short(0x28, 9)) == b"\x40\xaa\x40\x28"


def test_the_analog_output(clock):
    sensor = Accelerometer(clock=clock)
    assert sensor.analog_level() == 5
    sensor.exchange(short(0x92) + short(0x82))
    assert sensor.analog_level() == 14
    sensor.exchange(short(0x48) + short(0x45))
    sensor.knock()
    assert sensor.analog_level() == 20
    clock.now = 0.005
    assert sensor.analog_level() == 4
    sensor.exchange(short(0x47))
    before = sensor.analog_level()
    sensor.knock()
    assert {before, sensor.analog_level()} == {4, 20}


def test_a_misspelt_choice_is_an_error():
    with pytest.raises(ValueError, match="prefixed, framed, bare"):
        Accelerometer(burst_layout="framd")
