"""Gathers evidence after a move until the contact can be judged, and keeps the signature that a sound unit shows."""

from typing import NamedTuple

import numpy as np

from hushrelay._relay.contact.pulses import TestPulses
from hushrelay._relay.contact.readings import (
    Release,
    has_settled,
    read_fall,
    read_holding,
    read_release,
)
from hushrelay._relay.contact.rules import (
    MOVED,
    Pulled,
    Released,
    Verdict,
    judge,
    may_be_at_rest,
)
from hushrelay._relay.contact.signature import Contact, Signature
from hushrelay._relay.loop.coil import Coil, CoilError
from hushrelay._relay.loop.faults import Fault
from hushrelay._relay.loop.plan import SETTLE_S, STANDARD_S, Plan
from hushrelay._relay.loop.probe import Probe
from hushrelay._relay.loop.trace import Trace

# For the reference relay; others scale them by their time scale.
_REFERENCE_STEP_S = 3e-3
_BOOST_S = 20e-3
_RELEASE_WAITS_S = (0.0, 0.0, 3e-3, 3e-3, 10e-3, 20e-3, 0.0, 0.0)  # before each reading
_IN_TIME = 3  # readings: an armature may still be landing in the first, and then it takes two

_LATE_FALL = 0.05  # of the current, which a load's field does not reach: a remedy has moved the armature
_BOOST_SHARE = 1.25  # of the rated voltage
_DECAYED_SHARE, _FLOWING_SHARE = 0.05, 0.25  # of the rated current
_LONGEST_DECAY = 40  # in the gauge's steps


class AtRest(NamedTuple):
    """A reading from before a first making. It only becomes a mark once the armature has moved away from there."""

    step_s: float
    per_h: float | None


