"""A node's face on the broker: turns messages into commands, and what happens into messages."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterable
from typing import Any

from hushrelay._config.schema import Config, MqttConfig
from hushrelay._relay.result import Outcome
from hushrelay._service.mqtt import home_assistant, reports
from hushrelay._service.mqtt.client import Message
from hushrelay._service.mqtt.commands import ActionCommand, SetCommand
from hushrelay._service.mqtt.connection import Connection
from hushrelay._service.mqtt.footprint import Footprint, relay_filters
from hushrelay._service.mqtt.inbox import BRIDGE_REPLAY_S, Inbox
from hushrelay._service.mqtt.presence import Presence
from hushrelay._service.mqtt.refusals import Refusals
from hushrelay._service.mqtt.session import Session
from hushrelay._service.mqtt.tidying import Tidying
from hushrelay._service.mqtt.topics import BRIDGE_STATES, OFFLINE, ONLINE, STATES, NodeTopic, RelayTopic, encode
from hushrelay._service.recorder.clicks import Clicks
from hushrelay._service.recorder.recorder import MOST_WAITING, Answer, Recorder
from hushrelay._service.switching.dispatcher import Dispatcher
from hushrelay._service.switching.pipeline import Finished
from hushrelay._service.switching.served_relay import ServedRelay
from hushrelay._service.switching.switchboard import RefusedError

_log = logging.getLogger(__name__)


class Gateway:
    """Is the dispatcher's audience. It connects while the node is still starting, so that no command is lost."""

    _dispatcher: Dispatcher

    def __init__(self, config: Config, microphone_status: Callable[[], dict[str, Any]]) -> None:
        self._node = config.node
        self._microphone_status = microphone_status
        # One fixed client id, so that a new connection ends a dead one, whose will could otherwise come late.
        will = Message(NodeTopic.STATUS.of(self._node), OFFLINE, retain=True)
        self._connection = Connection(config.mqtt, f"hushrelay-{self._node}", will)
        self._connection.on_problems = self._link_changed
        self._refusals = Refusals(lambda error: self._send(NodeTopic.ERROR.of(self._node), error))
        self._inbox = Inbox(config, self._connection, self._obey, self._refusals.report)
        self._announcement_due = asyncio.Event()
        self._presence = Presence(config, self._connection, self._inbox, self._announcement_due.set)
        self._tidying = Tidying(Footprint.of(config), config.state_dir)
        self._clicks = Clicks(
            config.state_dir, config.relays, lambda answer: self._send(NodeTopic.CLICKS.of(self._node), answer)
        )
        self.recorder = Recorder(
            config, self._recorded, lambda part: self._send(NodeTopic.UPLOAD.of(self._node), part.model_dump())
        )
        self._discovery = home_assistant.announcement(config) if config.home_assistant.enabled else None
        self._discovery_topic = home_assistant.discovery_topic(config.home_assistant.prefix, self._node)
        self._birth = Message(home_assistant.birth_topic(config.home_assistant.prefix), ONLINE)
        self._birth_heard = False
        self._retained: dict[str, bytes] = {}
        self._traces: dict[str, dict[str, Message]] = {name: {} for name in config.relays}  # the last each way
        self._logged: set[str] = set()
        self._started, self.has_tried = asyncio.Event(), asyncio.Event()  # to connect, with or without success

    async def run(self) -> None:
        await self._connection.run([], self._receive, self._link_changed, self._listen, self._attend)

    async def serve(self, dispatcher: Dispatcher) -> None:
        """From when the relays are ready, for good."""
        self._dispatcher = dispatcher
        self._started.set()
        self.health()
        await self._inbox.pass_on_held()

    async def reload(self, config: MqttConfig | None) -> None:
        await self._connection.reload(config)

    def close(self) -> None:
        for part in (self._connection, self._clicks, self.recorder, self._tidying):
            part.close()

    def state(self, relay: ServedRelay) -> None:
        self._connection.send(Message(RelayTopic.STATE.of(self._node, relay.name), STATES[relay.coil.on], True))

    def info(self, relay: ServedRelay) -> None:
        self._retain(RelayTopic.INFO.of(self._node, relay.name), reports.info(relay))
        self.health()

    def outcome(self, finished: Finished, outcome: Outcome) -> None:
        name, telemetry = finished.relay.name, reports.telemetry(finished, outcome)
        routine = finished.move.training and not finished.move.on  # one line for each training cycle is enough
        _log.log(logging.DEBUG if routine else logging.INFO, "%s", reports.summary(name, telemetry))
        self._send(RelayTopic.TELEMETRY.of(self._node, name), telemetry)
        trace = Message(RelayTopic.TRACE.of(self._node, name), encode(reports.trace(finished, outcome)))
        self._traces[name][outcome.operation.plan.direction] = trace
        if self._connection.connected:
            self._connection.send(trace)
        self._clicks.note(name, finished.number, outcome)
        self.recorder.note(name, finished.number, outcome)
        if outcome.retreated:
            self.recorder.trouble(finished.relay.subject, "retreat")

    def health(self) -> None:
        if not self._started.is_set():
            return
        broker_problems = self._connection.problems + self._inbox.problems + self._presence.problems
        health = reports.health(self._dispatcher, self._microphone_status(), broker_problems, self._presence.run_id)
        problems = set(reports.lasting_problems(health))
        for problem in sorted(problems - self._logged):
            _log.warning("%s", problem)
        self._logged = problems
        self._retain(NodeTopic.HEALTH.of(self._node), health | {"unsent_messages": self._connection.unsent})

    def given_up(self, relay: ServedRelay, reason: str) -> None:
        self._refusals.report(RelayTopic.SET.of(self._node, relay.name), reason)

    def faulted(self, relay: ServedRelay) -> None:
        self.recorder.trouble(relay.subject, "fault")

    def _link_changed(self) -> None:
        self.has_tried.set()
        self.health()

    def _recorded(self, answer: Answer) -> None:
        self._send(NodeTopic.RECORDING.of(self._node), answer.model_dump())
        if answer.error is None:
            _log.info("relay %r is recorded in %s", answer.relay, answer.file)
        elif answer.reason == "request":
            self._refusals.report(RelayTopic.COMMAND.of(self._node, answer.relay), answer.error)
        else:
            _log.warning("the %s of relay %r is not recorded: %s", answer.reason, answer.relay, answer.error)

    def _send(self, topic: str, document: Any) -> None:
        self._connection.send(Message(topic, encode(document)))

    def _retain(self, topic: str, document: Any) -> None:
        payload = encode(document)
        if self._retained.get(topic) != payload:
            self._retained[topic] = payload
            self._connection.send(Message(topic, payload, retain=True))

    async def _listen(self, session: Session) -> None:
        """Subscribe to everything now, since any later subscription could bring old commands back."""
        passing = [NodeTopic.HEALTH.of(self._node), *relay_filters(self._node)]
        own = [NodeTopic.ALIVE.of(self._node), NodeTopic.STATUS.of(self._node), self._discovery_topic]
        for topic in (*passing, *own, *self._tidying.old_statuses, self._birth.topic, BRIDGE_STATES):
            await session.subscribe([topic])  # singly, so that we know which if the broker hangs up
        await self._inbox.open(session)
        await session.unsubscribe(passing)
        await self._tidying.survey()

    async def _attend(self, session: Session) -> None:
        await self._started.wait()
        await self._tidy_and_announce(session)
        async with asyncio.TaskGroup() as group:
            group.create_task(self._presence.beat(session, self._discovery, self.health))
            while await self._announcement_due.wait():
                await self._tidy_and_announce(session)

    async def _tidy_and_announce(self, session: Session) -> None:
        self._announcement_due.clear()
        birth_heard, self._birth_heard = self._birth_heard, False
        if not self._connection.setbacks.is_unsettled(time.monotonic()):  # the leftovers may be a namesake's relays
            await self._tidying.tidy(session, home_assistant_is_up=birth_heard)
        self._announce(self._dispatcher.relays.values(), self._discovery)

    def _announce(self, relays: Iterable[ServedRelay], discovery: Message | None = None) -> None:
        """Publish what is retained, for whoever has lost it or never had it."""
        self._retained.clear()
        for relay in relays:
            self.state(relay)
            self.info(relay)
        if discovery:  # after what its templates read, which an earlier release retained with fewer fields
            self._connection.send(discovery)
        self._connection.send(Message(NodeTopic.STATUS.of(self._node), ONLINE, retain=True))

    def _receive(self, message: Message) -> None:
        if not self._connection.connected:
            self._tidying.receive(message)
        if message == self._birth:
            self._birth_heard = True
            self._announcement_due.set()
        elif message.topic.startswith(BRIDGE_STATES.partition("+")[0]) and message[1:] == (b"1", False):
            self._inbox.bridged_s = time.monotonic()
            # It may bring back our own old states from the far side.
            asyncio.get_running_loop().call_later(BRIDGE_REPLAY_S, self._announcement_due.set)
        self._presence.receive(message)
        self._inbox.receive(message)

    def _obey(self, name: str, command: SetCommand | ActionCommand) -> None:
        relay = self._dispatcher.relays[name]
        if isinstance(command, SetCommand):
            self._dispatcher.switch(relay, command.state, command.id, command.duration_s)
        elif command.action == "clicks":
            self._clicks.request(name)
        elif command.action == "announce":
            self._announce([relay])
            for trace in self._traces[name].values():
                self._connection.send(trace)
        elif command.action in ("record", "upload"):
            if not self.recorder.request(relay.subject, command.id, upload=command.action == "upload"):
                raise RefusedError(f"{MOST_WAITING} recordings are already waiting")
        else:
            self._dispatcher.act(relay, command.action, command.cycles or 0, command.id)
