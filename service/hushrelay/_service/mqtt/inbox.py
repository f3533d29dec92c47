"""Takes commands from the broker, keeps old ones out, and leaves none there.

A link subscribes to commands once. Whatever comes in the next `replay_window_s` may be the broker's answer to that.
"""

import asyncio
import contextlib
import logging
import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator

from hushrelay._config.schema import Config
from hushrelay._service.mqtt.client import LinkError, Message
from hushrelay._service.mqtt.commands import ActionCommand, SetCommand, read_action, read_set
from hushrelay._service.mqtt.connection import Connection
from hushrelay._service.mqtt.session import LONGEST_DELAY_S, Session
from hushrelay._service.mqtt.topics import ACL_REMEDY, PROBED_RELAY, RelayTopic, command_filters
from hushrelay._service.switching.switchboard import RefusedError
from hushrelay._service.threads.worker import wait_for_event

_SAME_LATENESS_S = 0.5
_APART_S = 1.0
_TRUSTED_S = 600.0  # for which a punctual command shows that the clocks agree
_log = logging.getLogger(__name__)
# A bridge that comes up passes on what it had queued at once, and what is retained after a round trip.
_BRIDGE_QUEUE_S, BRIDGE_REPLAY_S = 0.5, 2.0
_ECHO_S = 2.0
_MOST_HELD = 1000
_REPLAYED = "a retained command is ignored when a broker or bridge replays it; publish commands without retain"
_STRICT = 'a retained command is refused, since mqtt.retained_commands is "refuse"; publish it without retain'
_TOO_EARLY = "the node has only just connected, and the broker may be repeating an old command; send it again"

Command = SetCommand | ActionCommand


class Freshness:
    """Judges a command's age by its own stamp.

    Commands that were held up arrive together. Equal lateness at different times is a wrong clock.
    """

    def __init__(self) -> None:
        self._punctual_s = self._latest_s = -math.inf
        self._since_s, self._late_s = math.inf, math.inf  # since when every command has been this late

    def is_timely(self, now_s: float, late_s: float) -> bool:
        in_a_burst, self._latest_s = now_s - self._latest_s < _APART_S, now_s
        if abs(late_s - self._late_s) > _SAME_LATENESS_S:
            self._since_s, self._late_s = (math.inf, math.inf) if in_a_burst else (now_s, late_s)
        if late_s <= LONGEST_DELAY_S:
            self._punctual_s = now_s
            return True
        return now_s - self._since_s >= _APART_S and now_s - self._punctual_s > _TRUSTED_S


def _opens(command: Command) -> bool:
    return isinstance(command, SetCommand) and not command.may_close


async def _clear(session: Session, topics: Iterable[str]) -> None:
    for topic in topics:
        await session.publish(Message(topic, b"", retain=True))


