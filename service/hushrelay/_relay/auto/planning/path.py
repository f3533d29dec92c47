"""Plans the move with the least expected impact that this unit's drive can really follow.

The contact and the stop are each known only roughly, so a speed v costs its square times the density f of meeting
one of them there. With E a standard operation's impact energy, the path minimises

    ∫ v² (w f_contact(gap) + f_stop(gap)) |v| dt / E  +  effort  +  penalties for being too slow or too late

by iterative LQR with a bounded input (Tassa, Mansard and Todorov, Control-Limited Differential Dynamic Programming,
2014). Every iterate is a run of the model, so the path can be followed even when the wishes cannot all be met.
"""

import math
from typing import NamedTuple

import numpy as np

from hushrelay._jit import jit, jit_inline
from hushrelay._relay.auto.estimation.landing import CONTACT_WEIGHT
from hushrelay._relay.model.relay import Floats
from hushrelay._relay.model.unit import Magnet, UnitModel, magnet, opening_force

GAP, SPEED, FLUX, EFFORT, RATE = range(5)  # columns of a path; the effort is 0 to 1, from least voltage to most
_STATES = 3
# A step gives the next state, and then these residuals, whose squares add up to the cost.
_IMPACT, _EFFORT, _TOO_SLOW, _PARTING_SLOWLY, _LATE, _OUTPUTS = range(_STATES, _STATES + 6)

LEFT_SEAT = 0.025  # braking a breaking before this gap would only throw the armature back
_BRAKING_RAMP = 0.05  # over which braking is then allowed, so that the cost stays smooth
_PICKUP_SIGMA, _PARTING_SIGMA = 0.06, 0.02
_PARTING_WEIGHT = 4.0
_FULL_REACH = 0.6  # of a run-up or follow-through, beyond which its speed fades
_END_WEIGHT = 0.1  # per sigma of the stop that is left at the end
_STARTING_GAPS = (0.8, 0.6)  # left to go, between which the least speed comes into force

# The first path is plain feedback.
_FIRST_GAIN = 25.0  # per duration
_FIRST_LEAST_LEFT = 0.02  # of the distance to go
_FIRST_FLUX_GAIN = 0.6  # the share of the flux's error that a step removes

_LINE_SEARCH = (1.0, 0.5, 0.2, 0.05, 0.01)
_LESS_DAMPING, _MORE_DAMPING, _MOST_DAMPING = 0.35, 2.5, 1e4
_CONVERGED_GAIN, _CONVERGED_DAMPING = 2e-3, 1e-2
_BLURRED_STEPS, _COLD_STEPS, _WARM_STEPS = 12, 36, 8
_WARM_DAMPING = 0.03
_WARM_SLACK = 1.3  # a warm start that ends this much above the last cost has been led astray


class _Search(NamedTuple):
    first_speed: float  # in strokes per duration
    damping: float
    blurs: tuple[float, ...]


_SEARCHES = (_Search(2.6, 1.0, (3.0,)), _Search(1.6, 0.01, (8.0, 2.5)))


class Start(NamedTuple):
    gap: float
    speed: float
    flux_wb: float


class DriveRange(NamedTuple):
    """What a path may count on, from a cold coil to a hot one."""

    least_v: float
    most_v: float
    cold_ohm: float
    hot_ohm: float
    drop_reserve: float  # the share of R i that is kept for feedback to lower the flux with


class Gaps(NamedTuple):
    """The places on the way, and how well they are known."""

    contact: float  # the one that this move closes
    contact_sigma: float
    pickup: float  # where a making lifts the blade off NC
    parting: float  # where a breaking lifts it off NO
    end: float  # a little beyond the stop
    stop_sigma: float


class Wishes(NamedTuple):
    """What a path is charged for."""

    standard_energy: float  # a standard operation's weighted sum of squared impact speeds
    effort_per_v: float
    deadline_gap: float
    least_speed: float
    contact_speed: float  # the least
    deadline_weight: float = 20.0
    run_up: float = 0.0  # the way before the contact in which its least speed is already needed
    follow_through: float = 0.0  # and after it
    pickup_weight: float = 0.0
    parting_speed: float = 0.0  # the least


class Problem(NamedTuple):
    """What a move must do. Speeds are in strokes per second."""

    heading: float  # -1 to close the gap, 1 to open it
    step_s: float
    steps: int
    deadline_step: int
    start: Start
    drive: DriveRange
    gaps: Gaps
    wishes: Wishes


class Planned(NamedTuple):
    path: Floats  # a row per step, and one for the end
    policy: Floats  # the search's own feedback about it, a row per step
    cost: float  # as a share of a standard operation's impacts


