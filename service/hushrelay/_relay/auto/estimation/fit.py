"""Fits one unit's parameters to its current traces: a prediction-error method (Ljung, System Identification, ch. 7).

With e the observer's innovations in sigmas, p the unit's parameters and c each operation's own, it minimises

    (p - p₀)' Λ (p - p₀) + Σ |c / σc|² + Σ 2 δ² (sqrt(1 + (e / δ)²) - 1)

by Levenberg-Marquardt. The last term is the pseudo-Huber loss. Each c is eliminated by its Schur complement, which
leaves what its trace says of the unit, so that a disturbance is never learned as the relay's nature.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hushrelay._relay.auto import tuning
from hushrelay._relay.auto.estimation.parameters import (
    HIGHEST,
    LOWEST,
    PRIOR_COVARIANCE,
    PRIOR_MEAN,
    PRIOR_SIGMAS,
    SIZE,
    Scales,
)
from hushrelay._relay.auto.estimation.replay import CYCLE_SIGMAS, PATH_COLUMNS, TIME, BinnedTrace, replay
from hushrelay._relay.model.relay import Floats
from hushrelay._relay.model.unit import new_unit

_NUDGE = 5e-4  # of a sigma, for the forward differences
_CYCLE_SIZE = len(CYCLE_SIGMAS)
_SIGMAS = np.concatenate((PRIOR_SIGMAS, CYCLE_SIGMAS))
_NUDGES = np.vstack((_NUDGE * np.diag(_SIGMAS), np.zeros(len(_SIGMAS))))
# Marquardt's damping.
_FIRST_DAMPING = 1e-4
_LESS_DAMPING, _MORE_DAMPING = 0.2, 6.0  # its factors after a step that helps, and one that does not
_SEARCHING_DAMPINGS = (1e-3, 1.0)  # within these, a small gain does not end the fit
_MOST_TRIES = 7
_LEAST_GAIN = 0.01


class Evidence(NamedTuple):
    """A Gaussian over the parameters in information form, as the cost p' matrix p - 2 p' vector. Evidence adds."""

    matrix: Floats
    vector: Floats

    @classmethod
    def about(cls, mean: Floats, matrix: Floats) -> "Evidence":
        return cls(matrix, matrix @ mean)

    def plus(self, other: "Evidence", weight: float = 1.0) -> "Evidence":
        return Evidence(self.matrix + weight * other.matrix, self.vector + weight * other.vector)


NO_EVIDENCE = Evidence(np.zeros((SIZE, SIZE)), np.zeros(SIZE))
PRIOR = Evidence.about(PRIOR_MEAN, np.linalg.inv(PRIOR_COVARIANCE).astype(float))


class Weighting(NamedTuple):
    sigma: float  # of a bin's current, as a share of the holding one
    observer_rad: float  # the replay's bandwidth, per `Scales.time_s`


def weighting_for(misfit: float) -> Weighting:
    sigma = min(max(tuning.SIGMA_PER_MISFIT * misfit, tuning.CURRENT_SIGMA), tuning.MOST_CURRENT_SIGMA)
    return Weighting(sigma, tuning.REPLAY_RAD)


class Fitted(NamedTuple):
    values: Floats
    cycles: Floats  # a row per recording
    cost: float
    evidence: Evidence  # of the recordings alone
    misfits: Floats  # each recording's typical error of a bin's current, as a share of the holding one

    @property
    def misfit(self) -> float:
        return max(float(np.median(self.misfits)), 1e-9)

    @property
    def is_finite(self) -> bool:
        return all(np.isfinite(each).all() for each in (self.values, self.evidence.matrix, self.misfits))


class _Trace:
    """One recording's part of the cost."""

    def __init__(self, recording: BinnedTrace, scales: Scales, weighting: Weighting) -> None:
        bins = recording.bins
        first, last = tuning.REBOUND_TIME
        self._arguments = scales, recording, weighting.observer_rad / scales.time_s, np.empty((len(bins), PATH_COLUMNS))
        self._unit = new_unit()
        self._sigma = weighting.sigma / recording.weight
        self._per_a = np.full(len(bins) + 2, 1.0 / (self._sigma * scales.current_a))
        if recording.making and recording.is_step:
            since_impact = (bins[:, TIME] - bins[recording.arrived_by, TIME]) / scales.time_s
            self._per_a[:-2][(first < since_impact) & (since_impact < last)] *= tuning.REBOUND_WEIGHT

    def _errors(self, candidates: Floats) -> tuple[Floats, Floats]:
        """In sigmas; and the factor by which each of the last candidate's counts less than its square."""
        errors = replay(self._unit, candidates, *self._arguments) * self._per_a
        return errors, np.sqrt(1.0 + (errors[-1] / tuning.OUTLIER_SIGMAS) ** 2)

    def loss(self, values: Floats, cycle: Floats) -> float:
        _, outlying = self._errors(np.concatenate((values, cycle))[None])
        return 2.0 * tuning.OUTLIER_SIGMAS**2 * float(np.sum(outlying - 1.0))

    def misfit(self, loss: float) -> float:
        return self._sigma * (loss / len(self._per_a)) ** 0.5

    def normal_equations(self, values: Floats, cycle: Floats, first: int = 0) -> tuple[Floats, Floats]:
        """Gauss-Newton's Hessian and downhill gradient, in the parameters from `first` on."""
        rows, outlying = self._errors(np.concatenate((values, cycle)) + _NUDGES[first:])
        jacobian = (rows[:-1] - rows[-1]) / (_NUDGE * _SIGMAS[first:, None])
        weighted = jacobian / outlying
        hessian, downhill = weighted @ jacobian.T, -weighted @ rows[-1]
        hessian[-_CYCLE_SIZE:, -_CYCLE_SIZE:] += np.diag(CYCLE_SIGMAS**-2)
        downhill[-_CYCLE_SIZE:] -= cycle / CYCLE_SIGMAS**2
        return hessian, downhill

    def fit_cycle(self, values: Floats, steps: int) -> Floats:
        cycle = np.zeros(_CYCLE_SIZE)
        cost = self.loss(values, cycle)
        for _ in range(steps):
            step = np.linalg.solve(*self.normal_equations(values, cycle, SIZE))
            for trial in (cycle + step, cycle + 0.3 * step):
                if (trial_cost := self.loss(values, trial) + float(np.sum((trial / CYCLE_SIGMAS) ** 2))) < cost:
                    cycle, cost = trial, trial_cost
                    break
        return cycle


