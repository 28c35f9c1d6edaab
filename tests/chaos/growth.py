"""Whether one process's tasks, descriptors and memory grow."""

from typing import NamedTuple

import psutil

MEMORY_MARGIN = 3.0
"""In MiB. Modules load on first use, and Python keeps the memory that it once needed."""


class Usage(NamedTuple):
    """What the bridge's process uses at one moment: tasks, descriptors and MiB of memory."""

    tasks: int
    descriptors: int
    memory: float

    def exceeds(self, earlier):
        return (
            self.tasks > earlier.tasks
            or self.descriptors > earlier.descriptors
            or self.memory > earlier.memory + MEMORY_MARGIN
        )


def usage_of(bridge, mqtt):
    tasks = mqtt.request("bridge", "diagnostics")["data"]["tasks"]
    process = psutil.Process(bridge.pid)
    return Usage(tasks, process.num_fds(), round(process.memory_info().rss / 2**20, 1))
