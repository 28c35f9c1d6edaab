"""A thermostat on sensors other than a DO 9404."""

import asyncio
import json
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lab2mqtt.config.file import load
from lab2mqtt.config.problems import ConfigError
from lab2mqtt.devices.external_temperature import parse_reading
from lab2mqtt.errors import ConflictError, InvalidValueError
from tests.support.heated_lab import HeatedLab
from tests.support.lab import Accelerometer, Dimmer
from tests.support.plants import EIGHT_PLANTS, PlantSpec
from tests.support.rig import keys_for
from tests.support.virtual_bridge import now, until, virtually
from tests.support.waiting import wait_until

EXTERNAL = {"sensor": "external"}
PLANTS = {each.name: each for each in EIGHT_PLANTS}


@pytest.mark.parametrize(
    ("payload", "key", "value"),
    [
        (b" 21.5\n", None, 21.5),
        (b"-3", None, -3),
        (b"21,5", None, 21.5),
        (b"21.100000381469727", None, 21.1),
        (b'{"temperature": 21.5, "battery": NaN}', "temperature", 21.5),
        (b'{"DS18B20": {"Temperature": "21.5"}}', "DS18B20.Temperature", 21.5),
        (b'{"a.b": 21.5}', "a.b", 21.5),
        (b'{"battery": 90}', "temperature", None),
        (b'{"DS18B20": {"Id": 1}}', "DS18B20.Temperature", None),
    ],
)
def test_a_reading_is_parsed(payload, key, value):
    assert parse_reading(payload, key, "°C") == value


@pytest.mark.parametrize(
    ("payload", "key"),
    [
        *((each, None) for each in (b"", b"unavailable", b"null", b"nan", b"inf", b"1e999")),
        *((each, None) for each in (b"\xff", b"-274", b"2_0", b'{"t": 20}', b"1" * 20000)),
        *((b'{"t": %s}' % each, "t") for each in (b"null", b"true", b"NaN", b"[20]", b"9" * 400)),
        *((each, "t.u") for each in (b"unavailable", b"20", b'{"t": null}', b"[" * 9000)),
    ],
    ids=lambda each: str(each)[:20],
)
def test_anything_else_is_no_reading(payload, key):
    with pytest.raises(InvalidValueError, match=r"^sent "):
        parse_reading(payload, key, "°C")


JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=8),
    lambda inner: st.lists(inner) | st.dictionaries(st.sampled_from("ab"), inner),
    max_leaves=4,
)


@given(
    st.binary(max_size=12) | JSON.map(lambda each: json.dumps(each).encode()),
    st.sampled_from([None, "a", "a.b"]),
)
def test_any_payload_gives_a_finite_number_or_a_clear_error(payload, key):
    try:
        value = parse_reading(payload, key, "°F")
    except InvalidValueError as error:
        value = None
        assert len(str(error)) < 200  # noqa: PT017 - either outcome is right
    assert value is None or math.isfinite(value)


@pytest.mark.parametrize(
    ("keys", "key", "words"),
    [
        (EXTERNAL | {"topic": "zigbee2mqtt/+"}, "topic", "wildcard"),
        (EXTERNAL | {"topic": "#"}, "topic", "wildcard"),
        (EXTERNAL | {"topic": "$share/a/box"}, "topic", "shared"),
        (EXTERNAL | {"topic": "lab2mqtt/lab/lamp/output/set"}, "topic", "command topics"),
        (EXTERNAL | {"topic": "lab2mqtt/lab/bridge/request/scan"}, "topic", "command topics"),
        (EXTERNAL | {"topic": "lab2mqtt/lab/mat/target"}, "topic", "heater's own"),
        (EXTERNAL | {"topic": "box", "entity": "sensor.box"}, "entity", "one of the two"),
        (EXTERNAL | {"value": "temperature"}, "value", "needs topic"),
        (EXTERNAL | {"entity": "Box"}, "entity", "sensor.box"),
        (EXTERNAL | {"unit": "K"}, "unit", "°C, °F"),
        ({"topic": "box"}, "topic", "sensor: external"),
        ({"unit": "°F"}, "unit", "sensor: external"),
        ({"sensor": "mat.output"}, "sensor", "chamber.channel_1, external"),
        ({"sensor": "sensor.box"}, "sensor", "`entity: sensor.box`"),
        ({"ramp_rate": -1}, "ramp_rate", "from 0"),
    ],
)
@virtually
async def test_what_does_not_fit_is_refused(bridge, keys, key, words):
    HeatedLab(bridge, keys)
    with pytest.raises(ConfigError) as refusal:
        load(bridge.file)
    (problem,) = refusal.value.problems
    assert (problem.key, words in problem.message) == (f"devices.mat.thermostat.{key}", True)


