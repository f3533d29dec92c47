"""Keeps a closed relay closed: lowers its coil's voltage if the user asked for that, and watches over it."""

import math
from collections import deque
from dataclasses import replace

from hushrelay._relay.actuator.move import Mover
from hushrelay._relay.contact.calibration import SURE_DIP
from hushrelay._relay.contact.examiner import Examiner
from hushrelay._relay.contact.pulses import Pulses
from hushrelay._relay.contact.readings import IncrementalFlux, read_current_dip
from hushrelay._relay.contact.rules import Verdict
from hushrelay._relay.contact.signature import LOWERED_SHARE, Contact
from hushrelay._relay.loop.coil import Coil, CoilError
from hushrelay._relay.loop.faults import Fault
from hushrelay._relay.loop.plan import standard_plan
from hushrelay._relay.loop.rig import RigError
from hushrelay._relay.model.relay import Direction

FULL_VOLTAGE_S = 0.1  # before the voltage is lowered, as relay makers ask
MOST_RECLOSINGS = 2  # in one closing

_MARGIN = 1.6  # over the drop-out current
# Shares of the rated current. On saturated iron the armature sags long before it is seen to drop, from as high as 0.44.
_SAG, _ABOVE_ANY_SAG = 0.27, 0.48
_PULLS_IN = 0.7  # with this much, an armature that has dropped closes again by itself
_UNTRIED_SHARE = 0.6  # of the rated voltage, until the unit has shown its drop-out
_SUPPLY_STEP, _SUDDEN = 1.1, 1.25  # between two checks, a resistance seldom and never changes by so much
_BEYOND_HUM = 0.03  # a load's field and the supply's ripple move a short reading of the resistance by less
_CHECKS_PER_LONG_READING = 15  # the mains cancels in a long one, but it delays a command
_KEPT_GAINS = 3  # the first check finds the iron on another branch of its hysteresis than all later ones
_MOST_DOUBTS = 8  # a load's field spoils up to one check in five, and there are some 40,000 in a day
_PHASE_SHIFT_S = 2.3e-3  # so that they do not all meet it at the same phase
_SETTLING_STEPS = 4.0
_RECLOSING_TIME = 1.5  # in operate times


