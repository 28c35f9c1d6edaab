"""Writes requests and reads their replies for ever. Arguments: PORT, then HEX:LENGTH for each."""

import itertools
import os
import sys

port = os.open(sys.argv[1], os.O_RDWR | os.O_NOCTTY)
pairs = [argument.split(":") for argument in sys.argv[2:]]
for request, length in itertools.cycle([(bytes.fromhex(data), int(n)) for data, n in pairs]):
    os.write(port, request)
    while length > 0:
        length -= len(os.read(port, length))
