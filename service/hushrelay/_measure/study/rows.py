"""One operation's row and trace in a study, from what the controller reports and what a witness saw."""

import math
import statistics
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hushrelay._errors import UserError
from hushrelay._measure.study.arcs import Arc, Passage, stress_of
from hushrelay._measure.study.plain import FixedDelay
from hushrelay._measure.study.protocol import ROW
from hushrelay._relay.actuator.mains import Timing
from hushrelay._relay.actuator.operation import Operation
from hushrelay._relay.loop.rig import Truth, Witness
from hushrelay._relay.model.relay import Direction, Load
from hushrelay._relay.result import Outcome, Signals
from hushrelay._rigs.simulated.virtual import SimulatedWitness


class Seen(NamedTuple):
    """Any witness gives a truth, and so the moment of a making. Only the simulated rig's gives the rest."""

    truth: Truth | None = None
    switched_s: float | None = None  # when NO touched or parted, from the start of the move
    passage: Passage | None = None
    equal_energy: float | None = None  # of the impacts, with the contacts' weighted 1
    dropped: bool | None = None  # the armature had left its seat before a breaking


def see(witness: Witness | None, operation: Operation, dropped: bool | None) -> Seen:
    if witness is None:
        return Seen()
    truth, start_s, making = witness.truth(), operation.trace.start_s, operation.plan.direction is Direction.MAKE
    if not isinstance(witness, SimulatedWitness):
        return Seen(truth, truth.contact_s - start_s if making and truth.contact_s else None)
    seen = Seen(truth, equal_energy=witness.impact_energy(1.0), dropped=dropped)
    if (at_s := witness.switched_s()) is None:
        return seen
    # The wave is taken as steady around the moment that matters.
    frequency_hz, switched_s = witness.mains.frequency_hz(at_s), at_s - start_s
    phase_rad = (witness.mains.phase_rad(at_s) - math.tau * frequency_hz * switched_s) % math.tau
    passage = Passage(making, witness.gaps() - (start_s, 0.0), switched_s, phase_rad, frequency_hz)
    return seen._replace(switched_s=switched_s, passage=passage)


class Standard(NamedTuple):
    """The medians of the baseline, or NaN."""

    impact_energy: float
    parting_speed: float
    equal_energy: float

    @classmethod
    def of(cls, baseline: list[Seen]) -> "Standard":
        def median(name: str) -> float:
            found = [getattr(each.truth, name, getattr(each, name, None)) for each in baseline]
            return statistics.median([each for each in found if each is not None] or [0.0]) or math.nan

        return cls(*map(median, cls._fields))


def _under_load(seen: Seen, timing: Timing | None, load: Load, delay: FixedDelay | None) -> dict[str, float]:
    fields: dict[str, float] = {"waited_ms": 1e3 * timing.waited_s} if timing else {}
    aim_s = delay.aim_s if delay else timing and timing.aim_s
    if isinstance(aim_s, float) and seen.switched_s is not None:
        fields["timing_error_ms"] = 1e3 * (seen.switched_s - aim_s)
    if seen.passage is None or load is Load.NONE:
        return fields
    passage = delay.applied_to(seen.passage) if delay else seen.passage
    if len(passage.gaps):
        peak_a, arc_j = stress_of(passage, load, Arc())
        fields |= {"peak_a": peak_a, "arc_mj": 1e3 * arc_j}
    if load is Load.DC:
        return fields
    rad_s = math.tau * passage.frequency_hz
    phase_rad = passage.phase_rad + rad_s * passage.switched_s
    fields["phase_deg"] = math.degrees(phase_rad % math.tau)
    if timing and timing.aim_s is not None and timing.zero_s is not None:
        meant_rad = rad_s * (timing.aim_s - timing.zero_s)
        fields["phase_error_ms"] = 1e3 * math.remainder(phase_rad - meant_rad, math.pi) / rad_s
    return fields


def row_of(
    outcome: Outcome, seen: Seen, standard: Standard, load: Load, delay: FixedDelay | None
) -> tuple[object, ...]:
    operation, hearing, truth = outcome.operation, outcome.hearing, seen.truth
    arrived = truth and (truth.seated if operation.plan.direction is Direction.MAKE else truth.released)
    bounce_s, parting_speed = (getattr(truth, name, None) for name in ("bounce_s", "parting_speed"))
    fields = {
        "j_norm": outcome.j_norm,
        "impact_norm": truth.impact_energy / standard.impact_energy if truth else None,
        "contact_ms": 1e3 * (truth.contact_s - operation.trace.start_s) if truth and truth.contact_s else None,
        "resistance_ohm": truth.resistance_ohm if truth else None,
        "resistance_est_ohm": operation.resistance_ohm,
        "j": hearing.j,
        "completed": operation.completed and (arrived or not truth),  # a false fault drops the load too
        "fallback": operation.fallback,
        "learned": outcome.learned,
        "discarded": hearing.problem is not None,
        "missed_ticks": operation.missed_ticks,
        "method": operation.plan.method,
        "direction": operation.plan.direction.value,
        "bounce_ms": None if bounce_s is None else 1e3 * bounce_s,
        "parting_norm": None if parting_speed is None else parting_speed / standard.parting_speed,
        "impact_estimate": outcome.impact_estimate,
        "impact_norm_equal": None if seen.equal_energy is None else seen.equal_energy / standard.equal_energy,
        "dropped": seen.dropped,
        **{name: getattr(truth, name, None) for name in ("reopened", "stuck")},
        **_under_load(seen, operation.timing, load, delay),
    }
    return tuple(math.nan if fields.get(name) is None else fields[name] for name in ROW.names or ())


def signals_of(operation: Operation, witness: Witness | None) -> Signals:
    """Of the latest operation."""
    trace = operation.trace
    true_gap = witness.gap_at(trace.start_s + trace.time_s) if isinstance(witness, SimulatedWitness) else None
    return Signals.of(trace, true_gap)


def write_traces(path: Path, traces: Sequence[tuple[int, bool, Signals]]) -> None:
    """One after the other, with the number and the direction of its operation beside each sample."""
    numbers, ons, signals = zip(*traces, strict=True)
    lengths = [len(each.time_s) for each in signals]
    columns: dict[str, Any] = {
        "operation": np.repeat(np.array(numbers, np.int32), lengths),
        "on": np.repeat(ons, lengths),
    }
    for name, parts in zip(Signals._fields, zip(*signals, strict=True), strict=True):
        if all(part is not None for part in parts):
            columns[name] = np.concatenate(parts, dtype=np.float32)
    try:
        np.savez_compressed(path, **columns)
    except OSError as error:
        raise UserError(f"cannot write to {path}: {error.strerror}") from None
