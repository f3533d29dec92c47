"""What the dashboard knows of every node on a broker, in bounded memory. Any client may have published it."""

import contextlib
import math
import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

from pydantic import ValidationError

from hushrelay._config.schema import MOST_RELAYS as _MOST_RELAYS_OF_A_NODE
from hushrelay._dashboard.payloads import Alive, Error, Health
from hushrelay._dashboard.relay import Relay
from hushrelay._service.mqtt.commands import ActionCommand, SetCommand, read_set
from hushrelay._service.mqtt.connection import Message
from hushrelay._service.mqtt.topics import ALIVE_EVERY_S, ONLINE, RETAINED, ROOT, NodeTopic, RelayTopic
from hushrelay._service.switching.switchboard import RefusedError

MOST_NODES = 1000
MOST_RELAYS = 8000
PAGE_SIZE = 12
_MOST_PAYLOAD_BYTES = 256_000
_MOST_TOPIC_CHARACTERS = 200
_MOST_NODE_PROBLEMS = 70  # a storage problem for each relay, and a few more
_MISSED_BEATS = 2.2  # one `alive` may be lost, and the next late
_FIRST_ASK_S, _ASK_AGAIN_S = 1.0, 12.0
_MISSING_S = 15.0  # after which a node has been asked twice
_MOST_NAMED = 5

Status = Literal["online", "silent", "offline"]
_STATUS_PROBLEMS = {"silent": ["not answering"], "offline": ["offline"]}


def is_level(name: str) -> bool:
    """Whether it can stand between two slashes of a topic."""
    return 0 < len(name) <= _MOST_TOPIC_CHARACTERS and name.isprintable() and not set(name) & set("/+#")


@dataclass
class Node:
    # As the broker has it, which outlives a node that lost power together with the broker.
    connected: bool = False
    connected_s: float = 0.0
    ask_s: float = math.inf  # when to ask for what the broker has not replayed
    has_health: bool = False  # since the link to the broker came up
    lists_relays: bool = False  # in `alive`
    quiet_since_s: float = 0.0  # its last own message, or else when we began to listen
    alive_every_s: float | None = None
    names: dict[str, None] | None = None  # of its relays, as `health` lists them
    problems: list[str] = field(default_factory=list)
    relays: dict[str, Relay] = field(default_factory=dict)

    @property
    def is_first_release(self) -> bool:
        """Such a node sends no `alive` and no clicks, and does not tell of a waiting ON."""
        return self.alive_every_s is None

    @property
    def is_current(self) -> bool:
        """It knows the actions `announce` and `upload`."""
        return self.lists_relays or any(relay.has_recent for relay in self.relays.values())

    def untold_relays(self) -> list[str]:
        return [name for name, relay in self.relays.items() if relay.untold]

    def all_problems(self, now_s: float) -> list[str]:
        if not self.connected or now_s < self.connected_s + _MISSING_S:
            return self.problems
        missing = [] if self.has_health else [NodeTopic.HEALTH.value]
        missing += [f"{name}/{kind}" for name, relay in self.relays.items() for kind in sorted(relay.untold)]
        if not missing:
            return self.problems
        more = f" and {len(missing) - _MOST_NAMED} more" * (len(missing) > _MOST_NAMED)
        remedy = "check that the dashboard may read those, and write to command"
        remedy = remedy if self.is_current else "a newer hushrelay on the node would send them when asked"
        return [*self.problems, f"the broker has not passed on {', '.join(missing[:_MOST_NAMED])}{more}; {remedy}"]

    def status(self, now_s: float) -> Status:
        if not self.connected:
            return "offline"
        if self.alive_every_s and now_s > self.quiet_since_s + _MISSED_BEATS * self.alive_every_s:
            return "silent"
        overdue = (relay.owed for relay in self.relays.values() if relay.owed and relay.owed.is_overdue(now_s))
        return "silent" if any(owed.sent_s > self.quiet_since_s and not owed.may_wait for owed in overdue) else "online"

    def ordered_relays(self) -> list[tuple[str, Relay]]:
        return [(name, self.relays[name]) for name in self.names or sorted(self.relays) if name in self.relays]


