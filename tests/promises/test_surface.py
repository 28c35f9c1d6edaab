"""A program written against a release keeps working."""

import pytest

from lab2mqtt.config.file import load
from tests.promises.comparison import losses
from tests.promises.conversation import spoken_surface, spoken_surface_of_monitoring
from tests.promises.declarations import declared_surface
from tests.promises.releases import MONITORING, RELEASES, each_release, read_json
from tests.support.example_driver import example_thermometer

# Both keys work as they did. Left out, they are learned: docs/upgrading.md.
LEARNED_DEFAULTS = [
    "0.1.0: file > a port > timeout > default is gone",
    "0.1.0: file > a port > quiet_gap > default is gone",
]
# It is still 30 s for a sensor of the bridge. Only an external sensor has a longer one.
DEPENDENT_DEFAULTS = ["0.2.0: file > idp_pwm1 > thermostat > sensor_timeout > default is gone"]
# The topic `mode` is as it was. The card needs another to show manual power: docs/upgrading.md.
CARD_STATE = [
    "0.2.0: discovery > homeassistant/device/lab2mqtt-lab/mat/config > components > thermostat > "
    "mode_state_topic was 'lab2mqtt/lab/mat/mode', and is 'lab2mqtt/lab/mat/hvac_mode'"
]


def assert_kept(file, today, announced=(), releases=RELEASES):
    __tracebackhide__ = True
    assert releases
    lost = [
        f"{release.name}: {loss}"
        for release in releases
        for loss in losses(read_json(release / file), today)
    ]
    assert lost == list(announced), "\n".join(lost)


def test_all_that_was_declared_is_still_there():
    assert_kept("declared.json", declared_surface(), LEARNED_DEFAULTS + DEPENDENT_DEFAULTS)


def test_a_client_meets_all_that_it_met(lab, start_bridge, mqtt):
    assert_kept("spoken.json", spoken_surface(lab, start_bridge, mqtt))


def test_a_client_meets_all_that_it_met_of_thermostats_and_machines(lab, start_bridge, mqtt):
    today = spoken_surface_of_monitoring(lab, start_bridge, mqtt)
    assert_kept("monitoring/spoken.json", today, CARD_STATE, [each.parent for each in MONITORING])


@each_release
def test_the_files_of_its_manual_load(release, tmp_path):
    files = read_json(release / "files.json")
    assert files
    for name, text in files.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
        assert load(tmp_path / name).devices, name


@each_release
def test_its_example_driver_works(release, tmp_path, start_bridge, mqtt):
    source = (release / "driver.py.txt").read_text(encoding="utf-8")
    with example_thermometer(source, tmp_path, start_bridge, mqtt):
        mqtt.wait_state("room/temperature", "-21.5")
        backup = mqtt.request("room", "get_settings")["data"]
    assert backup == {"format": 1, "type": "thermometer", "settings": {}, "info": {}}
    announced = mqtt.json("homeassistant/device/lab2mqtt-lab/room/config")["components"]
    described = ("name", "unit_of_measurement", "device_class", "state_class")
    expected = ["Temperature", "°C", "temperature", "measurement"]
    assert [announced["temperature"][key] for key in described] == expected


@pytest.mark.parametrize(
    ("key", "promised", "wider", "narrower"),
    [
        ("min", 1, 0, 2),
        ("max", 255, 256, 254),
        ("step", 0.5, 0.1, 0.2),
        ("whole", False, False, True),
        ("enabled", True, True, False),
        ("required", ["port"], [], ["port", "type"]),
        ("positions", ["a", "b"], ["a", "b", "c"], ["b", "a"]),
        ("positions", [1], [-1], []),
        ("options", ["a", "b"], ["c", "b", "a"], ["a"]),
        ("default", 5, 5, 6),
        ("keys", {"a": 1}, {"a": 1, "b": 2}, {"b": 2}),
    ],
)
def test_the_surface_may_grow_and_may_not_shrink(key, promised, wider, narrower):
    assert losses({key: promised}, {key: wider}) == []
    assert len(losses({key: promised}, {key: narrower})) == 1
