"""What follows an operation: its sound is awaited, it is learned from, and it is reported. Switching never waits."""

import asyncio
import logging
import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from hushrelay._relay.actuator.operation import Operation
from hushrelay._relay.controller import Outcome
from hushrelay._relay.sound.listener import Hearing
from hushrelay._service.switching.served_relay import ServedRelay
from hushrelay._service.switching.switchboard import Move
from hushrelay._service.threads.worker import Worker

_log = logging.getLogger(__name__)
_MOST_TO_LEARN = 8  # further behind than this, operations are only reported
_MOST_WAITING = 200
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


class LearningPipeline:
    def __init__(self, learning: Worker, on_outcome: Callable[[Finished, Outcome], None]) -> None:
        self._learning = learning
        self._on_outcome = on_outcome
        self._sound = Worker("sound")
        self._unheard: asyncio.Queue[Finished] = asyncio.Queue()
        self._unlearned: asyncio.Queue[tuple[Finished, Hearing]] = asyncio.Queue()
        self._noises: deque[Noise] = deque(maxlen=_MOST_WAITING)
        self.backlog = 0
        # Reports wait for this: a broker would hold a move's state behind one that TCP has yet to acknowledge.
        self.between_moves = asyncio.Event()
        self.between_moves.set()

    def expect_noise(self, now_s: float) -> Noise:
        self._noises.append(Noise(now_s))
        return self._noises[-1]

    def add(self, finished: Finished) -> None:
        if self.backlog < _MOST_WAITING:
            self.backlog += 1
            self._unheard.put_nowait(finished)
        else:
            name, number = finished.relay.name, finished.number
            _log.warning("operation %d of relay %r is not reported: too many are waiting for the learner", number, name)

    async def listen(self) -> None:
        latency_s = None  # of the relay heard last
        while True:
            finished = await self._unheard.get()
            controller = finished.relay.controller
            hearing = _TOO_FAST
            if self.backlog <= _MOST_TO_LEARN:
                try:
                    hearing = await self._sound.run(controller.hear, finished.operation, latency_s)
                    latency_s = controller.latency_s
                except Exception as error:  # a user's rig may raise anything, and that must not stop the switching
                    hearing = Hearing(problem=f"listening failed: {error!r}")
            self._unlearned.put_nowait((finished, hearing))

    async def learn(self) -> None:
        while True:
            finished, hearing = await self._unlearned.get()
            outcome = await self._outcome(finished, hearing)
            await self.between_moves.wait()
            self.backlog -= 1
            try:
                finished.relay.note(outcome, finished.number)
                self._on_outcome(finished, outcome)
            except Exception:  # ending the service would drop every load
                _log.exception("reporting failed for relay %r", finished.relay.name)

    def close(self) -> None:
        self._sound.close()

    async def _outcome(self, finished: Finished, hearing: Hearing) -> Outcome:
        operation, overlapped = finished.operation, self._is_overlapped(finished)
        if hearing is not _TOO_FAST or operation.fallback:  # a plan that fails must not be tried for ever
            try:
                return await self._learning.run(
                    lambda: finished.relay.controller.learn(operation, hearing, overlapped=overlapped)
                )
            except Exception as error:
                _log.exception("learning failed for relay %r", finished.relay.name)
                hearing = Hearing(problem=f"learning failed: {error!r}")
        return Outcome(operation=operation, hearing=hearing, j_norm=None, learned=False)

    def _is_overlapped(self, finished: Finished) -> bool:
        start_s = finished.operation.trace.start_s
        return finished.noise is not None and any(
            noise.start_s < start_s + finished.relay.controller.quiet_s and noise.end_s > start_s - _RINGING_S
            for noise in self._noises
            if noise is not finished.noise
        )
