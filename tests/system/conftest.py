"""Puts the journal into the report of a failure, and the measured times into the summary."""

import pytest

from tests.system.installation import Installation


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.failed:
        used = {each for each in item.funcargs.values() if isinstance(each, Installation)}
        report.sections += [("Journal", each.journal()) for each in used if each.machine.running]
    return report


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section("measured")
    for report in terminalreporter.stats.get("passed", []):
        for name, value in report.user_properties:
            terminalreporter.line(f"{value:6} {name}: {report.head_line}")
