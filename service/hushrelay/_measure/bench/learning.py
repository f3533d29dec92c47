"""How long learning takes: one step, and a whole study."""

import time
from pathlib import Path

import numpy as np
import psutil

from hushrelay._errors import UserError
from hushrelay._measure.harness.process import Process
from hushrelay._relay.loop.rig import RigRequest
from hushrelay._relay.model.data_sheet import first_guess
from hushrelay._relay.model.relay import REFERENCE, Direction
from hushrelay._relay.relay import Relay
from hushrelay._rigs.catalogue import open_rig
from hushrelay._rigs.simulated.factory import TUNED_POPULATIONS, data_sheet_of
from hushrelay._service.warm_up import warm_up


def _steps_ms(learner: str, population: str, units: int, cycles: int) -> list[float]:
    """A step is all that follows the sound: judging it, telling the learner, and planning the next operation."""
    warm_up([learner])
    steps_ms = []
    for unit in range(units):
        sheet = data_sheet_of(population, unit)
        profile = first_guess(sheet) if sheet else REFERENCE
        request = RigRequest(name="bench", profile=profile, unit_seed=unit, options={"population": population})
        relay = Relay(open_rig("simulated", request), profile, learner)
        for direction in [*Direction] * cycles:
            operation = relay.move(direction)
            hearing, start_s = relay.hear(operation), time.perf_counter()
            relay.tutor.learn(operation, hearing)
            steps_ms.append(1e3 * (time.perf_counter() - start_s))
    return steps_ms


def measure_steps() -> dict[str, float | None]:
    paper_ms = _steps_ms("paper", "reference", 2, 150)
    auto_ms = [step_ms for population in TUNED_POPULATIONS for step_ms in _steps_ms("auto", population, 2, 10)]
    return {
        "paper_step_ms": float(np.median(paper_ms)),
        "paper_step_p99_ms": float(np.percentile(paper_ms, 99)),
        "auto_step_ms": float(np.median(auto_ms)),
        "auto_step_longest_ms": max(auto_ms),
    }


def _study(folder: Path, *arguments: object) -> tuple[float, float]:
    """Seconds and peak memory of the whole command, report included."""
    start_s, peak_mb = time.monotonic(), 0.0
    with Process(folder, "study", "--out", "study", *map(str, arguments)) as study:
        while study.child.poll() is None:
            try:
                peak_mb = max(peak_mb, study.memory_mb())
            except psutil.NoSuchProcess:
                continue
            time.sleep(0.1)
        if study.child.returncode:
            raise UserError(f"the study failed:\n{study.output}")
    return time.monotonic() - start_s, peak_mb


def measure_study(folder: Path, repeats: int) -> dict[str, float | None]:
    paper = ("--learner", "paper", "--repeats", repeats, "--operations")
    (least_s, _), (half_s, _), (whole_s, peak_mb) = (_study(folder, *paper, size) for size in (2, 151, 300))
    iron = ("--learner", "auto", "--population", "cube-12v", "--direction", "both", "--repeats", 1)
    iron_s, _ = _study(folder, *iron, "--relays", 2 * repeats, "--operations", 60)
    return {
        "iron_study_units": 2 * repeats,
        "iron_study_s": iron_s,
        "study_operations": 10 * repeats * 300,
        "study_s": whole_s,
        "study_memory_mb": peak_mb,
        "study_first_half_s": half_s - least_s,
        "study_second_half_s": whole_s - half_s,
    }
