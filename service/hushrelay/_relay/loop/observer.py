"""Sensorless position: current against flux tells the gap, and a model of the armature smooths it.

It is a Luenberger observer of the gap x, its speed v and a disturbing acceleration d. With the innovation e, which is
the measured less the modelled current, and the sensitivity s = ∂i/∂x:

    δ = e s / (s² + floor²)        p = ω s² / (s² + floor²)
    x' = v + 3 ω δ                 v' = springs - pull + d + 3 ω p δ        d' = ω p² δ

Its three poles are at -ω where the current shows the gap well. Where it does not, the model takes over.
"""

import math
from typing import NamedTuple

from hushrelay._jit import jit, jit_inline
from hushrelay._relay.model.relay import Floats
from hushrelay._relay.model.unit import UnitModel, eddies, flux_for, loop_side, magnet, opening_force

_MOST_GAIN_PER_STEP = 0.25
_NEAR_SEAT, _NEAR_REST = 0.15, 0.05
# The pull over the springs' force between which an armature goes from perhaps to surely pressed on its stop.
_SEATED_PULLS, _RESTING_PULLS = (1.05, 1.3), (0.9, 0.5)
_CONTACT_WIDTH = 0.05  # over which the load's current is taken to start, since NO's place is not known any better
_SLIPPING_SPEED = 0.008  # in strokes per radian of the bandwidth, which is above the noise of the speed

Four = tuple[float, float, float, float]  # a tuple stays in registers, where an array would not


class Estimate(NamedTuple):
    gap: float
    speed_per_s: float
    disturbance_per_s2: float
    flux_wb: float
    lags_wb: Four  # the recent change of flux that each eddy current still opposes
    sides: Four  # of each hysteresis loop
    stray_a: float  # the coil current that would make a neighbour's field
    load_a: complex  # likewise for the load's field, as a phasor that turns with the mains
    arcing: bool  # the load's current has not passed through zero since NO parted
    innovation_a: float
    pull: float


class ObserverTuning(NamedTuple):
    bandwidth_rad_s: float
    disturbance_share: float  # 1 estimates an unmodelled force; 0 leaves it in the innovation
    least_gap: float  # the stops, or infinity for one whose place is in doubt
    most_gap: float
    sensitivity_floor: float  # in rated currents per stroke
    flux_floor: float  # adds this share of λ ∂i/∂λ to it, since saturated iron magnifies an error of the flux
    stray_per_s: float  # how fast an innovation is put down to a stray field, while the armature is surely on a stop
    most_slew_a_per_s: float  # of the innovation. No armature moves faster, but a spark does
    slip_per_gap: float  # how soon a force that held the armature back, such as a sticking contact's, is gone
    mains_rad_s: float


FREE_RUNNING = ObserverTuning(0.0, 0.0, 0.0, 1.0, 1.0, 0.0, 0.0, math.inf, 0.0, 0.0)


@jit
def disturbed(gap: float, flux_wb: float, sides: Four, stray_a: float, load_a: complex) -> Estimate:
    """An armature that stands still, amid these fields."""
    return Estimate(gap, 0.0, 0.0, flux_wb, (0.0, 0.0, 0.0, 0.0), sides, stray_a, load_a, False, 0.0, 0.0)


@jit
def parked(unit: UnitModel, making: bool, current_a: float, peak_a: float) -> Estimate:
    """Before a move, at a steady current: the probe's, up from the remanence, or a held one, down from `peak_a`."""
    gap, side = (1.0, -1.0) if making else (0.0, 1.0)
    from_wb = flux_for(unit, gap, 0.0 if making else peak_a, -side * math.inf, side)
    flux_wb = flux_for(unit, gap, current_a, from_wb, side)
    return disturbed(gap, flux_wb, _sides(unit, (side, side, side, side), flux_wb - from_wb), 0.0, 0j)


@jit_inline
def _lag_wb(last_wb: float, rise_wb: float, half_step: float) -> float:
    return (last_wb * (1.0 - half_step) + rise_wb) / (1.0 + half_step)


@jit_inline
def _lags_wb(unit: UnitModel, last_wb: Four, rise_wb: float, step_s: float) -> Four:
    return (
        _lag_wb(last_wb[0], rise_wb, 0.5 * step_s * unit.lag_per_s[0]),
        _lag_wb(last_wb[1], rise_wb, 0.5 * step_s * unit.lag_per_s[1]),
        _lag_wb(last_wb[2], rise_wb, 0.5 * step_s * unit.lag_per_s[2]),
        _lag_wb(last_wb[3], rise_wb, 0.5 * step_s * unit.lag_per_s[3]),
    )


@jit_inline
def _sides(unit: UnitModel, last: Four, rise_wb: float) -> Four:
    return (
        loop_side(unit, 0, last[0], rise_wb),
        loop_side(unit, 1, last[1], rise_wb),
        loop_side(unit, 2, last[2], rise_wb),
        loop_side(unit, 3, last[3], rise_wb),
    )


@jit_inline
def _weighted(weights: Floats, values: Four) -> float:
    return float(weights[0] * values[0] + weights[1] * values[1] + (weights[2] * values[2] + weights[3] * values[3]))


@jit_inline
def _prompt_eddy_a(unit: UnitModel, skin_a_per_v: float, sides: Four, rate_v: float) -> float:
    """The part without a lag. It grows as a change of flux works its way into the core, which the loops measure."""
    way = math.copysign(1.0, rate_v)
    depths = (1.0 + way * sides[0], 1.0 + way * sides[1], 1.0 + way * sides[2], 1.0 + way * sides[3])
    return float(rate_v * (unit.eddy_a_per_v + _weighted(unit.front_a_per_v, depths)) + max(rate_v, 0.0) * skin_a_per_v)


