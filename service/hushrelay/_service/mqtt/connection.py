"""A broker connection that keeps itself up."""

import asyncio
import itertools
import logging
import secrets
import ssl
import time
from collections import deque
from collections.abc import Callable, Coroutine, Sequence
from typing import Any, NoReturn

from hushrelay._config.schema import MqttConfig
from hushrelay._errors import UserError
from hushrelay._service.mqtt.client import HangUpError, LinkError, Message
from hushrelay._service.mqtt.session import Session
from hushrelay._service.mqtt.setbacks import Setbacks
from hushrelay._service.threads.worker import wait_for_event

_log = logging.getLogger(__name__)
_MOST_QUEUED = 2000
_FLOOD = 512  # urgent messages: more than the largest node has topics
_BEHIND = 32  # other messages, past which they give way only once in as many
_DISK_PATIENCE_S = 2.0

Step = Callable[[Session], Coroutine[Any, Any, None]]


def _refuse_to_prompt() -> NoReturn:
    raise UserError("mqtt.key_file is encrypted; give an unencrypted key that only the service can read")


def _tls_context(config: MqttConfig) -> ssl.SSLContext:
    keys, path = "ca_file", config.ca_file
    try:
        context: Any = ssl.create_default_context(cafile=config.ca_file)
        if config.cert_file:
            keys, path = "cert_file and key_file", config.cert_file
            context.load_cert_chain(config.cert_file, config.key_file, _refuse_to_prompt)
    except OSError as error:
        raise UserError(f"mqtt.{keys}: cannot use {path}: {error.strerror}") from None
    wrap, name = context.wrap_socket, config.tls_server_name or config.host  # paho always passes the host
    context.wrap_socket = lambda link, **options: wrap(link, **options | {"server_hostname": name})
    return context


def _read_login(config: MqttConfig) -> tuple[dict[str, Any], object]:
    """aiomqtt's options, from the secrets now on disk, and a value that changes whenever they do. Raises UserError."""
    password = config.read_password()
    options = {
        "hostname": config.host,
        "port": config.port,
        "username": config.username,
        "password": password,
        "tls_context": _tls_context(config) if config.tls else None,
        "keepalive": config.keepalive_s,
        "transport": config.transport,
        "websocket_path": config.websocket_path,
    }
    files = filter(None, (config.ca_file, config.cert_file, config.key_file))
    return options, (config, password, [path.read_bytes() for path in files])


async def _nothing(_: Session) -> None:
    pass


def _first(errors: BaseExceptionGroup[LinkError]) -> LinkError:
    first = errors.exceptions[0]
    return _first(first) if isinstance(first, BaseExceptionGroup) else first