@virtually
async def test_an_accelerometers_temperature_needs_no_broker(bridge):
    lab, sensor = HeatedLab(bridge, {"sensor": "pump.temperature"}), Accelerometer(temperature=25)
    bridge.write(
        lab.devices | {"pump": keys_for(sensor, bridge.wire(sensor).port, poll_interval=1)}
    )
    async with bridge.running():
        await lab.heat()
        bridge.presence.broker_disconnected()
        sensor.temperature = 40
        await until(lambda: not lab.dimmer.level, 3)
        sensor.temperature = 30
        await until(lambda: lab.dimmer.level, 3)
        sensor.silent = True
        await lab.cut_for("sensor", 31)


async def heat_on_external(lab):
    lab.set("external_temperature", 20)
    await lab.heat()


@pytest.mark.parametrize(
    ("keys", "loss", "words"),
    [
        ({}, "unavailable", "not a temperature"),
        ({}, "broker", "the broker is away"),
        ({"entity": "sensor.box"}, "will", "sensor.box cannot be heard while Home Assistant"),
        ({"entity": "sensor.box"}, "will, and broker", "the broker is away"),
        ({"sensor_timeout": 20}, "silence", "force_update"),
    ],
)
@virtually
async def test_a_lost_sensor_gives_no_power_until_its_next_reading(bridge, keys, loss, words):
    lab = HeatedLab(bridge, EXTERNAL | keys)
    async with bridge.running():
        await heat_on_external(lab)
        if loss == "unavailable":
            lab.set("external_temperature", loss)
        if "will" in loss:
            bridge.presence.home_assistant_offline()
        if "broker" in loss:
            bridge.presence.broker_disconnected()
        assert words in await lab.cut_for("sensor", 21 if loss == "silence" else 0.5)
        bridge.presence.broker_connected()
        await asyncio.sleep(30)
        assert (lab.dimmer.level, lab.state("current_temperature")) == (0, "None")
        lab.set("external_temperature", 20)
        await until(lambda: lab.dimmer.level and not lab.fault["cause"], 1)


@virtually
async def test_a_topic_needs_no_home_assistant_and_takes_no_other_readings(bridge):
    lab = HeatedLab(bridge, EXTERNAL | {"topic": "box"})
    async with bridge.running():
        assert bridge.info()["mat"]["config"]["thermostat"]["sensor_timeout"] == 600
        with pytest.raises(ConflictError, match="from box"):
            lab.set("external_temperature", 20)
        bridge.devices.topics.publish("box", b"20")
        await lab.heat()
        bridge.presence.home_assistant_offline()
        await asyncio.sleep(10)
        assert lab.dimmer.level == 255


@pytest.mark.parametrize(
    ("before", "after", "cause"),
    [
        ({"entity": "sensor.a"}, {"entity": "sensor.b"}, "sensor_changed"),
        ({}, {"entity": "sensor.b"}, "sensor_changed"),
        ({}, {"topic": "box"}, "sensor_changed"),
        ({}, {"unit": "°F"}, "sensor_changed"),
        ({"topic": "box", "value": "a"}, {"topic": "box", "value": "b"}, "sensor_changed"),
        ({"entity": "sensor.a"}, {"entity": "sensor.a", "unit": "°C", "band": 3}, None),
    ],
)
@virtually
async def test_another_source_stops_it(bridge, before, after, cause):
    lab = HeatedLab(bridge, EXTERNAL | before)
    async with bridge.running():
        bridge.devices.topics.publish("box", b'{"a": 20}')
        await (lab.heat() if "topic" in before else heat_on_external(lab))
    lab.write_thermostat(EXTERNAL | after)
    async with bridge.running():
        await asyncio.sleep(5)
        assert (lab.fault["cause"], lab.state("mode")) == (cause, "off" if cause else "heat")
        assert "may still be on" not in "".join(bridge.published.on("mat/last_error"))


