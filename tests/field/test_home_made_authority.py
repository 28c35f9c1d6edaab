"""An authority with no key usage, on a Python that is strict about that by default."""

import datetime
import ipaddress
import os
import subprocess
import sys

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from scripts.toolchain import python314
from tests.support.certificates import Certificates
from tests.support.ports import HOST

PEM = serialization.Encoding.PEM
CONNECT = """
import asyncio, socket, ssl, sys
from lab2mqtt.mqtt.connection.client import BrokerError, Client
from lab2mqtt.mqtt.connection.options import MqttOptions, TlsOptions

async def attempt(host, ca_file):
    client = Client(MqttOptions(host, int(port), tls=TlsOptions(ca_file)), "test", print)
    try:
        await client.connect()
        print("connected")
    except BrokerError as error:
        print(error)

host, port, ours, foreign = sys.argv[1:]
try:
    plain = socket.create_connection((host, port))
    ssl.create_default_context(cafile=ours).wrap_socket(plain, server_hostname=host)
except ssl.SSLError as error:
    print(error)
for each in ((host, ours), (host, foreign), ("localhost", ours)):
    asyncio.run(attempt(*each))
"""


def certificate(name, key, signer, extension):
    def named(text):
        return x509.Name.from_rfc4514_string(f"CN={text}")

    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
    builder = x509.CertificateBuilder(
        named("home"),
        named(name),
        key.public_key(),
        x509.random_serial_number(),
        now - day,
        now + day,
    )
    identifiers = (
        x509.SubjectKeyIdentifier.from_public_key(key.public_key()),
        x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key()),
    )
    for each in identifiers:
        builder = builder.add_extension(each, critical=False)
    return builder.add_extension(extension, critical=True).sign(signer, hashes.SHA256())


@pytest.mark.broker(tls=True)
def test_it_is_accepted_while_the_chain_and_the_host_name_are_still_verified(broker, tmp_path):
    ca_key, key = (ec.generate_private_key(ec.SECP256R1()) for _ in range(2))
    names = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address(HOST))])
    authority = certificate("home", ca_key, ca_key, x509.BasicConstraints(True, None))
    private = (PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    folder = broker.folder / "certificates"
    (folder / "ca.pem").write_bytes(authority.public_bytes(PEM))
    (folder / "server.pem").write_bytes(certificate("broker", key, ca_key, names).public_bytes(PEM))
    (folder / "server.key").write_bytes(key.private_bytes(*private))
    broker.restart()

    arguments = [HOST, str(broker.port), folder / "ca.pem", Certificates(tmp_path).ca_file]
    libraries = [each for each in sys.path if each.endswith(("site-packages", "bridge"))]
    result = subprocess.run(
        [python314.find(), "-B", "-c", CONNECT, *arguments],
        env={**os.environ, "PYTHONPATH": os.pathsep.join(libraries)},
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    by_default, ours, foreign, other_host = result.stdout.splitlines()
    assert "key usage" in by_default
    assert ours == "connected"
    assert "its certificate is not trusted" in foreign
    assert "Hostname mismatch" in other_host
