"""Replays a recorded operation through candidate models, to see how well each explains the current."""

import math
from typing import NamedTuple

import numpy as np

from hushrelay._jit import jit, jit_inline
from hushrelay._relay.auto.estimation import binning as r
from hushrelay._relay.auto.estimation import parameters as p
from hushrelay._relay.auto.estimation.binning import TIME, BinnedTrace
from hushrelay._relay.auto.estimation.landing import Travel
from hushrelay._relay.auto.estimation.parameters import Scales
from hushrelay._relay.loop.observer import Estimate, ObserverTuning, disturbed, observe, parked
from hushrelay._relay.model.relay import Floats
from hushrelay._relay.model.unit import UnitModel, new_unit, without_switch_ohm

# A candidate is a unit's parameters, and then these, which differ from one operation to the next. Each has its sigma.
_CYCLE = {
    "log_resistance": 1.5e-3,  # against the probe's
    "start_flux": 1e-3,
    "log_springs": 0.015,
    "log_preload": 0.015,
    "stray_field": 0.008,  # a neighbour's
    "supply": 0.002,
    "log_friction": 0.25,
    "rest_gap": 0.006,
    **dict.fromkeys(("load_cos", "load_sin"), 0.008),  # the field of the load's current
    **dict.fromkeys(("ripple_cos", "ripple_sin"), 0.002),  # on the supply
}
CYCLE_SIGMAS = np.array(list(_CYCLE.values()))
(
    LOG_RESISTANCE, START_FLUX, LOG_SPRINGS, LOG_PRELOAD, STRAY, SUPPLY, LOG_FRICTION, REST_GAP,
    LOAD_COS, LOAD_SIN, RIPPLE_COS, RIPPLE_SIN,
) = range(p.SIZE, p.SIZE + len(_CYCLE))  # fmt: skip
_UNPROBED_HUM_FACTOR = 5.0  # a standard making's short probe has not been shown to be free of hum
_PROBED_LOAD_FACTOR = 0.35  # a long probe of the held coil has shown most of the load's field

GAP, SPEED, FLUX, INNOVATION = range(4)  # columns of a replayed path
PATH_COLUMNS = 4

_SENSITIVITY_FLOOR = 0.25
# The observer hides slow errors of an armature that is under way, but not of one at rest. Were both to count alike, the
# fit would move the back stop away, and hang the armature on its spring.
_AT_REST_WEIGHT, _NEAR_REST = 0.4, 0.04
_OFF_STOP_WEIGHT = 8.0  # in holding currents per stroke


@jit_inline
def _fill_for_cycle(unit: UnitModel, candidate: Floats, scales: Scales) -> None:
    p.fill_unit(unit, candidate, scales)
    springs = math.exp(candidate[LOG_SPRINGS])
    friction = math.exp(candidate[LOG_FRICTION])
    unit.return_stiffness *= springs
    unit.blade_stiffness *= springs
    unit.contact_stiffness *= springs
    unit.preload *= math.exp(candidate[LOG_PRELOAD])
    unit.friction *= friction
    unit.friction_per_pull *= friction


@jit_inline
def probed(recording: BinnedTrace, errors: p.DriveErrors) -> tuple[float, float]:
    """The probe's true current, and the resistance that it shows."""
    current_a = recording.probed_a - errors.current_offset_a
    measured_ohm = (recording.probed_v + errors.voltage_offset_v) / current_a
    return current_a, without_switch_ohm(measured_ohm, errors.switch_ohm_per_v, recording.probed_v)


@jit_inline
def _start(unit: UnitModel, candidate: Floats, scales: Scales, recording: BinnedTrace, probed_a: float) -> Estimate:
    stray_a = candidate[STRAY] * scales.current_a
    load_a = complex(candidate[LOAD_COS], candidate[LOAD_SIN])
    load_a *= scales.current_a
    if not recording.making and recording.hum_a != 0.0:
        load_a = _PROBED_LOAD_FACTOR * load_a + unit.load_per_hum * recording.hum_a
    linked_a = probed_a + stray_a + (0.0 if recording.making else load_a.real)
    start = parked(unit, recording.making, linked_a, linked_a * scales.voltage_v / recording.probed_v)
    gap = start.gap * (1.0 + candidate[REST_GAP])
    flux_wb = start.flux_wb + candidate[START_FLUX] * scales.flux_wb
    return disturbed(gap, flux_wb, start.sides, stray_a, load_a)


