"""Learns from one relay's operations, and plans its next ones. It never touches a rig."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal
from weakref import WeakSet

from pydantic import BaseModel, ConfigDict, Field, FiniteFloat

from hushrelay._relay.actuator.operation import Operation
from hushrelay._relay.learner import Heard, Lesson, WhyStandard
from hushrelay._relay.loop.plan import Plan, standard_plan
from hushrelay._relay.loop.rig import Drive
from hushrelay._relay.model.relay import Direction, Profile
from hushrelay._relay.result import Outcome
from hushrelay._relay.sound.listener import Hearing, shows_latency
from hushrelay._relay.sound.watch import ClickWatch
from hushrelay._relay.tutor.baseline import Baseline
from hushrelay._relay.tutor.catalogue import LearnerFactory, create_learner
from hushrelay._relay.tutor.steadiness import Run
from hushrelay._relay.tutor.wear import Wear

BASELINE_OPERATIONS = 3
_MOST_UNHEARD = 8  # standard operations, after which a learner that can do without sound does

TutorAction = Literal["baseline", "freeze", "resume", "reset"]


class Learned(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True)

    baselines: dict[Direction, Baseline] = {}
    latencies_s: tuple[Annotated[float, Field(ge=-1.0, le=5.0)], ...] = ()
    making_peaks_j: dict[str, list[Annotated[float, Field(ge=0.0)]]] = {}
    deaf: bool = False
    learners: dict[str, dict[str, Any]] = {}  # by name, so that trying another learner loses nothing


class TutorState(BaseModel):
    """All that a tutor needs to go on after a restart."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    frozen: bool = False
    loudness_db: FiniteFloat | None = None
    wear: Wear = Wear()
    run: Run = Run()
    learned: Learned = Learned()


@dataclass(frozen=True, kw_only=True)
class LearningStatus:
    """Between two lessons or actions."""

    plans: Mapping[Direction, Plan]
    frozen: bool = False
    has_baseline: bool = False
    has_lost_latency: bool = False
    loudness_db: float | None = None  # of the latest making that was heard well
    sound_problem: str | None = None
    wear: Wear
    run: Run
    warnings: tuple[str, ...] = ()


