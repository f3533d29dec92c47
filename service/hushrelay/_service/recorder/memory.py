"""The latest operations of a node's relays, in a bounded amount of memory."""

import math
from collections import deque
from datetime import UTC, datetime

import numpy as np

from hushrelay._files.recording.content import (
    MOST_CHARACTERS,
    MOST_OPERATIONS,
    MOST_PLAN_STEPS,
    MOST_SAMPLE_BYTES,
    MOST_SOUND_SAMPLES,
    MOST_TICKS,
    SAMPLE,
    ModelFacts,
    OperationFacts,
    Recorded,
    SoundFacts,
    TimingFacts,
    is_storable,
)
from hushrelay._relay.loop import burst, laws
from hushrelay._relay.result import Outcome

_TRACE_COLUMNS = (burst.TIME, burst.CURRENT, burst.VOLTAGE, burst.APPLIED, burst.FLUX, burst.FLUX_TARGET, burst.GAP)
_FACTS_BYTES = 8000  # about what an operation takes beside its samples


def _finite(value: float | None) -> float | None:
    return value if is_storable(value) else None


def _without_exception(problem: str) -> str:
    """What a user's rig raised may quote an address with its password."""
    before, failed, _ = problem.partition(" failed: ")
    return (f"{before} failed" if failed else problem).encode(errors="replace").decode()[:MOST_CHARACTERS]


def _timing(outcome: Outcome) -> TimingFacts | None:
    if (timing := outcome.operation.timing) is None:
        return None
    problem = timing.problem and _without_exception(timing.problem)
    return TimingFacts(**timing._replace(problem=problem)._asdict(), contact_s=_finite(outcome.contact_estimate_s))


def recorded(number: int, outcome: Outcome, *, with_sound: bool = True) -> Recorded:
    """A copy, which keeps none of the outcome's larger arrays alive."""
    operation, hearing, plan, believed = outcome.operation, outcome.hearing, outcome.operation.plan, outcome.believed
    trace = np.ascontiguousarray(operation.trace.rows[:MOST_TICKS].T[list(_TRACE_COLUMNS)], SAMPLE)
    table = plan.table[: 0 if plan.is_standard else MOST_PLAN_STEPS]
    path = np.ascontiguousarray(table.T[[laws.REF_FLUX, laws.REF_GAP]], SAMPLE)
    if plan.method != "position":
        path[1] = math.nan
    sound = np.array(hearing.sound.samples[:MOST_SOUND_SAMPLES] if hearing.sound and with_sound else (), SAMPLE)
    probe = operation.probe
    facts = OperationFacts(
        number=number,
        at=datetime.now(UTC),
        direction=plan.direction,
        method=plan.method,
        why_standard=outcome.why_standard,
        fault=None if operation.completed else operation.fault.label,
        fallback=operation.fallback,
        spoiled=operation.spoiled,
        retreated=outcome.retreated,
        ticks=trace.shape[1],
        missed_ticks=operation.missed_ticks,
        probe=probe if probe and is_storable(probe.voltage_v) and is_storable(probe.current_a) else None,
        holding_ohm=_finite(operation.holding_ohm),
        current_offset_a=plan.current_offset_a,
        voltage_offset_v=plan.voltage_offset_v,
        plan_steps=len(table),
        plan_step_s=plan.table_step_s,
        parameters={name: _finite(value) for name, value in plan.parameters.items()},
        model=ModelFacts(scales=believed.scales, values=believed.values.tolist()) if believed else None,
        impact_estimate=_finite(outcome.impact_estimate),
        timing=_timing(outcome),
        sound=SoundFacts(
            samples=len(sound),
            rate_hz=hearing.sound.rate_hz if hearing.sound else None,
            j=_finite(hearing.j),
            j_norm=_finite(outcome.j_norm),
            background_j=_finite(hearing.background_j) or 0.0,
            doubt_j=_finite(hearing.doubt_j) or 0.0,
            problem=hearing.problem and _without_exception(hearing.problem),
        ),
    )
    return Recorded(facts, trace, path, sound)


class Memory:
    """When the node's share is used up, the oldest operation of any relay goes first."""

    def __init__(self) -> None:
        self._kept: deque[tuple[str, Recorded]] = deque()
        self.size_bytes = 0

    def of(self, relay: str) -> list[Recorded]:
        return [operation for name, operation in self._kept if name == relay]

    def add(self, relay: str, operation: Recorded) -> None:
        self._kept.append((relay, operation))
        self.size_bytes += operation.size_bytes + _FACTS_BYTES
        if len(own := self.of(relay)) > MOST_OPERATIONS:
            self._drop((relay, own[0]))
        while self.size_bytes > MOST_SAMPLE_BYTES:
            self._drop(self._kept[0])

    def _drop(self, entry: tuple[str, Recorded]) -> None:
        self._kept.remove(entry)
        self.size_bytes -= entry[1].size_bytes + _FACTS_BYTES