@jit_inline
def _density(offset: float, sigma: float) -> float:
    """Student's t with five degrees of freedom, whose tails are heavy, since the sigma is itself a guess."""
    spread = 1.0 + 0.2 * (offset / sigma) ** 2
    return 0.38 / (sigma * spread * spread * spread)


@jit_inline
def _ramp(value: float, zero_at: float, one_at: float) -> float:
    return min(max((value - zero_at) / (one_at - zero_at), 0.0), 1.0)


@jit_inline
def _iron(unit: UnitModel, flux_wb: float, gap: float) -> Magnet:
    """Past the seat the pull must not go on growing, or the search would fight a runaway that no relay has."""
    return magnet(unit, flux_wb, max(gap, 0.0))


@jit_inline
def rate_range_v(unit: UnitModel, problem: Problem, flux_wb: float, current_a: float) -> tuple[float, float]:
    """The slowest fall of the flux is a cold coil's, and the slowest rise a hot one's."""
    drive = problem.drive
    eddy_a_per_v = unit.eddy_a_per_v
    coercive_a = 0.0
    for k in range(len(unit.loop_a)):
        eddy_a_per_v += unit.lag_a_per_wb[k] / unit.lag_per_s[k]
        coercive_a += unit.loop_a[k]
    slowdown = 1.0 + drive.hot_ohm * max(eddy_a_per_v, 0.0)
    least_v = (drive.least_v - (1.0 - drive.drop_reserve) * drive.cold_ohm * (current_a - coercive_a)) / slowdown
    least_v = max(least_v, -0.5 * flux_wb / problem.step_s)  # a reversed flux would pull again
    return least_v, max((drive.most_v - drive.hot_ohm * (current_a + coercive_a)) / slowdown, least_v)


@jit_inline
def advance(
    unit: UnitModel, problem: Problem, gap: float, speed: float, flux_wb: float, rate_v: float, push: float
) -> tuple[float, float, float]:
    """One step of the model, with a stop where the move starts and none where it ends."""
    step_s = problem.step_s
    midway = gap + 0.5 * step_s * speed
    pull = _iron(unit, flux_wb + 0.5 * step_s * rate_v, midway).pull
    speed += step_s * (opening_force(unit, midway, speed, pull) - pull + push)
    gap = midway + 0.5 * step_s * speed
    stop_gap = 0.5 - 0.5 * problem.heading
    if problem.heading * (gap - stop_gap) < 0.0:
        gap, speed = stop_gap, 0.0
    return gap, speed, flux_wb + step_s * rate_v


@jit
def _step(unit: UnitModel, problem: Problem, k: int, at: Floats, out: Floats) -> float:
    """Write the next state and this step's residuals to `out`, and give the flux rate."""
    heading, gaps, wishes = problem.heading, problem.gaps, problem.wishes
    least_v, most_v = rate_range_v(unit, problem, at[FLUX], _iron(unit, at[FLUX], at[GAP]).current_a)
    allowed = _ramp(at[GAP], LEFT_SEAT, LEFT_SEAT + _BRAKING_RAMP) if heading > 0.0 else 1.0
    rate_v = least_v + allowed * at[EFFORT] * (most_v - least_v)
    gap, speed, flux_wb = advance(unit, problem, at[GAP], at[SPEED], at[FLUX], rate_v, 0.0)
    out[GAP], out[SPEED], out[FLUX] = gap, speed, flux_wb

    onward = heading * speed
    left = heading * (0.5 + 0.5 * heading - gap)
    per_speed = 1.0 / math.sqrt(wishes.standard_energy)
    at_contact = _density(gap - gaps.contact, gaps.contact_sigma)
    density = CONTACT_WEIGHT * at_contact + _density(max(left, 0.0), gaps.stop_sigma)
    density += wishes.pickup_weight * _density(gap - gaps.pickup, _PICKUP_SIGMA)
    out[_IMPACT] = per_speed * speed * math.sqrt(problem.step_s * density * (abs(speed) + wishes.least_speed))
    out[_EFFORT] = wishes.effort_per_v * rate_v
    near_contact = min(4.0 * at_contact * gaps.contact_sigma, 1.0)
    if wishes.run_up > 0.0:
        past = heading * (gap - gaps.contact)
        reach = wishes.follow_through if past > 0.0 else wishes.run_up
        near_contact = max(near_contact, _ramp(abs(past), reach, _FULL_REACH * reach))
    least_speed = max(wishes.least_speed * _ramp(left, *_STARTING_GAPS), wishes.contact_speed * near_contact)
    out[_TOO_SLOW] = per_speed * max(least_speed - onward, 0.0)
    parting = math.sqrt(problem.step_s * wishes.parting_speed * _density(gap - gaps.parting, _PARTING_SIGMA))
    out[_PARTING_SLOWLY] = _PARTING_WEIGHT * per_speed * parting * max(wishes.parting_speed - onward, 0.0)
    out[_LATE] = 0.0
    if k == problem.deadline_step:
        out[_LATE] = wishes.deadline_weight * max(heading * (wishes.deadline_gap - gap), 0.0)
    elif k == problem.steps - 1:
        out[_LATE] = _END_WEIGHT * max(heading * (gaps.end - gap), 0.0) / gaps.stop_sigma
    return rate_v


