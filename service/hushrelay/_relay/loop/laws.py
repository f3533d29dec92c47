"""The control laws that the inner loop can follow, and the table that each of them reads."""

import math

from hushrelay._jit import jit_inline
from hushrelay._relay.loop.observer import Estimate
from hushrelay._relay.model.relay import Floats
from hushrelay._relay.model.unit import UnitModel, opening_force

VOLTAGE_LAW, FLUX_LAW, POSITION_LAW, BRAKING_LAW = range(4)

# Columns of a table. Its rows are equal steps of time, but the braking law looks them up by the gap.
REF_FLUX, REF_FLUX_RATE, REF_CURRENT, REF_GAP, REF_SPEED, REF_ACCELERATION = range(6)
GAIN_GAP, GAIN_SPEED, GAIN_FLUX, GAIN_PUSH, MOST_DROP, MOST_RISE = range(6, 12)
STOPPING_PER_GAP, RELEASE_JERK = GAIN_GAP, MOST_DROP  # the braking law's use of those
TABLE_COLUMNS = 12

# Estimated gaps.
_HALF_WAY, _MOST_SETBACK = 0.5, 0.12  # a making that is thrown back by the second, after the first, is lost
_PERHAPS_SEATED, _SURELY_SEATED = -0.01, -0.05
_PAST_NO = 0.55  # on any relay

_STUCK_PACE = 0.25  # of the planned speed
_PATIENCE = 1.5  # past NO, a breaking is steered for at most so many times its planned time
_LET_GO_SHARE = 0.6  # of the flux that balances the armature at rest: with less, it can only be there


@jit_inline
def between(table: Floats, row: int, share: float, column: int) -> float:
    return float(table[row, column] + share * (table[row + 1, column] - table[row, column]))


@jit_inline
def row_at_time(table: Floats, step_s: float, time_s: float) -> tuple[int, float]:
    place = time_s * (1.0 / step_s)
    row = min(int(place), len(table) - 2)
    return row, place - row


@jit_inline
def voltage_law(resistance_ohm: float, table: Floats, row: int, share: float) -> float:
    """Pure feedforward."""
    return between(table, row, share, REF_FLUX_RATE) + resistance_ohm * between(table, row, share, REF_CURRENT)


@jit_inline
def flux_law(
    kp_per_s: float, ki_per_s2: float, supply_v: float, error_wb: float, integral_v: float, step_s: float
) -> tuple[float, float]:
    """The paper's PI: the voltage, and its integral part, which rests while the drive saturates."""
    voltage_v = kp_per_s * error_wb + integral_v
    if (voltage_v < supply_v or error_wb < 0.0) and (voltage_v > 0.0 or error_wb > 0.0):
        integral_v += error_wb * min(ki_per_s2 * step_s, kp_per_s)
    return voltage_v, integral_v


@jit_inline
def row_at_gap(table: Floats, row: int, gap: float) -> tuple[int, float]:
    """The place of a gap in a breaking's table, searched for from the last one."""
    while row < len(table) - 2 and table[row + 1, REF_GAP] <= gap:
        row += 1
    while row > 0 and table[row, REF_GAP] > gap:
        row -= 1
    return row, min(max((gap - table[row, REF_GAP]) / (table[row + 1, REF_GAP] - table[row, REF_GAP]), 0.0), 1.0)


@jit_inline
def is_releasing(table: Floats, row: int, estimate: Estimate) -> bool:
    """Before the path starts, and while NO sticks, the flux is left to fall."""
    stuck = estimate.gap < _PAST_NO and estimate.speed_per_s < _STUCK_PACE * table[row, REF_SPEED]
    return bool(estimate.gap < table[0, REF_GAP] or stuck)


@jit_inline
def braking_law(
    unit: UnitModel, estimate: Estimate, age_s: float, flux_wb: float, table: Floats, row: int, share: float
) -> float:
    """The flux rate that brings the speed to the path's at this gap, by inverting the model.

    The flux falls slowly, so too much braking throws the armature back. Braking of sqrt(2 j Δv) is the most that can be
    taken off again, at the jerk j, by when the excess speed Δv is gone. Only the stop's nearness overrides that.
    """
    speed_per_s = between(table, row, share, REF_SPEED)
    pace = min(max(estimate.speed_per_s / speed_per_s, 0.0), 1.0)
    planned = pace * between(table, row, share, REF_ACCELERATION)
    excess_per_s = estimate.speed_per_s + age_s * planned - speed_per_s
    braking = table[row, GAIN_SPEED] * excess_per_s
    if excess_per_s > 0.0:
        stopping = table[row, STOPPING_PER_GAP] * excess_per_s * (excess_per_s + 2.0 * speed_per_s)
        braking = min(braking, max(math.sqrt(2.0 * table[row, RELEASE_JERK] * excess_per_s), stopping))
    pull = (
        opening_force(unit, estimate.gap, speed_per_s, estimate.pull) + estimate.disturbance_per_s2 - planned + braking
    )
    wanted_wb = abs(estimate.flux_wb) * math.sqrt(max(pull, 0.0) / max(estimate.pull, 1e-9))
    return float(pace * between(table, row, share, REF_FLUX_RATE) + table[row, GAIN_FLUX] * (wanted_wb - flux_wb))


@jit_inline
def position_law(
    estimate: Estimate, least_gap: float, age_s: float, flux_wb: float, table: Floats, row: int, share: float
) -> float:
    """The flux rate: the path's own, and feedback on how far the armature and the flux are from the path."""
    speed_error = estimate.speed_per_s - between(table, row, share, REF_SPEED)
    speed_error += age_s * between(table, row, share, REF_ACCELERATION)
    shift_wb = (
        table[row, GAIN_GAP] * (estimate.gap + age_s * estimate.speed_per_s - between(table, row, share, REF_GAP))
        + table[row, GAIN_SPEED] * speed_error
        + table[row, GAIN_PUSH] * estimate.disturbance_per_s2
    )
    # The gains only hold near the path. Far from it they could drop an armature whose contact has already closed.
    shift_wb = min(max(shift_wb, -table[row, MOST_DROP]), table[row, MOST_RISE])
    error_wb = between(table, row, share, REF_FLUX) + shift_wb - flux_wb
    rate_v = float(between(table, row, share, REF_FLUX_RATE) + table[row, GAIN_FLUX] * error_wb)
    least_v = 0.0 if least_gap < _PERHAPS_SEATED else -math.inf  # less flux could open the contact again
    return max(rate_v, least_v)


@jit_inline
def is_making_over(gap: float, least_gap: float) -> bool:
    """Feedback can only do harm once the armature has surely seated, or has been thrown back."""
    return not gap > _SURELY_SEATED or (least_gap < _HALF_WAY and gap > least_gap + _MOST_SETBACK)


@jit_inline
def braking_left_s(table: Floats, row: int, step_s: float, gap: float, flux_wb: float) -> float:
    """For how much longer a breaking may be steered."""
    if gap <= _PAST_NO:
        return math.inf
    at_rest = flux_wb < _LET_GO_SHARE * table[-1, REF_FLUX] and 2 * row > len(table)
    return 0.0 if at_rest else _PATIENCE * len(table) * step_s
