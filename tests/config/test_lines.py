"""Devices that share a line."""

import pytest

from lab2mqtt.bus.timing import PortOptions
from lab2mqtt.config.devices import validate_device
from lab2mqtt.config.lines import plan_lines
from lab2mqtt.config.problems import ConfigError

SENSOR, DIMMER, REGULATOR = "md_accelerometer", "idp_pwm1", "do9404"


def device(device_id, kind, port="/dev/a", **keys):
    return validate_device(device_id, {"type": kind, "port": port, **keys})


@pytest.fixture
def names(tmp_path):
    """Two names of one port."""
    (tmp_path / "link").symlink_to("node")
    return str(tmp_path / "node"), str(tmp_path / "link")


@pytest.mark.parametrize(
    ("kinds", "in_file", "remembered", "expected"),
    [
        ([SENSOR], None, None, 57600),
        ([DIMMER], None, None, 115200),
        ([REGULATOR], None, None, 9600),
        ([DIMMER, SENSOR], None, None, 57600),
        ([REGULATOR], 300, None, 300),
        ([DIMMER], 9600, 19200, 19200),
        ([REGULATOR], 4800, 115200, 4800),
        ([DIMMER, SENSOR], None, 9600, 57600),
    ],
)
def test_baud_rate(names, kinds, in_file, remembered, expected):
    node, link = names
    devices = [device(kind, kind, node) for kind in kinds]
    (plan,) = plan_lines(devices, {link: PortOptions(in_file)}, {link: remembered})
    assert plan.baud_rate == expected


def test_devices_are_grouped_by_what_their_ports_are(names):
    node, link = names
    a, b, c = device("a", DIMMER, link), device("b", DIMMER), device("c", SENSOR, node)
    slow = PortOptions(timeout=2)
    ports = {node: slow, link: slow, "socket://spare:1": PortOptions(300)}
    assert [(p.name, p.options, p.devices) for p in plan_lines([a, b, c], ports)] == [
        (link, slow, (a, c)),
        ("/dev/a", PortOptions(), (b,)),
    ]


def test_clashes(names):
    node, link = names

    def clash(*devices, ports=None):
        with pytest.raises(ConfigError) as raised:
            plan_lines(devices, ports or {})
        return str(raised.value)

    dimmer = device("a", DIMMER, node)
    assert clash(dimmer, device("b", DIMMER, link)) == (
        f"devices.b.address: 0 is already the address of a ({node} is the same port)"
    )
    for pair in [(SENSOR, REGULATOR), (REGULATOR, DIMMER), (REGULATOR, REGULATOR)]:
        assert clash(device("a", pair[0]), device("b", pair[1])) == (
            "devices.b.port: is also used by a, but a do9404 needs its own port"
        )
    assert clash(dimmer, device("b", SENSOR, node), ports={node: PortOptions(115200)}) == (
        f"ports.{node}.baud_rate: b cannot use 115200 baud; this line can use 57600"
    )
    assert clash(ports={node: PortOptions(300), link: PortOptions(600)}) == (
        f"ports.{link}: is the same port as {node}, with other options"
    )
    assert "devices.b.port: must use the same protocol as a" in clash(
        device("a", DIMMER, "socket://gateway:1"), device("b", SENSOR, "rfc2217://GATEWAY:1")
    )


def test_rs485_is_for_local_ports(read, problem):
    assert read("ports: {/dev/ttyAMA0: {rs485: true}}").ports == {
        "/dev/ttyAMA0": PortOptions(rs485=True)
    }
    for scheme in ("socket", "rfc2217"):
        entry = f"ports: {{'{scheme}://gateway:1': {{rs485: %s}}}}"
        assert "a gateway switches its transmitter by itself" in str(problem(entry % "true"))
        assert list(read(entry % "false").ports.values()) == [PortOptions()]
