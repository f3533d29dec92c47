"""An operation as users of the Python interface see it. docs/python.md describes each name."""

from dataclasses import dataclass
from typing import NamedTuple, Self

from hushrelay._relay.actuator.operation import Operation
from hushrelay._relay.loop.rig import Sound
from hushrelay._relay.loop.trace import Trace
from hushrelay._relay.model.relay import Direction, Floats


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
    sound: Sound | None
    trace: Signals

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

    def __repr__(self) -> str:
        figures = {"j_norm": self.j_norm, "impact_norm": self.impact_norm}
        known = [f"{name}={value:.3g}" for name, value in figures.items() if value is not None]
        return f"Result({', '.join([f'on={self.on}', f'method={self.method!r}', *known, f'fault={self.fault!r}'])})"
