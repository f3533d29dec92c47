"""Reads what the broker retains, a little at a time, and asks the nodes for what it does not.

Mosquitto drops what it cannot send at once beyond 1000 messages, in newer releases even at QoS 0, and tells no one.
A subscription is acknowledged behind what the one before it replayed, so at most two batches are ever on their way.
"""

import asyncio
import contextlib
import time
from collections.abc import Awaitable, Callable, Sequence

from hushrelay._dashboard.fleet import Fleet
from hushrelay._service.mqtt.topics import RETAINED, ROOT, NodeTopic, RelayTopic

_LIVE = [
    *(topic.of("+") for topic in (NodeTopic.ALIVE, NodeTopic.ERROR, NodeTopic.CLICKS)),
    *(topic.of("+") for topic in (NodeTopic.RECORDING, NodeTopic.UPLOAD)),
    *(topic.of("+", "+") for topic in (RelayTopic.TELEMETRY, RelayTopic.TRACE, RelayTopic.SET)),
]
_NOTHING = [f"{ROOT}/none"]  # replays nothing, and so waits until all before it is in
_BATCH_MESSAGES = 300
_BATCH_BYTES = 1200  # for brokers that limit packets
_USUAL_RELAYS = 8
_IDLE_S = 0.1
_AGAIN_S = 60.0  # mends what was dropped while the dashboard fell behind

Subscribe = Callable[[Sequence[str]], Awaitable[object]]
Announce = Callable[[str, str], None]  # asks a node to publish again all that it has on one relay


async def keep_reading(fleet: Fleet, subscribe: Subscribe, announce: Announce) -> None:
    """For as long as one link lasts."""

    async def read(topics: Sequence[str]) -> None:
        fleet.expect_replays()
        await subscribe(topics)

    while True:
        with contextlib.suppress(ConnectionError):  # a broker that is dropping packets drops acknowledgements too
            await read(_LIVE)
            while True:
                await _read_round(fleet, read, announce)
        await asyncio.sleep(_IDLE_S)


async def _read_round(fleet: Fleet, subscribe: Subscribe, announce: Announce) -> None:
    for topic in (NodeTopic.STATUS, NodeTopic.HEALTH):
        await subscribe([topic.of("+")])
        await subscribe(_NOTHING)
    fleet.unread.update(fleet.nodes)
    again_s = time.monotonic() + _AGAIN_S
    while time.monotonic() < again_s:
        if fleet.unread:
            await subscribe(_take_batch(fleet))
            continue
        for node in fleet.take_incomplete():
            await _complete(fleet, node, subscribe, announce)
        while fleet.without_traces:
            announce(*fleet.without_traces.pop())
        await asyncio.sleep(_IDLE_S)


def _take_batch(fleet: Fleet) -> list[str]:
    topics: list[str] = []
    messages = 0
    while fleet.unread and messages < _BATCH_MESSAGES and len("".join(topics).encode()) < _BATCH_BYTES:
        name = fleet.unread.pop()
        fleet.note_reading(name)
        topics += [topic.of(name, "+") for topic in RETAINED]
        messages += len(RETAINED) * (len(fleet.nodes[name].names or ()) or _USUAL_RELAYS)
    return topics


async def _complete(fleet: Fleet, name: str, subscribe: Subscribe, announce: Announce) -> None:
    """RabbitMQ replays only to a subscription without wildcards, and some brokers retain nothing."""
    if (node := fleet.nodes.get(name)) is None:
        return
    if not node.has_health:
        await subscribe([NodeTopic.STATUS.of(name), NodeTopic.HEALTH.of(name)])
    for relay in node.untold_relays():
        await subscribe([topic.of(name, relay) for topic in RETAINED])
    await subscribe(_NOTHING)
    if node.is_current:
        for relay in node.untold_relays() or ([] if node.has_health else list(node.relays)[:1]):
            announce(name, relay)
