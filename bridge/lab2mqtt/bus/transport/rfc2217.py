"""Connects to `rfc2217://` gateways. Only this module imports serialx, an optional extra.

It overrides one private method of serialx, because no connection to ser2net 4.3 opens otherwise.
While connecting, serialx subscribes to changes of the modem and line state, and waits for each
subscription to be acknowledged. ser2net 4.3 never acknowledges the first, and serialx 1.15 has no
option to skip them. No instrument here uses a modem line, so both are left out. The tests with a
real ser2net, in tests/field/test_ports.py, cover the override.
"""

import asyncio

import serialx
from serialx.platforms.serial_rfc2217 import RFC2217SerialTransport
from serialx.platforms.serial_rfc2217.types import (
    Rfc2217Command,
    SetLinestateMaskCmd,
    SetModemstateMaskCmd,
)


class _Transport(RFC2217SerialTransport):
    """The transport of serialx, without its subscriptions to the modem and line state."""

    async def _send_and_wait(self, cmd: Rfc2217Command) -> Rfc2217Command:
        # ser2net 4.3 leaves the first unacknowledged, and no instrument here has a modem line.
        if isinstance(cmd, SetModemstateMaskCmd | SetLinestateMaskCmd):
            return cmd
        return await super()._send_and_wait(cmd)


class Rfc2217Port:
    """An open connection to an RFC 2217 gateway, whose baud rate can be changed from here."""

    def __init__(self, transport: serialx.BaseSerialTransport, timeout: float) -> None:
        self._transport, self._timeout = transport, timeout

    def write(self, data: bytes) -> None:
        self._transport.write(data)

    async def set_baud_rate(self, baud_rate: int) -> None:
        try:
            async with asyncio.timeout(self._timeout):
                await self._transport.reconfigure_port(baudrate=baud_rate)
        except serialx.SerialException as error:
            raise OSError(str(error)) from error

    def close(self) -> None:
        self._transport.abort()


async def connect(
    name: str, baud_rate: int, protocol: asyncio.Protocol, timeout: float
) -> Rfc2217Port:
    """Open the gateway, or raise OSError. `timeout` applies to later changes of the baud rate."""
    transport = _Transport(asyncio.get_running_loop(), protocol)
    try:
        await transport.connect(path=name, baudrate=baud_rate)
    except serialx.SerialException as error:
        raise OSError(str(error)) from error
    return Rfc2217Port(transport, timeout)