@pytest.mark.slow
@pytest.mark.parametrize("sensor", [{"interval": 60}, {"change": 0.2}])
@pytest.mark.parametrize("name", ["heat mat", "its far probe"])
@virtually
async def test_it_holds_a_target_on_a_seldom_sensor(bridge, name, sensor):
    spec = PLANTS[name]
    lab = HeatedLab(bridge, EXTERNAL | {"band": 12, "integral_time": 150})
    async with bridge.running(), lab.warming(spec, **sensor) as plant:
        await lab.heat(20 + spec.step)
        await asyncio.sleep(1500)
        assert abs(plant.temperature - 20 - spec.step) < 0.5
        assert "ON" not in bridge.published.on("mat/thermostat_fault")


@pytest.mark.slow
@pytest.mark.parametrize("command", [("mode", "heat"), ("output", 100)])
@pytest.mark.parametrize(
    "spec", [PLANTS["heat mat"], PlantSpec("strong", 60, (150, 2), 2, 17)], ids=["mat", "strong"]
)
@virtually
async def test_between_readings_it_cannot_pass_max_temperature(bridge, spec, command):
    lab = HeatedLab(bridge, EXTERNAL | {"max_temperature": 42}, failsafe=0)
    async with bridge.running(), lab.warming(spec, interval=60):
        await lab.has_reading()
        lab.set("target", 39)
        lab.set(*command)
        began = now()
        await until(lambda: lab.peak > 37, 600)
        await asyncio.sleep(began + 900 - now())
        assert lab.peak < 42


def test_only_live_messages_of_a_topic_are_readings(rig, mqtt, broker):
    def thermostat(topic):
        return EXTERNAL | {"topic": topic, "value": "t", "unit": "°F", "max_temperature": 113}

    for topic in ("first/box", "second/box/set"):
        mqtt.publish(topic, {"t": 50}, retain=True)
    dimmer = Dimmer(level=0)
    unit = rig(dimmer, load="heater", thermostat=thermostat("first/box"))
    unit.set("mode", "heat")
    unit.wait("mode", "heat")
    assert (unit.state("current_temperature"), dimmer.levels) == ("None", [0])
    mqtt.publish("first/box", {"t": 51})
    wait_until(lambda: dimmer.level, "power")
    broker.stop()
    wait_until(lambda: not dimmer.level, "the sensor to be lost with the broker")
    mark = mqtt.mark()
    broker.start()
    mqtt.wait_online("unit", since=mark)
    mqtt.publish("second/box/set", {"t": 50}, retain=True)

    unit.bridge.config["devices"]["unit"]["thermostat"] = thermostat("second/box/set")
    unit.bridge.write_config()
    unit.of("bridge").do("reload")
    unit.wait_cause("sensor_changed")

    def is_read():
        mqtt.publish("second/box/set", {"t": 52})
        return unit.state("current_temperature") == "52"

    wait_until(is_read, "a reading from the new topic")
    assert "50" not in unit.states("current_temperature")


@virtually
async def test_the_temperatures_that_a_thermostat_can_use_are_listed(bridge):
    lab, sensor = HeatedLab(bridge), Accelerometer()
    bridge.write(lab.devices | {"pump": keys_for(sensor, bridge.wire(sensor).port)})
    async with bridge.running():
        assert {name: each["temperatures"] for name, each in bridge.info().items()} == {
            "chamber": {"channel_1": "°C"},
            "mat": {},
            "pump": {"temperature": "°C"},
        }
