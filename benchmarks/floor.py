"""The floor: the least that a bridge can do. It only copies bytes between a port and paho."""

import os
import select
import socket
import sys

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion

port = os.open(sys.argv[1], os.O_RDWR | os.O_NOCTTY)
client = paho.Client(CallbackAPIVersion.VERSION2)
client.on_message = lambda _client, _data, message: os.write(port, message.payload)
client.connect("127.0.0.1", int(sys.argv[2]), keepalive=0)
client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
client.subscribe("floor/out")
client.publish("floor/status", "running")
while True:
    if port in select.select([port, client.socket()], [], [])[0]:
        client.publish("floor/in", os.read(port, 4096))
    elif client.loop_read():
        break
