"""The traces of a study's operations, as arrays and as files."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hushrelay._errors import UserError
from hushrelay._relay.actuator.operation import Operation
from hushrelay._relay.loop.rig import Witness
from hushrelay._relay.result import Signals
from hushrelay._rigs.simulated.virtual import SimulatedWitness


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
