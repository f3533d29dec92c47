"""A made-up relay for a virtual node, with stand-ins for its three parts. It costs next to no time."""

import contextlib
import math
import time
from dataclasses import replace
from types import SimpleNamespace

from hushrelay._relay.actuator.holding import FULL_VOLTAGE_S, MOST_RECLOSINGS
from hushrelay._relay.actuator.operation import CoilStatus
from hushrelay._relay.contact.signature import Contact, Signature
from hushrelay._relay.loop.faults import Fault
from hushrelay._relay.model.relay import REFERENCE, Direction
from hushrelay._relay.result import Outcome
from hushrelay._relay.sound.listener import Hearing
from hushrelay._relay.tutor.steadiness import Run
from hushrelay._relay.tutor.tutor import Learned, LearningStatus, TutorState
from hushrelay._relay.tutor.wear import Wear

MOVE_S, MAINS_PERIOD_S = 0.04137, 0.02
_CHECK_S, _CHECK_EVERY_S, _RETRY_OFF_S, _RATED_V = 0.003, 2.0, 0.5, 24.0


class MadeUpUnit:
    """The relay itself, which outlives restarts."""

    turns_s = 0.3

    def __init__(self, name, config, clock):
        self.config, self.clock = config, clock
        self.is_powered = self.is_closed = False
        self.faulty = self.shorted = self.unproved = self.shaken = False
        self.took_s = 0.0

    def parts(self, heartbeat):
        rig = SimpleNamespace(drive=SimpleNamespace(real_time=True))
        actuator, listener = Actuator(self, heartbeat), Listener(self.clock)
        return SimpleNamespace(rig=rig, profile=REFERENCE, actuator=actuator, listener=listener, tutor=Tutor())

    @contextlib.contextmanager
    def in_use(self):
        self.took_s = 0.0
        yield

    def set_faulty(self, faulty):
        """A check also finds its coil broken."""
        self.faulty = faulty

    def set_shorted(self, shorted):
        self.shorted = shorted

    def set_unproved(self, unproved):
        self.unproved = unproved

    def shake(self):
        self.shaken = True

    def lose_supply(self):
        """Contacts may weld as the coil drops, unseen."""
        self.is_closed = self.faulty if self.is_powered else self.is_closed
        self.is_powered = False


class Actuator:
    def __init__(self, unit, heartbeat):
        self._unit, self._heartbeat = unit, heartbeat
        self.status = CoilStatus(signature=Signature(step_s=3e-3))

    def restore(self, signature):
        self.status = replace(self.status, signature=signature)

    def expect_another_unit(self):
        pass

    def beat(self):
        if self.status.fault is not Fault.STUCK_ON:
            self._heartbeat()

    def operate(self, plan, at_once):
        unit, on = self._unit, plan.direction is Direction.MAKE
        if on and not unit.faulty:
            unit.is_powered = unit.is_closed = True
            self._hold(Contact.UNKNOWN if unit.unproved else Contact.CLOSED, drop_outs=0)
        else:
            self._let_go(Fault.NOT_SWITCHED if unit.faulty else Fault.NONE, sticks=not on)
        unit.took_s = MOVE_S + MAINS_PERIOD_S * (unit.config.load != "none" and not at_once)
        return SimpleNamespace(plan=plan, trace=SimpleNamespace(start_s=time.monotonic()), fallback=self.status.fault)

    def inspect(self):
        self._let_go(Fault.NONE)

    def tend(self):
        unit, status = self._unit, self.status
        if status.holding_v is None:
            self.inspect()
        elif status.tend_after_s == FULL_VOLTAGE_S:
            self.status = replace(status, holding_v=_RATED_V * unit.config.hold_share, tend_after_s=_CHECK_EVERY_S)
        else:
            unit.took_s = _CHECK_S
            if unit.faulty:
                self._let_go(Fault.OPEN_COIL)
            elif unit.shaken and status.holding_v < _RATED_V:
                unit.shaken = False
                self._hold(status.contact, status.drop_outs + 1)
                if self.status.drop_outs > MOST_RECLOSINGS:
                    self._let_go(Fault.SHAKEN_OPEN)

    def _hold(self, contact, drop_outs):
        is_proved = contact is Contact.CLOSED
        self.status = CoilStatus(
            contact=contact,
            on=is_proved or None,
            energised=True,
            signature=self.status.signature.but(welded=False, unreleased=False),
            holding_v=_RATED_V,
            drop_outs=drop_outs,
            tend_after_s=FULL_VOLTAGE_S if is_proved and self._unit.config.hold_share < 1.0 else _CHECK_EVERY_S,
        )

    def _let_go(self, fault, sticks=False):
        unit = self._unit
        welded = unit.faulty and (sticks or (unit.is_closed and not unit.is_powered) or self.status.signature.welded)
        stuck_on = unit.is_powered = unit.is_powered and unit.shorted
        unit.is_closed = welded or stuck_on
        fault = Fault.STUCK_ON if stuck_on else fault or (Fault.NOT_SWITCHED if welded else Fault.NONE)
        self.status = CoilStatus(
            contact=Contact.UNKNOWN if unit.is_closed else Contact.OPEN,
            on=welded or (stuck_on and self.status.on),
            energised=stuck_on,
            fault=fault,
            reason=fault.explanation if fault else None,
            signature=self.status.signature.but(welded=welded, unreleased=unit.is_closed),
            tend_after_s=_RETRY_OFF_S if stuck_on else math.inf,
        )


class Listener:
    span_s, latency_s = 0.075, 0.0

    def __init__(self, clock):
        self._clock = clock

    def start_from(self, latencies_s):
        pass

    def hear(self, operation, hint_s, afresh):
        self._clock.spend(max(operation.trace.start_s + self.span_s - time.monotonic(), 0.0))
        return Hearing(j=1.0)


class Tutor:
    """What it has learned is a count."""

    def __init__(self):
        plans = {direction: SimpleNamespace(direction=direction, method="position") for direction in Direction}
        self.status, self.lessons = LearningStatus(plans=plans, wear=Wear(), run=Run()), 0

    def learn(self, operation, hearing, number):
        self.lessons += not self.status.frozen
        self.status = replace(self.status, loudness_db=-20.0)
        return Outcome(operation=operation, hearing=hearing, j_norm=0.01, learned=True)

    def note(self, outcome, number):
        return outcome

    def act(self, action):
        erased = self.state() if action == "reset" and self.lessons else None
        self.lessons *= action in ("freeze", "resume")
        if action != "baseline":
            self.status = replace(self.status, frozen=action == "freeze")
        return erased

    def state(self):
        learned = Learned(learners={"count": {"lessons": self.lessons}})
        return TutorState(frozen=self.status.frozen, loudness_db=self.status.loudness_db, learned=learned)

    def restore(self, state):
        self.lessons = state.learned.learners["count"]["lessons"]
        self.status = replace(self.status, frozen=state.frozen, loudness_db=state.loudness_db)
