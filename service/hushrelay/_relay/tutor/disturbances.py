"""Names what disturbs a relay, from the figures that `auto` gives with each soft plan."""

from collections.abc import Mapping
from typing import NamedTuple


class _Disturbance(NamedTuple):
    key: str
    least_share: float  # above what simulated relays show without it, since each figure picks up a little of the others
    remedy: str


_MOST_NAMED = 2
_DISTURBANCES = {
    "mains hum in the sensor": _Disturbance(
        "hum_share", 0.0003, "Twist the coil's wires together, and keep them and the board away from mains wiring."
    ),
    "ripple on the supply": _Disturbance("ripple_share", 0.001, "Use a regulated supply that feeds nothing else."),
    "the field of the load's current": _Disturbance(
        "load_field_share", 0.0015, "Lead the load's wires away from the relay, side by side."
    ),
    "a neighbour's magnetic field": _Disturbance(
        "stray_field_share", 0.007, "Move the relay a finger's width from other relays, transformers and magnets."
    ),
    "friction in the armature's bearing": _Disturbance("friction_share", 0.03, "Try another relay of the same type."),
    "a contact that sticks": _Disturbance(
        "sticking_share", 0.1, "Tell the service the relay's load, or use a relay with a higher rating."
    ),
}


def disturbances(parameters: Mapping[str, float | None]) -> str | None:
    """The plainest ones, in words that follow "its traces show"."""
    shares = {each.key: parameters.get(each.key) or 0.0 for each in _DISTURBANCES.values()}
    shares["load_field_share"] -= shares["hum_share"]  # which it includes
    plainness = {words: shares[each.key] / each.least_share for words, each in _DISTURBANCES.items()}
    plainest = sorted(plainness, key=plainness.__getitem__)[-_MOST_NAMED:]
    return " and ".join(words for words in _DISTURBANCES if words in plainest and plainness[words] >= 1.0) or None


def remedies(named: str) -> str:
    """For what `disturbances` has named."""
    return " ".join(each.remedy for words, each in _DISTURBANCES.items() if words in named)