def _bounded_step(hessian: Floats, downhill: Floats, values: Floats) -> Floats:
    """Parameters that would leave their range stop at its edge, and the others make up for them."""
    step = np.zeros(SIZE)
    free = np.full(SIZE, True)
    while True:
        step[free] = np.linalg.solve(hessian[free][:, free], (downhill - hessian[:, ~free] @ step[~free])[free])
        allowed = np.clip(step, LOWEST - values, HIGHEST - values)
        if not np.any(outside := free & (np.abs(allowed - step) > 0.0)):
            return allowed
        step, free = allowed, free & ~outside


def fit_cycle(recording: BinnedTrace, scales: Scales, values: Floats, weighting: Weighting) -> Floats:
    """The unit's values, followed by the operation's own that fit it best."""
    return np.concatenate((values, _Trace(recording, scales, weighting).fit_cycle(values, tuning.LATER_STEPS)))


def fit(
    recordings: Sequence[BinnedTrace],
    scales: Scales,
    known: Evidence,
    start: Floats,
    steps: int,
    weighting: Weighting,
    cycles: Floats | None = None,
) -> Fitted:
    """From the values `start`, and the `cycles` of the first few recordings."""
    centre = np.linalg.solve(known.matrix, known.vector)
    traces = [_Trace(each, scales, weighting) for each in recordings]

    def cost_of(values: Floats, cycles: Floats) -> tuple[float, list[float]]:
        losses = [trace.loss(values, cycle) for trace, cycle in zip(traces, cycles, strict=True)]
        priors = (values - centre) @ known.matrix @ (values - centre) + np.sum((cycles / CYCLE_SIGMAS) ** 2)
        return float(priors + sum(losses)), losses

    given = () if cycles is None else cycles
    cycles = np.array([*given, *(trace.fit_cycle(start, 1) for trace in traces[len(given) :])])
    values = start
    damping = _FIRST_DAMPING
    cost, losses = cost_of(values, cycles)
    for _ in range(steps):
        evidence = NO_EVIDENCE
        cycle_steps = []
        for trace, cycle in zip(traces, cycles, strict=True):
            hessian, downhill = trace.normal_equations(values, cycle)
            both = np.column_stack((hessian[:, :SIZE], downhill))
            cycle_steps.append(np.linalg.solve(hessian[SIZE:, SIZE:], both[SIZE:]))
            rest = both[:SIZE] - hessian[:SIZE, SIZE:] @ cycle_steps[-1]
            matrix = 0.5 * (rest[:, :SIZE] + rest[:, :SIZE].T)
            evidence = evidence.plus(Evidence(matrix, matrix @ values + rest[:, SIZE]))
        whole = known.plus(evidence)
        before = cost
        for _ in range(_MOST_TRIES):
            damped = whole.matrix + np.diag(damping * cost / PRIOR_SIGMAS**2)
            step = _bounded_step(damped, whole.vector - whole.matrix @ values, values)
            moved = cycles + np.array(cycle_steps) @ np.append(-step, 1.0 / (1.0 + damping))
            if (trial := cost_of(values + step, moved))[0] < cost:
                values, cycles = values + step, moved
                cost, losses = trial
                damping = _LESS_DAMPING * damping
                break
            damping = max(_MORE_DAMPING * damping, _SEARCHING_DAMPINGS[0])
        searching = _SEARCHING_DAMPINGS[0] < damping < _SEARCHING_DAMPINGS[1]
        if cost == before or (cost > (1.0 - _LEAST_GAIN) * before and not searching):
            break
    misfits = np.array([trace.misfit(loss) for trace, loss in zip(traces, losses, strict=True)])
    return Fitted(values, cycles, cost, evidence, misfits)
