"""Fixtures that load a file from its text."""

from textwrap import dedent

import pytest

from lab2mqtt.config.broker import PASSWORD_VARIABLE
from lab2mqtt.config.file import load
from lab2mqtt.config.problems import ConfigError


@pytest.fixture(autouse=True)
def no_password_variable(monkeypatch):
    monkeypatch.delenv(PASSWORD_VARIABLE, raising=False)


@pytest.fixture
def save(tmp_path):
    def save(content):
        path = tmp_path / "lab.yaml"
        path.write_bytes(content if isinstance(content, bytes) else dedent(content).encode())
        return path

    return save


@pytest.fixture
def read(save):
    return lambda content: load(save(content))


@pytest.fixture
def refusal(read):
    """The ConfigError that a file raises."""

    def refusal(content):
        with pytest.raises(ConfigError) as raised:
            read(content)
        return raised.value

    return refusal


@pytest.fixture
def problem(refusal):
    """A file's only problem."""

    def problem(content):
        (only,) = refusal(content).problems
        return only

    return problem