class Inbox:
    def __init__(
        self,
        config: Config,
        connection: Connection,
        obey: Callable[[str, Command], None],
        refuse: Callable[[str, str], None],
    ) -> None:
        self._config, self._connection, self._obey, self._refuse = config, connection, obey, refuse
        kinds = (RelayTopic.SET, RelayTopic.COMMAND)
        self._topics = [kind.of(config.node, relay) for relay in config.relays for kind in kinds]
        self._session = connection.session()  # until there is a link
        self._freshness = Freshness()
        self._held: deque[tuple[Message, Command, float]] = deque()  # with the time of arrival
        self._arrived, self._echoed = asyncio.Event(), asyncio.Event()
        self._started = self._has_listened = False
        self._unheard: set[str] = set()
        self._strays: set[str] = set()  # topics on which something came while we connected
        self._warned: set[str] = set()
        self._flag_is_live_s, self.bridged_s = math.inf, -math.inf
        self.problems: list[str] = []

    async def open(self, session: Session) -> None:
        """Clearing the commands' topics leaves the broker nothing to repeat, and shows that they reach us."""
        self._session, self._unheard, self._strays, self._flag_is_live_s = session, set(self._topics), set(), math.inf
        for topic in command_filters(self._config.node):
            await session.subscribe([topic], as_published=True)
        await _clear(session, self._topics)
        await asyncio.sleep(self._connection.config.replay_window_s)
        await session.unsubscribe()
        await self.test_hearing()
        await _clear(session, [*self._strays])
        self._has_listened = True
        # In 3.1.1 only a replay should have the flag, but ioBroker's own commands do. By then none is left to replay.
        if session.speaks_5 or not self.problems:
            self._flag_is_live_s = time.monotonic() + (0.0 if session.speaks_5 else LONGEST_DELAY_S)

    async def test_hearing(self, *, anew: bool = False) -> None:
        """From a second link, since not every broker sends a client its own messages."""
        self._unheard = set(self._topics) if anew else self._unheard
        if self._unheard:
            self._echoed.clear()
            with contextlib.suppress(LinkError):
                async with self._connection.session().opened(try_5=self._session.speaks_5) as other:
                    await _clear(other, self._topics)
            await wait_for_event(self._echoed, _ECHO_S)
            await self._session.unsubscribe()
        self.problems = [
            f"commands may not reach this node, since a test message on {topic!r} does not; "
            f"use names of letters, digits, - and _ if the broker cannot carry this one, or {ACL_REMEDY}"
            for topic in sorted(self._unheard)[:1]
        ]

    def receive(self, message: Message) -> None:
        topic, payload, retain = message
        *_, name, kind = f"/{topic}".split("/")
        # An unmended amqtt broker also replays other clients' subscriptions to one that connects.
        if kind not in (RelayTopic.SET, RelayTopic.COMMAND) or topic != RelayTopic(kind).of(self._config.node, name):
            return
        self._unheard.discard(topic)
        if not self._unheard:
            self._echoed.set()
        sees_flag = self._connection.connected and self._session.speaks_5 and self._session.retains
        if not payload and (retain or not sees_flag or name == PROBED_RELAY):
            return
        if not self._connection.connected:
            self._strays.add(topic)
        elif retain or not (self._session.speaks_5 or self._must_ask):  # 3.1.1 hides the flag, so any may be retained
            self._connection.send(Message(topic, b"", retain=True))
        with self._refusing(topic):
            if retain and time.monotonic() < max(self._flag_is_live_s, self.bridged_s + BRIDGE_REPLAY_S):
                raise RefusedError(_REPLAYED)
            if retain and self._is_strict:
                raise RefusedError(_STRICT)
            if name not in self._config.relays:
                raise RefusedError(f"there is no relay {name[:64]!r}; this node has {', '.join(self._config.relays)}")
            command = read_set(payload) if kind == RelayTopic.SET else read_action(payload)
            self._require_fresh(command)
            if retain and topic not in self._warned:
                self._warned.add(topic)
                _log.warning("a retained command on %r is obeyed, and cleared; publish commands without retain", topic)
            if self._started and not (self._must_ask or self._held):
                self._obey(name, command)
            else:
                self._hold(message, command)

    async def pass_on_held(self) -> None:
        """From when the relays are ready, for good."""
        self._started = True
        while True:
            batch, self._held = self._held, deque()
            kept = await self._ask_what_is_retained() if batch and self._must_ask else {}
            for (topic, payload, _), command, at_s in batch:
                name, waited_s = topic.split("/")[-2], time.monotonic() - at_s
                with self._refusing(topic):
                    # A broker retains only a topic's last command, so one before it may have been retained too.
                    if topic in kept and (command.may_close or payload == kept[topic]):
                        raise RefusedError(_STRICT)
                    has_load = not self._config.relays[name].kind.simulated
                    if command.may_close and has_load and waited_s > LONGEST_DELAY_S:
                        raise RefusedError(f"the node was not ready for {waited_s:.0f} s; send it again")
                    self._obey(name, command)
            # Those that came meanwhile may have been retained too, and cleared with the rest.
            for entry in [entry for entry in self._held if entry[0].topic in kept and entry[1].may_close]:
                self._held.remove(entry)
                self._refuse(entry[0].topic, _STRICT)
            await wait_for_event(self._arrived, math.inf)

    @property
    def _is_strict(self) -> bool:
        return self._connection.config.retained_commands == "refuse"

    @property
    def _must_ask(self) -> bool:
        return self._is_strict and not self._session.speaks_5

    @contextlib.contextmanager
    def _refusing(self, topic: str) -> Iterator[None]:
        try:
            yield
        except RefusedError as error:
            self._refuse(topic, str(error))

    def _require_fresh(self, command: Command) -> None:
        now_s, late_s = time.monotonic(), None if command.sent_at is None else time.time() - command.sent_at
        # The first link has cleared what the broker had, so an OFF on a later one is at worst a late one.
        if not (self._connection.connected or (self._has_listened and _opens(command))):
            raise RefusedError(_TOO_EARLY)
        if late_s is not None and not self._freshness.is_timely(now_s, late_s) and command.may_close:
            raise RefusedError(f"it was sent {late_s:.0f} s ago, unless its sender's clock is wrong; send it again")
        if command.may_close and self._session.has_stalled:
            raise RefusedError(f"the link has stalled, so it may be over {LONGEST_DELAY_S:g} s old; send it again")
        if command.may_close and now_s < self.bridged_s + _BRIDGE_QUEUE_S:
            raise RefusedError("a bridge has only just come up, and may have kept it waiting; send it again")

    def _hold(self, message: Message, command: Command) -> None:
        if not (self._started or self._held):
            _log.info("the command on %r waits until the node is ready", message.topic)
        self._held.append((message, command, time.monotonic()))
        self._arrived.set()
        if len(self._held) > _MOST_HELD:  # an OFF is the last to go
            self._held.remove(oldest := next((each for each in self._held if not _opens(each[1])), self._held[0]))
            self._refuse(oldest[0].topic, "too many commands are waiting")

    async def _ask_what_is_retained(self) -> dict[str, bytes]:
        """And clear it. On a second link, so that the answer cannot be taken for commands."""
        found: list[Message] = []
        try:
            async with self._connection.session(found.append).opened(try_5=False) as other:
                await other.subscribe(self._topics)
                await other.unsubscribe(self._topics)
                kept = {topic: payload for topic, payload, retain in found if retain and payload}
                await _clear(other, kept)
        except LinkError as error:
            _log.warning("cannot ask the broker which commands are retained: %s", error)
            return dict.fromkeys(self._topics, b"")
        return kept
