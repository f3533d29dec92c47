"""Operates one relay: measures the resistance, moves, has the contact judged, and tends a coil that is held."""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from hushrelay._relay.actuator.failure import cause_of, cut_off
from hushrelay._relay.actuator.holding import FULL_VOLTAGE_S, Holder
from hushrelay._relay.actuator.move import Mover
from hushrelay._relay.actuator.operation import CoilStatus, Operation
from hushrelay._relay.contact.examiner import Examiner
from hushrelay._relay.contact.pulses import Pulses, rescaled
from hushrelay._relay.contact.rules import Verdict
from hushrelay._relay.contact.signature import Contact, Signature
from hushrelay._relay.loop.coil import Coil, CoilError
from hushrelay._relay.loop.faults import Fault
from hushrelay._relay.loop.plan import Plan, standard_plan
from hushrelay._relay.loop.rig import Rig
from hushrelay._relay.model.relay import Direction, Profile

CHECK_EVERY_S = 2.0
_RETRY_OFF_S = 0.5
_NO_USE_LOOKING = (Fault.SHORTED_COIL, Fault.DEAD_ADC, Fault.DEAD_CLOCK)
_HALF_A_KELVIN = 0.002  # as a share of copper's resistance


class Actuator:
    """It owns the rig, and only one thread may use it. Others are given its `status`.

    A fault leaves the coil off, unless it is `stuck_on`. What a rig raises is noted as a fault too, and raised again.
    """

    def __init__(self, rig: Rig, profile: Profile) -> None:
        self._rig = rig
        self._given = profile
        self._coil = Coil(rig, profile, lambda: self.keep_alive())
        self._mover = Mover(rig, self._coil)
        self._pulses = Pulses(self._coil)
        self._examiner = Examiner(self._coil, self._pulses, self._mover.probe)
        self._holder: Holder | None = None
        self._contact = Contact.OPEN
        self._fault, self._reason = Fault.NONE, Fault.NONE.explanation
        self._is_stuck_on = False
        self._is_cut_off = False  # its coil would not switch off, so its dead-man gate is not fed
        self._expects_another_unit = False
        self._has_tried_drop_out = False
        self._needs_standard_making = False  # a soft one has failed to give a first signature
        self._awaits_look = False  # the last one could measure nothing
        self._is_wanted_on = False
        self._resistance_ohm: float | None = None
        self._timing_problem: str | None = None
        self.keep_alive: Callable[[], None] = self.beat  # called now and then during a long operation
        self.status = CoilStatus()
        self._publish()

    def restore(self, signature: Signature) -> None:
        """With the coil off."""
        self._coil.describe(profile := rescaled(self._given, signature.step_s))
        self._examiner.signature = signature.in_terms_of(profile.model, profile.rated_a)
        self._contact = Contact.UNKNOWN if signature.unreleased or signature.latches else Contact.OPEN
        self._publish()

    def expect_another_unit(self) -> None:
        self._expects_another_unit = True
        self._publish()

    def beat(self) -> None:
        """A gate that is left unfed drops its coil, which the next check reports."""
        if not self._is_cut_off:
            with contextlib.suppress(Exception):
                self._rig.heartbeat()

    def operate(self, plan: Plan, *, at_once: bool = False) -> Operation:
        """Move the relay, which takes some tens of milliseconds. With `at_once`, it does not wait for the mains."""
        making = self._is_wanted_on = plan.direction is Direction.MAKE
        if making and self._is_cut_off:
            self._is_cut_off = False
            self.beat()
        only_a_check = making == (self._coil.held_v > 0.0)
        facts: dict[str, Any] = {"plan": self._suitable(plan, only_a_check=only_a_check, at_once=at_once)}
        with self._using_rig() as errors, self._rig.operation():
            self._carry_out(facts, only_a_check=only_a_check, at_once=at_once)
        if errors:
            facts = {"trace": errors[0].trace, **facts, "holding_ohm": None}
        missed_ticks, spoiled = facts["trace"].stalls(self._rig.drive.tick_s)
        return Operation(
            **facts,
            fault=self._fault,
            missed_ticks=missed_ticks,
            spoiled=spoiled or only_a_check,
            contact=self._contact,
            seated_share=self._signature.seated_share,
        )

    def inspect(self) -> None:
        """Switch the coil off, and see whether the contact is open. A fault that has cost a load stays on show."""
        earlier = (self._fault, self._reason) if self._is_wanted_on and self._fault is not Fault.STUCK_ON else None
        with self._using_rig(looks_after_fault=False):
            self._contact = Contact.OPEN if self._is_untried else Contact.UNKNOWN
            self._coil.switch_off()
            self._conclude_release(self._look())
            if earlier and not self._fault:
                self._fault, self._reason = earlier

    def tend(self) -> None:
        """After `status.tend_after_s`: lower the hold, check a held coil, or look again at one that is off."""
        if not self._rig.drive.real_time:  # a simulation's own clock stands still while its user waits
            self._rig.rest(min(self.status.tend_after_s, CHECK_EVERY_S))
        if (holder := self._holder) is None:
            self.inspect()
            return
        with self._using_rig():
            if holder.awaits_reduction:
                holder.reduce()
            else:
                holder.check()
            self._contact = holder.contact
            if abs((self._resistance_ohm or 0.0) / holder.resistance_ohm - 1.0) > _HALF_A_KELVIN:
                self._resistance_ohm = holder.resistance_ohm

    @property
    def _signature(self) -> Signature:
        signature = self._examiner.signature
        return signature.for_another_unit() if self._expects_another_unit else signature

    @property
    def _energised(self) -> bool:
        return self._coil.held_v > 0.0 or self._is_stuck_on

    @property
    def _is_untried(self) -> bool:
        """It has never been closed, so nothing can be compared, and it is taken to be open."""
        return self._contact is Contact.OPEN and not self._examiner.has_reference

    @property
    def _needs_standard_breaking(self) -> bool:
        """Only that shows the drop-out current, which a low hold needs."""
        is_known = self._examiner.signature.drop_out_a is not None
        return self._given.hold_share < 1.0 and not (is_known or self._has_tried_drop_out)

    def _suitable(self, plan: Plan, *, only_a_check: bool, at_once: bool) -> Plan:
        making, unreleased = plan.direction is Direction.MAKE, self._signature.unreleased
        if self._needs_standard_making if making else self._needs_standard_breaking:
            plan = standard_plan(self._given, plan.direction)
        self._has_tried_drop_out |= plan.is_standard and not making
        if only_a_check or (making and unreleased):  # a table assumes that the armature is at the other end
            return replace(standard_plan(self._given, plan.direction), long_probe=unreleased)
        return replace(plan, long_probe=False) if at_once and plan.is_standard else plan

    def _carry_out(self, facts: dict[str, Any], *, only_a_check: bool, at_once: bool) -> None:
        """Adds to `facts`, the fields of the operation, as they become known."""
        plan, examiner = facts["plan"], self._examiner
        making, was_held, before = plan.direction is Direction.MAKE, self._coil.held_v > 0.0, self._contact
        if making and self._expects_another_unit:  # not before, since the old one may have had to be held and opened
            examiner.signature, self._expects_another_unit = self._signature, False
        at_rest = examiner.read_at_rest(self._given) if making and not was_held else None
        if plan.is_standard and self._coil.profile != self._given:
            facts["plan"] = plan = replace(plan, model=self._coil.profile.model)
        facts["probe"] = probe = self._mover.probe(plan)[0]
        facts["holding_ohm"] = self._coil.resistance_ohm if was_held else None
        self._contact = Contact.UNKNOWN if making or was_held else before
        at_once |= only_a_check
        facts["trace"] = trace = self._mover.move(plan, probe, self._signature.seated_share, at_once=at_once)
        facts["timing"] = timing = self._mover.timing
        self._timing_problem = timing.problem if timing else self._timing_problem
        if making and only_a_check:
            self._contact = before
        elif making:
            verdict, facts["fallback"] = examiner.examine_making(plan, probe, trace, at_rest)
            if verdict is Verdict.STUCK:
                raise CoilError(Fault.NOT_SWITCHED, trace)
            # One that is merely unproved keeps its coil on, since the load most likely works as it was asked to.
            self._contact = verdict.contact
            self._needs_standard_making = not (plan.is_standard or examiner.signature.is_own)
            self._holder = Holder(self._coil, self._mover, self._pulses, examiner, verdict.contact)
            facts["holding_ohm"] = self._holder.resistance_ohm
        elif self._is_untried:
            self._conclude_release(Verdict.OPEN)
        else:
            was_closed = before is Contact.CLOSED
            verdict, facts["fallback"] = examiner.examine_breaking(
                trace, probe, was_held=was_held, was_closed=was_closed
            )
            self._conclude_release(verdict)
            if verdict is Verdict.OPEN and was_closed and not trace.stalls(self._rig.drive.tick_s)[1]:
                facts["release"] = examiner.note_drop_out(plan, trace)
        self._resistance_ohm = facts["holding_ohm"] or self._resistance_ohm

    def _look(self, *, has_lost_current: bool = False) -> Verdict:
        """With the coil off."""
        examiner = self._examiner
        decay = examiner.measure_idle_coil()
        if has_lost_current and not examiner.signature.springs_back:  # the coil is sound, so a magnet drove it out
            examiner.signature = examiner.signature.but(latches=True)
        return Verdict.OPEN if self._is_untried else examiner.examine_release(decay).verdict

    def _conclude_release(self, verdict: Verdict) -> None:
        self._coil.switch_off()
        self._contact, self._holder, self._is_stuck_on = verdict.contact, None, False
        self._fault = Fault.NOT_SWITCHED if verdict is Verdict.UNPROVED else verdict.fault
        self._reason = self._fault.explanation
        self._awaits_look = verdict is Verdict.SUPPLY

    @contextlib.contextmanager
    def _using_rig(self, *, looks_after_fault: bool = True) -> Iterator[list[CoilError]]:
        """However a use of the rig ends, the status tells of it. A CoilError ends up in the list."""
        errors: list[CoilError] = []
        self._fault, self._awaits_look = Fault.NONE, False
        try:
            yield errors
        except BaseException as error:
            self._fail(error, may_look=looks_after_fault and isinstance(error, Exception))
            if not isinstance(error, CoilError):
                raise
            errors.append(error)
        finally:
            self._publish()

    def _fail(self, error: BaseException, *, may_look: bool) -> None:
        fault, reason = cause_of(error, self._coil)
        self._holder = None
        self._is_stuck_on = not cut_off(self._coil, self._examiner, fault)
        if self._is_stuck_on or self._contact is not Contact.OPEN:
            self._contact, verdict = Contact.UNKNOWN, None
            self._examiner.signature = self._examiner.signature.but(unreleased=True)
            if may_look and not self._is_stuck_on and fault not in _NO_USE_LOOKING:
                with contextlib.suppress(Exception):
                    verdict = self._look(has_lost_current=fault is Fault.OPEN_COIL)
                    self._contact = verdict.contact
                cut_off(self._coil, self._examiner, fault)
            if verdict is Verdict.LATCHING:
                fault, reason = Fault.LATCHING, Fault.LATCHING.explanation
            self._awaits_look = verdict in (None, Verdict.SUPPLY) and fault is not Fault.SHORTED_COIL
        # A gate that has cut a shorted switch off must stay shut, though the coil then only looks broken.
        self._is_cut_off |= self._is_stuck_on
        self._fault = Fault.STUCK_ON if self._is_cut_off else fault
        self._reason = reason if self._fault is fault else self._fault.explanation

    def _publish(self) -> None:
        signature, holder = self._signature, self._holder
        self._is_cut_off &= self._fault is not Fault.NONE
        if self._contact is not Contact.UNKNOWN:
            on: bool | None = self._contact is Contact.CLOSED
        else:
            on = True if signature.welded or (self._is_stuck_on and self.status.on) else None
        self.status = CoilStatus(
            contact=self._contact,
            on=on,
            energised=self._energised,
            fault=self._fault,
            reason=self._reason if self._fault else None,
            signature=signature,
            holding_v=self._coil.held_v if holder else None,
            resistance_ohm=self._resistance_ohm,
            drop_outs=holder.drop_outs if holder else 0,
            tend_after_s=self._tend_after_s(),
            needs_standard_breaking=self._needs_standard_breaking,
            warnings=tuple(self._warnings()),
        )

    def _tend_after_s(self) -> float:
        if self._holder and self._holder.is_due_soon:
            return FULL_VOLTAGE_S
        if self._is_stuck_on:
            return _RETRY_OFF_S
        is_watched = self._energised and (self._rig.drive.real_time or self._given.hold_share < 1.0)
        return CHECK_EVERY_S if is_watched or self._awaits_look else math.inf

    def _warnings(self) -> Iterator[str]:
        if not self._fault:
            if self._signature.latches and self._signature.unreleased:
                yield "seemed to be a latching relay when it was last switched off"
            elif self._holder and self._holder.supply_problem:
                yield f"is held on a bad supply: {self._holder.supply_problem}"
            elif self._contact is Contact.UNKNOWN and self._holder:
                yield "has its coil on, but is not proved closed: its armature may be blocked, or a stall hid that"
            elif self._signature.jammed:
                yield "did not close when it was last asked to: its armature may be jammed"
            if self._holder and self._holder.drop_outs:
                yield "was shaken open while it was held, and has been closed again: raise hold_share"
        if self._signature.step_s and self._coil.profile != self._given:
            yield "is far faster or slower than its data sheet says: check operate_s"
        if self._timing_problem:
            yield f"is not timed by the mains: {self._timing_problem}"