class Fleet:
    def __init__(self, clock: Callable[[], float] = time.monotonic, replay_window_s: float = 1.5) -> None:
        self.nodes: dict[str, Node] = {}
        self.unread: set[str] = set()  # nodes for which the broker may retain more than we have
        self.without_traces: set[tuple[str, str]] = set()  # relays on a page, whose node is to be asked for them
        self._clock = clock
        self._replay_window_s = replay_window_s
        self._replays_until_s = -math.inf
        self._relay_count = 0
        self._over_limit = False
        self._revision = 0
        self._run = secrets.token_hex(4)  # so that a page does not take a restarted server's revisions for known ones

    def status(self, node: str, relay: str) -> Status:
        found = self.nodes.get(node)
        return found.status(self._clock()) if found and relay in found.relays else "offline"

    def expect_answer(self, node: str, relay: str, command: SetCommand | ActionCommand) -> None:
        found = self.nodes.get(node)
        if found and relay in found.relays:
            found.relays[relay].expect_answer(command, self._clock(), tells_waiting=not found.is_first_release)

    def lose_link(self) -> None:
        """Nodes count as offline until the broker says otherwise; a restarted one may have forgotten them."""
        for node in self.nodes.values():
            node.connected, node.has_health = False, False
            for relay in node.relays.values():
                relay.untold, relay.asked_for_traces = set(RETAINED), False
                self._touch(relay)

    def expect_replays(self) -> None:
        """ioBroker's answers a subscription with the last message of every topic that we follow, and flags none."""
        self._replays_until_s = self._clock() + self._replay_window_s

    def note_reading(self, node: str) -> None:
        self.nodes[node].ask_s = self._clock() + _FIRST_ASK_S

    def take_incomplete(self) -> list[str]:
        """The nodes that are due to be asked for what is missing."""
        now_s = self._clock()
        due = {name: node for name, node in self.nodes.items() if node.connected and now_s >= node.ask_s}
        for node in due.values():
            node.ask_s = now_s + _ASK_AGAIN_S
        return [name for name, node in due.items() if not node.has_health or node.untold_relays()]

    def receive(self, message: Message) -> None:
        if len(message.payload) > _MOST_PAYLOAD_BYTES or len(message.topic) > _MOST_TOPIC_CHARACTERS:
            return
        root, name, *levels = f"{message.topic}/".split("/")
        levels = levels[:-1]
        if root != ROOT or len(levels) not in (1, 2):
            return
        is_live = not message.retain and self._clock() >= self._replays_until_s
        if levels[1:] == [RelayTopic.SET]:  # whoever sent it, it shows whether the node answers
            with contextlib.suppress(RefusedError):
                if is_live:
                    self.expect_answer(name, levels[0], read_set(message.payload))
        elif not message.payload and levels != [NodeTopic.ALIVE]:
            self._clear(name, levels)
        elif node := self._admit(name):
            # What may be a replay keeps a node in good standing, but does not bring it back.
            if is_live or (not message.retain and node.status(self._clock()) == "online"):
                node.quiet_since_s = self._clock()
            with contextlib.suppress(ValidationError):
                if len(levels) == 1:
                    self._receive_for_node(name, levels[0], message, is_live)
                else:
                    self._receive_for_relay(node, levels[0], levels[1], message)

    def problems(self) -> list[tuple[str, str | None, str]]:
        """Each with its node, and its relay if it has one."""
        now_s = self._clock()
        found: list[tuple[str, str | None, str]] = []
        for node_name, node in sorted(self.nodes.items()):
            own = _STATUS_PROBLEMS.get(node.status(now_s), []) + node.all_problems(now_s)
            found += [(node_name, None, reason) for reason in own]
            found += [(node_name, name, why) for name, relay in node.relays.items() for why in relay.problems(now_s)]
        return found

    def view(self, search: str, troubled_only: bool, page: int, known: set[str]) -> dict[str, Any]:
        """One page of relays. Those whose revision the caller already has come without their details."""
        now_s, words = self._clock(), search.casefold().split()
        statuses = {name: node.status(now_s) for name, node in sorted(self.nodes.items())}
        problems = {name: node.all_problems(now_s) for name, node in self.nodes.items()}
        rows = [
            (node_name, name, relay)
            for node_name, status in statuses.items()
            for name, relay in self.nodes[node_name].ordered_relays()
            if not troubled_only or status != "online" or problems[node_name] or relay.problems(now_s)
            if not words or all(word in f"{node_name} {name} {relay.info.label}".casefold() for word in words)
        ]
        pages = max(math.ceil(len(rows) / PAGE_SIZE), 1)
        page = min(max(page, 0), pages - 1)
        shown = rows[page * PAGE_SIZE : (page + 1) * PAGE_SIZE]
        for node_name, name, relay in shown:
            if statuses[node_name] == "online" and relay.lacks_traces and not relay.asked_for_traces:
                relay.asked_for_traces = True
                self.without_traces.add((node_name, name))
        return {
            "node_count": len(self.nodes),
            "relay_count": self._relay_count,
            "over_limit": self._over_limit,
            "offline": [name for name, status in statuses.items() if status != "online"],
            "silent": [name for name, status in statuses.items() if status == "silent"],
            "nodes": [
                {
                    "name": name,
                    "online": statuses[name] == "online",
                    "status": statuses[name],
                    "problems": problems[name],
                }
                for name in dict.fromkeys(node_name for node_name, _, _ in shown)
            ],
            "relays": [
                {
                    "node": node_name,
                    "name": name,
                    "unanswered": relay.unanswered(now_s),
                    "revision": (revision := f"{self._run}-{relay.revision}"),
                    "details": None if revision in known else relay.details(),
                }
                for node_name, name, relay in shown
            ],
            "page": page,
            "pages": pages,
        }

    def _admit(self, name: str) -> Node | None:
        if name not in self.nodes:
            if len(self.nodes) >= MOST_NODES:
                self._over_limit = True
                return None
            self.nodes[name] = Node()
            self.unread.add(name)
        return self.nodes[name]

    def _clear(self, name: str, levels: list[str]) -> None:
        """A retained topic was removed from the broker."""
        if node := self.nodes.get(name):
            if levels == [NodeTopic.STATUS]:
                self._forget(node, list(node.relays))
                del self.nodes[name]
                self.unread.discard(name)
                self._over_limit = False  # until the next reading shows otherwise
            elif len(levels) == 2 and levels[0] in node.relays and levels[0] not in (node.names or ()):
                self._forget(node, levels[:1])

    def _forget(self, node: Node, relays: list[str]) -> None:
        for name in relays:
            del node.relays[name]
        self._relay_count -= len(relays)

    def _touch(self, relay: Relay) -> None:
        self._revision += 1
        relay.revision = self._revision

    def _receive_for_node(self, name: str, kind: str, message: Message, is_live: bool) -> None:
        node = self.nodes[name]
        if kind == NodeTopic.STATUS:
            if message.payload == ONLINE and (is_live or not node.connected):
                self.unread.add(name)  # when many nodes return at once, the broker drops some of what they announce
            self._set_connected(node, message.payload == ONLINE)
        elif kind == NodeTopic.ALIVE and is_live:
            if not node.connected:  # only a node that is online beats
                self._set_connected(node, True)
                self.unread.add(name)
            node.alive_every_s = node.alive_every_s or ALIVE_EVERY_S
            names = Alive.model_validate_json(message.payload).relays
            node.lists_relays = names is not None
            if names is not None and not node.has_health:
                self._name_relays(name, names)
        elif kind == NodeTopic.HEALTH:
            self._receive_health(name, message.payload)
        elif kind == NodeTopic.ERROR:
            error = Error.model_validate_json(message.payload)
            if (relay := node.relays.get("".join(error.topic.split("/")[2:3]))) and (is_live or relay.owed):
                self._touch(relay)
                relay.refuse(error.reason)

    def _set_connected(self, node: Node, connected: bool) -> None:
        if connected and not node.connected:
            node.quiet_since_s = node.connected_s = self._clock()
        node.connected = connected

    def _receive_health(self, name: str, payload: bytes) -> None:
        node = self.nodes[name]
        node.has_health = True
        try:
            health = Health.model_validate_json(payload)
        except ValidationError:
            node.problems = ["its health cannot be read"]
            return
        node.problems, node.alive_every_s = health.problems[:_MOST_NODE_PROBLEMS], health.alive_every_s
        self._name_relays(name, health.relays)

    def _name_relays(self, name: str, listed: list[str] | None) -> None:
        node, names = self.nodes[name], None if listed is None else dict.fromkeys(filter(is_level, listed))
        if names != node.names:
            self.unread.add(name)
        node.names = names
        if names is not None:  # a broker may still retain the topics of relays that have left the config
            self._forget(node, [relay for relay in node.relays if relay not in names])
            for relay in list(names)[:_MOST_RELAYS_OF_A_NODE]:
                self._admit_relay(node, relay)

    def _admit_relay(self, node: Node, name: str) -> Relay | None:
        if name not in node.relays and (node.names is None or name in node.names):
            if self._relay_count >= MOST_RELAYS:
                self._over_limit = True
                return None
            node.relays[name] = Relay()
            self._touch(node.relays[name])
            self._relay_count += 1
        return node.relays.get(name)

    def _receive_for_relay(self, node: Node, name: str, kind: str, message: Message) -> None:
        if relay := self._admit_relay(node, name):
            self._touch(relay)
            relay.receive(kind, message.payload, live=not message.retain)