class Tutor:
    """Only one thread may use it. Others are given its `status`."""

    def __init__(
        self,
        profile: Profile,
        drive: Drive,
        learner: str | LearnerFactory,
        baseline_operations: int = BASELINE_OPERATIONS,
    ) -> None:
        self._profile = profile
        self._drive = drive
        self._learner_kind = learner
        self._learner_name = learner if isinstance(learner, str) else "custom"
        self._baseline_operations = baseline_operations
        self._sound_problem: str | None = None
        self._latencies_s: tuple[float, ...] = ()
        self._loudness_db: float | None = None
        self._wear, self._run = Wear(), Run()
        self._deaf = False  # in the latest operation
        self.restore(TutorState())

    @property
    def status(self) -> LearningStatus:
        return LearningStatus(
            plans=self.plans,
            frozen=self._frozen,
            has_baseline=all(map(self.has_baseline, Direction)),
            has_lost_latency=self.has_lost_latency,
            loudness_db=self._loudness_db,
            sound_problem=self._sound_problem,
            wear=self._wear.model_copy(),
            run=self._run.model_copy(),
            warnings=tuple(self._warnings()),
        )

    @property
    def has_lost_latency(self) -> bool:
        return self._watch.needs_loud_click

    def has_baseline(self, direction: Direction) -> bool:
        return len(self._baselines[direction].j) >= self._baseline_operations

    def learn(self, operation: Operation, hearing: Hearing, number: int = 0) -> Outcome:
        """Learn what can be trusted, and plan the next operations."""
        plan, direction, before = operation.plan, operation.plan.direction, self._learner.status()
        if not (plan.is_standard or plan in self._own_plans):  # it was under way at a reset
            return Outcome(operation=operation, hearing=hearing)
        why_standard = self._why_standard(direction) if plan.is_standard else None
        hearing, lesson, heard_before = self._watched(operation, hearing), Lesson(), self._baselines[direction].j
        if operation.completed and not operation.spoiled:
            if plan.is_standard and hearing.sound is not None and not self.has_baseline(direction):
                self._baselines[direction] = self._baselines[direction].plus(hearing)
            sound = None if hearing.problem else hearing.sound
            heard = Heard(self._baselines[direction].loudness(hearing), sound, self._deaf)
            lesson = self._learner.tell(operation, None if self._frozen else heard)
        self._replan()
        outcome = Outcome(
            operation=operation,
            hearing=hearing,
            j_norm=self._baselines[direction].j_norm(hearing),
            learned=lesson.learned or self._baselines[direction].j != heard_before,
            impact_estimate=lesson.impact_estimate,
            contact_estimate_s=lesson.contact_s,
            why_standard=why_standard,
            believed=before.believed,
            retreated=direction in self._learner.status().retreated - before.retreated,
        )
        return self.note(outcome, number)

    def note(self, outcome: Outcome, number: int = 0) -> Outcome:
        """Keep the books of steadiness and wear, also of an operation that there was no time to learn from."""
        self._run.note(number, outcome)
        self._wear.note(outcome)
        self._sound_problem = outcome.hearing.problem
        if outcome.operation.plan.direction is Direction.MAKE and outcome.j_norm and not outcome.hearing.problem:
            self._loudness_db = 10.0 * math.log10(outcome.j_norm)
        return outcome

    def act(self, action: TutorAction) -> TutorState | None:
        """Returns what a reset has erased, if anything. While frozen, the best plans are used."""
        if action == "reset":
            before = self.state()
            self.restore(TutorState(learned=Learned(deaf=self._deaf)))
            return before if (before.learned, before.wear) != (self.state().learned, self._wear) else None
        if action == "baseline":
            self._baselines = dict.fromkeys(Direction, Baseline())
            self._latencies_s, self._watch = (), ClickWatch()
        else:
            self._frozen = action == "freeze"
        self._replan()
        return None

    def state(self) -> TutorState:
        learned = Learned(
            baselines=self._baselines,
            latencies_s=self._latencies_s,
            making_peaks_j=self._watch.peaks_j,
            deaf=self._deaf,
            learners=self._stored_learners | {self._learner_name: self._learner.state()},
        )
        wear, run = self._wear.model_copy(), self._run.model_copy()
        return TutorState(frozen=self._frozen, loudness_db=self._loudness_db, wear=wear, run=run, learned=learned)

    def restore(self, state: TutorState) -> None:
        """Raises ValueError, and changes nothing, if the learner's part is damaged."""
        learned, learner = state.learned, create_learner(self._learner_kind, self._profile, self._drive)
        if stored := learned.learners.get(self._learner_name):
            learner.restore(stored)
        self._learner = learner
        self._own_plans = WeakSet[Plan]()
        self._stored_learners = learned.learners
        self._baselines = {direction: learned.baselines.get(direction, Baseline()) for direction in Direction}
        self._latencies_s = learned.latencies_s
        self._watch = ClickWatch(learned.making_peaks_j)
        self._deaf = learned.deaf
        self._frozen = state.frozen
        self._loudness_db = state.loudness_db
        self._wear, self._run = state.wear.model_copy(), state.run.model_copy()
        self._replan()

    def _watched(self, operation: Operation, hearing: Hearing) -> Hearing:
        self._deaf = hearing.sound is None and (hearing.deaf or self._deaf)
        self._latencies_s = self._latencies_s if hearing.latencies_s is None else hearing.latencies_s
        if shows_latency(operation):
            self._watch.note_loud_click(hearing)
        elif operation.plan.direction is Direction.MAKE and operation.completed and not operation.fallback:
            self._watch.note_soft_click(operation.plan.method, hearing)
        return self._watch.screened(hearing)

    def _awaits_baseline(self, direction: Direction) -> bool:
        in_vain = self._deaf or self._baselines[direction].unheard >= _MOST_UNHEARD
        return not self.has_baseline(direction) and (self._learner.status().needs_sound or not in_vain)

    def _needs_loud_click(self, direction: Direction) -> bool:
        return direction is Direction.MAKE and self.has_lost_latency and not self._frozen

    def _replan(self) -> None:
        self.plans: Mapping[Direction, Plan] = {
            direction: standard_plan(self._profile, direction)
            if self._awaits_baseline(direction) or self._needs_loud_click(direction)
            else self._learner.ask(direction, experiment=not self._frozen)
            for direction in Direction
        }
        self._own_plans.update(self.plans.values())

    def _why_standard(self, direction: Direction) -> WhyStandard | None:
        """None if the next one would be soft, as when learning has caught up since an operation."""
        if not self.plans[direction].is_standard:
            return None
        if self._learner_name == "standard":
            return WhyStandard.LEARNER
        if self._awaits_baseline(direction):
            return WhyStandard.DEAF if self._deaf else WhyStandard.BASELINE
        if self._needs_loud_click(direction):
            return WhyStandard.LOST_CLICK
        if self._frozen:
            return WhyStandard.FROZEN
        status = self._learner.status()
        return WhyStandard.RETREAT if direction in status.retreated else status.why_standard

    def _warnings(self) -> Iterator[str]:
        status = self._learner.status()
        yield from (*self._wear.warnings(), *status.warnings)
        if self._learner_name == "auto":  # the other learners search by trial and error
            yield from self._run.warnings()
        for direction in filter(status.retreated.__contains__, Direction):
            yield f"lands no quieter than a plain relay: {direction} has gone back to standard operations for now"
        if self._frozen and self._learner_name != "standard" and self.plans[Direction.MAKE].is_standard:
            yield "is frozen while it still closes like a plain relay: send resume to let it learn"