@jit_inline
def _pressed(tuning: ObserverTuning, gap: float, pull: float, springs: float) -> float:
    """From 0 to 1, how surely the armature is held on a stop. What the current then says of the gap is model error."""
    if gap < tuning.least_gap + _NEAR_SEAT:
        nearness = 2.0 - 2.0 * gap / _NEAR_SEAT
        perhaps, surely = _SEATED_PULLS
    elif gap > tuning.most_gap - _NEAR_REST:
        nearness = 2.0 - 2.0 * (1.0 - gap) / _NEAR_REST
        perhaps, surely = _RESTING_PULLS
    else:
        return 0.0
    return min(nearness, 1.0) * min(max((pull / max(springs, 1.0) - perhaps) / (surely - perhaps), 0.0), 1.0)


@jit_inline
def _load(unit: UnitModel, last: Estimate, turn_rad: float) -> tuple[float, complex, bool]:
    """The load's field now, its phasor, and whether an arc carries it on."""
    if last.load_a == 0.0:  # as in every making that the loop steers
        return 0.0, last.load_a, False
    load_a = last.load_a * complex(1.0 - 0.5 * turn_rad**2, turn_rad * (1.0 - turn_rad**2 * (1.0 / 6.0)))
    closed = min(max(0.5 + (unit.no_gap - last.gap) * (1.0 / _CONTACT_WIDTH), 0.0), 1.0)
    arcing = closed == 1.0 or (last.arcing and load_a.real * last.load_a.real > 0.0)
    return float(load_a.real * (closed + (1.0 - closed) * unit.arc_share * arcing)), load_a, arcing


@jit_inline
def observe(
    unit: UnitModel,
    tuning: ObserverTuning,
    last: Estimate,
    flux_wb: float,
    flux_rate_v: float,
    current_a: float,
    step_s: float,
) -> Estimate:
    """Advance the estimate by one sample."""
    rise_wb = flux_wb - last.flux_wb
    midway = last.gap + 0.5 * step_s * last.speed_per_s
    iron = magnet(unit, flux_wb, midway)
    pull = iron.pull * (1.0 - 0.5 * rise_wb / max(flux_wb, abs(rise_wb) + 1e-12)) ** 2  # at the flux midway
    springs = opening_force(unit, midway, last.speed_per_s, pull)
    speed_per_s = last.speed_per_s + step_s * (springs - pull + last.disturbance_per_s2)
    gap = midway + 0.5 * step_s * speed_per_s

    speedup, skin_a_per_v = eddies(unit, flux_wb)
    lags_wb = _lags_wb(unit, last.lags_wb, speedup * rise_wb, speedup * step_s)
    sides = _sides(unit, last.sides, rise_wb)
    linked_a, load_a, arcing = _load(unit, last, tuning.mains_rad_s * step_s)
    expected_a = iron.current_a + iron.a_per_gap * (gap - midway) - last.stray_a - linked_a
    expected_a += _prompt_eddy_a(unit, skin_a_per_v, sides, flux_rate_v)
    expected_a += _weighted(unit.lag_a_per_wb, lags_wb) + _weighted(unit.loop_a, sides)
    most_a = tuning.most_slew_a_per_s * step_s
    innovation_a = min(max(current_a - expected_a, last.innovation_a - most_a), last.innovation_a + most_a)

    sensitivity_a = max(iron.a_per_gap, 0.0)
    pressed = _pressed(tuning, midway, pull, springs)
    floor_a2 = (tuning.sensitivity_floor * unit.rated_a) ** 2 + (tuning.flux_floor * flux_wb * iron.a_per_wb) ** 2
    gap_per_a = sensitivity_a / (sensitivity_a**2 + floor_a2)
    gain = min(tuning.bandwidth_rad_s * step_s, _MOST_GAIN_PER_STEP)
    pole = gain / step_s * gap_per_a * sensitivity_a
    correction = gain * (1.0 - pressed) * gap_per_a * innovation_a
    gap += (2.0 + tuning.disturbance_share) * correction
    speed_per_s += (1.0 + 2.0 * tuning.disturbance_share) * pole * correction
    disturbance = last.disturbance_per_s2 + tuning.disturbance_share * pole**2 * correction
    if tuning.slip_per_gap > 0.0:  # the next voltage would otherwise wait for a product that is 0
        slipped = max(speed_per_s - _SLIPPING_SPEED * tuning.bandwidth_rad_s, 0.0) * step_s
        disturbance -= min(disturbance, 0.0) * min(tuning.slip_per_gap * slipped, 1.0)
    stray_a = last.stray_a - pressed * tuning.stray_per_s * step_s * innovation_a
    if not tuning.least_gap < gap < tuning.most_gap:
        # Slowing by the share of the step that was free keeps the estimate continuous in the model's parameters.
        stop = min(max(gap, tuning.least_gap), tuning.most_gap)
        free_share = (stop - last.gap) / (gap - last.gap) if stop != last.gap else 0.0
        gap = stop
        speed_per_s = free_share * speed_per_s
        disturbance = last.disturbance_per_s2
    return Estimate(
        gap, speed_per_s, disturbance, flux_wb, lags_wb, sides, stray_a, load_a, arcing, innovation_a, iron.pull
    )