class Examiner:
    def __init__(self, coil: Coil, pulses: TestPulses) -> None:
        self._coil = coil
        self._pulses = pulses
        self._found_step_s: float | None = None
        self.signature = Signature()

    @property
    def step_s(self) -> float:
        return self.signature.step_s or self._found_step_s or self._pulses.expected_step_s()

    @property
    def _time_scale(self) -> float:
        """A slow coil needs time, whatever its data sheet says."""
        return max(self._coil.profile.time_scale, self.step_s / _REFERENCE_STEP_S)

    @property
    def knows_the_unit(self) -> bool:
        return bool(self.signature.incremental_share and self.signature.open_per_h and self.signature.step_s)

    def read_at_rest(self, step_s: float | None = None) -> AtRest:
        """After a probe, before a first making."""
        self._pulses.let_decay(self.step_s)
        at_rest = AtRest(*self._pulses.find_step(self.signature.step_s or step_s))
        self._found_step_s = at_rest.step_s
        return at_rest

    def ensure_seated(
        self, plan: Plan, probe: Probe, move: Trace, at_rest: AtRest | None
    ) -> tuple[Verdict, bool, float]:
        """Returns the verdict, whether it took a fallback, and the coil's resistance."""
        rated_v, step_s, time_scale = self._coil.profile.rated_v, self.step_s, self._time_scale
        # A little patience, then a standard pulse, then a boost: a hot coil may hold at a voltage that cannot pull in.
        boost_v = min(self._coil.drive.supply_v, _BOOST_SHARE * rated_v)
        remedies = [[(rated_v, SETTLE_S)], [(rated_v, STANDARD_S)], [(boost_v, _BOOST_S), (rated_v, STANDARD_S)]]
        traces, steady, holding, tries = [move], [move] * plan.is_standard, None, 0
        fall = seen_fall = late_fall = 0.0
        while True:
            fall = max(fall, read_fall(steady) if steady else 0.0)
            latest = read_holding(self._coil.profile.model, probe, traces, step_s, plan)
            # A later stall must not cast doubt on a clean reading, as long as the armature has stayed where it was.
            if holding is None or latest.doubt <= holding.doubt or fall > seen_fall + MOVED:
                holding, seen_fall = latest, fall
            evidence = Pulled(holding, None, fall if plan.is_standard else None, at_rest and at_rest.per_h)
            verdict = judge(self._coil.profile, self.signature, evidence)
            if not (has_settled(traces[-1], step_s) or tries == len(remedies)):
                holding = None
            elif not verdict.stuck:  # otherwise a dip could only set a creeping armature back
                give, dips = self._pulses.dip(step_s, latest.apparent_ohm)
                traces, steady, evidence = traces + dips, [], evidence._replace(give=give)
                verdict = judge(self._coil.profile, self.signature, evidence)
            # A new relay that was slow to close may yet be short of its seat, and must not be marked there.
            may_be_short = tries == len(remedies) - 1 and self.signature.incremental_share is None
            # Waiting longer cannot bring back what a stall has hidden.
            is_hidden = evidence.give is not None and not verdict.stuck and tries > 0 and latest.doubt > 0.0
            is_enough = verdict.contact is Contact.CLOSED or is_hidden
            if tries == len(remedies) or (is_enough and not may_be_short):
                break
            for voltage_v, duration_s in remedies[tries]:
                traces.append(self._coil.step(voltage_v, duration_s * time_scale, offsets_of=plan))
            late_fall = max(late_fall, read_fall([traces[-len(remedies[tries])]]) if tries else 0.0)
            steady, tries = [*steady, traces[-len(remedies[tries])]], tries + 1
        self._note_pull(verdict, evidence, at_rest)
        # Waiting, or measuring again, is no fallback.
        return verdict, verdict.stuck or late_fall >= _LATE_FALL, latest.resistance_ohm

    def ensure_released(self, decay: Trace, *, was_closed: bool) -> tuple[Verdict, bool]:
        """Returns the verdict, and whether the armature needed more time than planned."""
        if self._share_left(decay) > _DECAYED_SHARE:
            self.wait_for_decay()
        readings: list[float] = []
        for wait_s in _RELEASE_WAITS_S:
            if wait_s:
                self._coil.step(0.0, wait_s * self._time_scale)
            if (per_h := self._pulses.reluctance_per_h(self.step_s)) is not None:
                readings.append(per_h)
            verdict = judge(self._coil.profile, self.signature, Released(tuple(readings)))
            if verdict.contact is Contact.OPEN:
                break
        if verdict.may_calibrate:
            self.signature = self.signature.following(open_per_h=readings[-1])
        self.signature = self.signature.but(welded=self.signature.welded or (was_closed and verdict.stuck))
        self.note_coil_off(verdict.contact)
        return verdict, len(readings) > _IN_TIME

    def wait_for_decay(self) -> Trace:
        """At 0 V. Raises CoilError if the current goes on."""
        for _ in range(_LONGEST_DECAY):
            trace = self._coil.step(0.0, _REFERENCE_STEP_S * self._time_scale)
            if self._share_left(trace) <= _DECAYED_SHARE:
                break
        if self._share_left(trace) > _FLOWING_SHARE:
            raise CoilError(Fault.STUCK_ON, trace)
        return trace

    def note_coil_off(self, contact: Contact) -> None:
        is_open = contact is Contact.OPEN
        self.signature = self.signature.but(unreleased=not is_open, welded=self.signature.welded and not is_open)

    def note_release(self, plan: Plan, breaking: Trace) -> Release | None:
        open_per_h = self.signature.open_per_h
        release = read_release(breaking, self._coil.resistance_ohm, open_per_h) if open_per_h else None
        if release and plan.is_standard:  # a soft plan's own swings of current hide the drop-out
            followed_a = self.signature.following(drop_out_a=release.drop_out_a).drop_out_a or 0.0
            self.signature = self.signature.but(drop_out_a=max(followed_a, release.drop_out_a))
        return release

    def _share_left(self, decay: Trace) -> float:
        return abs(float(np.median(decay.current_a[-9:]))) / self._coil.profile.rated_a

    def _note_pull(self, verdict: Verdict, evidence: Pulled, at_rest: AtRest | None) -> None:
        signature, model, holding, give = self.signature, self._coil.profile.model, evidence.holding, evidence.give
        if verdict.stuck or verdict.contact is Contact.CLOSED:
            signature = signature.but(jammed=verdict.stuck and not signature.welded)
        per_h = at_rest.per_h if at_rest and not verdict.stuck else None
        if at_rest and per_h and may_be_at_rest(self._coil.profile, signature, per_h, evidence.fall):
            signature = signature.but(step_s=at_rest.step_s, open_per_h=per_h)
        if verdict.may_calibrate and give and holding and min(give.flux_wb, holding.share) > 0.0:
            if signature.incremental_share is None:
                signature = signature.but(
                    seated_share=None, current_dip=signature.current_dip if signature.unreleased else None
                )
            if evidence.fall and not signature.unreleased:
                signature = signature.following(current_dip=evidence.fall)
            signature = signature.following(seated_share=holding.share, incremental_share=give.share(model))
        self.signature = signature
