"""The one judgement of the contact: the first rule whose limits the figures keep decides.

Only an armature at one of its ends proves anything, since nothing tells exactly where between them NO lies.
docs/method.md defines the figures and prints this table. The comments give the extremes of the simulated relays.
"""

import math
from collections.abc import Mapping
from enum import Enum
from typing import NamedTuple

from hushrelay._relay.contact.signature import Contact
from hushrelay._relay.loop.faults import Fault

MOVED = 0.025  # of the current's dip; a still armature shows up to 0.01
AT_REST = 0.9  # a sound relay reads 0.9 to 1.07. A weld's armature may fall halfway back, and then reads up to 0.93
CLEARLY_AT_REST = 0.95
_BEYOND_REST = 1.3  # only a disturbed sensor, or another relay, reads more
SEATED_CLOSURE = 0.6  # an armature that seats gives up to 0.55
_SEATED_FLUX = 0.8  # only unsaturated iron needs this, and there a gap costs far more


class Figures(NamedTuple):
    """One that was spoiled, or has nothing to be compared with, is NaN, and keeps no limit."""

    # With the coil off
    latches: bool = False
    supply: float = math.nan
    readings: int = 0
    rest: float = math.nan
    rest_per_supply: float = math.nan
    first_rest: float = math.nan
    steady_rest: float = math.nan
    hum: float = math.nan
    doubted: bool = False
    # With the coil on
    own: bool = False
    held: bool = False
    most_flux: float = math.nan
    least_flux: float = math.nan
    incremental: float = math.nan
    inductance: float = math.nan
    dip: float = math.nan
    whole_dip: float = math.nan
    stroke: float = math.nan
    dip_per_inductance: float = math.nan
    closure: float = math.nan
    gain: float = math.nan


class Verdict(Enum):
    OPEN = Contact.OPEN, Fault.NONE
    CLOSED = Contact.CLOSED, Fault.NONE
    UNPROVED = Contact.UNKNOWN, Fault.NONE
    STUCK = Contact.UNKNOWN, Fault.NOT_SWITCHED
    SUPPLY = Contact.UNKNOWN, Fault.SUPPLY
    LATCHING = Contact.UNKNOWN, Fault.LATCHING

    def __init__(self, contact: Contact, fault: Fault) -> None:
        self.contact = contact
        self.fault = fault


class Between(NamedTuple):
    least: float = -math.inf
    most: float = math.inf


class Rule(NamedTuple):
    name: str
    verdict: Verdict
    limits: Mapping[str, Between | bool]  # by the figure's name

    def fits(self, figures: Figures) -> bool:
        found = ((getattr(figures, name), limit) for name, limit in self.limits.items())
        return all(x == limit if isinstance(limit, bool) else limit.least <= x <= limit.most for x, limit in found)


def _rule(name: str, verdict: Verdict, **limits: Between | bool) -> Rule:
    return Rule(name, verdict, limits)


def _over(least: float) -> Between:
    return Between(least=least)


def _under(most: float) -> Between:
    return Between(most=most)


# Of the incremental flux, which is up to 1.13 when seated, and 1.2 or more just short of NO.
_USUAL, _UNUSUAL, _SEATED = _under(1.08), _over(1.08), _under(1.17)
_NEAR_REST = Between(0.94, _BEYOND_REST)
_SHORT = _under(0.6)  # of the stroke; the overtravel alone makes up to 0.65

RULES = (
    _rule("Latched", Verdict.LATCHING, latches=True),
    _rule("High supply", Verdict.SUPPLY, supply=_over(1.05), rest=_over(AT_REST), rest_per_supply=_under(0.87)),
    _rule("At rest", Verdict.OPEN, doubted=False, first_rest=Between(CLEARLY_AT_REST, 1.1)),
    _rule("Come to rest", Verdict.OPEN, doubted=False, steady_rest=_NEAR_REST, rest=_over(AT_REST)),
    # A weld that reads this high still carries its load, whose field makes 0.005 or more.
    _rule(
        "No load left", Verdict.OPEN, doubted=False, readings=_over(2), rest=Between(AT_REST, 1.0), hum=_under(0.003)
    ),
    _rule("Mostly at rest", Verdict.OPEN, readings=_over(3), rest=Between(CLEARLY_AT_REST, _BEYOND_REST)),
    _rule("Low supply", Verdict.SUPPLY, supply=_under(0.95), rest_per_supply=_over(0.82)),
    _rule("Short of rest", Verdict.STUCK, rest=_under(AT_REST)),
    _rule("Too little flux", Verdict.STUCK, own=True, most_flux=_under(_SEATED_FLUX)),
    _rule("No stroke", Verdict.STUCK, whole_dip=_under(MOVED), inductance=_over(0.28)),
    _rule("No closure", Verdict.STUCK, whole_dip=_under(MOVED), closure=_over(0.8)),
    _rule("Gap left", Verdict.STUCK, own=True, incremental=_over(1.35)),
    _rule("Short stroke", Verdict.STUCK, own=True, stroke=_SHORT, incremental=_UNUSUAL),
    _rule("Gained more", Verdict.STUCK, gain=_over(1.2), incremental=_UNUSUAL),
    _rule("Unlike the last", Verdict.UNPROVED, stroke=_SHORT, incremental=_UNUSUAL),
    _rule("Full flux", Verdict.CLOSED, own=True, incremental=_SEATED, least_flux=_over(_SEATED_FLUX)),
    _rule("Long stroke", Verdict.CLOSED, own=True, incremental=_SEATED, dip=_over(0.11)),
    # Any gap raises the inductance of saturated iron. Otherwise an open armature can show just as much.
    _rule("Saturated", Verdict.CLOSED, held=False, incremental=_SEATED, inductance=_under(0.5)),
    _rule("Still saturated", Verdict.CLOSED, held=True, incremental=_SEATED, inductance=_under(0.4)),
    _rule("Still the same", Verdict.CLOSED, gain=Between(0.92, 1.08), incremental=_USUAL),
    _rule("First stroke", Verdict.CLOSED, own=False, dip=_over(0.04), dip_per_inductance=_over(0.2)),
    _rule("First saturation", Verdict.CLOSED, own=False, closure=_under(SEATED_CLOSURE), inductance=_under(0.2)),
    # Soft closings, after an upgrade from state format 1 or 2. They too wait until the step down has been read.
    _rule("First closure", Verdict.CLOSED, own=False, closure=_under(0.25), inductance=_over(0.0)),
    _rule("As before", Verdict.CLOSED, own=False, least_flux=_over(0.94), inductance=_over(0.0)),
)


def judge(figures: Figures) -> Verdict:
    return next((rule.verdict for rule in RULES if rule.fits(figures)), Verdict.UNPROVED)
