"""The TLS side of a connection to the broker."""

import ssl

from .options import TlsOptions


class _TlsSocket(ssl.SSLSocket):
    """After a failed handshake, paho leaves the socket open."""

    def do_handshake(self, block: bool = False) -> None:
        try:
            super().do_handshake(block)
        except OSError:
            self.close()
            raise


def tls_context(tls: TlsOptions) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=tls.ca_file)
    except OSError as error:
        raise OSError(f"ca_file {tls.ca_file} holds no usable certificate") from error
    # Since Python 3.13 this refuses home-made authorities that Home Assistant accepts, such as one
    # with no key usage. The chain and the host name are verified all the same.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    context.sslsocket_class = _TlsSocket
    if tls.cert_file:
        try:
            # Without a password of its own, OpenSSL would ask on the terminal.
            context.load_cert_chain(tls.cert_file, tls.key_file, password="")
        except OSError as error:
            message = "cert_file and key_file are not a matching, unencrypted certificate and key"
            raise OSError(message) from error
    return context
