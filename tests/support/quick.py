"""Which tests `scripts/test --quick` runs: those that start no process, and are not marked slow.

A test counts as starting a process if its code or one of its fixtures names `subprocess`, directly
or through the helpers in tests/ and scripts/. Every broker is a process. That reading could miss a
case, so a quick test that does start a process fails, in the full run too.
"""

import inspect
import subprocess
import sys
from functools import cache
from pathlib import Path
from types import CodeType

import pytest

OWN_PACKAGES = ("tests", "scripts")
AUDIT_EVENTS = {"subprocess.Popen", "os.fork", "os.forkpty", "os.posix_spawn", "os.system"}


class QuickTests:
    """This pytest plugin marks the quick tests as `quick`, and fails one that starts a process."""

    def __init__(self):
        self._quick_test_runs = False
        sys.addaudithook(self._refuse_processes)

    @pytest.hookimpl(tryfirst=True)  # before -m selects by marker
    def pytest_collection_modifyitems(self, config, items):
        plugins = config.pluginmanager.get_plugins()
        conftests = [each for each in plugins if inspect.ismodule(each) and _is_own(each)]
        for item in items:
            if not item.get_closest_marker("slow") and not _needs_process(item, conftests):
                item.add_marker("quick")

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_protocol(self, item):
        self._quick_test_runs = bool(item.get_closest_marker("quick"))
        try:
            return (yield)
        finally:
            self._quick_test_runs = False

    def _refuse_processes(self, event, _arguments):
        if self._quick_test_runs and event in AUDIT_EVENTS:
            pytest.fail("A quick test must not start a process: mark this one pytest.mark.slow")


def _needs_process(item, conftests):
    """Whether the test, one of its parameters or one of its fixtures can start a process."""
    above = [each for each in conftests if item.path.is_relative_to(Path(each.__file__).parent)]
    fixtures = [
        vars(module).get(name) for module in (item.module, *above) for name in item.fixturenames
    ]
    parameters = item.callspec.params.values() if hasattr(item, "callspec") else ()
    used = [item.cls, item.function, *fixtures, *parameters]
    return any(_leads_to_subprocess(each) for each in _followed(used))


@cache
def _leads_to_subprocess(start):
    seen, pending = set(), {start}
    while pending and subprocess not in pending:
        seen |= pending
        pending = {used for each in pending for used in _used_by(each)} - seen
    return bool(pending)


@cache
def _used_by(helper):
    """The functions, classes and modules that a function or a class names."""
    if inspect.isclass(helper):
        return _followed([*helper.__bases__, *vars(helper).values()])
    if not inspect.isfunction(helper):
        return set()
    names = set(_names(helper.__code__))
    used = [helper.__globals__.get(name) for name in names]
    modules = [each for each in used if inspect.ismodule(each) and _is_own(each)]
    return _followed([*used, *(vars(module).get(name) for module in modules for name in names)])


def _names(code):
    """The names that the code uses, including the code of functions that it defines."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _followed(values):
    """Those that are `subprocess` or the project's helpers, without their decorators."""
    own = [inspect.unwrap(each) for each in values if callable(each) and _is_own(each)]
    helpers = {each for each in own if inspect.isfunction(each) or inspect.isclass(each)}
    return helpers | {each for each in values if each is subprocess}


def _is_own(value):
    name = value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", None)
    return str(name).partition(".")[0] in OWN_PACKAGES
