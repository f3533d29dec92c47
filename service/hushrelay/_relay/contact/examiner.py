"""Gathers evidence until the contact can be judged, and holds the unit's signature."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hushrelay._relay.contact import evidence
from hushrelay._relay.contact.calibration import SURE_DIP, AtRest, Parting, after_breaking, after_making, after_release
from hushrelay._relay.contact.evidence import Closing, rest_reference_per_h
from hushrelay._relay.contact.pulses import Pulses, rescaled
from hushrelay._relay.contact.readings import Release, read_current_dip, read_release, read_returned_wb
from hushrelay._relay.contact.rules import Figures, Verdict, judge
from hushrelay._relay.contact.signature import Signature
from hushrelay._relay.loop.coil import Coil, CoilError
from hushrelay._relay.loop.faults import Fault
from hushrelay._relay.loop.plan import SETTLE_S, STANDARD_S, Plan, standard_plan
from hushrelay._relay.loop.probe import Probe
from hushrelay._relay.loop.trace import Trace
from hushrelay._relay.model.relay import Direction, Profile

_REFERENCE_STEP_S, _SLOW_STEP_S = 3e-3, 0.02  # the reference relay's, and a contactor's
_PROMPT_READINGS, _PATIENT_READINGS = 3, 4  # an armature may still be landing in the first, and then it takes two

_FAR_FROM_REST = 0.86  # then a second round must not pass on a lucky reading
_DECAYED_SHARE, _FLOWING_SHARE = 0.05, 0.25  # of the rated current
_LONGEST_DECAY = 40  # in steps


class _Remedy(NamedTuple):
    steps: tuple[tuple[float, float], ...]  # shares of the rated voltage, and the reference relay's times
    is_fallback: bool = True  # if it moves the armature


_AS_PLANNED = _Remedy((), is_fallback=False)
_PATIENCE = _Remedy(((1.0, SETTLE_S),), is_fallback=False)
_STANDARD_PULSE = _Remedy(((1.0, STANDARD_S),))
_BOOST = _Remedy(((1.25, STANDARD_S), (1.0, STANDARD_S)))  # a hot coil may hold at a voltage that cannot pull in


class Examined(NamedTuple):
    verdict: Verdict
    fallback: bool  # the armature needed more than was planned


class Examiner:
    """Nothing is concluded unless the rig vouches for its supply and itself afterwards."""

    def __init__(self, coil: Coil, pulses: Pulses, probe: Callable[[Plan], tuple[Probe, Trace]]) -> None:
        """`probe` measures the coil's resistance as it would before that plan."""
        self._coil = coil
        self._pulses = pulses
        self._probe = probe
        self._found_step_s: float | None = None
        self._parting = Parting()  # of the latest breaking, until the contact is proved open
        self.closing: Closing | None = None  # the latest
        self.signature = Signature()
        self._while_held = self.signature  # it follows a coil that warms, and is dropped with it

    @property
    def step_s(self) -> float:
        return self.signature.step_s or self._found_step_s or self._pulses.expected_step_s()

    @property
    def has_reference(self) -> bool:
        return rest_reference_per_h(self._coil.profile, self.signature) is not None

    @property
    def _time_scale(self) -> float:
        """A slow coil needs time, whatever its data sheet says."""
        return max(self._coil.profile.time_scale, self.step_s / _REFERENCE_STEP_S)

    def read_at_rest(self, given: Profile) -> AtRest | None:
        """Before a first making, which also shows whether the data sheet's operate time is of this relay's size."""
        if self.signature.is_own and self.signature.open_per_h and self.signature.step_s:
            return None
        if not given.model_is_guess or self.signature.step_s:
            return self._find_step(self.signature.step_s)
        try:
            at_rest = self._find_step(None)
        except CoilError as error:
            if error.fault is not Fault.OPEN_COIL:
                raise
            self._coil.describe(rescaled(given, _SLOW_STEP_S))  # the current may only have had no time
            at_rest = self._find_step(None)
        if (fitting := rescaled(given, at_rest.step_s)) == self._coil.profile:
            return at_rest
        self._coil.describe(fitting)
        return self._find_step(at_rest.step_s)

    def examine_making(self, plan: Plan, probe: Probe, move: Trace, at_rest: AtRest | None) -> Examined:
        signature, has_moved_late = self.signature, False
        closing = Closing(self._coil.profile.model, plan, probe, self.step_s)
        open_per_h = (at_rest and at_rest.per_h) or signature.open_per_h
        for remedy in (_AS_PLANNED, _PATIENCE, _STANDARD_PULSE, _BOOST):
            traces = self._apply(remedy, plan) or [move]
            closing.add(traces, is_step=plan.is_standard or remedy is not _AS_PLANNED)
            has_moved_late |= remedy.is_fallback and read_current_dip(traces[:1]) >= SURE_DIP
            verdict = judge(closing.figures(signature, open_per_h))
            # A step down could only set back an armature that is stuck, or still creeping.
            if verdict is not Verdict.STUCK and (closing.is_settled or remedy is _BOOST):
                closing.add_step_down(*self._pulses.step_down(self.step_s, closing.latest.apparent_ohm))
                verdict = judge(closing.figures(signature, open_per_h))
            # Waiting longer cannot bring back what a stall has hidden.
            is_hidden = verdict is Verdict.UNPROVED and closing.incremental and closing.latest.doubt > 0.0
            # A new relay that was slow to close may yet be short of its seat, and must not be calibrated there.
            may_be_short = remedy is _STANDARD_PULSE and not signature.is_own
            if (verdict is Verdict.CLOSED or (is_hidden and remedy is not _AS_PLANNED)) and not may_be_short:
                break
        self._coil.check_rig()
        self.signature = self._while_held = after_making(signature, self._coil.profile, verdict, closing, at_rest)
        self.closing = closing
        if closing.incremental and not self.signature.is_own:  # a stall has kept it out of the signature
            share = closing.incremental.share(self._coil.profile.model)
            self._while_held = self.signature.but(incremental_share=share, inherited=False)
        return Examined(verdict, verdict is Verdict.STUCK or has_moved_late)

    def examine_holding(self, dip: float, gain: float) -> Verdict | None:
        """At the rated voltage, after a closing that was proved. None if stalls have spoiled the readings."""
        incremental, _ = self._pulses.step_down(self.step_s, self._coil.resistance_ohm)
        self._coil.check_rig()
        if incremental is None:
            return None
        model, usual = self._coil.profile.model, self._while_held
        verdict = judge(evidence.held(model, usual, incremental, dip)._replace(held=True, gain=gain))
        if verdict is Verdict.CLOSED and incremental.flux_wb > 0.0:
            self._while_held = usual.following(incremental_share=incremental.share(model))
        return verdict

    def examine_breaking(self, breaking: Trace, probe: Probe, *, was_held: bool, was_closed: bool) -> Examined:
        self._parting = Parting() if was_held else self._parting
        if was_held and self.closing and (returned_wb := read_returned_wb(breaking, probe, self.step_s)) is not None:
            self.signature, self._parting = after_breaking(
                self.signature, self._coil.profile, self.closing, probe, returned_wb, was_closed=was_closed
            )
        return self.examine_release(breaking)

    def measure_idle_coil(self) -> Trace:
        """Raises CoilError or RigError unless it is sound and without current. Gives the end of the decay."""
        self._coil.check_rig()
        self.wait_for_decay()
        self._probe_slowly()
        return self.wait_for_decay()

    def examine_release(self, decay: Trace) -> Examined:
        """With the coil off."""
        if self._share_left(decay) > _DECAYED_SHARE:
            self.wait_for_decay()
        readings_per_h, figures = self._read(_PROMPT_READINGS, self.signature)
        is_late = figures.rest < _FAR_FROM_REST
        if judge(figures) not in (Verdict.OPEN, Verdict.LATCHING):
            # Readings repeat best after the same probe as the signature's own, which takes too long to be the rule.
            hum = (self._probe_slowly().hum_a or 0.0) / self._coil.profile.rated_a
            self._pulses.let_decay(self.step_s)
            doubted = self.signature.but(unreleased=figures.doubted or is_late)
            readings_per_h, figures = self._read(_PATIENT_READINGS, doubted, hum)
        verdict = judge(figures)
        self._coil.check_rig()
        self.signature = after_release(self.signature, verdict, readings_per_h, self._parting)
        self._parting = Parting() if verdict is Verdict.OPEN else Parting(self._parting.supply)
        return Examined(verdict, is_late or verdict is not Verdict.OPEN)

    def wait_for_decay(self) -> Trace:
        """At 0 V. Raises CoilError if the current goes on."""
        for _ in range(_LONGEST_DECAY):
            trace = self._coil.step(0.0, _REFERENCE_STEP_S * self._time_scale)
            if self._share_left(trace) <= _DECAYED_SHARE:
                break
        if self._share_left(trace) > _FLOWING_SHARE:
            raise CoilError(Fault.STUCK_ON if np.ptp(trace.current_a) else Fault.DEAD_ADC, trace)
        return trace

    def note_drop_out(self, plan: Plan, breaking: Trace) -> Release | None:
        open_per_h = self.signature.open_per_h
        release = read_release(breaking, self._coil.resistance_ohm, open_per_h) if open_per_h else None
        if release and plan.is_standard:  # a soft plan's own swings of current hide the drop-out
            followed_a = self.signature.following(drop_out_a=release.drop_out_a).drop_out_a or 0.0
            self.signature = self.signature.but(drop_out_a=max(followed_a, release.drop_out_a))
        return release

    def _find_step(self, known_s: float | None) -> AtRest:
        self._probe(replace(standard_plan(self._coil.profile, Direction.MAKE), long_probe=self.signature.unreleased))
        self._pulses.let_decay(self.step_s)
        at_rest = AtRest(*self._pulses.find_step(known_s))
        self._found_step_s = at_rest.step_s
        return at_rest

    def _probe_slowly(self) -> Probe:
        """For long enough that a closed armature's current settles, and a load's field cancels."""
        return self._probe(replace(standard_plan(self._coil.profile, Direction.BREAK), long_probe=True))[0]

    def _read(self, most: int, signature: Signature, hum: float = math.nan) -> tuple[list[float], Figures]:
        readings_per_h: list[float] = []
        for number in range(most):
            if number:
                self._pulses.let_decay(self.step_s)
            if (per_h := self._pulses.reluctance_per_h(self.step_s)) is not None:
                readings_per_h.append(per_h)
            figures = evidence.released(self._coil.profile, signature, readings_per_h, self._parting.supply)
            if judge(figures := figures._replace(hum=hum)) in (Verdict.OPEN, Verdict.LATCHING):
                break
        return readings_per_h, figures

    def _apply(self, remedy: _Remedy, plan: Plan) -> list[Trace]:
        coil, rated_v = self._coil, self._coil.profile.rated_v
        return [
            coil.step(share * rated_v, time_s * self._time_scale, offsets_of=plan) for share, time_s in remedy.steps
        ]

    def _share_left(self, decay: Trace) -> float:
        return abs(float(np.median(decay.current_a[-9:]))) / self._coil.profile.rated_a
