"""An operation with all that was made of it: as an Outcome within, and as the Result that docs/python.md describes."""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

from hushrelay._relay.actuator.operation import Operation
from hushrelay._relay.learner import Believed, WhyStandard
from hushrelay._relay.loop.rig import Sound
from hushrelay._relay.loop.trace import Trace
from hushrelay._relay.model.relay import Direction, Floats
from hushrelay._relay.sound.listener import Hearing


class Signals(NamedTuple):
    """Arrays of one length. Gaps run from 1 at rest to 0 when seated."""

    time_s: Floats
    voltage_v: Floats
    current_a: Floats
    flux_wb: Floats
    gap: Floats  # the observer's estimate, or NaN where none was made
    true_gap: Floats | None = None  # only a built-in simulator knows it

    @classmethod
    def of(cls, trace: Trace, true_gap: Floats | None = None) -> Self:
        columns = (trace.time_s, trace.voltage_v, trace.current_a, trace.flux_wb, trace.gap)
        time_s, voltage_v, current_a, flux_wb, gap = (column.copy() for column in columns)
        return cls(time_s, voltage_v, current_a, flux_wb, gap, true_gap)


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """One operation. Loudnesses are shares of a standard operation's energy, so 0.01 is 20 dB quieter."""

    on: bool  # what was asked for
    method: str
    fault: str | None
    fallback: bool  # the armature needed more than was planned
    j_norm: float | None  # of the sound
    impact_norm: float | None = None  # of the true impacts, which only a simulator knows
    impact_estimate: float | None = None  # of the impacts, as the coil shows them
    sound: Sound | None = field(repr=False)
    trace: Signals = field(repr=False)

    @classmethod
    def of(cls, operation: Operation, j_norm: float | None, sound: Sound | None) -> Self:
        return cls(
            on=operation.plan.direction is Direction.MAKE,
            method=operation.plan.method,
            fault=operation.fault.label if operation.fault else None,
            fallback=operation.fallback,
            j_norm=j_norm,
            sound=sound,
            trace=Signals.of(operation.trace),
        )


@dataclass(frozen=True, kw_only=True)
class Outcome:
    operation: Operation
    hearing: Hearing
    j_norm: float | None = None
    learned: bool = False
    impact_estimate: float | None = None  # the landing as the coil shows it, over a standard one
    contact_estimate_s: float | None = None  # when NO closed or parted, as the coil shows it
    why_standard: WhyStandard | None = None
    believed: Believed | None = None  # before this operation was learned from
    retreated: bool = False  # because of this operation
