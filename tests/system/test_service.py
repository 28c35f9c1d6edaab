"""The shipped unit, installed as the manual says, under a real systemd and a real FTDI driver."""

import pytest

from tests.packaging.files import text_of
from tests.support.lab import Dimmer
from tests.support.waiting import wait_until
from tests.system import manual
from tests.system.installation import BAUD_RATE, HEATER_ADDRESS, OFF, RS485, TOPICS, installed
from tests.system.machine import SLOW

PAGE = text_of("docs/installing.md")
# The unit's main process is the watcher, and the bridge is its child.
BRIDGE = "pkill --signal {} --parent $(systemctl show --value --property=MainPID lab2mqtt)"
WATCHER = "systemctl kill --signal={} --kill-whom=main lab2mqtt"
BOTH = "systemctl kill --signal={} lab2mqtt"


@pytest.fixture(scope="module")
def installation(tmp_path_factory):
    with installed(tmp_path_factory.mktemp("service"), PAGE) as new:
        devices = new.found_by_init()
        devices["heater"]["load"] = "heater"
        new.write_devices(devices)
        new.wait_state("bridge/availability", "online")
        new.type(manual.quoted(PAGE, "systemctl reload"))
        yield new


@pytest.fixture
def service(installation):
    """The installation, running and with all its devices, also after a test that shut it down."""
    installation.power_on()
    installation.wait_ready()
    return installation


class TestInstallation:
    def test_the_shipped_unit_runs_in_its_sandbox(self, service):
        unit = service.machine.run("systemctl cat lab2mqtt")
        assert unit.partition("\n")[2] == text_of("examples/lab2mqtt.service").strip()
        process = f"/proc/{service.unit('MainPID')}"
        assert service.machine.run(f"stat --format=%U {process}") == "lab2mqtt"
        assert "Seccomp:\t2" in service.machine.run(f"cat {process}/status")
        service.wait_unit("StatusText", "4 of 4")

    def test_it_works_through_the_kernels_driver(self, service):
        driver = f"realpath /sys/class/tty/{service.node_of(RS485)}/device/driver"
        assert service.machine.run(driver).endswith("/ftdi_sio")
        service.heat()
        service.set("heater/output", 0)
        service.wait_heater(0)
        assert service.pump.alarm()
        service.wait_state("pump/shock_count", 1)
        assert "Traceback" not in service.journal()


class TestCapture:
    def test_it_is_analysed_without_x86_64_v2(self, service):
        levels = service.machine.run("ld.so --help | grep x86-64-v2")
        assert "supported" not in levels
        service.pump.vibrate(0.5, 47)
        figures = service.request("pump", "capture")
        service.pump.move(sines=())
        assert figures["rms"] == pytest.approx(0.5 / 2**0.5, abs=0.005)
        assert figures["dominant_frequency"] == pytest.approx(47, abs=0.4)
        picture = f"mosquitto_sub -t {TOPICS}pump/spectrum -C 1 | head --bytes=4"
        assert service.machine.run(picture).endswith("PNG")


class TestReplugging:
    def test_under_the_same_number(self, service):
        node, process = service.node_of(RS485), service.unit("MainPID")
        self.unplug(service)
        service.plug_in()
        assert service.node_of(RS485) == node
        self.see_it_work(service, process)

    def test_under_another_number(self, service):
        node, process = service.node_of(RS485), service.unit("MainPID")
        self.unplug(service)
        # Another adapter takes the old number. Its dimmer has the heater's address.
        other = service.lab.line(Dimmer(HEATER_ADDRESS, level=0), baud_rate=BAUD_RATE)
        service.machine.plug("OTHER", other)
        assert service.node_of("OTHER") == node
        service.plug_in()
        assert service.node_of(RS485) != node
        self.see_it_work(service, process)
        assert not other.received
        service.machine.unplug("OTHER")

    @staticmethod
    def unplug(service):
        service.machine.unplug(RS485)
        service.wait_state("heater/availability", "offline")

    @staticmethod
    def see_it_work(service, process):
        service.heat()
        service.set("heater/output", 0)
        service.wait_heater(0)
        assert service.unit("MainPID") == process


def off_before_the_restart(service, command):
    """A new bridge would switch off too, so the off counts only if it comes before that one."""
    service.heat()
    restarts = int(service.unit("NRestarts"))
    seconds = service.seconds_until_off(lambda: service.machine.run(command))
    assert int(service.unit("NRestarts")) == restarts
    service.wait_unit("NRestarts", f"={restarts + 1}")
    service.wait_ready()
    assert service.heater.level == 0
    return seconds


class TestKill:
    @pytest.mark.parametrize("kill", [BRIDGE, WATCHER, BOTH], ids=["bridge", "watcher", "both"])
    def test_the_heater_goes_off(self, service, kill, record_property):
        record_property(OFF, off_before_the_restart(service, kill.format("SIGKILL")))


class TestHang:
    @pytest.mark.parametrize("stop", [BRIDGE, BOTH], ids=["bridge", "both"])
    def test_the_heater_goes_off(self, service, stop, record_property):
        record_property(OFF, off_before_the_restart(service, stop.format("SIGSTOP")))


class TestShutdown:
    def test_the_heater_goes_off(self, service, record_property):
        service.heat()
        record_property(OFF, service.seconds_until_off(service.machine.shut_down, timeout=0))


class TestBoot:
    def test_it_starts_before_its_adapter_and_its_broker_and_finds_both(self, installation):
        machine = installation.machine
        if machine.running:
            machine.shut_down()
        machine.start()
        installation.wait_unit("SubState", "=running")
        process = installation.unit("MainPID")
        installation.wait_unit("StatusText", "0 of 4")
        assert machine.run("find /dev -name 'ttyUSB*'; pgrep mosquitto || true") == ""

        heard = len(installation.heater.commands)
        installation.plug_in()
        wait_until(lambda: len(installation.heater.commands) > heard, "a poll of the heater", SLOW)
        installation.start_broker()
        installation.heat()
        assert installation.unit("MainPID") == process
        assert installation.unit("NRestarts") == "0"


class TestPowerCut:
    def test_the_heater_goes_off_at_a_boot_with_a_broken_file(self, service, record_property):
        machine = service.machine
        service.set("heater/output", 0)
        service.wait_heater(0)
        service.write_file(service.read_file().replace("devices:", "devices: [", 1))
        # Nothing makes the machine write its disk from here on, so the bridge must do that itself.
        service.heat()
        machine.cut_power()

        record_property(OFF, service.seconds_until_off(lambda: machine.start(service.lines)))
        service.wait_unit("SubState", "=failed")
        assert service.unit("ExecMainStatus") == "2"
        assert service.unit("NRestarts") == "0"
        assert service.heater.level == 0
