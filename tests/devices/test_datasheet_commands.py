"""Every command of the three datasheets can be reached over MQTT. The lists are the datasheets'."""

import pytest

from lab2mqtt.devices.md_accelerometer import protocol
from tests.support.lab import Accelerometer, Dimmer, Regulator

ACCELEROMETER = set(
    bytes.fromhex(
        "70 36 37 38 AA BB BC 4D 4E 80 81 82 83 84 85 46 47 48 28 34 44 45 35 90 91 92 "
        "30 4A 4B 4C 31 32 33 39 3A 3B 50 55 51 52 53 54 59"
    )
)
STREAM = 0x50
AS_LONG_AS_AN_ALARM = {0x52, 0x53, 0x54}
DIMMER = {
    *("PWMR", "PWMW", "SER", "DLYR", "DLYW", "EEON", "EEOFF"),
    *("EES", "EEA", "EEW", "EER", "VER", "FRQW", "FRQR"),
}
PARAMETERS = {f"C{channel}F{number:02}" for channel in (1, 2) for number in range(1, 13)}
REGULATOR_READS = {"AA", "AC", "AD", "AE", "AF", "M1", "M2", "1", "2", *PARAMETERS}
REGULATOR_WRITES = {"AF", "RESET", *PARAMETERS}


def test_the_accelerometers_commands(rig):
    sensor = Accelerometer(node=3, burst_duration=0.1)
    unit = rig(sensor)
    unit.do("get_settings")
    for key in ("analog_output", "analog_axis", "analog_behavior", "alarm_output"):
        options = unit.component(key)["options"]
        for option in (*options, options[0]):
            unit.do("set_settings", settings={key: option}, save=False)
    unit.do("set_settings", settings={"full_scale": "8 g", "shock_duration": 30})
    for action in ("save_settings", "recall_settings", "capture"):
        unit.do(action)
    unit.do("set_address", address=4, confirm=True)
    unit.do("factory_reset", confirm=True)
    received = {each.command for each in sensor.commands}
    assert received == ACCELEROMETER - {STREAM} - AS_LONG_AS_AN_ALARM


@pytest.mark.parametrize("value", [None, 1])
def test_the_stream_command_cannot_be_encoded(value):
    with pytest.raises(ValueError, match="refusing to send command 0x50"):
        protocol.encode(0, STREAM, value)


def test_the_dimmers_commands(rig):
    dimmer = Dimmer(address=12)
    unit = rig(dimmer)
    unit.set("output", "OFF")
    unit.wait("output", {"state": "OFF"})
    unit.do("set_settings", settings={"frequency": "23 kHz", "response_delay": 1000})
    unit.do("write_memory", address=88, bytes=[100])
    unit.do("set_baud_rate", baud_rate=9600, confirm=True)
    assert {each.command for each in dimmer.commands} == DIMMER


def test_the_regulators_commands(rig):
    regulator = Regulator()
    unit = rig(regulator)
    settings = {}
    for channel, relays in ((1, (1, 2)), (2, (4, 5))):
        scaling = {"input": "voltage", "decimals": 2, "signal_start": 1, "signal_end": 9}
        scaling |= {"scale_start": 1, "scale_end": 90, "alarm_low": 11, "alarm_high": 19}
        settings |= {f"channel_{channel}_{key}": value for key, value in scaling.items()}
        for relay in relays:
            settings |= {f"relay_{relay}_close_at": 12, f"relay_{relay}_open_at": 13}
    assert unit.do("set_settings", settings=settings, confirm=True)["settings"] == settings
    unit.do("dump_setup")
    unit.do("set_serial_number", serial_number="000042", confirm=True)
    unit.do("reset", confirm=True)
    assert {each.command for each in regulator.writes} == REGULATOR_WRITES
    assert {each.command for each in regulator.commands if not each.is_write} == REGULATOR_READS
