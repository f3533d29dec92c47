"""When a standard operation's contact will move, from the landmarks in earlier currents. It needs no model."""

import statistics
from collections import deque

import numpy as np

from hushrelay._relay.loop.trace import Trace
from hushrelay._relay.model.relay import Direction, Profile

_KEPT = 8  # as many as relay makers advise averaging over
# A warm coil pulls in later and lets go sooner: the time goes as this power of the resistance.
_WARMING_POWER = {Direction.MAKE: 0.5, Direction.BREAK: -1.0}
# Where NO lies between the turn of the current, as the armature gets under way, and its turn back at the stop.
_CONTACT_SHARE = {Direction.MAKE: 0.6, Direction.BREAK: 0.35}
_FIRST_GUESS = 0.65  # of the data sheet's operate time, which is a limit
_LEAST_TURN = 0.02  # of the largest current
_SMOOTHING = 10  # samples


class StepTimes:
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
