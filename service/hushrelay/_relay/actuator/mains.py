"""Chooses the moment of the mains wave at which a contact closes or parts."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hushrelay._relay.model.relay import Direction, Load

NO_CROSSINGS = "no zero crossings of the mains arrive, so it switches at once"
NO_SENSE = "the zero crossings are not those of 45 to 65 Hz mains, so it switches at once"

_FREQUENCIES_HZ = np.arange(45.0, 65.1, 0.25)
_RECENT_S = 0.25  # longer, and the frequency has wandered
_STALE_S = 0.06  # a detector may drop a few in a row
_LEAST_CROSSINGS, _LEAST_AGREEING_SHARE = 4, 0.65
_AGREEMENT_S = 6e-4


class _Aim(NamedTuple):
    """From a zero of the voltage: a share of the period, and then a time."""

    period_share: float
    offset_s: float


# A rectifier's inrush is least just before the zero. A transformer's core saturates unless it starts at the peak.
_CLOSING = {
    Load.RESISTIVE: _Aim(0.0, 0.0),
    Load.LED: _Aim(0.0, -1e-4),
    Load.MOTOR: _Aim(0.0, 0.0),
    Load.TRANSFORMER: _Aim(0.25, 0.0),
}
# Parting just after the current's zero costs a half-cycle of arc, so the aim is early by more than the usual error.
# The share is the least that such a load's current lags.
_PARTING_LEAD_S = 1.8e-3
_PARTING = {
    Load.RESISTIVE: _Aim(0.0, -_PARTING_LEAD_S),
    Load.LED: _Aim(0.0, -_PARTING_LEAD_S),
    Load.MOTOR: _Aim(30.0 / 360.0, -_PARTING_LEAD_S),
    Load.TRANSFORMER: _Aim(15.0 / 360.0, -_PARTING_LEAD_S),
}
MAINS_LOADS = frozenset(_CLOSING)


class Timing(NamedTuple):
    """An operation against the mains wave. Times count from the start of its move, and are None if it was not timed."""

    aim_s: float | None = None  # when NO was meant to close or part
    zero_s: float | None = None  # the zero of the mains voltage that is nearest to the aim
    period_s: float | None = None
    waited_s: float = 0.0  # before the move
    problem: str | None = None  # why it was not timed, in words for a user


class Wave(NamedTuple):
    zero_s: float  # one zero of the voltage, on the rig's clock
    period_s: float

    def aim(self, load: Load, direction: Direction, earliest_s: float, *, skip_one: bool) -> tuple[float, float]:
        """The first right moment after `earliest_s`, or the one of the other polarity; and the zero that it is by."""
        aim, half_s = (_CLOSING if direction is Direction.MAKE else _PARTING)[load], 0.5 * self.period_s
        after_zero_s = aim.period_share * self.period_s + aim.offset_s
        zero_s = self.zero_s + half_s * (math.ceil((earliest_s - after_zero_s - self.zero_s) / half_s) + skip_one)
        return zero_s + after_zero_s, zero_s


def wave_of(crossings_s: Sequence[float], now_s: float) -> Wave | str:
    """The mains that most of the recent crossings agree on, or why there is none.

    The periodogram's peak numbers the crossings, whichever are missing or spurious. A line is then fitted through
    those that are near it.
    """
    ages_s = np.asarray(crossings_s, float) - now_s
    ages_s = ages_s[np.abs(ages_s) < _RECENT_S]
    if len(ages_s) < _LEAST_CROSSINGS or ages_s.max() < -_STALE_S:
        return NO_CROSSINGS
    sums = np.exp(4j * np.pi * _FREQUENCIES_HZ[:, None] * ages_s).sum(axis=1)
    peak = int(np.argmax(np.abs(sums)))
    half_s = 0.5 / _FREQUENCIES_HZ[peak]
    zero_s = half_s * np.angle(sums[peak]) / (2.0 * np.pi)
    numbers = np.round((ages_s - zero_s) / half_s)
    for tolerance_s in (2.0 * _AGREEMENT_S, _AGREEMENT_S):
        agree = np.abs(ages_s - zero_s - numbers * half_s) < tolerance_s
        count = len(np.unique(numbers[agree]))
        if count < max(_LEAST_CROSSINGS, _LEAST_AGREEING_SHARE * len(ages_s)):
            return NO_SENSE
        half_s, zero_s = np.polyfit(numbers[agree], ages_s[agree], 1)
    if count < 0.5 * np.ptp(numbers[agree]) or not 44.5 < 0.5 / half_s < 65.5:  # a slower wave hits some zeros too
        return NO_SENSE
    return Wave(now_s + float(zero_s), 2.0 * float(half_s))
