"""Gathers evidence until the contact can be judged, and keeps the signature that a sound unit shows."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hushrelay._relay.contact import evidence
from hushrelay._relay.contact.evidence import Closing, rest_reference_per_h
from hushrelay._relay.contact.pulses import Pulses
from hushrelay._relay.contact.readings import Holding, Release, read_current_dip, read_release, read_returned_wb
from hushrelay._relay.contact.rules import CLEARLY_AT_REST, MOVED, STILL_CLOSURE, Verdict, judge
from hushrelay._relay.contact.signature import Signature, Yardstick
from hushrelay._relay.loop.coil import Coil, CoilError
from hushrelay._relay.loop.faults import Fault
from hushrelay._relay.loop.plan import SETTLE_S, STANDARD_S, Plan
from hushrelay._relay.loop.probe import Probe
from hushrelay._relay.loop.trace import Trace
from hushrelay._relay.model.physics import static_flux

# Times are for the reference relay; others scale them.
_REFERENCE_STEP_S = 3e-3
_PROMPT_READINGS, _PATIENT_READINGS = 3, 4  # an armature may still be landing in the first, and then it takes two

_LATE_DIP = 0.05  # of the current, which a load's field does not reach: a remedy has moved the armature
_DECAYED_SHARE, _FLOWING_SHARE = 0.05, 0.25  # of the rated current
_LONGEST_DECAY = 40  # in steps
_WHOLE_STROKE = 0.8  # of the usual dip; a weld's overtravel alone makes up to 0.65
_USUAL_FLUX = 0.06  # a reading that differs by more was taken on another supply, and must not become the usual one
_RETURNED_SHARE = 0.96  # of the holding flux, which a breaking gives back; the iron keeps the rest
_LATCHED_SHARE = 0.7  # a relay that springs back gives 0.83 or more, and one that latches 0.5 or less
_MAGNET_CLOSURE = 0.1  # only a permanent magnet lets so little current carry so much flux; others show 0.14 or more
_FULL_HOLD = 0.9  # of the rated voltage. Below it, the flux says too little of the supply
_SOUND_SUPPLY, _KEPT_CURRENT = 0.93, 0.78  # with less of either, a low reading is not put down to a weld


class _Remedy(NamedTuple):
    steps: tuple[tuple[float, float], ...]  # shares of the rated voltage, and times
    is_fallback: bool = True  # if it moves the armature


_AS_PLANNED = _Remedy((), is_fallback=False)
_PATIENCE = _Remedy(((1.0, SETTLE_S),), is_fallback=False)
_STANDARD_PULSE = _Remedy(((1.0, STANDARD_S),))
_BOOST = _Remedy(((1.25, STANDARD_S), (1.0, STANDARD_S)))  # a hot coil may hold at a voltage that cannot pull in


class AtRest(NamedTuple):
    """A reading from before a first making. It only counts once the armature has moved away from there."""

    step_s: float
    per_h: float | None


class Examined(NamedTuple):
    verdict: Verdict
    fallback: bool  # the armature needed more than was planned


class Examiner:
    """Nothing is concluded unless the rig vouches for its supply and itself afterwards."""

    def __init__(self, coil: Coil, pulses: Pulses, probe: Callable[[], object]) -> None:
        """`probe` measures the resistance of the coil at rest."""
        self._coil = coil
        self._pulses = pulses
        self._probe = probe
        self._found_step_s: float | None = None
        self._supply = math.nan  # as the latest flux showed it, until the contact is proved open
        self._has_kept_current = False  # from the latest making until its breaking
        self.holding: Holding | None = None  # of the latest making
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

    def read_at_rest(self, step_s: float | None = None) -> AtRest:
        """After a probe, before a first making."""
        self._pulses.let_decay(self.step_s)
        at_rest = AtRest(*self._pulses.find_step(self.signature.step_s or step_s))
        self._found_step_s = at_rest.step_s
        return at_rest

    def examine_making(self, plan: Plan, probe: Probe, move: Trace, at_rest: AtRest | None) -> Examined:
        signature, has_moved_late = self.signature, False
        closing = Closing(self._coil.profile.model, plan, probe, self.step_s)
        open_per_h = (at_rest and at_rest.per_h) or signature.open_per_h
        for remedy in (_AS_PLANNED, _PATIENCE, _STANDARD_PULSE, _BOOST):
            traces = self._apply(remedy, plan) or [move]
            closing.add(traces, is_step=plan.is_standard or remedy is not _AS_PLANNED)
            has_moved_late |= remedy.is_fallback and read_current_dip(traces[:1]) >= _LATE_DIP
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
        self._note_making(verdict, closing, plan, at_rest)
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

    def note_breaking(self, breaking: Trace, probe: Probe, *, was_closed: bool) -> None:
        """The flux that it gave back shows a permanent magnet, and a supply that is not what the rig says."""
        returned_wb, holding = read_returned_wb(breaking, probe, self.step_s), self.holding
        self._supply, model, signature = math.nan, self._coil.profile.model, self.signature
        if returned_wb is None or holding is None:
            return
        # Flux falls no faster than the current does, on any iron.
        least_wb = (holding.share - holding.doubt) * static_flux(model, 0.0, holding.current_a)
        if returned_wb < _LATCHED_SHARE * least_wb * min(probe.current_a / holding.current_a, 1.0):
            self.signature = signature.but(latches=True, springs_back=False)
            return
        if was_closed:
            self.signature = signature.but(latches=False, springs_back=True)
        self._has_kept_current = probe.current_a > _KEPT_CURRENT * holding.current_a
        if signature.seated_share and probe.voltage_v > _FULL_HOLD * self._coil.profile.rated_v:
            usual_wb = _RETURNED_SHARE * signature.seated_share * static_flux(model, 0.0, probe.current_a)
            self._supply = usual_wb / max(returned_wb, 1e-12) if was_closed else math.nan

    def examine_release(self, decay: Trace, *, was_closed: bool = False) -> Examined:
        """With the coil off."""
        if self._share_left(decay) > _DECAYED_SHARE:
            self.wait_for_decay()
        readings_per_h, verdict = self._read_until_proved(_PROMPT_READINGS)
        if is_late := verdict not in (Verdict.OPEN, Verdict.LATCHING):
            # Readings repeat best after the same probe as the signature's own, which takes too long to be the rule.
            self._probe()
            self._pulses.let_decay(self.step_s)
            readings_per_h, verdict = self._read_until_proved(_PATIENT_READINGS)
        self._coil.check_rig()
        signature = self.signature
        if verdict is Verdict.OPEN:
            if signature.open_per_h and signature.step_s and not abs(self._supply - 1.0) > _USUAL_FLUX:
                signature = signature.following(open_per_h=readings_per_h[-1])
            self.signature, self._supply = signature.but(unreleased=False, welded=False), math.nan
        else:
            has_welded = (
                was_closed and verdict is Verdict.STUCK and self._supply > _SOUND_SUPPLY and self._has_kept_current
            )
            self.signature = signature.but(unreleased=True, welded=signature.welded or has_welded)
        return Examined(verdict, is_late and (verdict is not Verdict.OPEN or len(readings_per_h) > 2))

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

    def _read_until_proved(self, most_readings: int) -> tuple[list[float], Verdict]:
        readings_per_h: list[float] = []
        for number in range(most_readings):
            if number:
                self._pulses.let_decay(self.step_s)
            if (per_h := self._pulses.reluctance_per_h(self.step_s)) is not None:
                readings_per_h.append(per_h)
            verdict = judge(evidence.released(self._coil.profile, self.signature, readings_per_h, self._supply))
            if verdict in (Verdict.OPEN, Verdict.LATCHING):
                break
        return readings_per_h, verdict

    def _apply(self, remedy: _Remedy, plan: Plan) -> list[Trace]:
        coil, rated_v = self._coil, self._coil.profile.rated_v
        return [
            coil.step(share * rated_v, time_s * self._time_scale, offsets_of=plan) for share, time_s in remedy.steps
        ]

    def _share_left(self, decay: Trace) -> float:
        return abs(float(np.median(decay.current_a[-9:]))) / self._coil.profile.rated_a

    def _note_making(self, verdict: Verdict, closing: Closing, plan: Plan, at_rest: AtRest | None) -> None:
        signature, dip = self.signature, closing.dip if plan.is_standard else None
        self.holding = closing.holding._replace(resistance_ohm=closing.latest.resistance_ohm)
        if verdict is not Verdict.UNPROVED:
            signature = signature.but(jammed=verdict is Verdict.STUCK and not (signature.welded or signature.latches))
        if (
            at_rest
            and at_rest.per_h
            and verdict is not Verdict.STUCK
            and self._was_at_rest(at_rest.per_h, closing, dip)
        ):
            signature = signature.but(step_s=at_rest.step_s, open_per_h=at_rest.per_h)
        if not signature.springs_back and closing.closure(signature.open_per_h) < _MAGNET_CLOSURE:
            signature = signature.but(latches=True)  # in case no breaking gets to show it
        self.signature = self._calibrated(signature, closing, dip) if verdict is Verdict.CLOSED else signature
        self._while_held = self.signature

    def _was_at_rest(self, reluctance_per_h: float, closing: Closing, dip: float | None) -> bool:
        """Whether a reading from before a first making agrees with all that is known."""
        expected_per_h = rest_reference_per_h(self._coil.profile, self.signature)
        if expected_per_h is None:
            # An armature that was seen not to move may have been closed all along.
            return dip is None or dip >= MOVED or not closing.closure(reluctance_per_h) > STILL_CLOSURE
        has_travelled = (dip or 0.0) >= _WHOLE_STROKE * (self.signature.current_dip or math.inf)
        return has_travelled or reluctance_per_h >= CLEARLY_AT_REST * expected_per_h

    def _calibrated(self, signature: Signature, closing: Closing, dip: float | None) -> Signature:
        profile, share, incremental = self._coil.profile, closing.holding.share, closing.incremental
        if not (closing.is_whole and incremental and min(incremental.flux_wb, share) > 0.0):
            return signature
        if not signature.is_own:
            signature = signature.but(seated_share=None, incremental_share=None, inherited=False)
            signature = signature if signature.unreleased else signature.but(current_dip=None)
        elif abs(share / (signature.seated_share or share) - 1.0) > _USUAL_FLUX:
            return signature
        if dip and not signature.unreleased:
            signature = signature.following(current_dip=dip)
        signature = signature.following(seated_share=share, incremental_share=incremental.share(profile.model))
        return signature.but(yardstick=Yardstick.of(profile.model, profile.rated_a))
