"""The service on a virtual machine, and the simulated instruments that are wired to it."""

import json
import shlex
import time
from contextlib import ExitStack, contextmanager

import yaml

from lab2mqtt.devices.do9404.simulator.channel import PROBE_SETUP
from tests.support.lab import Accelerometer, Dimmer, Lab, Regulator
from tests.support.waiting import wait_until
from tests.system import manual
from tests.system.disk import as_user, make_disk
from tests.system.machine import POLL, SLOW, VERY_SLOW, Machine

FILE = "/etc/lab2mqtt/lab2mqtt.yaml"
TOPICS = "lab2mqtt/lab/"
RS485, RS232 = "RS485", "RS232"  # the adapters' serial numbers
BAUD_RATE = 57600
HEATER_ADDRESS, LAMP_ADDRESS, LAMP_LEVEL = 9, 12, 128
OFF = "s until the heater was off"

_NAMES = {
    ("md_accelerometer", 0): "pump",
    ("idp_pwm1", HEATER_ADDRESS): "heater",
    ("idp_pwm1", LAMP_ADDRESS): "lamp",
    ("do9404", 0): "probe",
}


@contextmanager
def installed(folder, page, *, at_release=False):
    """Install the service with the commands on this page of the manual, and leave it running."""
    before_boot, rest = manual.split_after_pip(manual.installation(page))
    disk = make_disk(folder, before_boot, at_release=at_release)
    with ExitStack() as stack:
        stack.callback(disk.unlink)  # pytest would keep this gigabyte for three runs
        installation = Installation(stack.enter_context(Lab()), stack.enter_context(Machine(disk)))
        installation.power_on()
        for command in rest:
            installation.type(command)
        yield installation


class Installation:
    """A pump's sensor, a heater and a lamp share one adapter. A DO 9404 has another."""

    def __init__(self, lab, machine):
        self.lab, self.machine = lab, machine
        self.pump = Accelerometer(node=0)
        self.heater = Dimmer(HEATER_ADDRESS, level=0)
        self.lamp = Dimmer(LAMP_ADDRESS, level=LAMP_LEVEL)
        self.probe = Regulator(PROBE_SETUP)
        self.lines = {
            RS485: lab.line(self.pump, self.heater, self.lamp, baud_rate=BAUD_RATE),
            RS232: lab.line(self.probe, baud_rate=9600),
        }

    # The machine

    def power_on(self):
        """Have the machine up, with its adapters and its broker."""
        if not self.machine.running:
            self.machine.start()
        self.plug_in()
        self.start_broker()

    def plug_in(self):
        for serial_number in self.lines.keys() - self.machine.adapters:
            self.machine.plug(serial_number, self.lines[serial_number])
            self.node_of(serial_number)

    def node_of(self, serial_number):
        """Wait for the adapter's device node, and return its name."""
        look_up = f"realpath -eq /dev/serial/by-id/*{serial_number}*"
        return self.wait_for_output(look_up, f"the adapter {serial_number}").removeprefix("/dev/")

    def start_broker(self):
        self.machine.run("systemctl start mosquitto")

    def wait_for_output(self, command, what, expected=""):
        __tracebackhide__ = True
        outputs = []

        def output():
            outputs.append(self.machine.run(command, check=False))
            return expected in outputs[-1] and outputs[-1]

        return wait_until(output, what, SLOW, seen=lambda: outputs[-1], interval=POLL)

    def type(self, command):
        """Run a line of the manual as its user, who answers each question with Enter."""
        __tracebackhide__ = True
        return self.machine.run(as_user(command), typed="\n" * 50, timeout=VERY_SLOW)

    # The service

    def unit(self, name):
        """A property of the unit, as systemd shows it."""
        return self.machine.run(f"systemctl show --value --property={name} lab2mqtt")

    def wait_unit(self, name, expected):
        __tracebackhide__ = True
        command = f"systemctl show --property={name} lab2mqtt"
        self.wait_for_output(command, f"the unit's {name} {expected!r}", expected)

    def journal(self):
        """What the service has logged in this boot."""
        return self.machine.run("journalctl --boot --unit=lab2mqtt --output=short-monotonic")

    def read_file(self):
        return self.machine.run(f"cat {FILE}") + "\n"

    def write_file(self, text):
        self.machine.run(f"cat > {FILE}; sync", typed=text)

    def found_by_init(self):
        """The entries that `init` wrote, under the names that the tests use."""
        entries = yaml.safe_load(self.read_file())["devices"].values()
        found = {_NAMES[keys["type"], keys.get("address", 0)]: keys for keys in entries}
        assert found.keys() == set(_NAMES.values()), f"init found only {list(found)}"
        return found

    def write_devices(self, devices):
        self.write_file(yaml.safe_dump(yaml.safe_load(self.read_file()) | {"devices": devices}))

    # MQTT, through the machine's own broker

    def set(self, path, payload):
        topic = f"{TOPICS}{path}/set"
        self.machine.run(["/usr/bin/mosquitto_pub", "-q", "1", "-t", topic, "-m", str(payload)])

    def wait_state(self, path, expected):
        __tracebackhide__ = True
        pattern = shlex.quote(f"{TOPICS}{path}")
        command = f"mosquitto_sub -t {pattern} -C 1 -W 5 -F '<%p>'"
        self.wait_for_output(command, f"{expected} on {path}", f"<{expected}>")

    def request(self, device, action, /, **arguments):
        """Return the `data` of the response, which must be `ok`."""
        __tracebackhide__ = True
        response = json.loads(self.machine.run(_request(device, action, arguments)))
        assert response["ok"], response
        return response["data"]

    def wait_ready(self):
        """Wait until the bridge has all its devices. A retained `online` could be an old one."""
        __tracebackhide__ = True
        command, answers = [*_request("bridge", "diagnostics", {}), "-W", "10"], []

        def has_all():
            answers.append(self.machine.run(command, check=False))
            online = answers[-1].startswith("{") and json.loads(answers[-1])["data"]["online"]
            return online == dict.fromkeys(_NAMES.values(), True)

        wait_until(has_all, "all devices to be online", SLOW, seen=answers.pop, interval=POLL)

    # The instruments

    def heat(self):
        """Switch the heater on, and see it come on."""
        __tracebackhide__ = True
        self.wait_ready()
        self.set("heater/output", 100)
        self.wait_heater(255)

    def wait_heater(self, level, timeout=SLOW):
        """Return the time, by time.monotonic(), at which the dimmer took this level."""
        __tracebackhide__ = True
        wait_until(
            lambda: self.heater.level == level,
            f"the heater's dimmer to have the level {level}",
            timeout,
            seen=lambda: self.heater.levels,
            interval=POLL,
        )
        return self.heater.history[-1].time

    def seconds_until_off(self, cause, timeout=SLOW):
        """Call `cause` while the heater is on, and see the heater go off and the lamp stay on."""
        __tracebackhide__ = True
        assert self.heater.level == 255
        began = time.monotonic()
        cause()
        seconds = self.wait_heater(0, timeout) - began
        assert self.lamp.levels == [LAMP_LEVEL]
        return round(seconds, 1)


def _request(device, action, arguments):
    asked, answered = (f"{TOPICS}{device}/{kind}/{action}" for kind in ("request", "response"))
    return ["/usr/bin/mosquitto_rr", "-t", asked, "-e", answered, "-m", json.dumps(arguments)]