@jit
def _run(unit: UnitModel, problem: Problem, old: Floats, policy: Floats, share: float, path: Floats) -> float:
    """Fill `path` by applying a share of the policy's change to the old path. Returns its cost."""
    out = np.empty(_OUTPUTS)
    cost = 0.0
    path[0, GAP], path[0, SPEED], path[0, FLUX] = problem.start
    for k in range(problem.steps):
        effort = old[k, EFFORT] + share * policy[k, _STATES]
        for state in range(_STATES):
            effort += policy[k, state] * (path[k, state] - old[k, state])
        path[k, EFFORT] = min(max(effort, 0.0), 1.0)
        path[k, RATE] = _step(unit, problem, k, path[k], out)
        for state in range(_STATES):
            path[k + 1, state] = out[state]
        for row in range(_STATES, _OUTPUTS):
            cost += out[row] ** 2
    return cost


@jit
def _first_path(unit: UnitModel, problem: Problem, flux_scale_wb: float, first_speed: float) -> Floats:
    """A start for the search: simple feedback on a speed that falls towards the stop."""
    path = np.zeros((problem.steps + 1, RATE + 1))
    out = np.empty(_OUTPUTS)
    path[0, GAP], path[0, SPEED], path[0, FLUX] = problem.start
    per_s = 1.0 / (problem.steps * problem.step_s)
    for k in range(problem.steps):
        gap, speed, flux_wb = path[k, GAP], path[k, SPEED], path[k, FLUX]
        left = max(problem.heading * (problem.gaps.end - gap), _FIRST_LEAST_LEFT)
        wanted = _FIRST_GAIN * per_s * (problem.heading * first_speed * per_s * math.sqrt(left) - speed)
        about_wb = max(flux_wb, 0.1 * flux_scale_wb)
        needed = max(opening_force(unit, gap, speed, 0.0) - wanted, 0.0) / max(_iron(unit, about_wb, gap).pull, 1e-9)
        least_v, most_v = rate_range_v(unit, problem, flux_wb, _iron(unit, flux_wb, gap).current_a)
        rate_v = _FIRST_FLUX_GAIN * (about_wb * math.sqrt(needed) - flux_wb) / problem.step_s
        path[k, EFFORT] = min(max((rate_v - least_v) / (most_v - least_v + 1e-9), 0.0), 1.0)
        path[k, RATE] = _step(unit, problem, k, path[k], out)
        for state in range(_STATES):
            path[k + 1, state] = out[state]
    return path


@jit
def _linearise(
    unit: UnitModel, problem: Problem, path: Floats, nudges: Floats, slopes: Floats, residuals: Floats
) -> None:
    here, nudged = np.empty(_OUTPUTS), np.empty(_OUTPUTS)
    for k in range(problem.steps):
        _step(unit, problem, k, path[k], here)
        for row in range(_STATES, _OUTPUTS):
            residuals[k, row - _STATES] = here[row]
        for column in range(EFFORT + 1):
            kept = path[k, column]
            path[k, column] += nudges[column]
            _step(unit, problem, k, path[k], nudged)
            path[k, column] = kept
            for row in range(_OUTPUTS):
                slopes[k, row, column] = (nudged[row] - here[row]) / nudges[column]


