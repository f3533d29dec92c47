"""The HAT's side of each tick, on any computer: from a signed duty to two legs, and from a code to amperes."""

import math
from typing import Any

import numpy as np
from numba import carray

from hushrelay._jit import jit_inline
from hushrelay._relay.loop.port import PORT_NO_READING, PORT_OK, SAMPLE_CURRENT, SAMPLE_TIME, call_port
from hushrelay._rigs.hat.design import LEAST_CODE
from hushrelay._rigs.native import call_c

SOUND, DROPPED, TRIPPED = range(3)  # a coil's state: the gate, or its own comparator, has switched it off
UNWATCHED_S = 0.5  # after a longer pause, the board's latches and supply are looked at again
_OVERDRIVE_S = 0.05  # how long a stuck loop may go on feeding the gate, with its coil over the rating
_OVER_RATING = 1.1

_PORT = np.dtype([("function", np.int64), ("context", np.int64)])
_WHOLES = ("index", "take", "is_taken", "state", "pwm_steps", "pedestal_steps")
_REALS = (
    *("duty", "rated_duty"),  # as the controller means them: shares of the supply as it was at the start
    "supply_correction",  # that supply over the present one
    *("skew_duty", "mismatch_duty", "owed_duty"),
    *("zero_code", "amperes_per_code", "full_scale_a", "sampled_s", "deadline_s"),
)
COIL = np.dtype(
    [(name, np.int64) for name in _WHOLES]
    + [(name, np.float64) for name in _REALS]
    + [("legs", _PORT, 2), ("adc", _PORT), ("pulses", np.int64, 2)],
    align=True,
)


@jit_inline
def _pulses(coil: Any, wanted: float) -> tuple[int, int, int, float]:
    """Which leg leads, its pulse and the other's in steps, and the duty that the coil gets from them.

    Both legs carry a pedestal, so that a small voltage needs no short pulse. Near the full supply the lead needs
    that room, and over it only the longest pulse and steady on are left.
    """
    steps, pedestal = coil.pwm_steps, coil.pedestal_steps
    difference = round((wanted - coil.mismatch_duty) * steps)
    if abs(difference) <= steps - 2 * pedestal:
        return int(difference < 0), pedestal + abs(difference), pedestal, difference / steps + coil.mismatch_duty
    lead = int(wanted < 0.0)
    skew_duty = coil.skew_duty - lead * coil.mismatch_duty
    pulse = min(round((abs(wanted) - skew_duty) * steps), steps - pedestal)
    given = pulse / steps + skew_duty
    if abs(wanted) > 0.5 * (given + 1.0):
        pulse, given = steps, 1.0
    return lead, pulse, 0, math.copysign(given, wanted)


@jit_inline
def _set_leg(coil: Any, leg: int, pulse: int, sample: Any) -> int:
    coil.pulses[leg] = pulse
    return int(call_port(coil.legs[leg].function, coil.legs[leg].context, pulse / coil.pwm_steps, sample))


@jit_inline
def _drive(coil: Any, duty: float, sample: Any) -> int:
    """What the PWM's steps cannot give is owed to the next tick, so that the mean is exact."""
    coil.duty = duty = min(max(duty, -1.0), 1.0) if coil.state == SOUND and duty == duty else 0.0
    coil.deadline_s = coil.sampled_s + _OVERDRIVE_S if abs(duty) > _OVER_RATING * coil.rated_duty else math.inf
    lead, pulse, other, owed = 0, 0, 0, 0.0
    if duty != 0.0:
        wanted = min(max(duty * coil.supply_correction, -1.0), 1.0) + coil.owed_duty
        lead, pulse, other, given = _pulses(coil, wanted)
        owed = wanted - given
    coil.owed_duty = owed
    status = PORT_OK if other == coil.pulses[1 - lead] else _set_leg(coil, 1 - lead, other, sample)
    if status != PORT_OK:
        coil.pulses[1 - lead] = -1  # so that it is tried again
    return status | _set_leg(coil, lead, pulse, sample)


def set_duty(context: Any, duty: float, sample: Any) -> int:
    return _drive(carray(context, 1, COIL)[0], duty, carray(sample, 3))


def exchange(context: Any, duty: float, sample: Any) -> int:
    """A burst may come at any time, so it takes the bridge itself, by a call into Python before its first tick."""
    coil, sampled = carray(context, 1, COIL)[0], carray(sample, 3)
    due = not coil.is_taken
    for _ in range(2):
        if due and call_c(coil.take, coil.index, 0, 0, 0) != PORT_OK:
            return PORT_NO_READING
        status = _drive(coil, duty, sampled) or call_port(coil.adc.function, coil.adc.context, 0.0, sampled)
        if status != PORT_OK:
            return PORT_NO_READING
        due, coil.sampled_s = not due and sampled[SAMPLE_TIME] > coil.sampled_s + UNWATCHED_S, sampled[SAMPLE_TIME]
        if not due:
            break
    code = sampled[SAMPLE_CURRENT]
    if coil.state == TRIPPED:
        sampled[SAMPLE_CURRENT] = coil.full_scale_a
    elif code <= LEAST_CODE:  # the range below zero is the smaller one
        sampled[SAMPLE_CURRENT] = -coil.full_scale_a
    else:
        sampled[SAMPLE_CURRENT] = (code - coil.zero_code) * coil.amperes_per_code
    return PORT_OK
