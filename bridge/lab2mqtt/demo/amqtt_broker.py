"""amqtt as a program: `python -m lab2mqtt.demo.amqtt_broker HOST:PORT`."""

import asyncio
import sys

from amqtt.broker import Broker  # type: ignore[import-untyped]


async def serve(address: str) -> None:
    config = {
        "listeners": {"default": {"type": "tcp", "bind": address}},
        "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
    }
    await Broker(config).start()
    await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(serve(sys.argv[1]))