def _improve(
    unit: UnitModel, problem: Problem, start: Planned, flux_scale_wb: float, steps: int, damping: float
) -> Planned:
    slopes = np.empty((problem.steps, _OUTPUTS, EFFORT + 1))
    residuals = np.empty((problem.steps, _OUTPUTS - _STATES))
    path, trial, policy = start.path.copy(), start.path.copy(), start.policy.copy()
    nudges = 1e-7 * np.array([problem.heading, problem.heading / problem.step_s, flux_scale_wb, 1.0])
    cost = _run(unit, problem, start.path, policy, 0.0, path)
    room = np.empty((len(path), 2))
    for _ in range(steps):
        _linearise(unit, problem, path, nudges, slopes, residuals)
        room[:, 0], room[:, 1] = -path[:, EFFORT], 1.0 - path[:, EFFORT]
        sweep(slopes, residuals, room, damping * cost, policy)
        for share in _LINE_SEARCH:
            if (trial_cost := _run(unit, problem, path, policy, share, trial)) < cost:
                gain = 1.0 - trial_cost / cost
                cost = trial_cost
                path, trial = trial, path
                break
        else:
            gain, share = 1.0, 0.0
        if damping > _MOST_DAMPING or (gain < _CONVERGED_GAIN and damping < _CONVERGED_DAMPING):
            break
        damping *= _LESS_DAMPING if share >= 0.5 else _MORE_DAMPING
    return Planned(path, policy, cost if math.isfinite(cost) else math.inf)


def _blurred(problem: Problem, factor: float) -> Problem:
    """An easier problem, with fewer false minima."""
    gaps, wishes = problem.gaps, problem.wishes
    return problem._replace(
        gaps=gaps._replace(contact_sigma=gaps.contact_sigma * math.sqrt(factor), stop_sigma=gaps.stop_sigma * factor),
        wishes=wishes._replace(
            deadline_weight=wishes.deadline_weight / factor**2, effort_per_v=wishes.effort_per_v * factor
        ),
    )


def plan_path(
    unit: UnitModel, problem: Problem, flux_scale_wb: float, good_enough: float, last: Planned | None
) -> Planned:
    """Starts from the `last` plan for such a problem. A search that ends above `good_enough` may have stalled."""
    found = []
    if last is not None:
        rows = np.minimum(np.arange(problem.steps + 1), len(last.policy) - 1)
        start = Planned(last.path[rows], last.policy[rows[:-1]], last.cost)
        found.append(_improve(unit, problem, start, flux_scale_wb, _WARM_STEPS, _WARM_DAMPING))
        if found[0].cost < min(_WARM_SLACK * last.cost, good_enough):
            return found[0]
    for search in _SEARCHES:
        path = _first_path(unit, problem, flux_scale_wb, search.first_speed)
        planned = Planned(path, np.zeros((problem.steps, _STATES + 1)), math.inf)
        for blur in search.blurs:
            planned = _improve(unit, _blurred(problem, blur), planned, flux_scale_wb, _BLURRED_STEPS, search.damping)
        found.append(_improve(unit, problem, planned, flux_scale_wb, _COLD_STEPS, search.damping))
        if found[-1].cost < good_enough:
            break
    return min(found, key=lambda each: each.cost)


@jit
def sweep(slopes: Floats, residuals: Floats, room: Floats, damping: float, policy: Floats) -> None:
    """Find the change of input that minimises the sum of squared residuals, about a trajectory of n states.

    `slopes[k]` has a column for each state and then the input; its first n rows are the next state's derivatives,
    and the others those of `residuals[k]`. `room[k]` bounds the change from below and above. `policy[k]` gets the
    gain on each state's deviation, and then the change at no deviation.
    """
    states = slopes.shape[2] - 1
    curvature, gradient = np.zeros((states, states)), np.zeros(states)
    joint, joint_gradient = np.zeros((states + 1, states + 1)), np.zeros(states + 1)
    for k in range(len(slopes) - 1, -1, -1):
        for a in range(states + 1):
            joint_gradient[a] = 0.0
            for b in range(states + 1):
                joint[a, b] = 0.0
            for row in range(slopes.shape[1]):
                if row < states:
                    weighted = 0.0
                    for other in range(states):
                        weighted += curvature[row, other] * slopes[k, other, a]
                    joint_gradient[a] += slopes[k, row, a] * gradient[row]
                else:
                    weighted = slopes[k, row, a]
                    joint_gradient[a] += weighted * residuals[k, row - states]
                for b in range(states + 1):
                    joint[a, b] += weighted * slopes[k, row, b]
        stiffness = joint[states, states] + damping
        wanted = -joint_gradient[states] / stiffness
        change = policy[k, states] = min(max(wanted, room[k, 0]), room[k, 1])
        for a in range(states):
            policy[k, a] = -joint[states, a] / stiffness if change == wanted else 0.0
        for a in range(states):
            coupling = joint[states, a] + joint[states, states] * policy[k, a]
            gradient[a] = joint_gradient[a] + policy[k, a] * joint_gradient[states] + coupling * change
            for b in range(a + 1):
                curvature[a, b] = joint[a, b] + policy[k, a] * joint[states, b] + coupling * policy[k, b]
                curvature[b, a] = curvature[a, b]
