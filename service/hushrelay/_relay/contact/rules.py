"""The one judgement of the contact, from what the coil shows of the armature. docs/switching.md gives its limits."""

import math
import statistics
from typing import NamedTuple

from hushrelay._relay.contact.readings import Give, Holding, agree
from hushrelay._relay.contact.signature import Contact, Signature
from hushrelay._relay.model.physics import inductance_h
from hushrelay._relay.model.relay import Profile

# Shares of the unit's signature. The figures beside them are the extremes of the simulated relays.
# The reluctance is 0.93 to 1.03 at rest. A weld's armature may fall halfway back, and then reads up to 0.9.
_AT_REST = (0.9, 1.1)
_CLEARLY_AT_REST = 0.95  # for a single reading, or one that would replace the mark or clear a weld
_FREED = 1.08  # over the readings before, which were too low
_ROUGHLY_AT_REST = 0.72  # of a figure that this gauge has not measured
_SEATED_GIVE, _STUCK_GIVE = 1.17, 1.35  # give over flux: up to 1.1 when seated, and 1.2 or more just short of NO
_USUAL_STROKE = 0.8  # the current's fall; the overtravel alone makes up to 0.65
_SHORT_STROKE, _ODD_GIVE = 0.6, 1.08  # the current's fall and the give, if both say so
_LEAST_FLUX = 0.8  # only unsaturated iron, whose give tells little, needs this; there a gap costs far more
_FLUX_ALONE = 0.94
_TRUSTED_DOUBT = 0.03

# Without one. A give is compared here as its inductance times the reluctance at rest, which is 0.62 or more for an
# open armature on unsaturated iron.
_SATURATED = 0.5
_SURELY_SEATED, _SURELY_OPEN = 0.16, 0.28  # a core that saturates with its armature open gives 0.18 or more short of NO
_AS_MODELLED = (0.55, 1.15)  # shares of a true model's give
MOVED = 0.025  # the current's fall; a still armature shows up to 0.01
_WHOLE_STROKE, _WHOLE_STROKE_PER_GIVE = 0.11, 0.2  # the fall again. The more the iron saturates, the less it can be


class Released(NamedTuple):
    """The evidence with the coil off."""

    reluctances_per_h: tuple[float, ...]  # those that no stall has spoiled, oldest first


class Pulled(NamedTuple):
    """The evidence with the coil on. What is None was spoiled, or could not be measured."""

    holding: Holding | None
    give: Give | None
    fall: float | None  # of the current at a steady voltage. One that was hidden by a stall is too small
    open_per_h: float | None  # before the move


class Verdict(NamedTuple):
    contact: Contact
    stuck: bool = False  # the evidence shows that the armature is not where the coil should have put it
    may_calibrate: bool = False  # the readings may become signature


_UNPROVED, _STUCK = Verdict(Contact.UNKNOWN), Verdict(Contact.UNKNOWN, stuck=True)


def judge(profile: Profile, signature: Signature, evidence: Released | Pulled) -> Verdict:
    """Only an armature at one of its ends proves anything, since nothing tells exactly where between them NO lies."""
    if isinstance(evidence, Released):
        return _judge_released(profile, signature, evidence.reluctances_per_h)
    if signature.incremental_share is None:
        return _judge_first_pull(profile, signature, evidence)
    return _judge_pull(profile, signature, evidence)


def may_be_at_rest(profile: Profile, signature: Signature, reluctance_per_h: float, fall: float | None) -> bool:
    """Whether a reading from before a first making agrees with all that is known, and so may become a mark."""
    if fall is not None and fall < MOVED and _expected_open_per_h(profile, signature) is None:
        return False  # an armature that was not seen to move may have been closed all along
    has_travelled = (fall or 0.0) >= _USUAL_STROKE * (signature.current_dip or math.inf)
    share = _CLEARLY_AT_REST if signature.step_s and not has_travelled else _ROUGHLY_AT_REST
    return reluctance_per_h >= share * (_expected_open_per_h(profile, signature) or 0.0)


def is_saturated(give: Give, open_per_h: float | None) -> bool:
    """So far that any gap would make it give more. Otherwise an open armature can give just as much."""
    return open_per_h is not None and give.inductance_h * open_per_h <= _SATURATED


def _expected_open_per_h(profile: Profile, signature: Signature) -> float | None:
    modelled = None if profile.model_is_guess else 1.0 / inductance_h(profile.model, profile.model.theta_max_rad)
    return signature.open_per_h or modelled


