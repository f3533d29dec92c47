"""Runs a node's relays: takes commands, moves one relay at a time on the switching thread, and tells what happened."""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta
from typing import Protocol

from hushrelay._config.schema import Config
from hushrelay._relay.actuator.operation import Operation
from hushrelay._relay.model.relay import Direction
from hushrelay._relay.result import Outcome
from hushrelay._service.storage.autosave import Autosave
from hushrelay._service.storage.ledger import Entry, Ledger
from hushrelay._service.storage.store import Store
from hushrelay._service.switching.pipeline import Finished, LearningPipeline
from hushrelay._service.switching.power_on import faults_left_behind, power_on, recall, recall_contacts
from hushrelay._service.switching.served_relay import ServedRelay
from hushrelay._service.switching.switchboard import (
    Action,
    CommandId,
    Interlock,
    Move,
    RefusedError,
    Rules,
    Switchboard,
    Wait,
)
from hushrelay._service.threads.realtime import RealTimeStatus, enter_real_time
from hushrelay._service.threads.worker import Worker, wait_for_event

_log = logging.getLogger(__name__)
_HEARTBEAT_S = 0.2
_PATIENCE_S = 2.0  # with a hung disk or rig, while starting or stopping


class Audience(Protocol):
    """Is told what happens. No call may block."""

    def state(self, relay: ServedRelay) -> None: ...
    def info(self, relay: ServedRelay) -> None: ...
    def outcome(self, finished: Finished, outcome: Outcome) -> None: ...
    def health(self) -> None: ...
    def given_up(self, relay: ServedRelay, reason: str) -> None: ...
    def faulted(self, relay: ServedRelay) -> None: ...


