"""All that the service keeps about one relay."""

import contextlib
import hashlib
import logging
import math
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from hushrelay._config.schema import RelayConfig
from hushrelay._relay.actuator.holding import FULL_VOLTAGE_S
from hushrelay._relay.actuator.operation import Operation
from hushrelay._relay.contact.rules import Contact
from hushrelay._relay.controller import Outcome, RelayController
from hushrelay._relay.loop.coil import CoilError
from hushrelay._relay.loop.faults import Fault
from hushrelay._relay.loop.rig import Rig
from hushrelay._relay.model.relay import Direction, Profile
from hushrelay._relay.tutor.steadiness import Run
from hushrelay._relay.tutor.wear import Wear
from hushrelay._service.recorder.recorder import Subject
from hushrelay._service.storage.store import MOST_RESET_COPIES, NUMBERS_SET_ASIDE, Stored
from hushrelay._service.switching.switchboard import Action, WaitReason

_CHECK_EVERY_S = 2.0
_RETRY_OFF_S = 0.5
_HALF_A_KELVIN = 0.002  # as a share of copper's resistance
_log = logging.getLogger(__name__)


@dataclass(eq=False)
class ServedRelay:
    name: str
    config: RelayConfig
    profile: Profile
    rig: Rig
    controller: RelayController
    on: bool | None = False  # as published. A weld stays on, and any other unknown contact is None
    is_cut_off: bool = False  # its coil would not switch off, so its dead-man gate is not fed
    fault: tuple[str, str] | None = None  # name and explanation
    checked_s: float = 0.0
    stored_on: bool = False
    waiting_for: WaitReason | None = None  # the rule that holds an ON back
    waiting_until: datetime | None = None
    training_cycles_left: int = 0
    training_cycles: int = 0  # in all; 0 unless it is training
    operations: int = 0
    number: int = 0  # of the latest operation
    has_operated: bool = False  # since the service started
    wear: Wear = field(default_factory=Wear)
    loudness_db: float | None = None  # of the latest making that was heard well
    sound_problem: str | None = None
    timing_problem: str | None = None
    run: Run = field(default_factory=Run)
    unsaved_resets: deque[Stored] = field(default_factory=deque)

    @property
    def setup(self) -> str:
        figures = (*self.profile.model, self.profile.rated_v, self.profile.contact_s, self.profile.final_s)
        return hashlib.sha256(" ".join([self.config.rig, *(f"{x:.6g}" for x in figures)]).encode()).hexdigest()[:16]

    @property
    def subject(self) -> Subject:
        number, fault = self.number if self.has_operated else 0, self.fault[0] if self.fault else None
        return Subject(self.name, self.profile, self.rig.drive, number, fault, self.run)

    @property
    def contact(self) -> Contact:
        return self.controller.contact

    @property
    def holding_v(self) -> float | None:
        return self.controller.holding_v

    @property
    def known_faults(self) -> tuple[bool, ...]:
        """What a restart must not forget."""
        marks = self.controller.marks
        return marks.jammed, marks.unreleased, marks.welded, marks.step_s is None

    @property
    def check_due_s(self) -> float:
        """When `check` next has something to do."""
        controller = self.controller
        if controller.awaits_reduction:
            return self.checked_s + FULL_VOLTAGE_S
        if controller.is_stuck_on:
            return self.checked_s + _RETRY_OFF_S
        is_watched = controller.energised and (self.rig.drive.real_time or self.profile.hold_share < 1.0)
        return self.checked_s + _CHECK_EVERY_S if is_watched else math.inf

    def beat(self) -> None:
        """On the switching thread. A gate that is left unfed drops its coil, which the next check reports."""
        if not self.is_cut_off:
            with contextlib.suppress(Exception):
                self.rig.heartbeat()

    def move(self, on: bool, at_once: bool = False) -> Operation | None:
        """On the switching thread. Returns None if the rig raised an exception."""
        if on and self.is_cut_off:
            self.is_cut_off = False
            self.beat()
        with self._watching():
            operation = self.controller.switch(Direction.MAKE if on else Direction.BREAK, at_once=at_once)
            self.fault = None if operation.completed else (operation.fault.label, operation.fault.explanation)
            self.operations, self.number, self.has_operated = self.operations + 1, self.number + 1, True
            self.timing_problem = operation.timing.problem if operation.timing else self.timing_problem
            return operation
        return None

    def inspect(self) -> None:
        """On the switching thread, at a start. Contacts may have welded, or come free, since they were last seen."""
        marks = self.controller.marks
        if marks.step_s or marks.unreleased:
            self.beat()
            with self._watching():
                self.controller.inspect()

    def check(self) -> bool:
        """On the switching thread: tend a coil that is on. Returns whether there is anything new to show."""
        controller, before = self.controller, self._shown()
        with self._watching():
            if controller.is_stuck_on:
                controller.inspect()
                self.fault = None
            elif controller.awaits_reduction:
                self._let_pass(FULL_VOLTAGE_S)
                controller.reduce_hold()
            else:
                self._let_pass(_CHECK_EVERY_S)
                resistance_ohm = controller.check_holding()
                if abs((self.wear.resistance_ohm or 0.0) / resistance_ohm - 1.0) > _HALF_A_KELVIN:
                    self.wear.resistance_ohm = resistance_ohm
        return self._shown() != before

    def _shown(self) -> tuple[object, ...]:
        return self.fault, self.contact, self.wear.resistance_ohm, self.controller.drop_outs, self.holding_v

    def _let_pass(self, duration_s: float) -> None:
        """A simulation's own clock stands still while the service waits."""
        if not self.rig.drive.real_time:
            self.rig.rest(duration_s)

    @contextlib.contextmanager
    def _watching(self) -> Iterator[None]:
        """However a use of the rig ends, the state follows the controller's judgement of the contact."""
        controller = self.controller
        try:
            yield
        except Exception as error:
            self._fail(error)
        self.checked_s = time.monotonic()
        # A gate that has cut a shorted switch off must stay shut, though the coil then only looks broken.
        self.is_cut_off = controller.is_stuck_on or (self.is_cut_off and self.fault is not None)
        if self.is_cut_off:
            self.fault = (Fault.STUCK_ON.label, Fault.STUCK_ON.explanation)
        if self.contact is not Contact.UNKNOWN:
            self.on = self.contact is Contact.CLOSED
        else:
            self.on = True if controller.marks.welded or (controller.is_stuck_on and self.on) else None

    def _fail(self, error: Exception) -> None:
        """A user's rig may raise anything, and the other relays carry on."""
        if isinstance(error, CoilError):
            self.fault = (error.fault.label, error.fault.explanation)
        elif not self.is_cut_off:  # each retry would log it again
            _log.error("the rig of relay %r failed", self.name, exc_info=error)
            self.fault = ("rig_error", f"the rig raised {error!r}")

    def note(self, outcome: Outcome, number: int | None = None) -> None:
        """`number` is the operation's, if that was not the latest."""
        self.run.note(number or self.number, outcome)
        self.wear.note(outcome, self.controller.seated_share)
        self.sound_problem = outcome.hearing.problem
        if outcome.operation.plan.direction is Direction.MAKE and outcome.j_norm and not outcome.hearing.problem:
            self.loudness_db = 10.0 * math.log10(outcome.j_norm)

    def act(self, action: Action) -> None:
        """On the learning thread: carry out an action that moves nothing."""
        if action == "reset":
            self._reset()
        elif action == "baseline":
            self.controller.forget_baseline()
        else:
            self.controller.freeze(action == "freeze")

    def _reset(self) -> None:
        """Start learning afresh, and keep a copy of anything that this erases."""
        before = self.snapshot(self.learned(), final=True)
        self.controller.reset()
        self.controller.freeze(False)
        self.wear, self.run, self.loudness_db = Wear(), Run(), None
        erased = (before.learned, before.wear) != (self.learned(), self.wear)
        if erased and len(self.unsaved_resets) < MOST_RESET_COPIES:
            self.unsaved_resets.append(before)

    def warnings(self) -> list[str]:
        controller = self.controller
        found = [*self._contact_warnings(), *self.wear.warnings(self.config.resistance_20c_ohm), *controller.warnings()]
        if self.timing_problem:
            found.append(f"is not timed by the mains: {self.timing_problem}")
        if self.config.learner == "auto":  # the other learners search by trial and error
            found += self.run.warnings()
        found += [
            f"lands no quieter than a plain relay: {direction} has gone back to standard operations for now"
            for direction in Direction
            if controller.has_retreated(direction)
        ]
        if controller.frozen and self.config.learner != "standard" and controller.method(Direction.MAKE) == "standard":
            found.append("is frozen while it still closes like a plain relay: send resume to let it learn")
        return found

    def _contact_warnings(self) -> Iterator[str]:
        controller = self.controller
        if self.fault:
            return
        if self.contact is Contact.UNKNOWN:
            yield "has its coil on, but is not proved closed: the armature may be blocked, or a stall hid its stroke"
        elif controller.marks.jammed:
            yield "did not close when it was last asked to: its armature may be jammed"
        if controller.drop_outs:
            yield "was shaken open while it was held, and has been closed again: raise hold_share"

    def learned(self) -> dict[str, Any]:
        return self.controller.snapshot()

    def snapshot(self, learned: dict[str, Any], *, final: bool) -> Stored:
        return Stored(
            setup=self.setup,
            on=self.stored_on,
            frozen=self.controller.frozen,
            operations=self.operations,
            numbered_to=self.number + (0 if final else NUMBERS_SET_ASIDE),
            loudness_db=self.loudness_db,
            wear=self.wear.model_copy(),
            run=self.run.model_copy(),
            learned=learned,
        )

    def restore(self, stored: Stored) -> bool:
        """Returns False if what was learned belongs to another rig or profile."""
        self.operations, self.number = stored.operations, stored.numbered_to
        if stored.setup != self.setup:
            return False
        self.controller.restore(stored.learned)
        self.controller.freeze(stored.frozen)
        self.wear, self.stored_on, self.loudness_db = stored.wear, stored.on, stored.loudness_db
        self.run = stored.run
        return True
