"""Decides when state is saved, so that a slow or broken disk delays nothing else."""

import asyncio
import logging
import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Protocol

from hushrelay._relay.tutor.tutor import TutorState
from hushrelay._service.storage.formats import Stored
from hushrelay._service.storage.store import NUMBERS_SET_ASIDE, Store
from hushrelay._service.threads.worker import Worker, wait_for_event

_log = logging.getLogger(__name__)


class Saved(Protocol):
    """A relay, as far as storage knows it."""

    name: str
    number: int
    unsaved_resets: deque[Stored]

    def learned(self) -> TutorState: ...
    def snapshot(self, learned: TutorState, *, final: bool) -> Stored: ...
    def restore(self, stored: Stored) -> bool: ...


class Autosave:
    def __init__(
        self,
        store: Store,
        relays: Sequence[Saved],
        interval_s: float,
        learning: Worker,
        on_problems_changed: Callable[[], None],
    ) -> None:
        self._store = store
        self._relays = relays
        self._interval_s = interval_s
        self._learning = learning
        self._on_problems_changed = on_problems_changed
        self._disk = Worker("disk")
        self._due_s: dict[Saved, float] = {}
        self._saved_number: dict[Saved, int] = {}
        self._wake = asyncio.Event()
        self.loaded: set[str] = set()  # the relays that continue from a stored state
        self.replaced: set[str] = set()  # those whose stored state is another relay's
        for relay in relays:
            self._load(relay)

    @property
    def problems(self) -> list[str]:
        return self._store.problems

    def changed(self, relay: Saved, *, urgent: bool = False) -> None:
        urgent |= relay.number - self._saved_number.get(relay, 0) >= NUMBERS_SET_ASIDE // 2
        # A little early, so that the writing is done within the interval too.
        due_s = time.monotonic() + (0.0 if urgent else 0.8 * self._interval_s)
        if due_s < self._due_s.get(relay, math.inf):
            self._due_s[relay] = due_s
            self._wake.set()

    async def run(self) -> None:
        while True:
            await wait_for_event(self._wake, min(self._due_s.values(), default=math.inf) - time.monotonic())
            for relay in [relay for relay, due_s in self._due_s.items() if due_s <= time.monotonic()]:
                await self._save(relay, final=False)

    async def save_all(self, *, final: bool) -> None:
        for relay in self._relays:
            await self._save(relay, final=final)

    def close(self) -> None:
        self._disk.close()

    def _load(self, relay: Saved) -> None:
        def accept(stored: Stored) -> None:
            if relay.restore(stored):
                self.loaded.add(relay.name)
            else:
                self.replaced.add(relay.name)
                self._store.set_aside(relay.name, "replaced", f"relay {relay.name!r} has another rig or coil now")

        self._store.load(relay.name, accept)

    async def _save(self, relay: Saved, *, final: bool) -> None:
        self._due_s.pop(relay, None)
        self._saved_number[relay] = relay.number
        before = self._store.problems
        try:
            stored = relay.snapshot(await self._learning.run(relay.learned), final=final)
            if not await self._disk.run(self._write, relay, stored):
                self.changed(relay)
        except Exception:  # ending the service would drop every load
            _log.exception("the state of relay %r could not be saved", relay.name)
        if self._store.problems != before:
            self._on_problems_changed()

    def _write(self, relay: Saved, stored: Stored) -> bool:
        """On the disk thread. What a reset erased is not overwritten until its copy is safe."""
        while relay.unsaved_resets:
            if not self._store.save_reset_copy(relay.name, relay.unsaved_resets[0]):
                return False
            relay.unsaved_resets.popleft()
        return self._store.save(relay.name, stored)
