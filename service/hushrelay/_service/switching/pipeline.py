"""What follows an operation: its sound is awaited, it is learned from, and it is reported. Switching never waits.

Actions such as `reset` stand in the same queue, so they take effect in the order in which things happened.
"""

import asyncio
import logging
import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

from hushrelay._relay.actuator.operation import Operation
from hushrelay._relay.result import Outcome
from hushrelay._relay.sound.listener import Hearing
from hushrelay._relay.tutor.tutor import TutorAction
from hushrelay._service.switching.served_relay import ServedRelay
from hushrelay._service.switching.switchboard import Move, RefusedError
from hushrelay._service.threads.worker import Worker

_Result = TypeVar("_Result")
_log = logging.getLogger(__name__)
_MOST_TO_LEARN = 8  # further behind than this, operations are only reported
_MOST_WAITING, _MOST_WAITING_ACTIONS = 200, 32
_RINGING_S = 0.025  # after an operation's end, its click still spoils the next window
_TOO_FAST = Hearing(problem="operations came faster than learning")


@dataclass
class Noise:
    """When an operation in real time may have been heard."""

    start_s: float
    end_s: float = math.inf


class Finished(NamedTuple):
    relay: ServedRelay
    operation: Operation
    number: int
    move: Move
    noise: Noise | None


class _Asked(NamedTuple):
    relay: ServedRelay
    action: TutorAction


class LearningPipeline:
    def __init__(
        self, learning: Worker, on_outcome: Callable[[Finished, Outcome], None], on_acted: Callable[[ServedRelay], None]
    ) -> None:
        self._learning = learning
        self._on_outcome = on_outcome
        self._on_acted = on_acted
        self._sound = Worker("sound")
        self._unheard: asyncio.Queue[Finished | _Asked] = asyncio.Queue()
        self._unlearned: asyncio.Queue[tuple[Finished | _Asked, Hearing]] = asyncio.Queue()
        self._noises: deque[Noise] = deque(maxlen=_MOST_WAITING)
        self._operations = self._actions = 0  # that are in the queue
        # Reports wait for this: a broker would hold a move's state behind one that TCP has yet to acknowledge.
        self.between_moves = asyncio.Event()
        self.between_moves.set()

    @property
    def is_busy(self) -> bool:
        return bool(self._operations or self._actions)

    def expect_noise(self, now_s: float) -> Noise:
        self._noises.append(Noise(now_s))
        return self._noises[-1]

    def add(self, finished: Finished) -> None:
        if self._operations < _MOST_WAITING:
            self._operations += 1
            self._unheard.put_nowait(finished)
        else:
            name, number = finished.relay.name, finished.number
            _log.warning("operation %d of relay %r is not reported: too many are waiting for the learner", number, name)

    def add_action(self, relay: ServedRelay, action: TutorAction) -> None:
        """Raises RefusedError."""
        if self._actions >= _MOST_WAITING_ACTIONS:
            raise RefusedError("too many actions are waiting")
        self._actions += 1
        self._unheard.put_nowait(_Asked(relay, action))

    async def listen(self) -> None:
        latency_s = None  # of the relay heard last
        while True:
            job, hearing = await self._unheard.get(), _TOO_FAST
            listener = job.relay.parts.listener
            if isinstance(job, _Asked):
                if job.action in ("baseline", "reset"):
                    await self._sound.run(listener.start_from, ())
            elif self._operations <= _MOST_TO_LEARN:
                hearing = await self._hear(job, latency_s)
                latency_s = listener.latency_s  # its thread is idle
                job.relay.quiet_s = listener.span_s
            self._unlearned.put_nowait((job, hearing))

    async def learn(self) -> None:
        while True:
            job, hearing = await self._unlearned.get()
            try:
                await (self._act(job) if isinstance(job, _Asked) else self._report(job, hearing))
            except Exception:  # ending the service would drop every load
                what = job.action if isinstance(job, _Asked) else "reporting"
                _log.exception("%s failed for relay %r", what, job.relay.name)

    def close(self) -> None:
        self._sound.close()

    async def _hear(self, finished: Finished, hint_s: float | None) -> Hearing:
        listener, afresh = finished.relay.parts.listener, finished.relay.learning.has_lost_latency
        try:
            return await self._sound.run(lambda: listener.hear(finished.operation, hint_s=hint_s, afresh=afresh))
        except Exception as error:  # a user's rig may raise anything, and that must not stop the switching
            return Hearing(problem=f"listening failed: {error!r}")

    async def _tutored(self, relay: ServedRelay, job: Callable[[], _Result]) -> _Result:
        result, relay.learning = await self._learning.run(lambda: (job(), relay.parts.tutor.status))
        return result

    async def _act(self, asked: _Asked) -> None:
        relay = asked.relay
        try:
            relay.keep_copy(await self._tutored(relay, lambda: relay.parts.tutor.act(asked.action)))
        finally:
            self._actions -= 1
            self._on_acted(relay)

    async def _report(self, finished: Finished, hearing: Hearing) -> None:
        try:
            outcome = await self._outcome(finished, hearing)
            await self.between_moves.wait()
        finally:
            self._operations -= 1
        self._on_outcome(finished, outcome)

    async def _outcome(self, finished: Finished, hearing: Hearing) -> Outcome:
        relay, operation, number = finished.relay, finished.operation, finished.number
        if hearing.j is not None and self._is_overlapped(finished):
            hearing = replace(hearing, j=None, click=None, problem="another operation fell in the window")
        if hearing is not _TOO_FAST or operation.fallback:  # a plan that fails must not be tried for ever
            try:
                return await self._tutored(relay, lambda: relay.parts.tutor.learn(operation, hearing, number))
            except Exception as error:
                _log.exception("learning failed for relay %r", relay.name)
                hearing = Hearing(problem=f"learning failed: {error!r}")
        outcome = Outcome(operation=operation, hearing=hearing)
        return await self._tutored(relay, lambda: relay.parts.tutor.note(outcome, number))

    def _is_overlapped(self, finished: Finished) -> bool:
        start_s = finished.operation.trace.start_s
        return finished.noise is not None and any(
            noise.start_s < start_s + finished.relay.quiet_s and noise.end_s > start_s - _RINGING_S
            for noise in self._noises
            if noise is not finished.noise
        )
