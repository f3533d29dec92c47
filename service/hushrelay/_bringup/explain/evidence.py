"""What each recorded operation shows, in figures. Nothing here judges."""

import contextlib
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hushrelay._bringup.explain.modelled import Modelled, modelled
from hushrelay._bringup.explain.refit import Lesson, binned, is_only_a_check, model_at_the_time, refit
from hushrelay._files.recording.content import OperationFacts, Recorded, RecordingFile
from hushrelay._relay.auto.estimation.binning import BinnedTrace
from hushrelay._relay.auto.estimation.parameters import upgraded
from hushrelay._relay.learner import Believed
from hushrelay._relay.model.relay import Floats

_AT_THE_SUPPLY = 0.995
_STALL_TICKS = 3.0
_MATCHED_POINTS = 200
# A file is anybody's, and figures that no relay gives can fail anywhere in the fit.
_NO_FIT = (ArithmeticError, ValueError, IndexError)


@dataclass(frozen=True, eq=False, kw_only=True)
class Evidence:
    operation: Recorded
    only_a_check: bool
    seen: Modelled | None  # by the service's model, or else by one fitted to the file's earlier operations
    by_service: bool
    fresh_model: Believed | None  # fitted to the file's earlier operations
    bins: BinnedTrace | None
    refit_misfit: float | None  # what is left when a fresh fit has seen this operation too
    steering: NDArray[np.bool_]  # this and the next are flags, one for each tick
    saturated: NDArray[np.bool_]
    stalls_s: Floats  # a row for each: its start and its length
    planned_gap: Floats  # at each tick; NaN without a plan for the position

    @property
    def facts(self) -> OperationFacts:
        return self.operation.facts

    @cached_property
    def fresh_miss(self) -> float | None:
        """Of the fresh model, which has not seen this operation either, pulled along."""
        with np.errstate(all="ignore"):
            seen = _seen(self.fresh_model, self.bins)
        return seen.pulled_miss if seen else None

    @property
    def saturated_share(self) -> float:
        """Of the steered ticks."""
        return float(self.saturated.sum() / max(self.steering.sum(), 1))

    @property
    def longest_stall_s(self) -> float:
        return float(self.stalls_s[:, 1].max(initial=0.0))


def _planned_gap(operation: Recorded, lead_s: float) -> Floats:
    """A breaking waits before its path starts. The flux that the loop aimed at tells for how long."""
    time_s, target_wb = operation.signal("time_s"), operation.signal("flux_target_wb")
    flux_wb, gap = operation.plan.astype(float)
    steered = np.flatnonzero(np.isfinite(target_wb))
    if not (len(steered) and len(gap) and np.isfinite(operation.plan).all()):
        return np.full(len(time_s), np.nan)
    plan_s = operation.facts.plan_step_s * np.arange(len(gap))
    rows = steered[:: len(steered) // _MATCHED_POINTS + 1]

    def mismatch(wait_s: float) -> float:
        return float(np.sum((np.interp(time_s[rows] + lead_s - wait_s, plan_s, flux_wb) - target_wb[rows]) ** 2))

    wait_s, reach_s = 0.0, float(time_s[steered[-1]])
    for _ in range(2):  # coarsely, then finely
        wait_s = min(np.maximum(wait_s + np.linspace(-reach_s, reach_s, 201), 0.0), key=mismatch)
        reach_s /= 100.0
    begun = time_s[steered[-1]] > wait_s + plan_s[min(2, len(gap) - 1)]  # else the wait's end is not known
    return np.interp(time_s - wait_s, plan_s, gap, left=np.nan, right=np.nan) if begun else np.full(len(time_s), np.nan)


def _seen(model: Believed | None, bins: BinnedTrace | None) -> Modelled | None:
    with contextlib.suppress(*_NO_FIT):
        return modelled(model, bins) if model and bins else None
    return None


def _evidence(recording: RecordingFile, operation: Recorded, lesson: Lesson | None) -> Evidence:
    drive, time_s = recording.heading.drive, operation.signal("time_s")
    steering = np.isfinite(operation.signal("flux_target_wb"))
    commanded_v = np.abs(operation.signal("voltage_v") - operation.facts.voltage_offset_v)
    steps_s = np.diff(time_s)
    stalled = steps_s > _STALL_TICKS * drive.tick_s
    own, fresh, bins = model_at_the_time(operation), lesson.before if lesson else None, binned(recording, operation)
    return Evidence(
        operation=operation,
        only_a_check=is_only_a_check(recording, operation),
        seen=_seen(own or fresh, bins),
        fresh_model=fresh,
        bins=bins,
        by_service=own is not None,
        refit_misfit=lesson.misfit if lesson else None,
        steering=steering,
        saturated=steering & (commanded_v >= _AT_THE_SUPPLY * drive.supply_v),
        stalls_s=np.column_stack((time_s[:-1][stalled], steps_s[stalled] - drive.tick_s)),
        planned_gap=_planned_gap(operation, drive.output_delay_s),
    )


def with_todays_models(recording: RecordingFile) -> tuple[RecordingFile, list[str]]:
    """Also says which of its models could not be upgraded, and were left out."""
    operations, left_out = [], defaultdict(list)
    for each in recording.operations:
        model = each.facts.model
        try:
            model = model and model.model_copy(update={"values": upgraded(model.values).tolist()})
        except ValueError:
            assert model is not None
            left_out[len(model.values)].append(str(each.facts.number))
            model = None
        operations.append(replace(each, facts=each.facts.model_copy(update={"model": model})))
    return replace(recording, operations=operations), [
        f"The service's model for operation {', '.join(numbers)} has {size} numbers, which this release cannot use."
        " A fresh fit stands in for it."
        for size, numbers in left_out.items()
    ]


def gather(recording: RecordingFile) -> list[Evidence]:
    lessons: dict[Recorded, Lesson] = {}
    with np.errstate(all="ignore"):
        with contextlib.suppress(*_NO_FIT):
            for lesson in refit(recording):
                lessons[lesson.operation] = lesson
        return [_evidence(recording, operation, lessons.get(operation)) for operation in recording.operations]
