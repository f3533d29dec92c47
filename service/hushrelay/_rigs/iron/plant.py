"""An iron relay as one record that jitted code advances in time: coil, magnet, armature and contact blade.

Angles are the armature's, and fall as it closes. The blade's is the armature's angle that would just touch it.
The coil's current is the sum of the magnet's, the hysteresis elements' and the eddy branches'.
"""

import math
from typing import Any

import numpy as np

from hushrelay._jit import jit, jit_inline
from hushrelay._rigs.iron.magnet import MAGNET_FIELDS, field_at
from hushrelay._rigs.iron.surroundings import SURROUNDING_FIELDS, feel_surroundings
from hushrelay._rigs.simulated.electronics import plant_dtype, wire
from hushrelay._rigs.simulated.impacts import BACK_STOP, KINDS, NC_CONTACT, NO_CONTACT, SEAT, record_impact
from hushrelay._rigs.simulated.sensor import filter_current

HYSTERESIS_ELEMENTS, EDDY_BRANCHES = 4, 3
PARTED_SHARE = 0.1  # of the contact gap: NO's parting speed is the blade's mean speed up to here

_MOVING_STEP_S = 1.0001e-5  # a hair over a tick, so that rounding never splits one
_RESTING_STEP_S = 5e-5
_SETTLED_AFTER_S = 0.3
_LEAST_REBOUND_RAD_S = 0.03  # slower than this a body stays on its stop, instead of chattering for ever
_MOST_GAPS, _LEAST_GAP_STEP_RAD, _GAP_STEP_SHARE = 1024, 2e-5, 0.15

BODY = np.dtype(
    [
        (name, np.float64)
        for name in (
            *("angle_rad", "speed_rad_s", "closed_rad", "open_rad", "inertia_kgm2", "restitution"),
            *("preload_nm", "spring_nm_per_rad", "damping_nms_per_rad", "friction_nm"),
            "slack_rad",  # how far the open stop lies beyond `open_rad`: out of reach, for a blade without NC
        )
    ]
)
_REALS = ("resistance_ohm", "flux_wb", "current_a", "push_nm_per_rad", "skin_a_per_v", "on_no_s")
PLANT = plant_dtype(
    [
        *((name, np.float64) for name in _REALS),
        ("armature", BODY),
        ("blade", BODY),  # of two poles, the one that touches NO last
        ("second_blade", BODY),
        ("poles", np.int64),
        # The time and NO's gap, whenever the gap has changed by enough to matter to an arc.
        ("gap_count", np.int64),
        ("gaps", np.float64, (_MOST_GAPS, 2)),
        *SURROUNDING_FIELDS,
        # Prandtl's elements: each is strained by the flux up to its limit, and then slips.
        *((name, np.float64, HYSTERESIS_ELEMENTS) for name in ("strain_wb", "slip_wb", "strain_a_per_wb")),
        # A Foster network: each branch's current follows the flux rate with its own lag. The skin has none.
        *((name, np.float64, EDDY_BRANCHES) for name in ("eddy_a", "eddy_a_per_v", "eddy_lag_s")),
        *MAGNET_FIELDS,
    ]
)
Plant = Any  # one PLANT record
Body = Any  # one BODY record


@jit_inline
def _iron_current_a(plant: Plant) -> float:
    current_a: float = -plant.linked_a
    for k in range(HYSTERESIS_ELEMENTS):
        current_a += plant.strain_a_per_wb[k] * plant.strain_wb[k]
    for k in range(EDDY_BRANCHES):
        current_a += plant.eddy_a[k]
    return current_a


@jit_inline
def _coil_current_a(plant: Plant, magnetising_a: float) -> float:
    """With the skin's share, which jumps with the voltage."""
    skin = plant.skin_a_per_v
    return float((magnetising_a + skin * plant.coil_v) / (1.0 + skin * plant.resistance_ohm))


