"""Control work per tick: the loop is fed one recorded operation's samples, so that no plant or clock is timed."""

import ctypes
import shutil
import subprocess
import tempfile
import time
import types
from collections.abc import Callable
from importlib.resources import as_file, files
from typing import Any

import numpy as np
from numba import carray

from hushrelay._jit import jit
from hushrelay._relay.actuator.move import PROBE_SHARE
from hushrelay._relay.loop import burst
from hushrelay._relay.loop.coil import Boundary, Coil
from hushrelay._relay.loop.observer import parked
from hushrelay._relay.loop.port import PORT_OK, SAMPLE_APPLIED, SAMPLE_CURRENT, SAMPLE_TIME, compile_port
from hushrelay._relay.loop.rig import NativePort, RigRequest
from hushrelay._relay.model.relay import REFERENCE, Direction, Floats
from hushrelay._relay.model.unit import without_switch_ohm
from hushrelay._relay.relay import Relay
from hushrelay._rigs.catalogue import open_rig

_MOST_SAMPLES = 2000
_TAPE = np.dtype([("next", np.int64), ("count", np.int64), ("samples", np.float64, (_MOST_SAMPLES, 3))])
_REPEATS, _ROUNDS = 100, 41


def _play(context: Any, _duty: float, sample: Any) -> int:
    """A burst that fills its trace asks once more, to switch off; the tape then starts over."""
    tape = carray(context, 1, _TAPE)[0]
    for column in range(3):
        sample[column] = tape.samples[tape.next, column]
    tape.next = tape.next + 1 if tape.next < tape.count else 0
    return PORT_OK


@jit
def _repeat(repeats: int, port: NativePort, settings: Any, table: Floats, sample: Floats, trace: Floats) -> None:
    for _ in range(repeats):
        burst.run_burst(port, settings[0], settings[1], settings[2], settings[3], settings[4], table, sample, trace)


def _interpreted(function: Any, **replaced: Any) -> Any:
    """The same source as a jitted function and its callees, without the compiler."""
    source = function.py_func
    names = {name: source.__globals__[name] for name in source.__code__.co_names if name in source.__globals__}
    names = {
        name: _interpreted(value, **replaced) if hasattr(value, "py_func") else value for name, value in names.items()
    }
    return types.FunctionType(source.__code__, names | replaced)


class Replay:
    """The table-following part of one making operation, which each implementation runs into `trace`."""

    def __init__(self, learner: str) -> None:
        rig = open_rig("simulated", RigRequest(name="bench", profile=REFERENCE))
        relay = Relay(rig, REFERENCE, learner, baseline_operations=1)
        for direction in (*Direction, Direction.MAKE):
            operation = relay.switch(direction).operation
        self.recorded = operation.trace.rows[np.isfinite(operation.trace.flux_target_wb)]
        self.trace = np.zeros_like(self.recorded)
        self._tape = np.zeros(1, _TAPE)
        self._tape["count"] = len(self.recorded)
        samples = self._tape["samples"][0, : len(self.recorded)]
        samples[:, (SAMPLE_TIME, SAMPLE_CURRENT, SAMPLE_APPLIED)] = self.recorded[
            :, (burst.TIME, burst.CURRENT, burst.APPLIED)
        ]
        self._port = compile_port(_play, self._tape.ctypes.data)
        coil = Coil(rig, REFERENCE)
        coil.held_v = PROBE_SHARE * REFERENCE.rated_v
        boundary = Boundary(
            float(self.recorded[0, burst.FLUX]), operation.resistance_ohm or 0.0, REFERENCE.rated_v, 1.0
        )
        if operation.plan.unit is not None and operation.probe:
            probed_a = operation.probe.current_a - operation.plan.current_offset_a
            ohm = without_switch_ohm(
                boundary.resistance_ohm, operation.plan.switch_ohm_per_v, operation.probe.voltage_v
            )
            boundary = boundary._replace(
                resistance_ohm=ohm, sides=parked(operation.plan.unit, True, probed_a, probed_a).sides
            )
        self._settings = coil.settings(operation.plan, boundary)
        self._table = operation.plan.table

    def jitted(self, repeats: int) -> None:
        _repeat(repeats, self._port, self._settings, self._table, np.zeros(3), self.trace)

    def interpreted(self, repeats: int) -> None:
        def call_port(_function: int, _context: int, _duty: float, sample: list[float]) -> int:
            sample[:] = next(samples)
            return PORT_OK

        run_burst = _interpreted(burst.run_burst, call_port=call_port)
        for _ in range(repeats):
            samples = iter(self._tape["samples"][0].tolist())
            run_burst(self._port, *self._settings, self._table, [0.0] * 3, self.trace)

    def in_c(self) -> Callable[[int], None] | None:
        """The flux law compiled at -O2, or None without a working C compiler."""
        compiler = shutil.which("cc") or shutil.which("gcc") or shutil.which("clang")
        if compiler is None:
            return None
        with tempfile.TemporaryDirectory() as folder, as_file(files(__package__) / "paper_law.c") as source:
            try:
                subprocess.run([compiler, "-O2", "-shared", "-fPIC", "-o", f"{folder}/law.so", source], check=True)
                repeat_burst = ctypes.CDLL(f"{folder}/law.so").repeat_burst
            except (OSError, subprocess.CalledProcessError):
                return None
        repeat_burst.argtypes, repeat_burst.restype = [ctypes.c_int64] * 8, None
        burst, limits, _, _, seen = self._settings
        unused = ("law", "switch_ohm_per_v", "start_at_s", "load_at_s", "release_v", "most_wait_s")
        given = np.array(
            [value for name, value in burst._asdict().items() if name not in unused]
            + [
                limits.supply_v,
                limits.duty_steps,
                limits.most_a,
                limits.saturation_wb,
                limits.least_a_per_wb,
                seen.flux_wb,
            ]
        )
        table, trace = self._table, self.trace
        return lambda repeats: repeat_burst(
            repeats, *self._port, given.ctypes.data, table.ctypes.data, len(table), trace.ctypes.data, len(trace)
        )


def _ns_per_tick(replay: Replay, run: Callable[[int], None], repeats: int) -> float:
    start_ns = time.perf_counter_ns()
    run(repeats)
    return (time.perf_counter_ns() - start_ns) / repeats / len(replay.trace)


def measure_ticks() -> dict[str, float | None]:
    """Medians over rounds in which the implementations take turns, so that they meet the same machine."""
    paper, auto = Replay("paper"), Replay("auto")
    runs = {
        "tick_ns": (paper, paper.jitted, _REPEATS),
        "tick_ns_c": (paper, paper.in_c(), _REPEATS),
        "tick_ns_auto": (auto, auto.jitted, _REPEATS),
        "tick_ns_python": (paper, paper.interpreted, 1),
    }
    rounds = [
        [_ns_per_tick(replay, run, repeats) if run else np.nan for replay, run, repeats in runs.values()]
        for _ in range(_ROUNDS)
    ]
    return {
        name: None if np.isnan(ns) else ns for name, ns in zip(runs, np.median(rounds, axis=0).tolist(), strict=True)
    }