def _judge_released(profile: Profile, signature: Signature, reluctances_per_h: tuple[float, ...]) -> Verdict:
    """Small pulses leave the iron unsaturated, so their reluctance follows the gap on any relay."""
    expected_per_h = _expected_open_per_h(profile, signature)
    if expected_per_h is None or not reluctances_per_h:
        return _UNPROVED
    shares = [per_h / expected_per_h for per_h in reluctances_per_h]
    is_measured = signature.open_per_h is not None and signature.step_s is not None
    least, most = _AT_REST if is_measured else (_ROUGHLY_AT_REST, 0.0)
    needed = _CLEARLY_AT_REST if signature.welded and is_measured else least
    # A moving armature can give any reading, so after an odd one, or with a weld known, it takes two that agree.
    at_once = len(shares) == 1 and _CLEARLY_AT_REST <= shares[0] <= most and not signature.unreleased
    still = len(shares) >= 2 and agree(*shares[-2:]) and min(shares[-2:]) >= needed
    # Asked often enough, noise would lift a weld's readings over the line.
    low = [share for share in shares if share < least]
    if at_once or (still and shares[-1] >= _FREED * statistics.median(low or [0.0])):
        return Verdict(Contact.OPEN, may_calibrate=is_measured)
    return _STUCK if statistics.median(shares) < least else _UNPROVED


def _judge_pull(profile: Profile, signature: Signature, evidence: Pulled) -> Verdict:
    """A gap lowers the holding flux of unsaturated iron. Saturated iron hides that, but then gives more in the dip."""
    holding, give, flux, doubt = evidence.holding, evidence.give, 1.0, 1.0
    if holding and signature.seated_share:
        flux, doubt = holding.share / signature.seated_share, holding.doubt / signature.seated_share
    most_flux, is_whole = min(flux + doubt, 1.0), doubt <= _TRUSTED_DOUBT
    # An armature that did not start from rest has less far to go.
    fall = evidence.fall if evidence.fall is not None and is_whole and not signature.welded else math.inf
    usual_fall = signature.current_dip or 0.0
    if most_flux < _LEAST_FLUX or fall < min(MOVED, usual_fall - 2.0 * MOVED):
        return _STUCK
    if give is None or signature.incremental_share is None:
        return _UNPROVED
    more_give = give.share(profile.model) / signature.incremental_share / most_flux
    if more_give > _STUCK_GIVE or (more_give > _ODD_GIVE and fall < _SHORT_STROKE * usual_fall):
        return _STUCK
    has_travelled = (evidence.fall or 0.0) >= _WHOLE_STROKE
    has_left_rest = flux - doubt >= _LEAST_FLUX or has_travelled or is_saturated(give, signature.open_per_h)
    if has_left_rest and more_give <= _SEATED_GIVE:
        return Verdict(Contact.CLOSED, may_calibrate=is_whole)
    return _UNPROVED


def _judge_first_pull(profile: Profile, signature: Signature, evidence: Pulled) -> Verdict:
    """The current falls as the gap closes, and falls far only in a whole stroke."""
    holding, give, fall = evidence.holding, evidence.give, evidence.fall
    if holding is None or give is None:
        return _UNPROVED
    is_whole = holding.doubt <= _TRUSTED_DOUBT * holding.share
    closed = Verdict(Contact.CLOSED, may_calibrate=is_whole)
    slack = give.inductance_h * evidence.open_per_h if evidence.open_per_h else 1.0
    if slack <= _SURELY_SEATED or (fall or 0.0) >= max(min(_WHOLE_STROKE, _WHOLE_STROKE_PER_GIVE * slack), MOVED):
        return closed
    if fall is not None and is_whole and fall < MOVED:
        return _STUCK if slack >= _SURELY_OPEN else _UNPROVED
    # The stroke was slow, or went unseen in a stall or a soft plan. An older release's mark, or a true model, may do.
    if signature.seated_share and is_whole and fall is None:
        return closed if holding.share >= _FLUX_ALONE * signature.seated_share else _STUCK
    as_modelled = not profile.model_is_guess and _AS_MODELLED[0] <= give.share(profile.model) <= _AS_MODELLED[1]
    may_have_moved = is_whole or signature.seated_share is None or (fall or 0.0) >= MOVED
    if as_modelled and may_have_moved and is_saturated(give, _expected_open_per_h(profile, signature)):
        return closed
    return _UNPROVED
