"""One whole operation: measure the resistance, move, gather evidence of the contact, and fall back if need be."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hushrelay._relay.actuator.holding import MOST_RECLOSINGS, Holder
from hushrelay._relay.actuator.mains import Timing
from hushrelay._relay.actuator.move import Mover
from hushrelay._relay.contact.examiner import AtRest, Examiner
from hushrelay._relay.contact.pulses import Gauge, paced_by
from hushrelay._relay.contact.readings import Release
from hushrelay._relay.contact.rules import Contact, Pulled, Verdict, judge
from hushrelay._relay.contact.signature import Marks
from hushrelay._relay.loop.coil import Coil, CoilError
from hushrelay._relay.loop.faults import Fault
from hushrelay._relay.loop.plan import Plan, standard_plan
from hushrelay._relay.loop.probe import Probe
from hushrelay._relay.loop.rig import Rig
from hushrelay._relay.loop.trace import Trace
from hushrelay._relay.model.relay import Direction, Profile

_SLOW_STEP_S = 0.02  # a contactor's
_SPOILING_STALL_S = (200e-6, 600e-6)  # while following the table, and otherwise
_SPOILING_MISSED_SHARE = 0.15


@dataclass(frozen=True, eq=False, kw_only=True)
class Operation:
    plan: Plan
    trace: Trace  # of the planned move; its start is the operation's t = 0
    probe: Probe | None  # None if a fault came first
    holding_ohm: float | None  # the resistance at the holding current, which is the more exact
    fallback: bool
    fault: Fault
    missed_ticks: int
    spoiled: bool  # it teaches nothing: stalls bent the move, or there was none
    timing: Timing | None = None  # None unless the load asks for it
    contact: Contact = Contact.UNKNOWN  # at its end
    release: Release | None = None  # of a breaking that showed it

    @property
    def completed(self) -> bool:
        """Nothing went wrong. Only a making can complete and yet leave the contact unknown."""
        return self.fault is Fault.NONE

    @property
    def resistance_ohm(self) -> float | None:
        return self.probe and self.probe.resistance_ohm(self.plan.current_offset_a, self.plan.voltage_offset_v)


class Sequencer:
    """Operates one relay. After any fault or exception its coil is off, or else `is_stuck_on`."""

    def __init__(self, rig: Rig, profile: Profile) -> None:
        self._rig = rig
        self._given = profile
        self._set_up(profile, Marks())
        self._holder: Holder | None = None
        self.contact = Contact.OPEN
        self.is_stuck_on = False

    @property
    def marks(self) -> Marks:
        marks = self._examiner.marks
        return marks.for_another_unit() if self._examiner.expects_another_unit and not self.energised else marks

    @property
    def energised(self) -> bool:
        return self._coil.held_v > 0.0 or self.is_stuck_on

    @property
    def is_repaced(self) -> bool:
        """The coil is far faster or slower than the data sheet's operate time suggests."""
        return self._profile != self._given

    @property
    def holding_v(self) -> float | None:
        return self._coil.held_v if self._holder else None

    @property
    def awaits_reduction(self) -> bool:
        return self._holder is not None and self._holder.awaits_reduction and self.contact is Contact.CLOSED

    @property
    def drop_outs(self) -> int:
        """In the present closing."""
        return self._holder.drop_outs if self._holder else 0

    def restore(self, marks: Marks) -> None:
        """With the coil off."""
        self._set_up(paced_by(self._given, marks.step_s), marks)
        self.contact = Contact.UNKNOWN if marks.unreleased else Contact.OPEN

    def expect_another_unit(self) -> None:
        """It may be called while another thread operates."""
        self._examiner.expects_another_unit = True

    def operate(self, plan: Plan, *, at_once: bool = False) -> Operation:
        making, was_held = plan.direction is Direction.MAKE, self._coil.held_v > 0.0
        only_a_check = making == was_held
        if only_a_check or (making and self.marks.unreleased):  # a table assumes that the armature is at the other end
            plan = replace(standard_plan(self._profile, plan.direction), long_probe=self.marks.unreleased)
        elif at_once and plan.is_standard:
            plan = replace(plan, long_probe=False)
        probe, trace, timing, holding_ohm, fallback, fault, release = None, None, None, None, False, Fault.NONE, None
        try:
            with self._off_on_failure(), self._rig.operation():
                at_rest = self._read_at_rest() if making and not was_held else None
                if plan.is_standard and self.is_repaced:
                    plan = replace(plan, model=self._profile.model)
                probe, _ = self._mover.probe(plan)
                holding_ohm = self._mover.resistance_ohm if was_held else None
                before, self.contact = self.contact, Contact.UNKNOWN if making or was_held else self.contact
                trace = self._mover.move(plan, probe, self.marks.seated_share, at_once=at_once or only_a_check)
                timing = self._mover.timing
                is_untried = before is Contact.OPEN and self.marks.open_per_h is None and self._profile.model_is_guess
                if only_a_check and (making or is_untried):  # nothing has changed, and nothing more can be seen
                    verdict = Verdict(before)
                elif making:
                    verdict, fallback, holding_ohm = self._examiner.ensure_seated(plan, probe, trace, at_rest)
                    self._holder = Holder(self._profile, self._coil, self._mover, self._gauge, holding_ohm)
                else:
                    verdict, fallback = self._examiner.ensure_released(trace, was_closed=before is Contact.CLOSED)
                self._conclude(verdict, trace, making=making)
                if not making and before is Contact.CLOSED and not self._timing(trace)[1]:
                    release = self._examiner.note_release(plan, trace)
        except CoilError as error:
            fault, trace = Fault.STUCK_ON if self.is_stuck_on else error.fault, trace or error.trace
        missed_ticks, spoiled = self._timing(trace)
        return Operation(
            plan=plan,
            trace=trace,
            probe=probe,
            holding_ohm=holding_ohm if fault is Fault.NONE else None,
            fallback=fallback,
            fault=fault,
            missed_ticks=missed_ticks,
            spoiled=spoiled or only_a_check,
            timing=timing,
            contact=self.contact,
            release=release,
        )

    def inspect(self) -> None:
        """Switch the coil off, and see whether the contact is open. Raises CoilError if it is not proved so."""
        with self._off_on_failure():
            self._coil.switch_off()
            decay = self._examiner.wait_for_decay()
            self._mover.probe(replace(standard_plan(self._profile, Direction.BREAK), long_probe=True))
            verdict, _ = self._examiner.ensure_released(self._examiner.wait_for_decay(), was_closed=False)
            self._conclude(verdict, decay, making=False)

    def reduce_hold(self) -> None:
        """Raises CoilError with the coil off."""
        if self._holder and self.awaits_reduction:
            with self._off_on_failure():
                self._holder.reduce(self.marks)

    def check_holding(self) -> float:
        """See that an energised coil is sound and still holds, and give its resistance. Raises CoilError."""
        holder = self._holder
        assert holder is not None
        with self._off_on_failure():
            holder.check_coil()
            if holder.is_reduced and (fall := holder.catch_drop_out(self.marks, self._examiner.step_s)):
                give, dips = self._gauge.dip(self._examiner.step_s, self._mover.resistance_ohm)
                verdict = judge(self._profile, self.marks, Pulled(None, give, fall, None))
                if verdict.stuck or holder.drop_outs > MOST_RECLOSINGS:
                    raise CoilError(Fault.SHAKEN_OPEN, dips[0])
                self.contact = verdict.contact
        return holder.resistance_ohm

    def _set_up(self, profile: Profile, marks: Marks) -> None:
        self._profile = profile
        self._coil = Coil(self._rig, profile)
        self._mover = Mover(self._rig, profile, self._coil)
        self._gauge = Gauge(profile, self._rig.drive.tick_s, self._coil, self._mover)
        self._examiner = Examiner(profile, self._rig.drive.supply_v, self._mover, self._gauge, marks)

    def _read_at_rest(self) -> AtRest | None:
        """Before a first making, which also shows whether the data sheet's operate time is of this relay's size."""
        if not self._given.model_is_guess or self.marks.step_s:
            return self._examiner.prepare()
        try:
            at_rest = self._examiner.prepare()
        except CoilError as error:
            if error.fault is not Fault.OPEN_COIL:
                raise
            self._set_up(paced_by(self._given, _SLOW_STEP_S), self.marks)  # the current may only have had no time
            at_rest = self._examiner.prepare()
        if (fitting := paced_by(self._given, at_rest and at_rest.step_s)) == self._profile:
            return at_rest
        self._set_up(fitting, self.marks)
        return self._examiner.prepare(at_rest and at_rest.step_s)

    def _conclude(self, verdict: Verdict, trace: Trace, *, making: bool) -> None:
        """A making that nothing disproves keeps its coil on, since the load most likely works as it was asked to."""
        self.contact = verdict.contact
        if not making:
            self._coil.switch_off()
            self._holder, self.is_stuck_on = None, False
        if verdict.stuck or (not making and verdict.contact is not Contact.OPEN):
            raise CoilError(Fault.NOT_SWITCHED, trace)

    @contextlib.contextmanager
    def _off_on_failure(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            was_energised, self._holder = self.energised, None
            fault = error.fault if isinstance(error, CoilError) else None
            self.is_stuck_on = not self._cut_off(fault)
            if self.is_stuck_on or self.contact is not Contact.OPEN:
                may_look = was_energised and isinstance(error, Exception)
                self.contact = self._contact_after(fault, may_look=may_look)
            self._examiner.note_coil_off(self.contact)
            raise

    def _cut_off(self, fault: Fault | None) -> bool:
        """Whether the coil is off. If `hold` fails, the loop's way to the rig may still work."""
        try:
            self._coil.switch_off()
        except Exception:
            is_commanded_off = False
        else:
            if fault not in (Fault.SHORTED_COIL, Fault.STUCK_ON):  # a shorted switch looks like a shorted coil
                return True
            is_commanded_off = True
        try:
            self._examiner.wait_for_decay()
        except Exception as error:
            return is_commanded_off and not (isinstance(error, CoilError) and error.fault is Fault.STUCK_ON)
        return True

    def _contact_after(self, fault: Fault | None, *, may_look: bool) -> Contact:
        if self.is_stuck_on:
            return Contact.UNKNOWN
        if fault is Fault.OPEN_COIL:  # nothing can be measured, but no current holds the armature either
            return Contact.UNKNOWN if self.marks.unreleased else Contact.OPEN
        if may_look and fault in (None, Fault.NOT_SWITCHED, Fault.SHAKEN_OPEN):
            with contextlib.suppress(Exception):
                was_closed = self.contact is Contact.CLOSED
                return self._examiner.ensure_released(self._examiner.wait_for_decay(), was_closed=was_closed)[0].contact
        return Contact.UNKNOWN

    def _timing(self, trace: Trace) -> tuple[int, bool]:
        """The ticks missed, and whether that spoils the trace."""
        tick_s = self._rig.drive.tick_s
        if len(trace.rows) < 2:
            return 0, True
        missed = max(round(trace.duration_s / tick_s) + 1 - len(trace.rows), 0)
        steering = np.isfinite(trace.flux_target_wb[:-1])
        stalled = np.diff(trace.time_s) - tick_s > np.where(steering, *_SPOILING_STALL_S)
        return missed, bool(stalled.any()) or missed > _SPOILING_MISSED_SHARE * len(trace.rows)
