"""A Home Assistant serves a whole module, and so do its broker and the observer of that."""

import pytest

from tests.support.mosquitto import Mosquitto
from tests.support.observer import Observer


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with Mosquitto(tmp_path_factory.mktemp("mosquitto")) as mosquitto:
        yield mosquitto


@pytest.fixture(scope="module")
def mqtt(broker):
    with Observer(broker) as observer:
        yield observer
