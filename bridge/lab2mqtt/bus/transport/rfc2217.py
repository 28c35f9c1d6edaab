"""`rfc2217://` gateways. The only module that knows serialx, which is an optional extra."""

import asyncio

import serialx
from serialx.platforms.serial_rfc2217 import RFC2217SerialTransport
from serialx.platforms.serial_rfc2217.types import (
    Rfc2217Command,
    SetLinestateMaskCmd,
    SetModemstateMaskCmd,
)


class _Transport(RFC2217SerialTransport):
    async def _send_and_wait(self, cmd: Rfc2217Command) -> Rfc2217Command:
        # ser2net 4.3 leaves the first unacknowledged, and no instrument here has a modem line.
        if isinstance(cmd, SetModemstateMaskCmd | SetLinestateMaskCmd):
            return cmd
        return await super()._send_and_wait(cmd)


class Rfc2217Port:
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
    """`timeout` is for later changes of the baud rate. Raises OSError."""
    transport = _Transport(asyncio.get_running_loop(), protocol)
    try:
        await transport.connect(path=name, baudrate=baud_rate)
    except serialx.SerialException as error:
        raise OSError(str(error)) from error
    return Rfc2217Port(transport, timeout)
