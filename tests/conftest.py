"""Fixtures that give each test its own broker, observer and bridges."""

import os
import signal
from contextlib import ExitStack

import pytest
from hypothesis import HealthCheck, settings

from tests.support import process
from tests.support.bridge import BridgeProcess
from tests.support.lab import Lab
from tests.support.mosquitto import Mosquitto
from tests.support.observer import Observer
from tests.support.quick import QuickTests
from tests.support.rig import Rig, keys_for

settings.register_profile(
    "repeatable",
    derandomize=True,
    max_examples=50,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("repeatable")


def pytest_configure(config):
    # As in the bridge's own analysis. On busy cores, NumPy's threads only wait for each other.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    config.addinivalue_line("markers", "broker(**options): Mosquitto's options for this test")
    config.addinivalue_line("markers", "slow: leave this test out of scripts/test --quick")
    config.addinivalue_line("markers", "quick: set by tests/support/quick.py, and never by hand")
    config.pluginmanager.register(QuickTests())
    # A shell's `&` and nohup make the suite ignore these signals. The programs that tests send them
    # to would inherit that, but they do not inherit a handler.
    for number in (signal.SIGINT, signal.SIGQUIT, signal.SIGHUP):
        if signal.getsignal(number) == signal.SIG_IGN:
            signal.signal(number, lambda *_: None)


def pytest_collection_modifyitems(items):
    """Those with a time limit of their own are long, and would leave the other workers idle."""
    items.sort(key=lambda item: not item.get_closest_marker("timeout"))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.failed:
        report.sections += [(f"Log of {each.name}", each.log_tail) for each in process.in_use]
    return report


@pytest.fixture
def broker(request, tmp_path_factory):
    marker = request.node.get_closest_marker("broker")
    options = marker.kwargs if marker else {}
    with Mosquitto(tmp_path_factory.mktemp("mosquitto"), **options) as mosquitto:
        yield mosquitto


@pytest.fixture
def lab():
    with Lab() as simulated:
        yield simulated


@pytest.fixture
def mqtt(broker):
    with Observer(broker) as observer:
        yield observer


@pytest.fixture
def start_bridge(broker, tmp_path_factory):
    """Starts a BridgeProcess, and returns it without waiting for it to come online."""
    with ExitStack() as bridges:

        def start(devices, **options):
            folder = tmp_path_factory.mktemp("bridge")
            return bridges.enter_context(BridgeProcess(folder, broker, devices, **options))

        yield start


@pytest.fixture
def rig(lab, start_bridge, mqtt):
    """Starts a bridge with an instrument as the device `unit`, and waits until all are online.

    `others` maps ids to further instruments on its line; `unconfigured` are not in the file.
    """

    def start(instrument, *, others=None, unconfigured=(), wire=None, config=None, **keys):
        others = others or {}
        line = lab.line(instrument, *others.values(), *unconfigured, **(wire or {}))
        devices = {name: keys_for(each, line.port) for name, each in others.items()}
        devices["unit"] = keys_for(instrument, line.port, **keys)
        bridge = start_bridge(devices, **(config or {}))
        for device in (*devices, "bridge"):
            mqtt.wait_online(device)
        return Rig(mqtt, bridge, line)

    return start