@jit
def replay(
    unit: UnitModel, candidates: Floats, scales: Scales, recording: BinnedTrace, bandwidth_rad_s: float, path: Floats
) -> Floats:
    """The weighted innovations in A, a row per candidate. `unit` is scratch space; `path` gets the last one's.

    The replayed armature is pulled towards the measured one, because near its seat it is unstable when left to itself.
    The last two columns say how far it was off the stops while it must have been on them.
    """
    bins = recording.bins
    mains_rad_s = math.tau * recording.mains_hz
    rippled_wb = np.zeros(len(bins), np.complex128)
    for k in range(1, len(bins)):
        angle_rad = 2.0 * mains_rad_s * bins[k, TIME]
        gained_wb = bins[k, r.VOLT_SECONDS] - bins[k - 1, r.VOLT_SECONDS]
        rippled_wb[k] = rippled_wb[k - 1] + gained_wb * complex(math.cos(angle_rad), math.sin(angle_rad))
    result = np.zeros((len(candidates), len(bins) + 2))
    for row in range(len(candidates)):
        candidate = candidates[row]
        _fill_for_cycle(unit, candidate, scales)
        rest_gap = 1.0 + candidate[REST_GAP]
        supply = 1.0 + candidate[SUPPLY]
        tuning = ObserverTuning(
            bandwidth_rad_s, 0.0, 0.0, rest_gap, _SENSITIVITY_FLOOR, 0.0, 0.0, math.inf, 0.0, mains_rad_s
        )
        errors = p.drive_errors(candidate, scales)
        offset_a, offset_v, switch_ohm_per_v = errors
        probed_a, ohm = probed(recording, errors)
        ohm *= math.exp(candidate[LOG_RESISTANCE] * (_UNPROBED_HUM_FACTOR if recording.may_hold_hum else 1.0))
        estimate = start = _start(unit, candidate, scales, recording, probed_a)
        last_s = -1e-9
        for k in range(len(bins)):
            time_s = bins[k, TIME]
            current_a = bins[k, r.CURRENT] - offset_a
            gained_wb = bins[k, r.VOLT_SECONDS] + offset_v * bins[k, r.DRIVEN_SECONDS]
            gained_wb += candidate[RIPPLE_COS] * rippled_wb[k].real + candidate[RIPPLE_SIN] * rippled_wb[k].imag
            gained_wb -= ohm * (bins[k, r.CHARGE] - offset_a * time_s) + switch_ohm_per_v * bins[k, r.ENERGY]
            flux_wb = start.flux_wb + supply * gained_wb
            rate_v = bins[k, r.VOLTAGE] + offset_v * bins[k, r.DRIVEN]
            rate_v -= ohm * current_a + switch_ohm_per_v * bins[k, r.POWER]
            estimate = observe(unit, tuning, estimate, flux_wb, rate_v, current_a, time_s - last_s)
            error_a = estimate.innovation_a if abs(estimate.innovation_a) < scales.current_a else scales.current_a
            under_way = min(max((rest_gap - estimate.gap) / _NEAR_REST, 0.0), 1.0)
            result[row, k] = error_a * (_AT_REST_WEIGHT + (1.0 - _AT_REST_WEIGHT) * under_way)
            path[k, GAP], path[k, SPEED], path[k, FLUX] = estimate.gap / rest_gap, estimate.speed_per_s, flux_wb
            path[k, INNOVATION] = error_a
            last_s = time_s
            if k < recording.leaves_after:
                result[row, -2] += (estimate.gap - start.gap) / recording.leaves_after
            elif k >= recording.arrived_by:
                result[row, -1] += (rest_gap - start.gap - estimate.gap) / (len(bins) - recording.arrived_by)
        result[row, -2] *= _OFF_STOP_WEIGHT * scales.current_a
        result[row, -1] *= _OFF_STOP_WEIGHT * scales.current_a
    return result


class Replayed(NamedTuple):
    candidate: Floats
    travel: Travel
    innovation_a: Floats  # measured less modelled current
    misfit: float  # its rms, as a share of the holding current


def replayed(candidate: Floats, scales: Scales, recording: BinnedTrace, observer_rad: float) -> Replayed:
    """`observer_rad` is per `scales.time_s`."""
    path = np.empty((len(recording.bins), PATH_COLUMNS))
    replay(new_unit(), candidate[None], scales, recording, observer_rad / scales.time_s, path)
    innovation_a = path[:, INNOVATION]
    misfit = float(np.sqrt(np.mean(innovation_a**2))) / scales.current_a
    return Replayed(candidate, Travel(recording.bins[:, TIME], *path[:, :INNOVATION].T), innovation_a, misfit)
