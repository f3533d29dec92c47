"""What a making or a breaking adds to a unit's signature."""

import math
from typing import NamedTuple

from hushrelay._relay.contact.evidence import Closing, rest_reference_per_h
from hushrelay._relay.contact.rules import CLEARLY_AT_REST, MOVED, SEATED_CLOSURE, Verdict
from hushrelay._relay.contact.signature import Signature, Yardstick
from hushrelay._relay.loop.probe import Probe
from hushrelay._relay.model.physics import static_flux
from hushrelay._relay.model.relay import Profile

SURE_DIP = 0.05  # of the current; a load's field makes up to 0.04
_WHOLE_STROKE = 0.8  # of the usual dip; a weld's overtravel alone makes up to 0.65
_USUAL_FLUX = 0.06  # a reading that differs by more was taken on another supply, and must not become the usual one
_RETURNED_SHARE = 0.96  # of the holding flux, which a breaking gives back; the iron keeps the rest
_LATCHED_SHARE = 0.7  # a relay that springs back gives 0.83 or more, and one that latches 0.5 or less
_MAGNET_CLOSURE = 0.1  # only a permanent magnet lets so little current carry so much flux; others show 0.14 or more
_HOTTEST = 1.35  # of the resistance. A coil that seems to have more is probably on a low supply
_FULL_HOLD = 0.9  # of the rated voltage. Below it, the flux says too little of the supply
_SOUND_SUPPLY, _KEPT_CURRENT = 0.93, 0.78  # with less of either, a low reading is not put down to a weld


class AtRest(NamedTuple):
    """A reading from before a first making. It only counts once the armature has moved away from there."""

    step_s: float
    per_h: float | None


class Parting(NamedTuple):
    """What a breaking showed beside the armature's place."""

    supply: float = math.nan  # over the one that the signature was taken on
    may_be_weld: bool = False  # the contact was closed, and the supply is not to blame for a low reading


def after_making(
    signature: Signature, profile: Profile, verdict: Verdict, closing: Closing, at_rest: AtRest | None
) -> Signature:
    if verdict is not Verdict.UNPROVED:
        signature = signature.but(jammed=verdict is Verdict.STUCK and not (signature.welded or signature.latches))
    may_calibrate = verdict is Verdict.CLOSED
    if at_rest and at_rest.per_h and verdict is not Verdict.STUCK:
        if _was_at_rest(signature, profile, closing, at_rest.per_h):
            signature = signature.but(step_s=at_rest.step_s, open_per_h=at_rest.per_h)
        else:  # the two ends must be measured on one supply
            may_calibrate = False
    if not signature.springs_back and closing.closure(signature.open_per_h) < _MAGNET_CLOSURE:
        signature = signature.but(latches=True)  # in case no breaking gets to show it
    return _seated(signature, profile, closing) if may_calibrate else signature


def _was_at_rest(signature: Signature, profile: Profile, closing: Closing, reluctance_per_h: float) -> bool:
    """An armature that was seen not to move may have been closed all along."""
    expected_per_h = rest_reference_per_h(profile, signature)
    if expected_per_h is None:
        return not (closing.planned_dip < MOVED and closing.closure(reluctance_per_h) > SEATED_CLOSURE)
    if closing.latest.resistance_ohm > _HOTTEST * profile.model.resistance_ohm:
        return False
    has_travelled = closing.planned_dip >= max(_WHOLE_STROKE * (signature.current_dip or math.inf), SURE_DIP)
    return has_travelled or reluctance_per_h >= CLEARLY_AT_REST * expected_per_h


def _seated(signature: Signature, profile: Profile, closing: Closing) -> Signature:
    share, incremental = closing.holding.share, closing.incremental
    if not (closing.is_whole and incremental and min(incremental.flux_wb, share) > 0.0):
        return signature
    is_whole_stroke = closing.planned_dip >= MOVED and not signature.unreleased
    if not signature.is_own:
        signature = signature.but(seated_share=None, incremental_share=None, inherited=False)
        signature = signature.but(current_dip=None) if is_whole_stroke else signature
    elif abs(share / (signature.seated_share or share) - 1.0) > _USUAL_FLUX:
        return signature
    if is_whole_stroke:
        signature = signature.following(current_dip=closing.planned_dip)
    signature = signature.following(seated_share=share, incremental_share=incremental.share(profile.model))
    return signature.but(yardstick=Yardstick.of(profile.model, profile.rated_a))


def after_breaking(
    signature: Signature, profile: Profile, closing: Closing, probe: Probe, returned_wb: float, *, was_closed: bool
) -> tuple[Signature, Parting]:
    """The flux that a breaking gives back shows a permanent magnet, and a supply that is not what the rig says."""
    holding, model = closing.holding, profile.model
    current_share = probe.current_a / holding.current_a
    # Flux falls no faster than the current does, on any iron.
    least_wb = (holding.share - holding.doubt) * static_flux(model, 0.0, holding.current_a) * min(current_share, 1.0)
    if returned_wb < _LATCHED_SHARE * least_wb:
        return signature.but(latches=True, springs_back=False), Parting()
    if was_closed and not closing.planned_dip < SURE_DIP:  # a latching relay that was already set gives all back too
        signature = signature.but(latches=False, springs_back=True)
    if not (was_closed and signature.seated_share and probe.voltage_v > _FULL_HOLD * profile.rated_v):
        return signature, Parting()
    usual_wb = _RETURNED_SHARE * signature.seated_share * static_flux(model, 0.0, probe.current_a)
    supply = usual_wb / max(returned_wb, 1e-12)
    return signature, Parting(supply, supply > _SOUND_SUPPLY and current_share > _KEPT_CURRENT)


def after_release(signature: Signature, verdict: Verdict, readings_per_h: list[float], parting: Parting) -> Signature:
    if verdict is not Verdict.OPEN:
        has_welded = verdict is Verdict.STUCK and parting.may_be_weld
        return signature.but(unreleased=True, welded=signature.welded or has_welded)
    if signature.open_per_h and signature.step_s and not abs(parting.supply - 1.0) > _USUAL_FLUX:
        signature = signature.following(open_per_h=readings_per_h[-1])
    return signature.but(unreleased=False, welded=False)
