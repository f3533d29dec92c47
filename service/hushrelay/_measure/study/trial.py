"""One learner on one relay, from new: operated by the same code as in the service, and watched by a witness."""

import contextlib
import statistics
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hushrelay._errors import UserError
from hushrelay._measure.study.ambient import EarInRoom
from hushrelay._measure.study.plain import COMPARATORS, FIXED_DELAY
from hushrelay._measure.study.protocol import (
    BASELINE_OPERATIONS,
    LAST_COLD_OPERATION,
    ROW,
    SERIES_SHARE,
    Example,
    Series,
    Study,
    Trial,
    TrialResult,
    file_stem,
)
from hushrelay._measure.study.rows import Seen, Standard, row_of, see, signals_of, write_traces
from hushrelay._relay.actuator.holding import FULL_VOLTAGE_S
from hushrelay._relay.loop.faults import Fault
from hushrelay._relay.loop.rig import Ear, Rig
from hushrelay._relay.model.relay import Direction, Load
from hushrelay._relay.relay import Relay
from hushrelay._relay.result import Outcome, Signals
from hushrelay._relay.sound.listener import Hearing
from hushrelay._rigs.catalogue import open_rig
from hushrelay._rigs.simulated.virtual import SimulatedWitness

_MOST_BASELINE_TRIES = 60
_REAL_TIME_PAUSE_S = _HOLDING_S = 0.25
_NEED_NO_SOUND = ("auto-no-sound", "auto-no-trim", *COMPARATORS)


class _Watched(NamedTuple):
    outcome: Outcome
    seen: Seen
    signals: Signals | None


def _refuse(fault: Fault) -> None:
    """An armature that is not where it should be is a result. Any other fault ends the study."""
    if fault not in (Fault.NONE, Fault.NOT_SWITCHED, Fault.SHAKEN_OPEN):
        raise UserError(f"the rig has a fault, {fault.label}: {fault.explanation}")


class _Cycler:
    """Makes and breaks. A direction that is not studied gets standard operations, whose current is still seen."""

    def __init__(
        self, rig: Rig, relay: Relay, directions: tuple[Direction, ...], *, keeps_signals: bool = False
    ) -> None:
        self._keeps_signals = keeps_signals
        self._rig = rig
        self._relay = relay
        self._directions = directions
        self.witness = rig.witness()

    def cycle(self, *, baseline: bool = False) -> dict[Direction, _Watched]:
        watched = {}
        for direction in Direction:
            if self._rig.drive.real_time:
                self._rig.rest(_REAL_TIME_PAUSE_S)
            self._rig.heartbeat()
            dropped = self._hold() if direction is Direction.BREAK else None
            operation = self._relay.move(direction, standard=baseline or direction not in self._directions)
            _refuse(operation.fault)
            if direction in self._directions:
                seen = see(self.witness, operation, dropped)
                signals = signals_of(operation, self.witness) if self._keeps_signals else None
                outcome = self._relay.tutor.learn(operation, self._relay.hear(operation))
                watched[direction] = _Watched(outcome, seen, signals)
            elif not baseline:
                self._relay.tutor.learn(operation, Hearing(problem="this direction is not studied"))
            elif direction is Direction.MAKE:
                self._relay.hear(operation)  # only a making click shows the ear's latency
        return watched

    def _hold(self) -> bool | None:
        """Hold as the service would, and see whether the armature stays on its seat meanwhile."""
        actuator = self._relay.actuator
        if actuator.status.tend_after_s > FULL_VOLTAGE_S:
            return None
        self._wait(FULL_VOLTAGE_S)
        witness = self.witness if isinstance(self.witness, SimulatedWitness) else None
        if witness:
            witness.has_stirred()  # the landing itself is no drop-out
        actuator.tend()
        if actuator.status.fault:
            _refuse(actuator.status.fault)
            return True
        self._wait(_HOLDING_S)
        return witness.has_stirred() if witness else None

    def _wait(self, duration_s: float) -> None:
        self._rig.rest(duration_s)
        self._rig.heartbeat()

    def measure_baseline(self, *, needs_sound: bool = True) -> dict[Direction, list[_Watched]]:
        """It is measured apart: the learner gets no head start from it."""
        cycles: list[dict[Direction, _Watched]] = []
        self._relay.act("freeze")
        while lacking := [each for each in self._directions if not self._relay.tutor.has_baseline(each)]:
            cycles.append(self.cycle(baseline=True))
            hearings = [cycle[lacking[0]].outcome.hearing for cycle in cycles]
            deaf = len(cycles) >= BASELINE_OPERATIONS and not any(hearing.sound for hearing in hearings)
            if deaf and not needs_sound:
                break
            if deaf or len(cycles) >= _MOST_BASELINE_TRIES:
                problem = hearings[-1].problem or "they failed, or stalls spoiled them"
                raise UserError(f"cannot measure standard operations: {problem}")
        self._relay.act("resume")
        return {direction: [cycle[direction] for cycle in cycles] for direction in self._directions}


