"""Removes what a node no longer has from the broker and from Home Assistant."""

import asyncio
import contextlib
import logging
from pathlib import Path

from paho.mqtt.client import topic_matches_sub
from pydantic import TypeAdapter

from hushrelay._service.mqtt import home_assistant
from hushrelay._service.mqtt.client import Message
from hushrelay._service.mqtt.footprint import Footprint, relay_filters
from hushrelay._service.mqtt.session import Session
from hushrelay._service.mqtt.topics import ONLINE, NodeTopic
from hushrelay._service.storage.small_files import SmallFiles

_log = logging.getLogger(__name__)
# Home Assistant drops the rest of a discovery message at an entity that it is still busy with, and never says so.
_PAUSE_S, _PAUSE_PER_ENTITY_S, _LONGEST_PAUSE_S = 0.7, 0.01, 3.0
_NAMESAKE_RETURNS_S = 0.5
_DISK_PATIENCE_S = 1.0
_MOST_FILE_BYTES = 10_000_000
_UNREADABLE = "cannot read %s, so only what the broker retains is tidied up"


async def erase(session: Session, footprint: Footprint, *, whole_device: bool) -> str | None:
    """Entities go first, so that none sees its topic emptied. Returns the broker's first refusal."""
    refusals = []
    if footprint.entities:
        steps = home_assistant.removal(footprint.node, footprint.discovery_topic, footprint.entities, whole_device)
        for message in steps:
            if reason := await session.publish(message):
                refusals.append(f"{message.topic!r}: {reason}")
                break
            await asyncio.sleep(min(_PAUSE_S + _PAUSE_PER_ENTITY_S * len(footprint.entities), _LONGEST_PAUSE_S))
    # The status goes last, since a dashboard takes that for the node's end.
    for topic in sorted(footprint.topics, key=lambda topic: topic == NodeTopic.STATUS.of(footprint.node)):
        if reason := await session.publish(Message(topic, b"", retain=True)):
            refusals.append(f"{topic!r}: {reason}")
    return f"the broker refuses to clear {refusals[0]}" if refusals else None


class Tidying:
    """Learns of leftovers from the broker, which may have forgotten them, and from a file, which may be lost."""

    def __init__(self, present: Footprint, folder: Path) -> None:
        self._present = present
        self._path = folder / "announced"
        self._files = SmallFiles("announced", TypeAdapter(list[Footprint]), _MOST_FILE_BYTES)
        self._leftovers: dict[str, Footprint] = {}  # by discovery topic, which tells node and prefix
        self._due = False
        self._saved = self._files.load(self._path, _UNREADABLE) or []
        for footprint in self._saved:
            self._note(footprint)
        self.old_statuses = [NodeTopic.STATUS.of(each.node) for each in self._saved if each.node != present.node]
        self._found: dict[str, bytes] = {}

    def receive(self, message: Message) -> None:
        """What a new link brings."""
        topic, payload, _ = message
        if topic in (self._present.discovery_topic, *self.old_statuses):
            self._found[topic] = payload
        elif payload and any(topic_matches_sub(each, topic) for each in relay_filters(self._present.node)):
            self._found[topic] = b""

    async def survey(self) -> None:
        ours = {topic: payload for topic, payload in self._found.items() if topic not in self.old_statuses}
        self._found = {topic: self._found.get(topic, b"") for topic in self.old_statuses}
        self._note(Footprint.found(self._present.node, self._present.discovery_topic, ours))
        await self._save()

    async def tidy(self, session: Session, *, home_assistant_is_up: bool = False) -> None:
        if not (self._leftovers and (self._due or home_assistant_is_up)):
            return
        await asyncio.sleep(_NAMESAKE_RETURNS_S)  # it would throw us off, before we took its relays for leftovers
        for topic, leftover in list(self._leftovers.items()):
            await self._erase(session, leftover)
            leftover.starts_left -= 1
            if home_assistant_is_up or leftover.starts_left <= 0 or not leftover.entities:
                del self._leftovers[topic]
        self._due = False
        await self._save()

    def close(self) -> None:
        self._files.close()

    def _note(self, footprint: Footprint) -> None:
        if leftover := footprint - self._present:
            topic = leftover.discovery_topic
            self._leftovers[topic], self._due = self._leftovers.get(topic, leftover) | leftover, True

    async def _erase(self, session: Session, leftover: Footprint) -> None:
        renamed = leftover.node != self._present.node
        if self._found.get(NodeTopic.STATUS.of(leftover.node)) == ONLINE:  # this board may be a copy of that one
            return
        whole = leftover.discovery_topic != self._present.discovery_topic or not self._present.entities
        if refusal := await erase(session, leftover, whole_device=whole):
            remedy = "use `hushrelay remove` with a login that may" if renamed else "check its ACL"
            _log.warning("cannot tidy up after node %r, since %s; %s", leftover.node, refusal, remedy)
        else:
            _log.info("cleared what an earlier config of node %r had left behind", leftover.node)

    async def _save(self) -> None:
        footprints = [each.model_copy() for each in (self._present, *self._leftovers.values())]
        if footprints != self._saved:
            self._saved = footprints
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._files.save(self._path, footprints), _DISK_PATIENCE_S)
