"""Fixtures that give each test its own broker, observer and bridges."""

from contextlib import ExitStack

import pytest
from hypothesis import HealthCheck, settings

from tests.support import process
from tests.support.bridge import BridgeProcess
from tests.support.lab import Lab
from tests.support.mosquitto import Mosquitto
from tests.support.observer import Observer

settings.register_profile(
    "quick",
    derandomize=True,
    max_examples=50,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")


def pytest_configure(config):
    config.addinivalue_line("markers", "broker(**options): Mosquitto's options for this test")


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
