"""A real Aedes on loopback, which its hooks can turn into other kinds of broker."""

import json
from pathlib import Path

from scripts.toolchain import aedes, node
from tests.support.ports import HOST, free_port
from tests.support.process import Process


class Aedes(Process):
    """It speaks MQTT 3.1.1 only. The options:

    keep_alive: the longest that it allows.
    retained_delay: seconds that its database takes to find retained messages.
    replay_delay: it replays each topic's last payload after so long, with no retain flag.
    ignore_retain: it retains nothing.
    largest_payload: it silently drops any that is larger.
    fatal_topics, fatal_filters: a pattern for what it hangs up on, if a bridge uses it.
    dropped_topics: the same for messages that it drops silently.
    refused_filters: the same for subscriptions that it refuses in its answer.
    """

    def __init__(self, folder, **options):
        self.port = free_port()
        self.client_config = {"host": HOST, "port": self.port}
        script = Path(__file__).with_suffix(".mjs")
        command = ["node", script, aedes.module(), HOST, str(self.port), json.dumps(options)]
        super().__init__("aedes", command, folder, node.environment())

    def start(self):
        super().start()
        self.wait_log(" running")