@jit_inline
def _step_coil(plant: Plant, step_s: float) -> float:
    """Advance the flux by the implicit midpoint rule, which no resistance makes unstable. Gives the mean pull."""
    half_s = 0.5 * step_s
    turn_rad = half_s * plant.armature.speed_rad_s
    field = field_at(plant, plant.flux_wb, plant.armature.angle_rad + turn_rad)
    midway_a = field.current_a + _iron_current_a(plant)
    start_a = _coil_current_a(plant, midway_a - field.current_a_per_rad * turn_rad)

    direction = math.copysign(1.0, plant.coil_v - plant.resistance_ohm * midway_a)
    slope_a_per_wb = field.current_a_per_wb
    for k in range(HYSTERESIS_ELEMENTS):
        if direction * plant.strain_wb[k] < plant.slip_wb[k]:
            slope_a_per_wb += plant.strain_a_per_wb[k]
    midway_a_per_v = plant.skin_a_per_v + half_s * slope_a_per_wb
    for k in range(EDDY_BRANCHES):
        caught_up = half_s / (plant.eddy_lag_s[k] + half_s)
        midway_a -= caught_up * plant.eddy_a[k]
        midway_a_per_v += caught_up * plant.eddy_a_per_v[k]
    rate_v = (plant.coil_v - plant.resistance_ohm * midway_a) / (1.0 + plant.resistance_ohm * midway_a_per_v)

    gain_wb = rate_v * step_s
    plant.flux_wb += gain_wb
    for k in range(HYSTERESIS_ELEMENTS):
        plant.strain_wb[k] = min(max(plant.strain_wb[k] + gain_wb, -plant.slip_wb[k]), plant.slip_wb[k])
    for k in range(EDDY_BRANCHES):
        plant.eddy_a[k] += step_s / (plant.eddy_lag_s[k] + half_s) * (plant.eddy_a_per_v[k] * rate_v - plant.eddy_a[k])
    magnet_a = field.current_a + field.current_a_per_wb * gain_wb + field.current_a_per_rad * turn_rad
    plant.current_a = _coil_current_a(plant, magnet_a + _iron_current_a(plant))
    filter_current(plant, start_a, plant.current_a, step_s)
    return field.pull_nm + 0.5 * gain_wb * field.current_a_per_rad


@jit
def _step_body(plant: Plant, body: Body, applied_nm: float, step_s: float, closed_kind: int, open_kind: int) -> None:
    """Move under the torque at the middle of the step, rebounding from a stop on the way."""
    start_rad, start_rad_s = body.angle_rad, body.speed_rad_s
    bend_rad = body.open_rad - start_rad - 0.5 * step_s * start_rad_s
    torque_nm = applied_nm + body.preload_nm + body.spring_nm_per_rad * bend_rad
    per_nm = step_s / (body.inertia_kgm2 + 0.5 * step_s * body.damping_nms_per_rad)
    unbraked_rad_s = start_rad_s + per_nm * (torque_nm - body.damping_nms_per_rad * start_rad_s)
    end_rad_s = math.copysign(max(abs(unbraked_rad_s) - per_nm * body.friction_nm, 0.0), unbraked_rad_s)
    end_rad = start_rad + 0.5 * step_s * (start_rad_s + end_rad_s)
    if body.closed_rad <= end_rad <= body.open_rad + body.slack_rad:
        body.angle_rad, body.speed_rad_s = end_rad, end_rad_s
        return

    closing = end_rad < body.closed_rad
    stop_rad, outward = (body.closed_rad, -1.0) if closing else (body.open_rad + body.slack_rad, 1.0)
    body.angle_rad, body.speed_rad_s = stop_rad, 0.0
    if start_rad == stop_rad:  # resting on a stop is no impact
        return
    pressing_rad_s2 = outward * (end_rad_s - start_rad_s) / step_s
    way_rad = outward * (stop_rad - start_rad)
    impact_rad_s = math.sqrt(max(start_rad_s**2 + 2.0 * pressing_rad_s2 * way_rad, 0.0))
    left_s = max(step_s - 2.0 * way_rad / max(outward * start_rad_s + impact_rad_s, 1e-12), 0.0)
    record_impact(plant, plant.time_s + step_s - left_s, impact_rad_s, closed_kind if closing else open_kind)
    rebound_rad_s = body.restitution * impact_rad_s
    clear_rad = (rebound_rad_s - 0.5 * pressing_rad_s2 * left_s) * left_s
    if rebound_rad_s > _LEAST_REBOUND_RAD_S and clear_rad >= 0.0:
        body.angle_rad = stop_rad - outward * clear_rad
        body.speed_rad_s = outward * (pressing_rad_s2 * left_s - rebound_rad_s)


@jit_inline
def _time_parting(plant: Plant) -> None:
    blade = plant.blade
    gap_rad = blade.angle_rad - blade.closed_rad
    if gap_rad == 0.0:
        plant.on_no_s = plant.time_s
    elif plant.parting_rad_s == 0.0 and gap_rad > PARTED_SHARE * (blade.open_rad - blade.closed_rad):
        plant.parting_rad_s, plant.parted_s = gap_rad / (plant.time_s - plant.on_no_s), plant.on_no_s


