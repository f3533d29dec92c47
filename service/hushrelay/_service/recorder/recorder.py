"""Decides when a recording is written, and answers for it. No call waits for the disk."""

import asyncio
import contextlib
import logging
import math
import time
from collections import deque
from collections.abc import Callable
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

from pydantic import BaseModel

from hushrelay._config.schema import Config
from hushrelay._files.recording.content import DriveFacts, Heading, ProfileFacts, Reason, RecordingFile
from hushrelay._relay.loop.rig import Drive
from hushrelay._relay.model.relay import Profile
from hushrelay._relay.result import Outcome
from hushrelay._relay.tutor.steadiness import Run
from hushrelay._service.recorder.memory import Memory, recorded
from hushrelay._service.recorder.shelf import shelve
from hushrelay._service.recorder.upload import Part, upload
from hushrelay._service.threads.worker import Worker, wait_for_event

_log = logging.getLogger(__name__)
RELAY_EVERY_S = 600.0  # between one relay's unasked files
MOST_IN_AN_HOUR = 6  # unasked files of the node
MOST_WAITING = 64
_BETWEEN_FILES_S = 1.0
_OUTCOME_PATIENCE_S, _DISK_PATIENCE_S = 5.0, 10.0
_HUNG = f"the disk has not answered for {_DISK_PATIENCE_S:g} s"


class Subject(NamedTuple):
    """A relay, at the moment that its recording is wanted."""

    name: str
    profile: Profile
    drive: Drive
    number: int  # of its latest operation since the start, whose sound may still be awaited; or 0
    fault: str | None
    run: Run | None = None


class Answer(BaseModel):
    """The payload of the `recording` topic."""

    relay: str
    id: str | int | None
    reason: Reason
    file: str | None = None
    operations: int = 0
    error: str | None = None


class _Wish(NamedTuple):
    subject: Subject
    answer: Answer
    due_s: float
    upload: bool


def heading_of(subject: Subject, reason: Reason, learner: str, *, simulated: bool) -> Heading:
    return Heading(
        release=version("hushrelay"),
        written=datetime.now(UTC),
        reason=reason,
        relay=subject.name,
        learner=learner,
        simulated=simulated,
        fault=subject.fault,
        drive=DriveFacts.of(subject.drive),
        profile=ProfileFacts.of(subject.profile),
        run=subject.run and subject.run.model_copy(),
    )


class Recorder:
    def __init__(
        self, config: Config, publish: Callable[[Answer], None], publish_part: Callable[[Part], None] = lambda _: None
    ) -> None:
        self._config = config
        self._folder = config.state_dir.absolute() / "recordings"
        self._publish = publish
        self._publish_part = publish_part
        self._memory = Memory()
        self._noted: dict[str, int] = {}
        self._news = asyncio.Event()
        self._wishes: deque[_Wish] = deque()
        self._unasked_s: dict[str, float] = {}
        self._node_unasked_s = deque([-math.inf] * MOST_IN_AN_HOUR, MOST_IN_AN_HOUR)
        self._requested: dict[str, tuple[tuple[int, str | None], Path]] = {}  # each relay's latest, and what it shows
        self._answering: asyncio.Task[None] | None = None
        self._writing: asyncio.Task[Path] | None = None
        self._next_file_s = 0.0
        self._disk = Worker("recorder")

    def note(self, relay: str, number: int, outcome: Outcome) -> None:
        self._noted[relay] = number
        self._news.set()
        try:
            self._memory.add(relay, recorded(number, outcome, with_sound=self._config.record_sound))
        except ValueError:  # a user's rig may give any figures, and the operation must still be reported
            _log.exception("operation %d of relay %r cannot be recorded", number, relay)

    def request(self, subject: Subject, command_id: str | int | None, *, upload: bool = False) -> bool:
        """Returns False if too many are waiting."""
        if len(self._wishes) >= MOST_WAITING:
            return False
        self._wish(subject, Answer(relay=subject.name, id=command_id, reason="request"), upload)
        return True

    def trouble(self, subject: Subject, reason: Reason) -> None:
        now_s = time.monotonic()
        due_s = max(self._unasked_s.get(subject.name, -math.inf) + RELAY_EVERY_S, self._node_unasked_s[0] + 3600.0)
        if self._config.record_trouble and now_s >= due_s:
            self._unasked_s[subject.name] = now_s
            self._node_unasked_s.append(now_s)
            self._wish(subject, Answer(relay=subject.name, id=None, reason=reason))

    async def finish(self, patience_s: float) -> None:
        """As the service stops, give what is waiting a last chance."""
        if self._answering:
            await asyncio.wait([self._answering], timeout=patience_s)

    def close(self) -> None:
        for task in (self._answering, self._writing):
            if task:
                task.cancel()
        self._disk.close()

    def _wish(self, subject: Subject, answer: Answer, upload: bool = False) -> None:
        self._wishes.append(_Wish(subject, answer, time.monotonic() + _OUTCOME_PATIENCE_S, upload))
        if self._answering is None or self._answering.done():
            self._answering = asyncio.create_task(self._answer_all())

    async def _answer_all(self) -> None:
        while self._wishes:
            subject, answer, due_s, to_upload = self._wishes.popleft()
            while self._is_awaited(subject) and time.monotonic() < due_s:
                await wait_for_event(self._news, due_s - time.monotonic())
            try:
                await self._fulfil(subject, answer)
                if to_upload and answer.file:
                    content = await asyncio.wait_for(self._disk.run(Path(answer.file).read_bytes), _DISK_PATIENCE_S)
                    await upload(subject.name, answer.id, content, self._publish_part)
            except OSError as error:
                answer.error = f"cannot write a recording in {self._folder}: {error.strerror or _HUNG}"
            except Exception as error:  # ending the service would drop every load
                _log.exception("recording failed for relay %r", subject.name)
                answer.error = f"recording failed: {error!r}"
            self._publish(answer)

    def _is_awaited(self, subject: Subject) -> bool:
        return self._noted.get(subject.name, 0) < subject.number

    async def _fulfil(self, subject: Subject, answer: Answer) -> None:
        await asyncio.sleep(self._next_file_s - time.monotonic())
        operations, settings = self._memory.of(subject.name), self._config.relays[subject.name]
        if not operations:
            answer.error = "no operation of this relay is in memory; switch it, and ask again"
            return
        if self._writing and not self._writing.done():  # a second job would keep a second set of operations alive
            raise TimeoutError
        content = operations[-1].facts.number, subject.fault
        earlier, path = self._requested.get(subject.name, (None, None))
        same = path if answer.reason == "request" and earlier == content else None

        def write() -> Path:
            if same and same.exists():
                return same
            heading = heading_of(subject, answer.reason, settings.learner, simulated=settings.kind.simulated)
            return shelve(self._folder, RecordingFile(heading, operations))

        self._writing = asyncio.create_task(self._disk.run(write))
        self._writing.add_done_callback(_retrieve)
        path = await asyncio.wait_for(asyncio.shield(self._writing), _DISK_PATIENCE_S)
        if path != same:
            self._next_file_s = time.monotonic() + _BETWEEN_FILES_S
        if answer.reason == "request":
            self._requested[subject.name] = content, path
        answer.file, answer.operations = str(path), len(operations)


def _retrieve(task: asyncio.Task[Path]) -> None:
    """An error that comes after the patience has run out has been answered for."""
    with contextlib.suppress(asyncio.CancelledError):
        task.exception()
