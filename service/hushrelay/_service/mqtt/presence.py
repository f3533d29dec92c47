"""Says every few seconds that the node is alive, and listens to what is said under its name."""

import asyncio
import itertools
import logging
import math
import secrets
import time
from collections.abc import Callable

from hushrelay._config.schema import Config
from hushrelay._service.mqtt.client import Message
from hushrelay._service.mqtt.connection import Connection
from hushrelay._service.mqtt.inbox import Inbox
from hushrelay._service.mqtt.session import Session
from hushrelay._service.mqtt.topics import ACL_REMEDY, ALIVE_EVERY_S, ONLINE, NodeTopic, encode

_log = logging.getLogger(__name__)
_BEATS_BETWEEN_TRIES = 3  # of what the broker has refused, since its ACL may be mended


class Presence:
    def __init__(self, config: Config, connection: Connection, inbox: Inbox, announce: Callable[[], None]) -> None:
        self._node, self._connection, self._inbox, self._announce = config.node, connection, inbox, announce
        self.run_id = secrets.token_hex(4)
        self._alive = Message(NodeTopic.ALIVE.of(self._node), encode({"run": self.run_id, "relays": [*config.relays]}))
        self._echoes: set[str] = set()  # topics, since the last beat
        self._has_spoken = False
        self._namesake_heard_s = -math.inf

    @property
    def problems(self) -> list[str]:
        """A namesake on a bridged broker does not throw us off, but it does obey our commands."""
        heard = time.monotonic() < self._namesake_heard_s + 3 * ALIVE_EVERY_S
        return [f"another node of the same name, {self._node!r}, is alive; rename one of them"] if heard else []

    async def beat(self, session: Session, discovery: Message | None, on_beat: Callable[[], None]) -> None:
        """A broker says nothing of what we may not read, nor in MQTT 3.1.1 of what we may not write."""
        self._has_spoken, echoed = True, False
        for beat in itertools.count(1):
            self._echoes.clear()
            self._connection.send(self._alive, urgent=True)
            await asyncio.sleep(ALIVE_EVERY_S)
            await session.unsubscribe()  # after which every echo is in, however busy we have been
            was_echoed, echoed = echoed, self._alive.topic in self._echoes
            was_deaf, try_again = bool(self._inbox.problems), beat % _BEATS_BETWEEN_TRIES == 0
            if beat == 1 and echoed and discovery and discovery.topic not in self._echoes:
                _log.warning("the discovery on %r does not come back; %s", discovery.topic, ACL_REMEDY)
            if try_again:
                self._connection.offer_again()
            if (was_echoed and not echoed) or (was_deaf and try_again):
                await self._inbox.test_hearing(anew=True)
            if was_deaf and not self._inbox.problems:
                self._announce()
            on_beat()

    def receive(self, message: Message) -> None:
        topic, payload, retain = message
        is_live, is_foreign = self._connection.connected and not retain, payload and self.run_id.encode() not in payload
        if is_live and (topic == self._alive.topic or topic.endswith("/config")):
            self._echoes.add(topic)
        if topic == NodeTopic.HEALTH.of(self._node) and is_foreign and self._has_spoken:
            self._connection.setbacks.has_namesake = True  # it has replaced our `health` while we were away
        elif topic == self._alive.topic and is_live and is_foreign:
            self._namesake_heard_s = time.monotonic()
        elif topic == NodeTopic.STATUS.of(self._node) and is_live and payload != ONLINE:
            self._announce()  # a late will, or somebody took us for gone
