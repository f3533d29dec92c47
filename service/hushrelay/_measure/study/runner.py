"""Runs a study's trials: on every core if the rig is a simulation, and one by one if it runs in real time."""

import contextlib
import itertools
import multiprocessing
import os
import signal
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from hushrelay._config.schema import RealTimeConfig
from hushrelay._measure.study.arcs import Arc
from hushrelay._measure.study.plain import FIXED_DELAY, PLAIN, best_fixed_delay
from hushrelay._measure.study.protocol import ROW, Example, Rows, Study, Trial, TrialResult
from hushrelay._measure.study.trial import run_trial
from hushrelay._relay.loop.rig import Ear
from hushrelay._relay.model.relay import Load
from hushrelay._rigs.catalogue import open_rig
from hushrelay._rigs.simulated.factory import data_sheet_of
from hushrelay._service.progress import progress
from hushrelay._service.threads.realtime import enter_real_time
from hushrelay._service.warm_up import warm_up

_PILOT_RELAYS, _PILOT_OPERATIONS = 16, 10
_study_of_worker: Study


@dataclass(frozen=True)
class Results:
    study: Study
    rows: dict[str, Rows]  # by the series' name; indexed by relay, repeat and operation
    examples: dict[str, dict[int, Example]]
    real_time: bool


def _adopt(study: Study) -> None:
    global _study_of_worker
    _study_of_worker = study
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _work(trial: Trial) -> TrialResult:
    return run_trial(_study_of_worker, trial)


def in_parallel(study: Study, chosen: Sequence[Trial]) -> Iterator[TrialResult]:
    """The results of these trials, in their order."""
    trials = iter(chosen)
    # Compiling, and loading libraries, is done once here; the forked workers share the result.
    for learner in study.learners:
        run_trial(replace(study, operations=3, traces_folder=None), Trial(learner, 1, 1))
    workers = min(len(os.sched_getaffinity(0)), len(chosen))
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), _adopt, (study,)) as pool:
        try:
            # Not pool.map: it queues every trial at once, and its cancelling races with the workers' termination.
            running = deque(pool.submit(_work, trial) for trial in itertools.islice(trials, 4 * workers))
            while running:
                result = running.popleft().result()
                running.extend(pool.submit(_work, trial) for trial in itertools.islice(trials, 1))
                yield result
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            raise


def _one_by_one(study: Study, microphone: Ear | None, on_operation: Callable[[], None]) -> Iterator[TrialResult]:
    warm_up(study.learners)
    defaults = RealTimeConfig()
    for problem in enter_real_time(defaults.cpu, defaults.priority).problems:
        print(f"warning: {problem}", file=sys.stderr)
    for trial in study.trials():
        yield run_trial(study, trial, microphone, on_operation)


def _with_comparators(study: Study) -> Study:
    """Adds the plain relays to a study under load, if its rig shows the contact's gap."""
    load = study.profile.load
    if load is Load.NONE or study.rig != "simulated" or not data_sheet_of(study.options.get("population", "")):
        return study
    if load is Load.DC:
        return replace(study, learners=(*study.learners, PLAIN))
    relays = min(study.relays, _PILOT_RELAYS)
    pilot = replace(study, operations=_PILOT_OPERATIONS, room=None, keeps_passages=True, traces_folder=None)
    results = [run_trial(pilot, Trial(PLAIN, relay, 0)) for relay in range(1, relays + 1)]
    delays = {
        direction: best_fixed_delay(
            [each for result in results for each in result[direction].passages if each], load, Arc()
        )
        for direction in study.directions
    }
    return replace(study, learners=(*study.learners, PLAIN, FIXED_DELAY), fixed_delays=delays)


def run_study(study: Study, microphone: Ear | None = None) -> Results:
    with progress("Preparing the study") as done:
        with contextlib.closing(open_rig(study.rig, study.request(next(study.trials())))) as rig:
            real_time = rig.drive.real_time
        study = study if real_time else _with_comparators(study)
        shape, trials = (study.relays, study.repeats, study.operations), list(study.trials())
        names = [study.series_name(learner, direction) for learner in study.learners for direction in study.directions]
        results = Results(study, {name: np.zeros(shape, ROW) for name in names}, {}, real_time)
        done.total = len(trials) * study.operations
        done.doing = f"Running {done.total:,} operations"
        finished = _one_by_one(study, microphone, done.advance) if real_time else in_parallel(study, trials)
        for number, (trial, result) in enumerate(zip(trials, finished, strict=True), 1):
            done.done = number * study.operations
            for direction, series in result.items():
                name = study.series_name(trial.learner, direction)
                results.rows[name][trial.relay - 1, trial.repeat - 1] = series.rows
                if series.examples:
                    results.examples[name] = series.examples
    return results