@jit_inline
def _log_gap(plant: Plant, was_rad: float, step_s: float) -> None:
    gap_rad, count = plant.blade.angle_rad - plant.blade.closed_rad, plant.gap_count
    if gap_rad == was_rad or count > _MOST_GAPS - 2:
        return
    if count == 0 or was_rad == 0.0:
        plant.gaps[count, 0], plant.gaps[count, 1] = plant.time_s - step_s, was_rad
        count += 1
    logged_rad = plant.gaps[count - 1, 1]
    if gap_rad * logged_rad == 0.0 or abs(gap_rad - logged_rad) > _LEAST_GAP_STEP_RAD + _GAP_STEP_SHARE * gap_rad:
        plant.gaps[count, 0], plant.gaps[count, 1] = plant.time_s, gap_rad
        count += 1
    plant.gap_count = count


@jit_inline
def _bending_nm(plant: Plant, blade: Body, step_s: float) -> float:
    """Between the armature and a blade, at the middle of the step. Negative if the armature has left it behind."""
    armature = plant.armature
    bend_rad = blade.angle_rad - armature.angle_rad + 0.5 * step_s * (blade.speed_rad_s - armature.speed_rad_s)
    return float(plant.push_nm_per_rad * bend_rad)


@jit_inline
def _sticks(plant: Plant, bending_nm: float) -> bool:
    """Whether NO holds the blade, against its own spring and the armature's tug. Once torn loose, it stays so."""
    blade = plant.blade
    if plant.adhesion_nm == 0.0 or blade.angle_rad > blade.closed_rad:
        return False
    if blade.preload_nm + blade.spring_nm_per_rad * (blade.open_rad - blade.angle_rad) - bending_nm > plant.adhesion_nm:
        plant.adhesion_nm = 0.0
    return bool(plant.adhesion_nm > 0.0)


@jit_inline
def _rub(plant: Plant, pull_nm: float) -> None:
    """The bearing carries the pull, so its friction grows with it."""
    sliding_nm = plant.dry_friction_nm + plant.bearing_share * abs(pull_nm)
    is_still = plant.armature.speed_rad_s == 0.0
    plant.rested_share *= is_still
    plant.armature.friction_nm = sliding_nm * (1.0 + max(plant.stiction_share, plant.rested_share) * is_still)


@jit
def _integrate(plant: Plant, until_s: float) -> None:
    armature, blade, second = plant.armature, plant.blade, plant.second_blade
    while until_s - plant.time_s > 1e-9:
        resting = armature.speed_rad_s == 0.0 and blade.speed_rad_s == 0.0 and second.speed_rad_s == 0.0
        step_s = min(until_s - plant.time_s, _RESTING_STEP_S if resting else _MOVING_STEP_S)
        gap_rad = blade.angle_rad - blade.closed_rad
        plant.coil_v = plant.voltage_v
        if plant.installed:
            touching = gap_rad < _LEAST_GAP_STEP_RAD - step_s * min(blade.speed_rad_s, 0.0)  # within this step
            feel_surroundings(plant, touching, step_s)
        pull_nm = _step_coil(plant, step_s)
        if plant.installed:
            _rub(plant, pull_nm)
            pull_nm -= plant.shock_nm if plant.time_s < plant.shock_until_s else 0.0
            if plant.shake_nm != 0.0:
                pull_nm += plant.shake_nm * math.sin(plant.shake_rad_s * plant.time_s + plant.shake_rad)
        bending_nm = _bending_nm(plant, blade, step_s)
        stuck = _sticks(plant, bending_nm)
        push_nm = bending_nm if stuck else max(bending_nm, 0.0)
        second_nm = max(_bending_nm(plant, second, step_s), 0.0) if plant.poles == 2 else 0.0
        _step_body(plant, armature, push_nm + second_nm - pull_nm, step_s, SEAT, BACK_STOP)
        if not stuck:
            _step_body(plant, blade, -push_nm, step_s, NO_CONTACT, NC_CONTACT)
        if plant.poles == 2:
            _step_body(plant, second, -second_nm, step_s, KINDS + NO_CONTACT, KINDS + NC_CONTACT)
        plant.time_s += step_s
        _time_parting(plant)
        _log_gap(plant, gap_rad, step_s)


WIRING = wire(PLANT, _integrate, _SETTLED_AFTER_S)
apply_voltage = WIRING.apply_voltage
