"""A real Mosquitto on loopback that keeps nothing across a restart."""

import os
import pwd
import subprocess

from scripts.toolchain import programs
from tests.support.certificates import SERVER_NAMES, Certificates
from tests.support.ports import HOST, free_port
from tests.support.process import Process

HARNESS_LOGIN = ("harness", "harness-password")


class Mosquitto(Process):
    """`users` maps names to passwords, and bars anonymous clients. `acl` is an ACL file's text.

    The options bind the client under test. Observers and Home Assistant always get in: they use
    `plain_port` and `harness_login`, which may read and write every topic.
    """

    host = HOST

    def __init__(
        self,
        folder,
        *,
        users=None,
        acl=None,
        tls=False,
        client_certificates=False,
        server_names=SERVER_NAMES,
        extra="",
    ):
        super().__init__("mosquitto", [programs.find("mosquitto"), "-c", "mosquitto.conf"], folder)
        self.port = self.plain_port = free_port()
        self.harness_login = None
        self.certificates = None
        self._client_certificates = client_certificates
        lines = [
            f"user {pwd.getpwuid(os.getuid()).pw_name}",  # else root gives up its rights
            "persistence false",
            "set_tcp_nodelay true",
            "max_queued_messages 0",
            "log_dest stderr",
            f"allow_anonymous {'false' if users else 'true'}",
        ]
        if users or acl is not None:
            lines += self._restrict(users or {}, acl)
        lines.append(f"listener {self.plain_port} {HOST}")
        if tls or client_certificates:
            lines += self._listen_with_tls(server_names)
        self._write("mosquitto.conf", "\n".join([*lines, extra]))

    @property
    def client_config(self):
        """The `mqtt` section with which a bridge reaches this broker, short of a login."""
        config = {"host": self.host, "port": self.port}
        if self.certificates:
            keys = ["ca_file", *(["cert_file", "key_file"] if self._client_certificates else [])]
            config["tls"] = {key: getattr(self.certificates, key) for key in keys}
        return config

    def start(self):
        super().start()
        self.wait_log(" running")

    def _restrict(self, users, acl):
        self.harness_login = HARNESS_LOGIN
        passwords = self._write("passwords", "")
        for login in [*users.items(), HARNESS_LOGIN]:
            subprocess.run([programs.find("mosquitto_passwd"), "-b", passwords, *login], check=True)
        lines = [f"password_file {passwords}"]
        if acl is not None:
            rules = f"{acl}\nuser {HARNESS_LOGIN[0]}\ntopic readwrite #"
            lines.append(f"acl_file {self._write('acl', rules)}")
        return lines

    def _listen_with_tls(self, server_names):
        self.port = free_port()
        self.certificates = Certificates(self.folder / "certificates", server_names)
        return [
            f"listener {self.port} {HOST}",
            f"cafile {self.certificates.ca_file}",
            f"certfile {self.certificates.server_cert_file}",
            f"keyfile {self.certificates.server_key_file}",
            f"require_certificate {'true' if self._client_certificates else 'false'}",
        ]

    def _write(self, name, text):
        path = self.folder / name
        path.write_text(f"{text}\n" if text else "", encoding="utf-8")
        path.chmod(0o600)
        return path