class Holder:
    """For one closing. Its methods raise CoilError or RigError if the coil must be switched off."""

    def __init__(self, coil: Coil, mover: Mover, pulses: Pulses, examiner: Examiner, contact: Contact) -> None:
        assert examiner.closing is not None
        self._coil = coil
        self._mover = mover
        self._pulses = pulses
        self._examiner = examiner
        self._plan = replace(standard_plan(coil.profile, Direction.BREAK), long_probe=False)
        self._full_v = coil.held_v
        self._checks = self._lowered_at_check = 0
        self._doubts = deque[Verdict](
            maxlen=_MOST_DOUBTS
        )  # of the checks in a row that have not shown the armature seated
        self._gains_h = deque[float](maxlen=_KEPT_GAINS)  # of a seated armature, as the voltage steps up
        self._was_proved = contact is Contact.CLOSED
        self.contact = contact
        self.resistance_ohm = examiner.closing.latest.resistance_ohm
        self.drop_outs = 0
        self.supply_problem: str | None = None

    @property
    def awaits_reduction(self) -> bool:
        is_sound = self.contact is Contact.CLOSED and not (self.supply_problem or self._doubts)
        return is_sound and self._coil.held_v == self._full_v > self._hold_v()

    @property
    def is_due_soon(self) -> bool:
        """The first checks of a reduced hold show what a seated armature gains, so they must not wait for a shake."""
        is_new = self._coil.held_v < self._full_v and self._checks < self._lowered_at_check + _KEPT_GAINS
        return self.awaits_reduction or ((is_new or 0 < len(self._doubts) < _MOST_DOUBTS) and not self.supply_problem)

    def reduce(self) -> None:
        self._coil.step(self._hold_v(), 0.0)
        self._lowered_at_check = self._checks
        self._gains_h.clear()

    def check(self) -> None:
        self._checks += 1
        last_ohm = self.resistance_ohm
        try:
            self._coil.check_rig()
            self._check_coil()
        except RigError as error:
            if error.fault != Fault.SUPPLY.label or not self._rides_out_sag():
                raise
            self.supply_problem = str(error)
            return
        is_weak = self._coil.held_v / self.resistance_ohm < _PULLS_IN * self._coil.profile.rated_a
        is_weak |= self.resistance_ohm > _SUPPLY_STEP * last_ohm  # the supply may have failed altogether meanwhile
        may_have_dropped = is_weak or self._coil.held_v < self._full_v or self.contact is not Contact.CLOSED
        self.supply_problem = None
        if (may_have_dropped or self._doubts) and self._was_proved:
            self._check_armature()

    def _hold_v(self) -> float:
        return min(max(self._coil.profile.hold_share * self._coil.profile.rated_v, self._least_safe_v()), self._full_v)

    def _least_safe_v(self) -> float:
        profile = self._coil.profile
        if drop_out_a := self._examiner.signature.drop_out_a:
            firm_a = min(drop_out_a + _SAG * profile.rated_a, _ABOVE_ANY_SAG * profile.rated_a)
            return self.resistance_ohm * max(_MARGIN * drop_out_a, firm_a)
        return _UNTRIED_SHARE * profile.rated_v

    def _check_coil(self) -> None:
        probe, trace = self._mover.probe(self._plan)
        has_changed = abs(probe.resistance_ohm(0.0) / self.resistance_ohm - 1.0) > _BEYOND_HUM
        if not has_changed and self._checks % _CHECKS_PER_LONG_READING:
            return
        probe, trace = self._mover.probe(replace(self._plan, long_probe=True))
        change = probe.resistance_ohm(0.0) / self.resistance_ohm
        if change < 1.0 / _SUDDEN:  # an amplifier that clips early hides how far the resistance really fell
            raise CoilError(Fault.SHORTED_COIL, trace)
        if change > _SUDDEN:
            seen = f"the coil's current has fallen by {1.0 - 1.0 / change:.0%}"
            raise RigError(f"{seen}: its supply has sagged, or a joint is loose", Fault.SUPPLY.label)
        self.resistance_ohm = probe.resistance_ohm(0.0)

    def _rides_out_sag(self) -> bool:
        """On a bad supply no test of the armature counts, but the current itself still does."""
        settled = self._coil.step(self._full_v, self._watch_s())
        share = float(settled.current_a[settled.last(self._examiner.step_s)].mean()) / self._coil.profile.rated_a
        self.contact = self.contact if share >= _PULLS_IN else Contact.UNKNOWN
        return share >= LOWERED_SHARE

    def _check_armature(self) -> None:
        """Step up to the rated voltage, which closes an armature that was shaken open, and see that it is seated."""
        was_reduced = self._coil.held_v < self._full_v
        if was_reduced and self._least_safe_v() < self._coil.held_v:  # the lower the flux, the more a gap shows
            self._coil.step(self._least_safe_v(), _SETTLING_STEPS * self._examiner.step_s)
        gained, step = self._pulses.step_up(self._full_v, self._examiner.step_s, self._coil.resistance_ohm)
        watch_s = self._watch_s() + _PHASE_SHIFT_S * len(self._doubts)
        dip = read_current_dip([step, self._coil.step(self._full_v, watch_s)])
        verdict = self._examiner.examine_holding(dip, self._gain(gained))
        has_reclosed = dip >= max(SURE_DIP, 0.5 * (self._examiner.signature.current_dip or 0.0))
        self.drop_outs += has_reclosed
        if verdict is Verdict.CLOSED:
            self.contact = Contact.CLOSED
            self._doubts.clear()
        elif verdict:
            self._doubts.append(verdict)
        if (was_reduced and self._doubts.count(Verdict.STUCK) == _MOST_DOUBTS) or self.drop_outs > MOST_RECLOSINGS:
            raise CoilError(Fault.SHAKEN_OPEN, step)
        if len(self._doubts) == _MOST_DOUBTS:
            self.contact = Contact.UNKNOWN
        if was_reduced and not has_reclosed:
            self._coil.step(self._hold_v(), 0.0)
            if gained and verdict is Verdict.CLOSED:
                self._gains_h.append(gained.inductance_h)

    def _gain(self, gained: IncrementalFlux | None) -> float:
        """Over the nearer of the last two, since a stall may have bent one. Without those, 1 if all is well."""
        if len(self._gains_h) == _KEPT_GAINS:
            gained_h = gained.inductance_h if gained else math.nan
            return min((gained_h / each for each in [*self._gains_h][1:]), key=lambda gain: abs(gain - 1.0))
        return 1.0 if self.contact is Contact.CLOSED else math.nan

    def _watch_s(self) -> float:
        return max(_RECLOSING_TIME * self._coil.profile.contact_limit_s, _SETTLING_STEPS * self._examiner.step_s)
