"""Many nodes on one broker, each replaying what one real service published."""

import asyncio
import itertools
import time

from hushrelay._measure.harness.stage import Stage

RELAYS = 8
FAULT = "no current flows in the coil"
_FAULTY_EVERY = 5  # nodes
_OPERATIONS_PER_S = 80.0  # 800 relays that each switch every 10 s


class Crowd:
    """Needs a stage whose relay `lamp` has been trained. Its first node is dead, though the broker has it online."""

    def __init__(self, stage: Stage, nodes: int) -> None:
        self._client = stage.client
        self._relays = [f"relay-{k}" for k in range(RELAYS)]
        self._health = self._client.document("health") | {"relays": self._relays}
        self._info, self._trace = self._client.document("lamp/info"), self._client.last("lamp/trace")
        self._reports = self._client.documents("lamp/telemetry")
        self._nodes = [f"node-{number:03}" for number in range(nodes)]
        self.dead, *self._living = self._nodes
        self.faulty = {(node, self._relays[k % RELAYS]) for k, node in enumerate(self._living[::_FAULTY_EVERY])}

    async def appear(self) -> None:
        """Returns once the broker has it all."""
        for node in self._nodes:
            for relay in self._relays:
                await self._retain(node, relay, on=False)
            await self._publish(f"{node}/health", self._health, retain=True)
            await self._publish(f"{node}/status", "online", retain=True)
        await self._client.until(lambda: self._client.last(f"/hushrelay/{self._nodes[-1]}/status"))

    async def live(self) -> None:
        await asyncio.gather(self._keep_switching(), self._keep_beating())

    async def _keep_switching(self) -> None:
        start_s = time.monotonic()
        for number, (relay, node) in enumerate(itertools.cycle(itertools.product(self._relays, self._living)), 1):
            await self._retain(node, relay, on=number % 2 == 1)
            report = self._reports[number % len(self._reports)] | {"operation": number}
            await self._publish(f"{node}/{relay}/telemetry", report)
            await self._publish(f"{node}/{relay}/trace", self._trace)
            await asyncio.sleep(start_s + number / _OPERATIONS_PER_S - time.monotonic())

    async def _keep_beating(self) -> None:
        start_s, apart_s = time.monotonic(), self._health["alive_every_s"] / len(self._living)
        for number, node in enumerate(itertools.cycle(self._living), 1):
            await self._publish(f"{node}/alive", {})
            await asyncio.sleep(start_s + number * apart_s - time.monotonic())

    async def _retain(self, node: str, relay: str, *, on: bool) -> None:
        fault = {"problem": True, "fault": FAULT} if (node, relay) in self.faulty else {}
        await self._publish(f"{node}/{relay}/state", "ON" if on else "OFF", retain=True)
        await self._publish(f"{node}/{relay}/info", self._info | {"label": relay} | fault, retain=True)

    async def _publish(self, topic: str, payload: object, *, retain: bool = False) -> None:
        await self._client.publish(f"/hushrelay/{topic}", payload, retain=retain)
