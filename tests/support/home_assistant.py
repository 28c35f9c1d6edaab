"""A real, onboarded Home Assistant on loopback, connected to a Mosquitto."""

import re

from scripts.toolchain import home_assistant_folder
from tests.support.home_assistant_api import POLL_INTERVAL, HomeAssistantApi, HomeAssistantError
from tests.support.ports import free_port
from tests.support.process import Process

START_TIMEOUT = 150.0
BIRTH_TIMEOUT = 60.0
RECORD_START = re.compile(r"^(?=\d{4}-\d\d-\d\d \S+ [A-Z]+ \()", re.MULTILINE)
LOG_LEVELS = {"default": "warning", "logs": {"homeassistant.components.mqtt.client": "info"}}
# What a bare instance says, depending on the machine and its load.
UNAVOIDABLE = re.compile(
    "Skipping pip installation of required modules"
    "|We found a custom integration .* which has not been tested"
    "|Error loading libturbojpeg"
    r"|\[homeassistant.components.(ffmpeg|network)\]"
    r"|\[haffmpeg\."
    "|is taking over [0-9]+ seconds"
    "|Waiting (for|on) integrations to complete setup"
)


class HomeAssistant(Process, HomeAssistantApi):
    """`components` are folders of custom components; `configuration` adds to configuration.yaml."""

    username = home_assistant_folder.USERNAME
    password = home_assistant_folder.PASSWORD

    def __init__(self, folder, broker, *, recorder=False, components=(), configuration=None):
        Process.__init__(self, "home-assistant", home_assistant_folder.command(folder), folder)
        mqtt = {"broker": broker.host, "port": broker.plain_port}
        if broker.harness_login:
            mqtt["username"], mqtt["password"] = broker.harness_login
        history = dict.fromkeys(["recorder", "history", "logbook"] if recorder else [])
        port = free_port()
        token = home_assistant_folder.create(
            self.folder,
            port=port,
            mqtt=mqtt,
            configuration={"logger": LOG_LEVELS, **history, **(configuration or {})},
            components=components,
        )
        HomeAssistantApi.__init__(self, port, token)

    def enable_from_the_start(self, components):
        """Enable these entities of MQTT discovery messages, before the first start.

        Doing so later makes Home Assistant reload MQTT 30 s afterwards, amid some other test.
        """
        entities = [
            {"entity_id": each["default_entity_id"], "unique_id": each["unique_id"]}
            | {"platform": "mqtt"}
            for each in components
        ]
        home_assistant_folder.store(self.folder, "core.entity_registry", {"entities": entities})

    def start(self):
        super().start()
        config = self.wait_while_running(
            self._running_config, "Home Assistant to start", START_TIMEOUT, POLL_INTERVAL
        )
        assert not config["recovery_mode"], "Home Assistant refused its configuration"

    def wait_birth(self):
        """Wait for this run's birth message, which comes once discovery has been quiet for 5 s."""
        self.wait_log("birth message sent", BIRTH_TIMEOUT)

    def warnings(self):
        """The log records of all runs, from WARNING up, that a bare instance would not have."""
        records = [record.strip() for record in RECORD_START.split(self.log)]
        return [
            record
            for record in records
            if re.match(r"\S+ \S+ (WARNING|ERROR|CRITICAL) ", record)
            and not UNAVOIDABLE.search(record.splitlines()[0])
        ]

    def _running_config(self):
        try:
            config = self.rest("GET", "/api/config")
        except (OSError, HomeAssistantError):
            return None
        return config if config["state"] == "RUNNING" else None
