"""Chooses the moment of the mains wave at which a contact closes or parts, and foresees a standard operation's."""

import math
import statistics
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hushrelay._relay.loop.trace import Trace
from hushrelay._relay.model.relay import Direction, Load, Profile

NO_CROSSINGS = "no zero crossings of the mains arrive, so it switches at once"
NO_SENSE = "the zero crossings are not those of 45 to 65 Hz mains, so it switches at once"

_FREQUENCIES_HZ = np.arange(45.0, 65.1, 0.25)
_RECENT_S = 0.25  # longer, and the frequency has wandered
_STALE_S = 0.06  # a detector may drop a few in a row
_LEAST_CROSSINGS, _LEAST_AGREEING_SHARE = 4, 0.65
_AGREEMENT_S = 6e-4

_KEPT = 8  # as many as relay makers advise averaging over
# A warm coil pulls in later and lets go sooner: the time goes as this power of the resistance.
_WARMING_POWER = {Direction.MAKE: 0.5, Direction.BREAK: -1.0}
# Where NO lies between the turn of the current, as the armature gets under way, and its turn back at the stop.
_CONTACT_SHARE = {Direction.MAKE: 0.6, Direction.BREAK: 0.35}
_FIRST_GUESS = 0.65  # of the data sheet's operate time, which is a limit
_LEAST_TURN = 0.02  # of the largest current
_SMOOTHING = 10  # samples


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


class StepTimes:
    """When a standard operation's contact will move, from the landmarks in earlier currents. It needs no model."""

    def __init__(self) -> None:
        self._cold_times_s = {direction: deque[float](maxlen=_KEPT) for direction in Direction}

    def expected_s(self, profile: Profile, direction: Direction, resistance_ohm: float) -> float:
        times_s = self._cold_times_s[direction] or [_FIRST_GUESS * profile.contact_limit_s]
        return statistics.median(times_s) * _warming(profile, direction, resistance_ohm)

    def note(self, profile: Profile, direction: Direction, resistance_ohm: float, trace: Trace) -> None:
        count = len(trace.rows) // _SMOOTHING
        if count < 3:
            return
        time_s, current_a = (
            np.median(each[: count * _SMOOTHING].reshape(count, -1), axis=1) for each in (trace.time_s, trace.current_a)
        )
        onward_a = current_a if direction is Direction.MAKE else -current_a
        setback_a = np.maximum.accumulate(onward_a) - onward_a
        stop = int(np.argmax(setback_a))
        if setback_a[stop] > _LEAST_TURN * current_a.max():
            turn_s = time_s[np.argmax(onward_a[: stop + 1])]
            contact_s = turn_s + _CONTACT_SHARE[direction] * (time_s[stop] - turn_s)
            self._cold_times_s[direction].append(float(contact_s) / _warming(profile, direction, resistance_ohm))


def _warming(profile: Profile, direction: Direction, resistance_ohm: float) -> float:
    return (resistance_ohm / profile.model.resistance_ohm) ** _WARMING_POWER[direction]
