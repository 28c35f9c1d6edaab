"""Explains to the user why a connection to the broker failed."""

import socket
import ssl

from .options import MqttOptions

KEEP_ALIVE = 10
_NO_HANDSHAKE = "the TLS handshake failed ({}); does that port speak TLS?"
_LOGIN_REFUSALS = ("Bad user name or password", "Not authorized")


def explain_error(error: Exception, options: MqttOptions) -> str:
    match error:
        case ssl.SSLCertVerificationError():
            return f"its certificate is not trusted: {error.verify_message}; check ca_file and host"
        case ssl.SSLError():
            return _NO_HANDSHAKE.format(error.reason or "it hung up")
        case ConnectionResetError() if options.tls:
            return _NO_HANDSHAKE.format("connection reset")
        case ConnectionResetError():
            return explain_hang_up(options)
        case ConnectionRefusedError():
            return "connection refused; is it running, and on that port?"
        case socket.gaierror() | UnicodeError():
            return "the host name is not known"
        case TimeoutError():
            return "it does not answer"
    return str(error)


def explain_hang_up(options: MqttOptions) -> str:
    if not (tls := options.tls):
        return (
            "it hung up; if that port speaks TLS, set tls: true. "
            "If not, the broker may have too many clients"
        )
    if tls.cert_file:
        return "it hung up after the handshake; it may not trust the client certificate"
    return "it hung up after the handshake; it may want a client certificate (cert_file)"


def explain_refusal(reason: str, options: MqttOptions, client_id: str) -> str:
    """Explain a refused connection. Brokers use each of MQTT's few reasons for several causes."""
    if reason == "Server unavailable":
        return f"it refuses the connection: {reason}"
    if reason not in _LOGIN_REFUSALS:
        return (
            f"it refuses the connection: {reason}; does it allow the client id {client_id}, and "
            f"a keep-alive of {KEEP_ALIVE} s?"
        )
    if options.username:
        login = "it refuses the login (not authorized); check username and password"
    else:
        login = "it refuses anonymous clients (not authorized); set username and password"
    return f"{login}, and that it allows the client id {client_id}"