def _ear_in_room(study: Study, trial: Trial, rig: Rig, ear: Ear) -> Ear:
    if study.room is None:
        return ear
    quiet = _Cycler(
        rig, Relay(rig, study.request(trial).profile, "standard", ear, BASELINE_OPERATIONS), (Direction.MAKE,)
    )
    makings = quiet.measure_baseline()[Direction.MAKE]
    standard_j = statistics.median(j for each in makings if (j := each.outcome.hearing.j))
    return EarInRoom(ear, study.room, standard_j, np.random.default_rng((study.seed, trial.relay, trial.repeat)))


def run_trial(
    study: Study, trial: Trial, microphone: Ear | None = None, on_operation: Callable[[], None] = lambda: None
) -> TrialResult:
    keeps_examples = trial.relay == trial.repeat == 1
    traces: list[tuple[int, bool, Signals]] = []
    request = study.request(trial)
    with contextlib.closing(open_rig(study.rig, request)) as rig:
        if study.traces_folder and isinstance(witness := rig.witness(), SimulatedWitness):
            witness.follow_gap()
        ear = _ear_in_room(study, trial, rig, microphone or rig)
        profile, learner = request.profile, trial.learner
        if learner in COMPARATORS:  # the rig has its load, but nothing tells the controller
            profile, learner = replace(profile, load=Load.NONE, hold_share=1.0), "standard"
        cycler = _Cycler(
            rig,
            Relay(rig, profile, learner, ear, BASELINE_OPERATIONS),
            study.directions,
            keeps_signals=study.traces_folder is not None,
        )
        baselines = cycler.measure_baseline(needs_sound=trial.learner not in _NEED_NO_SOUND)
        standards = {direction: Standard.of([each.seen for each in found]) for direction, found in baselines.items()}
        delays = study.fixed_delays if trial.learner == FIXED_DELAY else {}
        result = {
            direction: Series(
                np.zeros(study.operations, ROW), {0: Example.of(baseline[-1].outcome)} if keeps_examples else {}, []
            )
            for direction, baseline in baselines.items()
        }
        for number in range(1, study.operations + 1):
            if number == LAST_COLD_OPERATION + 1 and cycler.witness:
                cycler.witness.set_series_resistance(SERIES_SHARE * profile.model.resistance_ohm)
            for direction, watched in cycler.cycle().items():
                row = row_of(
                    watched.outcome, watched.seen, standards[direction], study.profile.load, delays.get(direction)
                )
                result[direction].rows[number - 1] = row
                if watched.signals:
                    traces.append((number, direction is Direction.MAKE, watched.signals))
                if study.keeps_passages:
                    result[direction].passages.append(watched.seen.passage)
                if keeps_examples and number in study.example_operations:
                    result[direction].examples[number] = Example.of(watched.outcome)
            on_operation()
    if study.traces_folder:
        write_traces(study.traces_folder / f"{file_stem(trial.learner)}-{trial.relay}-{trial.repeat}.npz", traces)
    return result
