"""A stand-in, on loopback, for the one request that the app makes of the Supervisor."""

import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

from tests.support.ports import HOST

TOKEN = "token-of-the-app"
NO_BROKER_APP = (400, {"result": "error", "message": "Service not enabled"})


class Supervisor(HTTPServer):
    """`answer` is a status and a body. Without the token, it is 401."""

    def __init__(self):
        super().__init__((HOST, 0), _Handler)
        self.address = f"{HOST}:{self.server_port}"
        self.env = {"LAB2MQTT_SUPERVISOR": self.address, "SUPERVISOR_TOKEN": TOKEN}
        self.answer = NO_BROKER_APP
        self.headers = {}
        self.requests = []

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def offer(self, broker, **service):
        fixed = {"addon": "core_mosquitto", "protocol": "3.1.1", "ssl": False}
        data = {**fixed, "host": broker.host, "port": broker.port, **service}
        self.answer = (200, {"result": "ok", "data": data})


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        status, body = self.server.answer
        if self.headers["Authorization"] != f"Bearer {TOKEN}":
            status, body = 401, b"401: Unauthorized"
        elif self.path != "/services/mqtt":
            status, body = 404, b"404: Not Found"
        self.server.requests.append(self.path)
        self.send_response(status)
        for header in self.server.headers.items():
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(body if isinstance(body, bytes) else json.dumps(body).encode())

    def log_message(self, *_):
        pass
