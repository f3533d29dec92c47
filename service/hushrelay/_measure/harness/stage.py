"""A broker, a config and a client: all that a service process needs around it."""

import contextlib
from collections.abc import AsyncIterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hushrelay._config.schema import MqttConfig
from hushrelay._measure.harness.client import Client
from hushrelay._measure.harness.mosquitto import Mosquitto, find_mosquitto
from hushrelay._measure.harness.process import Process, write_config
from hushrelay._service.embedded_broker import embedded_broker
from hushrelay._service.process import free_port

NODE = "bench"


@dataclass
class Stage:
    folder: Path
    port: int
    _mosquitto: Mosquitto | None
    client: Client
    _stack: contextlib.AsyncExitStack
    mqtt: dict[str, Any]  # settings for every config

    @property
    def broker(self) -> Mosquitto:
        assert self._mosquitto is not None
        return self._mosquitto

    def configure(self, relays: Mapping[str, Mapping[str, Any]], **settings: Any) -> Path:
        """Relays are simulated unless they name a rig."""
        tables = {name: {"rig": "simulated", **relay} for name, relay in relays.items()}
        mqtt = {"port": self.port, **self.mqtt, **settings.get("mqtt", {})}
        whole = {"node": NODE, "relays": tables, **settings, "mqtt": mqtt}
        return write_config(self.folder / "hushrelay.toml", whole)

    def launch(self, command: str = "run", env: Mapping[str, str] | None = None) -> Process:
        return self._stack.enter_context(Process(self.folder, command, "--config", "hushrelay.toml", env=env))

    async def start(self, env: Mapping[str, str] | None = None) -> Process:
        """Launch the service, and wait until it is online."""
        await self.client.until(lambda: self.client.last("status") != b"online")
        self.client.forget()
        service = self.launch(env=env)
        try:
            await self.client.until_online()
        except TimeoutError:
            raise TimeoutError(f"the service did not come online:\n{service.output}") from None
        return service


@contextlib.asynccontextmanager
async def staged(folder: Path, *, any_broker: bool = False, **mqtt: Any) -> AsyncIterator[Stage]:
    """With `any_broker`, the embedded one stands in where Mosquitto is not installed."""
    async with contextlib.AsyncExitStack() as stack:
        mosquitto = stack.enter_context(Mosquitto(folder)) if find_mosquitto() or not any_broker else None
        port = mosquitto.port if mosquitto else free_port()
        if mosquitto is None:
            await stack.enter_async_context(embedded_broker(port))
        client = await stack.enter_async_context(Client(MqttConfig(port=port), NODE))
        yield Stage(folder, port, mosquitto, client, stack, mqtt)