class Dispatcher:
    def __init__(self, config: Config, relays: Sequence[ServedRelay], store: Store, audience: Audience) -> None:
        self.relays = {relay.name: relay for relay in relays}
        self.real_time: RealTimeStatus | None = None
        self.alive_s = time.monotonic()  # when a job last went all the way to the rigs and back
        self._config = config
        self._audience = audience
        self._switching = Worker("switching")
        self._learning = Worker("learning")
        self._autosave = Autosave(store, relays, config.save_interval_s, self._learning, audience.health)
        self._ledger = Ledger(store, audience.health)
        self._pipeline = LearningPipeline(self._learning, self._report, self._acted)
        self._board = Switchboard(
            {relay.name: Rules(relay.config.min_interval_s, relay.config.auto_off_s) for relay in relays},
            [Interlock(group.relays, group.dead_time_s) for group in config.interlocks.values()],
            time.monotonic(),
        )
        self._reset: set[ServedRelay] = set()  # whose actuators have yet to be told
        self._moving: ServedRelay | None = None
        self._quiet_at_s: dict[str, float] = {}
        self._shown: dict[str, tuple[Wait | None, tuple[int, int]]] = dict.fromkeys(self.relays, (None, (0, 0)))
        self._wake = asyncio.Event()
        self._stopping = False
        for relay in relays:
            relay.parts.actuator.keep_alive = self._beat

    @property
    def storage_problems(self) -> list[str]:
        return list(dict.fromkeys(self._autosave.problems + self._ledger.problems))

    def switch(
        self, relay: ServedRelay, on: bool | None, command_id: CommandId | None = None, pulse_s: float | None = None
    ) -> None:
        """Wish a relay on, off or (with None) the other way. Raises RefusedError."""
        self._require_running()
        unanswered = [each for each in self.relays.values() if each is relay or not self._board.is_settled(each.name)]
        if not self._board.is_repeat(relay.name, command_id, off=on is False):
            self._board.switch(relay.name, on, time.monotonic(), command_id, pulse_s)
        for each in unanswered:
            if self._board.is_settled(each.name):  # otherwise a move will answer
                self._audience.state(each)
        self._accepted(relay, command_id, off=on is False)

    def act(self, relay: ServedRelay, action: Action, cycles: int = 0, command_id: CommandId | None = None) -> None:
        """Raises RefusedError."""
        self._require_running()
        if self._board.is_repeat(relay.name, command_id):
            return
        if action == "train":
            self._board.train(relay.name, cycles, time.monotonic())
        elif action == "stop":
            self._board.stop_training(relay.name)
        else:
            self._pipeline.add_action(relay, action)
            if action == "reset":
                self._reset.add(relay)
        self._accepted(relay, command_id)

    async def start(self) -> None:
        """Take the real-time core if a rig needs it, look at the contacts, and make each relay's power-on wish."""
        if any(relay.parts.rig.drive.real_time for relay in self.relays.values()):
            settings = self._config.realtime
            self.real_time = await self._switching.run(enter_real_time, settings.cpu, settings.priority)
        interlocked = {name for group in self._config.interlocks.values() for name in group.relays}
        lost = self.relays.keys() - self._autosave.loaded - self._autosave.replaced
        recall_contacts(self.relays.values(), self._ledger, interlocked, lost)
        for relay in self.relays.values():
            if relay.coil.signature.step_s or any(relay.coil.signature.faults) or relay.name in interlocked:
                await self._switching.run(self._beat)
                await self._use_rig(relay, relay.parts.actuator.inspect)
            if relay.coil.reason:
                self._audience.given_up(relay, relay.coil.reason)
        self._ledger.entries = faults_left_behind(self.relays.values(), self._ledger) | {
            name: recall(relay, self._ledger, has_state=name in self._autosave.loaded)
            for name, relay in self.relays.items()
        }
        await self._save_all(final=False)
        for relay, reason in power_on(self.relays.values(), self._ledger, self._board):
            self._audience.given_up(relay, reason)
        self._follow_board()

    async def run(self) -> None:
        """Until `stop`; then open every relay softly, and save."""
        try:
            async with asyncio.TaskGroup() as group:
                jobs = (
                    *(self._pipeline.listen(), self._pipeline.learn()),
                    *(self._autosave.run(), self._ledger.keep_writing(), self._ledger.keep_syncing()),
                )
                tasks = [group.create_task(job) for job in jobs]
                await self._dispatch()
                deadline_s = time.monotonic() + _PATIENCE_S / 2
                while self._pipeline.is_busy and time.monotonic() < deadline_s:
                    await wait_for_event(self._wake, deadline_s - time.monotonic())
                for task in tasks:
                    task.cancel()
            await self._save_all(final=True)
        finally:
            # A rig must not be closed under an operation that is still running.
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._switching.run(time.monotonic), _PATIENCE_S)
            for part in (self._switching, self._learning, self._pipeline, self._autosave, self._ledger):
                part.close()

    def stop(self) -> None:
        self._stopping = True
        self._board.open_all()
        self._follow_board()
        self._wake.set()

    def _require_running(self) -> None:
        if self._stopping:
            raise RefusedError("the service is stopping")

    async def _save_all(self, *, final: bool) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_PATIENCE_S):
                await asyncio.gather(self._ledger.save(final=final), self._autosave.save_all(final=final))

    def _accepted(self, relay: ServedRelay, command_id: CommandId | None, *, off: bool = False) -> None:
        self._board.remember(relay.name, command_id, off=off)
        self._follow_board()
        self._wake.set()

    def _follow_board(self) -> None:
        """Tell the audience and the disk whatever has changed."""
        for name, reason in self._board.take_given_up():
            self._audience.given_up(self.relays[name], reason)
        for relay in self.relays.values():
            self._record(relay)
            self._show_progress(relay)

    def _record(self, relay: ServedRelay) -> None:
        on_until_s = self._board.on_until_s(relay.name)
        ahead = relay is self._moving  # a move is counted as it begins, so that no count is shown before it is stored
        operations, number = relay.operations + ahead, relay.number + ahead
        self._ledger.note(
            relay.name, Entry(operations, number, self._board.closed_s(relay.name), on_until_s, relay.contact_record)
        )
        if (on := on_until_s > -math.inf) != relay.stored_on:
            relay.stored_on = on
            self._autosave.changed(relay, urgent=relay.config.power_on == "restore")

    def _show_progress(self, relay: ServedRelay) -> None:
        wait, training = shown = self._board.wait(relay.name), self._board.training_progress(relay.name)
        if shown != self._shown[relay.name]:
            self._shown[relay.name] = shown
            relay.training_cycles_left, relay.training_cycles = training
            relay.waiting_for = wait.reason if wait else None
            relay.waiting_until = (
                datetime.now(UTC) + timedelta(seconds=wait.until_s - time.monotonic()) if wait else None
            )
            self._audience.info(relay)

    async def _dispatch(self) -> None:
        self.alive_s = 0.0
        while not (self._stopping and all(map(self._board.is_settled, self.relays))):
            self._wake.clear()
            if time.monotonic() >= self.alive_s + _HEARTBEAT_S:
                await self._switching.run(self._beat)
                self.alive_s = time.monotonic()
            # One check for each move, so that neither can starve the other.
            check_s, held = self._next_check()
            if is_checked := check_s <= time.monotonic():
                await self._check(self.relays[held])
            while self._reset:
                relay = self._reset.pop()
                await self._use_rig(relay, relay.parts.actuator.expect_another_unit)
            move = self._board.next_move(time.monotonic(), self._quiet_at_s, may_train=not self._pipeline.is_busy)
            if isinstance(move, Move):
                await self._move(move)
            self._follow_board()
            if not (isinstance(move, Move) or is_checked):
                await wait_for_event(self._wake, min(move, check_s, self.alive_s + _HEARTBEAT_S) - time.monotonic())

    def _beat(self) -> None:
        for relay in self.relays.values():
            relay.parts.actuator.beat()

    def _next_check(self) -> tuple[float, str]:
        """A check can close an armature that was shaken open, so a relay that is about to open gets none."""
        due = ((relay.check_due_s, name) for name, relay in self.relays.items() if not self._board.owes_opening(name))
        return min(due, default=(math.inf, ""))

    async def _use_rig(self, relay: ServedRelay, use: Callable[[], Operation | None]) -> Operation | None:
        before = relay.coil.signature
        operation = await self._switching.run(relay.guarded, use)
        relay.take_coil_status(operation)
        if (after := relay.coil.signature) != before:
            self._autosave.changed(relay, urgent=(after.faults, after.step_s) != (before.faults, before.step_s))
        return operation

    async def _move(self, move: Move) -> None:
        relay, at_once = self.relays[move.relay], self._stopping
        plan = relay.learning.plans[Direction.MAKE if move.on else Direction.BREAK]
        noise = self._pipeline.expect_noise(time.monotonic()) if relay.parts.rig.drive.real_time else None
        self._pipeline.between_moves.clear()
        self._moving = relay
        self._record(relay)
        operation = await self._use_rig(relay, lambda: relay.parts.actuator.operate(plan, at_once=at_once))
        self._moving = None
        self._pipeline.between_moves.set()
        relay.checked_s = now_s = time.monotonic()
        if noise:
            noise.end_s = now_s
        if operation:
            self._pipeline.add(Finished(relay, operation, relay.number, move, noise))
            if noise:
                self._quiet_at_s[relay.name] = min(operation.trace.start_s, now_s) + relay.quiet_s
        self._finish(relay, move)
        for partner in map(
            self.relays.__getitem__, self._board.partners(relay.name) if move.on and not relay.coil.fault else ()
        ):
            if partner.coil.signature.open_per_h is None and not partner.is_trusted_unseen:
                partner.is_trusted_unseen = True
                self._audience.info(partner)

    async def _check(self, relay: ServedRelay) -> None:
        before = relay.coil
        await self._use_rig(relay, relay.parts.actuator.tend)
        relay.checked_s = time.monotonic()
        if relay.coil == before:
            return
        if relay.coil.fault != before.fault:
            self._finish(relay, Move(relay.name, False))
            return
        if relay.coil.on != before.on:
            self._audience.state(relay)
        self._audience.info(relay)

    def _finish(self, relay: ServedRelay, move: Move) -> None:
        self._audience.state(relay)
        if relay.coil.reason:
            self._audience.given_up(relay, relay.coil.reason)
            self._audience.faulted(relay)
        self._audience.info(relay)
        self._autosave.changed(relay)
        self._board.finish(move, not relay.coil.fault, time.monotonic())

    def _acted(self, relay: ServedRelay) -> None:
        self._autosave.changed(relay, urgent=True)
        self._audience.info(relay)
        self._wake.set()

    def _report(self, finished: Finished, outcome: Outcome) -> None:
        self._autosave.changed(finished.relay)
        self._audience.outcome(finished, outcome)
        self._audience.info(finished.relay)
        self._wake.set()
