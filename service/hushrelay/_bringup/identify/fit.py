"""Fits a model whose free run follows the measured current, from several starts."""

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hushrelay._bringup.identify.free_run import Excitation, run_freely
from hushrelay._bringup.identify.landmarks import Landmarks
from hushrelay._bringup.identify.prior import NAMES, coordinate, models_at
from hushrelay._bringup.identify.step import Step, cell_means
from hushrelay._relay.auto.estimation.solver import solve
from hushrelay._relay.model.relay import Floats, RelayModel

MOST_SIGMA_TO_SEE_CONTACT = 0.004  # beyond this, a model's own errors can pass for a contact
_CELLS_TO_SEAT = 100
_START_PERIODS, _START_PRELOADS = (0.05, 0.12, 0.3), (0.05, 0.7)
_FIRST_SIGMA = 0.02  # of the current in a cell, as a share of the steady one
_LEAST_SIGMA = 0.002
_TIME_SIGMA = 0.005  # of the dip and of a recorded contact, as a share of the time to the dip
_FORCE, _OVERTRAVEL = NAMES.index("force"), NAMES.index("overtravel")


class Cells(NamedTuple):
    excitation: Excitation
    current_a: Floats
    believed: NDArray[np.bool_]  # false around the edge


class Candidate(NamedTuple):
    point: Floats
    cost: float  # χ², with the prior's


def _cells(step: Step, seen: Landmarks) -> Cells:
    """Cells hang on the edge and the dip, so that neither the sampling nor the time's origin moves them."""
    width_s, end_s = seen.dip_s / _CELLS_TO_SEAT, step.time_s[-1]
    bounds_s = np.concatenate(
        (
            width_s * np.arange(np.floor(step.time_s[0] / width_s), 2 * _CELLS_TO_SEAT),
            np.arange(2.0 * seen.dip_s, end_s, 4.0 * width_s),
        )
    )
    bounds_s = bounds_s[bounds_s <= end_s]
    voltage_v, current_a = (cell_means(step.time_s, each, bounds_s) for each in (step.voltage_v, step.current_a))
    excitation = Excitation(bounds_s, voltage_v, 0.0 if step.making else seen.steady_v)
    return Cells(excitation, current_a, bounds_s[:-1] > seen.blank_s - 1e-3 * width_s)


def _distinct(candidates: Iterable[Candidate]) -> list[Candidate]:
    """The best first, without those that have run into a better one."""
    kept: list[Candidate] = []
    for each in sorted(candidates, key=lambda each: each.cost):
        if all(np.abs(each.point - other.point).max() > 0.3 for other in kept):
            kept.append(each)
    return kept


class Fit:
    def __init__(self, steps: Sequence[Step], seen: Landmarks) -> None:
        """The first step is the making that `seen` was read from."""
        self._seen = seen
        self._cells = [_cells(step, seen) for step in steps]
        self._contact_s = steps[0].contact_s
        self._step_s = seen.dip_s / _CELLS_TO_SEAT
        self.sigma = _FIRST_SIGMA

    def model(self, candidate: Candidate) -> RelayModel:
        (record,) = models_at(candidate.point[None], self._seen)
        return RelayModel(*(float(record[name]) for name in RelayModel._fields))

    def search(self) -> Candidate:
        starts = itertools.starmap(self._start, itertools.product(_START_PERIODS, _START_PRELOADS))
        found = _distinct(self._refine(start, tolerance=1e-3) for start in starts)
        for tolerance in (1e-4, 1e-4, 1e-6):
            self.sigma = self._sigma_left_by(found[0])
            found = _distinct(self._refine(each.point, tolerance=tolerance) for each in found[:3])
        return found[0]

    def with_overtravel(self, best: Candidate, share: float) -> Candidate:
        """The best fit with the contact at this share of the stroke from the seat, which the prior does not judge."""
        point = best.point.copy()
        point[_OVERTRAVEL] = coordinate("overtravel", share / (1.0 - share))
        return self._refine(point, tolerance=1e-4, pinned=_OVERTRAVEL)

    def _start(self, period: float, preload: float) -> Floats:
        """The prior's centre but for these two, with springs that let the armature seat on time."""
        points = np.zeros((60, len(NAMES)))
        points[:, NAMES.index("period")] = coordinate("period", period)
        points[:, NAMES.index("preload")] = coordinate("preload", preload)
        points[:, _FORCE] = np.linspace(-5.0, 2.0, len(points))
        return points[np.argmin(np.abs(self._misses(points)[1][:, 0]))]

    def _misses(self, points: Floats) -> tuple[Floats, Floats]:
        """For each point: of the current, and of the times of seating and contact, each as a share."""
        seen, models = self._seen, models_at(points, self._seen)
        runs = [run_freely(models, cells.excitation, self._step_s) for cells in self._cells]
        currents = [
            (run.current_a - cells.current_a)[:, cells.believed] for run, cells in zip(runs, self._cells, strict=True)
        ]
        times = [runs[0].seating_s - seen.dip_s]
        if self._contact_s is not None:
            times.append(runs[0].contact_s - self._contact_s)
        return (
            np.nan_to_num(np.hstack(currents) / seen.steady_a, nan=1.0).clip(-1.0, 1.0),
            np.nan_to_num(np.column_stack(times) / seen.dip_s, nan=5.0),
        )

    def _sigma_left_by(self, candidate: Candidate) -> float:
        """The white noise that would mislead as much as what is left. A model's own errors last, so they count more."""
        misses = self._misses(candidate.point[None])[0][0]
        width = _CELLS_TO_SEAT // 5
        lasting = np.sqrt(np.mean(np.convolve(misses, np.ones(width)) ** 2) / width)
        return float(np.hypot(max(lasting, misses.std()), _LEAST_SIGMA))

    def _refine(self, start: Floats, *, tolerance: float, pinned: int | None = None) -> Candidate:
        free, firmness = np.arange(len(start)) != pinned, np.ones(len(start))
        if self._contact_s is None:  # or a poor model would move the contact to patch its other faults
            firmness[_OVERTRAVEL] = np.hypot(1.0, (self.sigma / MOST_SIGMA_TO_SEE_CONTACT) ** 2)

        def residuals(free_points: Floats) -> Floats:
            points = np.tile(start, (len(free_points), 1))
            points[:, free] = free_points
            currents, times = self._misses(points)
            return np.hstack((currents / self.sigma, times / _TIME_SIGMA, firmness[free] * free_points))

        solution = solve(residuals, start[free], nudge=1e-5, most_steps=100, tolerance=tolerance)
        point = start.copy()
        point[free] = solution.point
        return Candidate(point, float(np.sum(solution.residuals**2)))
