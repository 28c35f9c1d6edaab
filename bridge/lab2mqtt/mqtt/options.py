"""How to reach the broker."""

from dataclasses import dataclass, field
from pathlib import Path


@dataclass(frozen=True)
class TlsOptions:
    """With no `ca_file`, the system's authorities are trusted."""

    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None


@dataclass(frozen=True)
class MqttOptions:
    host: str = "localhost"
    port: int = 1883
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: TlsOptions | None = None
    discovery_prefix: str = "homeassistant"
    status_topic: str | None = None

    @property
    def status_topics(self) -> tuple[str, ...]:
        """Home Assistant's birth and will do not follow its discovery prefix by themselves."""
        if self.status_topic:
            return (self.status_topic,)
        return tuple(dict.fromkeys(("homeassistant/status", f"{self.discovery_prefix}/status")))
