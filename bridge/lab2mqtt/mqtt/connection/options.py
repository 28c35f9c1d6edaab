"""How to reach the broker: its address, the login and TLS."""

import socket
import ssl
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple


@dataclass(frozen=True)
class TlsOptions:
    """The certificate files for TLS. Without `ca_file`, the system's authorities are trusted."""

    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None


@dataclass(frozen=True)
class MqttOptions:
    """The configuration's `mqtt` section: the broker, the login and Home Assistant's topics."""

    host: str = "localhost"
    port: int = 1883
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: TlsOptions | None = None
    discovery_prefix: str = "homeassistant"
    status_topic: str | None = None

    @property
    def status_topics(self) -> tuple[str, ...]:
        """The topics of Home Assistant's birth and will, which may not follow the prefix."""
        if self.status_topic:
            return (self.status_topic,)
        return tuple(dict.fromkeys(("homeassistant/status", f"{self.discovery_prefix}/status")))


class BrokerFeatures(NamedTuple):
    """Whether a broker allows retained messages, and its highest QoS. It hangs up on more."""

    retain: bool = True
    qos: int = 1


class _TlsSocket(ssl.SSLSocket):
    """A TLS socket that closes itself after a failed handshake, which paho does not do."""

    def do_handshake(self, block: bool = False) -> None:
        try:
            super().do_handshake(block)
        except OSError:
            self.close()
            raise


class _TlsContext(ssl.SSLContext):
    """Verifies the broker's name, though paho is given only one of that name's addresses."""

    sslsocket_class = _TlsSocket
    host: str

    def wrap_socket(self, sock: socket.socket, *args: Any, **options: Any) -> ssl.SSLSocket:
        options["server_hostname"] = self.host
        return super().wrap_socket(sock, *args, **options)


def tls_context(tls: TlsOptions, host: str) -> ssl.SSLContext:
    context = _TlsContext(ssl.PROTOCOL_TLS_CLIENT)  # verifies the chain and the host name
    context.host = host
    try:
        if tls.ca_file:
            context.load_verify_locations(tls.ca_file)
        else:
            context.load_default_certs()
    except OSError as error:
        raise OSError(f"ca_file {tls.ca_file} holds no usable certificate") from error
    # Python 3.13's default context has this flag, and also VERIFY_X509_STRICT. That one refuses
    # home-made authorities that Home Assistant accepts, such as one with no key usage.
    if sys.version_info >= (3, 13):
        context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    if tls.cert_file:
        try:
            # Without a password of its own, OpenSSL would ask on the terminal.
            context.load_cert_chain(tls.cert_file, tls.key_file, password="")
        except OSError as error:
            message = "cert_file and key_file are not a matching, unencrypted certificate and key"
            raise OSError(message) from error
    return context
