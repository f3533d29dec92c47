"""Turns a path into the loop's table, with the gains of the law that follows it."""

import numpy as np

from hushrelay._jit import jit
from hushrelay._relay.auto import tuning
from hushrelay._relay.auto.estimation.parameters import Scales
from hushrelay._relay.auto.planning.path import FLUX, GAP, LEFT_SEAT, RATE, SPEED, Problem, advance, rate_range_v, sweep
from hushrelay._relay.loop import laws
from hushrelay._relay.model.relay import Floats
from hushrelay._relay.model.unit import UnitModel, magnet

_PUSH, _INPUT = 3, 4  # after the path's states: a steady disturbance, and the flux rate
_GAP_COST, _SPEED_COST, _INPUT_COST = range(4, 7)
_REPEATED_STEPS = 15  # after the last, so that the feedback does not fade before the table's end
_WIDE_NUDGES = (0.01, 0.2, 1e-3, 1e-2, 1e-2)  # in the unit's scales; they pass over the springs' kinks


def _references(problem: Problem, path: Floats) -> Floats:
    table = np.zeros((len(path), laws.TABLE_COLUMNS))
    table[:, (laws.REF_GAP, laws.REF_SPEED, laws.REF_FLUX)] = path[:, (GAP, SPEED, FLUX)]
    table[:, (laws.REF_FLUX_RATE, laws.REF_ACCELERATION)] = np.gradient(path[:, (FLUX, SPEED)], problem.step_s, axis=0)
    return table


@jit
def _linearise(unit: UnitModel, problem: Problem, path: Floats, nudges: Floats, slopes: Floats) -> None:
    """By central differences."""
    for k in range(problem.steps):
        gap = max(path[k, GAP], nudges[GAP])  # no armature is past its seat
        for column in range(_INPUT + 1):
            for sign in (-1.0, 1.0):
                nudge = sign * nudges[column]
                after = advance(
                    unit,
                    problem,
                    gap + (nudge if column == GAP else 0.0),
                    path[k, SPEED] + (nudge if column == SPEED else 0.0),
                    path[k, FLUX] + (nudge if column == FLUX else 0.0),
                    path[k, RATE] + (nudge if column == _INPUT else 0.0),
                    nudge if column == _PUSH else 0.0,
                )
                for row in range(_PUSH):
                    slopes[k, row, column] += 0.5 * after[row] / nudge
        slopes[k, _PUSH, _PUSH] = 1.0


def making_table(unit: UnitModel, problem: Problem, path: Floats, scales: Scales, detuning: float) -> Floats:
    """For the position law: time-varying LQR gains, which minimise Σ (Δgap / GAP_ERROR)² + (Δspeed / SPEED_ERROR)² +
    (Δrate / rated voltage)² about the path. A `detuning` over 1 softens them.
    """
    slopes = np.zeros((problem.steps, _INPUT_COST + 1, _INPUT + 1))
    sizes = (1.0, 1.0 / scales.time_s, scales.flux_wb, scales.time_s**-2, 1.0)
    _linearise(unit, problem, path, np.multiply(_WIDE_NUDGES, sizes), slopes)

    def in_approach(factor: float) -> Floats:
        return np.interp(path[:, GAP], tuning.APPROACH_GAPS, (1.0, factor))

    weights = 1.0 / (detuning * in_approach(tuning.APPROACH_DETUNING)[:-1])
    slopes[:, _GAP_COST, GAP] = weights / tuning.GAP_ERROR
    slopes[:, _SPEED_COST, SPEED] = weights * scales.time_s / tuning.SPEED_ERROR
    slopes[:, _INPUT_COST, _INPUT] = 1.0 / scales.voltage_v
    slopes = np.concatenate((slopes, np.repeat(slopes[-1:], _REPEATED_STEPS, axis=0)))
    policy = np.empty((len(slopes), _INPUT + 1))
    unbounded = np.tile((-np.inf, np.inf), (len(slopes), 1))
    sweep(slopes, np.zeros((len(slopes), _INPUT_COST - _PUSH)), unbounded, 0.0, policy)

    # The armature's errors shift the flux that is aimed at, and a loop of this gain makes that flux.
    table = _references(problem, path)
    policy = policy[: len(path)]
    table[:, laws.GAIN_FLUX] = flux_per_s = np.maximum(-policy[:, FLUX], tuning.LEAST_FLUX_GAIN / scales.time_s)
    table[:, (laws.GAIN_GAP, laws.GAIN_SPEED, laws.GAIN_PUSH)] = policy[:, (GAP, SPEED, _PUSH)] / flux_per_s[:, None]
    least_wb = tuning.LEAST_REACH * scales.flux_wb
    table[:, laws.MOST_DROP] = in_approach(tuning.APPROACH_DROP) * (tuning.MOST_DROP * path[:, FLUX] + least_wb)
    table[:, laws.MOST_RISE] = in_approach(tuning.APPROACH_RISE) * (tuning.MOST_RISE * path[:, FLUX] + least_wb)
    return table


@jit
def _fill_release_jerks(unit: UnitModel, problem: Problem, table: Floats) -> None:
    for k in range(len(table)):
        flux_wb = max(table[k, laws.REF_FLUX], 1e-9)
        iron = magnet(unit, flux_wb, table[k, laws.REF_GAP])
        falling_v = -rate_range_v(unit, problem, flux_wb, iron.current_a)[0]
        table[k, laws.RELEASE_JERK] = max(2.0 * iron.pull / flux_wb * falling_v, 0.0)


def breaking_table(unit: UnitModel, problem: Problem, path: Floats, scales: Scales, detuning: float) -> Floats:
    """For the braking law, which looks rows up by the gap. So only those are kept in which the gap grows."""
    gaps = path[:, GAP]
    onward = (gaps > np.maximum.accumulate(np.append(LEFT_SEAT, gaps[:-1]))) & (gaps < problem.gaps.end)
    table = _references(problem, path)[onward]
    table[:, laws.REF_SPEED] = np.maximum(table[:, laws.REF_SPEED], problem.wishes.least_speed)
    _fill_release_jerks(unit, problem, table)
    left = np.maximum(1.0 - table[:, laws.REF_GAP], tuning.LEAST_STOPPING_GAP)
    table[:, laws.STOPPING_PER_GAP] = 0.5 * tuning.STOPPING_MARGIN / left
    gains = np.array((tuning.BRAKING_SPEED_GAIN, tuning.BRAKING_FLUX_GAIN))
    table[:, (laws.GAIN_SPEED, laws.GAIN_FLUX)] = gains / (scales.time_s * detuning**0.5)
    return table
