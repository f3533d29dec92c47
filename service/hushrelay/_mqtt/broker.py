"""An embedded broker on loopback, for the demo and for benchmarks without Mosquitto."""

import contextlib
import logging
from collections.abc import AsyncIterator

from amqtt.broker import Broker
from amqtt.errors import BrokerError

from hushrelay._errors import UserError


@contextlib.asynccontextmanager
async def embedded_broker(port: int) -> AsyncIterator[None]:
    for name in ("amqtt", "transitions"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    broker = Broker(
        {
            "listeners": {"default": {"type": "tcp", "bind": f"127.0.0.1:{port}"}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
            "session_expiry_interval": 60,
        }
    )
    try:
        await broker.start()
    except BrokerError as error:
        raise UserError(f"cannot start a broker on port {port}: {error.__cause__ or error}") from None
    try:
        yield
    finally:
        await broker.shutdown()
