"""`lab2mqtt log`, running in the background."""

import csv

from tests.support.bridge import LAB2MQTT
from tests.support.process import Process


class Logger(Process):
    """It writes ten rows a second to `run.csv`, with the `lab2mqtt.yaml` of its folder."""

    def __init__(self, folder, *words):
        super().__init__("log", [*LAB2MQTT, "log", *words, "--every=0.1", "-o", "run.csv"], folder)

    def rows(self):
        path = self.folder / "run.csv"
        return list(csv.reader(path.read_text().splitlines())) if path.exists() else []

    def wait_row(self, *cells):
        """Wait for a new row that has these cells after its time."""
        __tracebackhide__ = True
        before = len(self.rows())

        def has_come():
            return list(cells) in [row[1:] for row in self.rows()[before:]]

        self.wait_while_running(has_come, f"the row {cells}")