class Connection:
    """Messages wait in two bounded queues, and the urgent one is dropped when the link is: it would arrive stale."""

    def __init__(self, config: MqttConfig, identifier: str, will: Message | None = None) -> None:
        """Raises UserError if a secret or certificate cannot be read."""
        self.config, self._identifier, self._will = config, identifier, will
        self._options, self._login = _read_login(config)
        self._urgent: deque[Message] = deque(maxlen=_FLOOD)
        self._bulk: deque[Message] = deque(maxlen=_MOST_QUEUED)
        self._refused: dict[str, tuple[Message, str]] = {}  # by topic or filter, with the reason
        self._wake, self._retry = asyncio.Event(), asyncio.Event()
        self._closing = False
        self._session: Session | None = None
        self.setbacks = Setbacks(identifier)
        self.unsent = 0  # for want of room in the queue
        self.on_problems: Callable[[], object] = lambda: None  # they may have changed

    @property
    def connected(self) -> bool:
        return self._session is not None

    @property
    def backlog(self) -> int:
        return len(self._urgent) + len(self._bulk)

    @property
    def problems(self) -> list[str]:
        """Why we are thrown off, or not heard."""
        examples = {reason: topic for topic, (_, reason) in reversed(self._refused.items())}
        found = [f"the broker refuses messages such as those on {topic!r}: {why}" for why, topic in examples.items()]
        return [*filter(None, [self.setbacks.problem(time.monotonic())]), *found]

    def send(self, message: Message, *, urgent: bool = False) -> None:
        """Queue a message. Urgent and retained ones go first, and get a receipt."""
        if not (urgent or message.retain):
            if len(self._bulk) == _MOST_QUEUED:
                self.unsent += 1
                if self.unsent % _MOST_QUEUED == 1:
                    _log.warning("the broker is away or too slow, so the oldest reports are dropped")
            self._bulk.append(message)
        elif self.connected and not (message.retain and self._urgent and self._urgent[-1] == message):
            if len(self._urgent) == _FLOOD:  # only a topic's last message matters, and the order of those
                self._urgent = deque([*{each.topic: each for each in reversed(self._urgent)}.values()][::-1], _FLOOD)
            self._urgent.append(message)
        self._wake.set()

    def offer_again(self) -> None:
        """What the broker has refused to retain, since its ACL may have been mended."""
        for message, _ in self._refused.values():
            if message.retain:
                self.send(message)

    def close(self) -> None:
        """Make `run` return once the queues and the will have been sent."""
        self._closing = True
        self._wake.set()
        self._retry.set()

    async def reload(self, config: MqttConfig | None = None) -> None:
        """Connect anew if these settings, their secrets or their certificates differ from those in use."""
        if await self.__read_login(config or self.config) and self._session:
            self._session.end("its settings have changed")
        self._retry.set()

    async def subscribe(self, topics: Sequence[str]) -> list[str]:
        """Add to the present link's subscriptions. Returns those that are refused. Raises ConnectionError."""
        if self._session is None:
            raise LinkError("there is no link")
        refused = await self._session.subscribe(topics)
        self._refused |= {topic: (Message(topic, b""), "it allows no such subscription") for topic in refused}
        return refused

    def session(self, on_message: Callable[[Message], None] = lambda _: None) -> Session:
        """A link beside the lasting one, for a task that is soon done."""
        options = self._options | {"identifier": f"hushrelay-{secrets.token_hex(4)}"}
        return Session(options, self.setbacks.limits, on_message)

    async def try_once(self) -> str | None:
        """Connect and disconnect. Returns what went wrong."""
        try:
            async with self.session().opened():
                return None
        except LinkError as error:
            return str(error)

    async def run(
        self,
        topics: Sequence[str],
        on_message: Callable[[Message], None],
        on_link: Callable[[], None],
        prepare: Step = _nothing,
        attend: Step = _nothing,
    ) -> None:
        """Connect, without limit, until closed.

        `prepare` has each link to itself. Then `connected` turns true, and `attend` runs for as long as the link
        lasts. `on_link` is called whenever `connected` changes.
        """
        told = None
        while not self._closing:
            session = Session(self._options | {"identifier": self._identifier}, self.setbacks.limits, on_message)
            error, was_open = LinkError("closed"), False
            try:
                async with session.opened(self._will), asyncio.TaskGroup() as group:
                    was_open, tasks = True, [group.create_task(session.watch())]
                    await session.subscribe(topics)
                    await prepare(session)
                    self._session, told = session, None
                    self._tell_of(session)
                    on_link()
                    tasks.append(group.create_task(attend(session)))
                    await self._publish_until_closed(session)
                    for task in tasks:
                        task.cancel()
                    if self._will:  # a broker drops the will after a clean disconnect
                        await session.publish(self._will)
            except* LinkError as errors:
                error = _first(errors)
            except* Exception:  # relays and their timers must outlive any mistake of ours here
                _log.exception("the link to the broker failed")
            if self.connected:
                self._session, self._refused = None, {}
                self._urgent.clear()
                on_link()
            if self._closing:
                return
            if told != (told := str(error)):
                _log.warning("no link to the broker at %s:%d (%s); retrying", self.config.host, self.config.port, error)
            if was_open and isinstance(error, HangUpError):
                wait_s = self.setbacks.thrown_off(error, session.unanswered, time.monotonic())
            else:
                wait_s = self.setbacks.broker_away(error, was_open)
            self.on_problems()
            await wait_for_event(self._retry, wait_s)
            await self.__read_login(self.config, quietly=True)

    def _tell_of(self, session: Session) -> None:
        version = "5" if session.speaks_5 else "3.1.1"
        _log.info("connected to the broker at %s:%d, with MQTT %s", self.config.host, self.config.port, version)
        if not session.retains:
            _log.warning("the broker retains nothing, so a late subscriber sees no state until it is sent again")

    async def __read_login(self, config: MqttConfig, *, quietly: bool = False) -> bool:
        """Returns whether it has changed. One that cannot be read, as in the middle of a renewal, changes nothing."""
        try:
            options, login = await asyncio.wait_for(asyncio.to_thread(_read_login, config), _DISK_PATIENCE_S)
        except (UserError, OSError) as error:
            _log.log(logging.DEBUG if quietly else logging.WARNING, "keeping the broker's old login: %s", error)
            return False
        changed, self._options, self._login, self.config = login != self._login, options, login, config
        return changed

    async def _publish_until_closed(self, session: Session) -> None:
        problems, turns = self.problems, itertools.cycle(range(_BEHIND))
        while self.backlog or not self._closing:
            if self._urgent and (len(self._bulk) <= _BEHIND or next(turns) == 0):
                await self._publish(session, self._urgent.popleft(), receipt=True)
            elif self._bulk:
                message = self._bulk.popleft()
                await self._publish(session, message, receipt=message.topic in self._refused)
            elif problems != (problems := self.problems):  # told of a batch at a time
                self.on_problems()
            else:
                self._wake.clear()
                await self._wake.wait()

    async def _publish(self, session: Session, message: Message, *, receipt: bool) -> None:
        if (reason := await session.publish(message, receipt=receipt)) is None:
            self._refused.pop(message.topic, None)
        elif message.payload and (message.topic in self._refused or len(self._refused) < _MOST_QUEUED):
            self._refused[message.topic] = (message, reason)
