"""The steps that cycle the relay: standard clicks for the microphone, and then learning until it is steadily quiet."""

import math
from collections import Counter

import numpy as np

from hushrelay._bringup.commission.bench import is_a_coil, measure_coil_ohm, wrong_coil_error
from hushrelay._bringup.commission.dialogue import StepError, report
from hushrelay._relay.loop.faults import Fault
from hushrelay._relay.loop.rig import DeafError, Sound
from hushrelay._relay.model.relay import Direction
from hushrelay._relay.result import Outcome
from hushrelay._relay.tutor.steadiness import NOUNS, Run, Steadiness, in_decibels, level_db
from hushrelay._relay.tutor.tutor import BASELINE_OPERATIONS
from hushrelay._service.switching.served_relay import ServedRelay

LEAST_CYCLES = BASELINE_OPERATIONS + 5
_JUDGED_TO_STOP, _JUDGED_TO_PASS = 20, 10  # landings each way: a lucky streak is shorter
_PAUSE_S = 0.2
_PEAKS = (0.03, 0.9)  # of the microphone's full scale
_LEAST_CLICK_OVER_ROOM = 20.0
_LOUDEST_PASS_DB = -6.0  # of a typical closing


class NoEar:
    max_latency_s = 0.0

    def listen(self, start_s: float, duration_s: float) -> Sound:
        raise DeafError("no microphone is used")


def _commonest_problem(makings: list[Outcome]) -> str:
    return Counter(each.hearing.problem for each in makings if each.hearing.problem).most_common(1)[0][0]


def _shown(outcome: Outcome) -> str:
    heard = outcome.hearing.problem is None and outcome.j_norm is not None
    share = outcome.j_norm if heard else outcome.impact_estimate
    level = "standard" if share is None else f"{'' if heard else 'about '}{in_decibels(level_db(share))}"
    return f"{NOUNS[outcome.operation.plan.direction]} {level}"


class RelaySteps:
    def __init__(self, relay: ServedRelay, *, by_sound: bool) -> None:
        self._relay, self._by_sound = relay, by_sound
        self._makings: list[Outcome] = []

    @property
    def _run(self) -> Run:
        return self._relay.parts.tutor.status.run

    def _operate(self, direction: Direction) -> Outcome:
        relay = self._relay
        relay.parts.rig.rest(_PAUSE_S)
        outcome = relay.guarded(lambda: relay.parts.switch(direction, number=relay.number + 1))
        relay.take_coil_status(outcome.operation if outcome else None)
        if outcome is None:
            raise StepError("cycles", relay.coil.reason or "learning failed")
        if not outcome.operation.completed:
            raise self._diagnose(outcome.operation.fault)
        return outcome

    def _cycle(self) -> list[Outcome]:
        outcomes = [self._operate(direction) for direction in Direction]
        self._makings.append(outcomes[0])
        return outcomes

    def _diagnose(self, fault: Fault) -> StepError:
        """A joint is to blame only if the relay has worked, and the coil is the one that the config describes."""
        relay = self._relay.parts
        if not self._makings and fault is not Fault.DEAD_ADC:
            coil_ohm = measure_coil_ohm(relay.rig, relay.profile)
            if is_a_coil(coil_ohm) and (error := wrong_coil_error(coil_ohm, relay.profile)):
                return error
        if fault not in (Fault.OPEN_COIL, Fault.SHORTED_COIL, Fault.DEAD_ADC):
            cause = "a latching relay, a jammed one, or a data_sheet with another relay's voltage or operate time"
        elif self._makings:
            cause = "a loose joint, which the clicks shook"
        else:
            cause = "the coil's wiring, its supply or the current sensor"
        return StepError("cycles", fault.explanation, cause)

    def check_microphone(self, *, is_configured: bool) -> None:
        makings = [self._cycle()[0] for _ in range(BASELINE_OPERATIONS)]
        heard = [
            (float(np.ptp(hearing.sound.samples)) / 2.0, (hearing.j or 0.0) / max(hearing.background_j, 1e-30))
            for hearing in (each.hearing for each in makings)
            if hearing.sound is not None and not hearing.problem
        ]
        far = "the microphone is too far from the relay, the room is loud, or microphone.device names another input"
        none = "" if is_configured else "the config has no [microphone]; to do without one, give --no-microphone"
        if len(heard) < len(makings) / 2:
            is_deaf = all(each.hearing.sound is None for each in makings if each.hearing.problem)
            raise StepError("microphone", _commonest_problem(makings), none if is_deaf else far)
        peak, over_room = np.median(heard, axis=0)
        seen = f"a standard click peaks at {peak:.0%} of full scale, {10 * math.log10(over_room):.0f} dB over the room"
        if over_room < _LEAST_CLICK_OVER_ROOM:
            raise StepError("microphone", seen, far)
        if not _PEAKS[0] <= peak <= _PEAKS[1]:
            wrong = "low" if peak < _PEAKS[0] else "high"
            raise StepError("microphone", seen, f"its capture level is too {wrong}; in alsamixer, aim for about 50 %")
        report("microphone", seen)

    def learn_until_quiet(self, most_cycles: int) -> bool:
        """Returns whether it is steadily quiet both ways. Raises StepError if it closes hardly quieter than before."""
        while len(self._makings) < most_cycles and not self._is_proven():
            outcomes = self._cycle()
            report("", f"cycle {len(self._makings)}: {', '.join(map(_shown, outcomes))}", "")
        closing = self._run.steadiness(Direction.MAKE)
        if closing is None or closing.typical_db > _LOUDEST_PASS_DB:
            seen = f"the relay is not quiet after {most_cycles} cycles"
            raise StepError("cycles", f"{seen}: {closing.words}" if closing else seen, self._why_loud())
        doubts = [(each.words, _doubt(each, _JUDGED_TO_PASS)) for each in self._run.both_ways()]
        for words, doubt in doubts:
            report("cycles", f"{words}; {doubt}" if doubt else words, "warn" if doubt else "ok")
        return not any(doubt for _, doubt in doubts)

    def _is_proven(self) -> bool:
        both = self._run.both_ways()
        return len(both) == len(Direction) and not any(_doubt(each, _JUDGED_TO_STOP) for each in both)

    def _why_loud(self) -> str:
        makings = self._makings
        if sum(each.operation.spoiled for each in makings) > len(makings) / 4:
            return "the loop keeps stalling; `hushrelay doctor` checks its timing"
        if self._by_sound and sum(each.hearing.problem is not None for each in makings) > len(makings) / 4:
            return f"its sound could not be used: {_commonest_problem(makings)}"
        return (
            "it needs more --cycles, or the data_sheet is of another relay; "
            "`hushrelay explain` can tell more from a recording that the service makes"
        )


def _doubt(run: Steadiness, least_operations: int) -> str | None:
    if run.unsteady:
        return "it is unsteady" + (f", and its traces show {run.cause}" if run.cause else "")
    if not run.quiet:
        return "that is not quiet yet"
    return "that is too few to be sure, so give more --cycles" if run.operations < least_operations else None
