"""A throw-away certificate authority, with certificates for a loopback server and a client."""

import trustme

from tests.support.ports import HOST

SERVER_NAMES = (HOST, "localhost")


class Certificates:
    def __init__(self, folder, server_names=SERVER_NAMES):
        folder.mkdir(parents=True, exist_ok=True)
        self._folder = folder
        self._authority = trustme.CA()
        self.ca_file = str(folder / "ca.pem")
        self._authority.cert_pem.write_to_path(self.ca_file)
        self.server_cert_file, self.server_key_file = self._issue("server", server_names)
        self.cert_file, self.key_file = self._issue("client", ["client.test"])

    def _issue(self, role, names):
        issued = self._authority.issue_cert(*names, common_name=role)
        cert_file, key_file = self._folder / f"{role}.pem", self._folder / f"{role}.key"
        issued.cert_chain_pems[0].write_to_path(cert_file)
        issued.private_key_pem.write_to_path(key_file)
        return str(cert_file), str(key_file)
