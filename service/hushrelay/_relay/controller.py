"""One relay that switches, listens and learns. The service and the study both operate relays through this."""

import statistics
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field

from hushrelay._relay.actuator.operation import Operation, Sequencer
from hushrelay._relay.contact.rules import Contact
from hushrelay._relay.contact.signature import Marks
from hushrelay._relay.learner import Believed, Heard, Learner, Loudness, WhyStandard
from hushrelay._relay.loop.faults import Fault
from hushrelay._relay.loop.plan import Plan, standard_plan
from hushrelay._relay.loop.rig import Ear, Rig
from hushrelay._relay.model.relay import Direction, Profile
from hushrelay._relay.sound.listener import Hearing, Listener
from hushrelay._relay.sound.watch import ClickWatch
from hushrelay._relay.tutor.catalogue import create_learner

BASELINE_OPERATIONS = 3
_MOST_UNHEARD = 8  # standard operations, after which a learner that can do without sound does


class _Baseline(BaseModel):
    """The standard operations heard in one direction."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    j: list[Annotated[float, Field(gt=0.0)]] = []
    without_background_j: list[Annotated[float, Field(gt=0.0)]] = []
    unheard: Annotated[int, Field(ge=0)] = 0  # those in which an ear that worked found no click to use


class _Learned(Marks):
    baselines: dict[Direction, _Baseline]
    latencies_s: list[Annotated[float, Field(ge=-1.0, le=5.0)]]
    making_peaks_j: dict[str, list[Annotated[float, Field(ge=0.0)]]] = Field(default_factory=dict)
    deaf: bool = False
    learners: dict[str, dict[str, Any]]  # by name, so that trying another learner loses nothing


@dataclass(frozen=True, kw_only=True)
class Outcome:
    operation: Operation
    hearing: Hearing
    j_norm: float | None
    learned: bool
    impact_estimate: float | None = None  # the landing as the coil shows it, over a standard one
    contact_estimate_s: float | None = None  # when NO closed or parted, as the coil shows it
    why_standard: WhyStandard | None = None
    believed: Believed | None = None  # before this operation was learned from
    retreated: bool = False  # because of this operation


def _shows_latency(operation: Operation) -> bool:
    """A standard making operation is loud, and its time is known."""
    return operation.plan.is_standard and operation.plan.direction is Direction.MAKE and not operation.fallback


class RelayController:
    """`switch` only reads a plan made beforehand, so one thread may switch while a second hears and a third learns."""

    def __init__(
        self,
        rig: Rig,
        profile: Profile,
        learner: str,
        ear: Ear | None = None,
        baseline_operations: int = BASELINE_OPERATIONS,
    ) -> None:
        self._drive = rig.drive
        self._profile = profile
        self._learner_name = learner
        self._baseline_operations = baseline_operations
        self._sequencer = Sequencer(rig, profile)
        self._listener = Listener(ear or rig, profile.time_scale)
        self._frozen = self._has_tried_drop_out = False
        self._deaf = False  # in the latest operation
        self._plans: dict[Direction, Plan] = {}
        self.reset()

    @property
    def energised(self) -> bool:
        return self._sequencer.energised

    @property
    def contact(self) -> Contact:
        return self._sequencer.contact

    @property
    def marks(self) -> Marks:
        return self._sequencer.marks

    @property
    def is_stuck_on(self) -> bool:
        """The coil could not be switched off."""
        return self._sequencer.is_stuck_on

    @property
    def holding_v(self) -> float | None:
        return self._sequencer.holding_v

    @property
    def awaits_reduction(self) -> bool:
        """`reduce_hold` should be called, once the coil has had its rated voltage for FULL_VOLTAGE_S."""
        return self._sequencer.awaits_reduction

    @property
    def drop_outs(self) -> int:
        """How often the armature was found shaken open, and closed again, in the present closing."""
        return self._sequencer.drop_outs

    @property
    def quiet_s(self) -> float:
        """How long after an operation's start another click would spoil its sound."""
        return self._listener.span_s

    @property
    def latency_s(self) -> float | None:
        return self._listener.latency_s

    @property
    def has_lost_latency(self) -> bool:
        return self._watch.needs_loud_click

    @property
    def frozen(self) -> bool:
        return self._frozen

    @property
    def seated_share(self) -> float | None:
        """The holding flux, as a share of the profile's."""
        return self._sequencer.marks.seated_share

    def switch(self, direction: Direction, *, standard: bool = False, at_once: bool = False) -> Operation:
        """Move the relay, which takes some tens of milliseconds. With `at_once`, it does not wait for the mains."""
        plan = standard_plan(self._profile, direction) if standard else self._next(direction)
        self._has_tried_drop_out |= plan.is_standard and direction is Direction.BREAK
        return self._sequencer.operate(plan, at_once=at_once)

    def check_holding(self) -> float:
        """The energised coil's resistance. It closes an armature that was shaken open. Raises CoilError."""
        return self._sequencer.check_holding()

    def reduce_hold(self) -> None:
        """Lower a closed relay's voltage to the profile's `hold_share`, or as near as is safe. Raises CoilError."""
        self._sequencer.reduce_hold()

    def inspect(self) -> None:
        """Switch the coil off, and see whether the contact is open. Raises CoilError if it is not proved so."""
        self._sequencer.inspect()

    def warnings(self) -> list[str]:
        is_misdescribed = self._sequencer.is_repaced and self.marks.step_s is not None
        found = ["is far faster or slower than its data sheet says: check operate_s"] if is_misdescribed else []
        return found + self._learner.warnings()

    def hear(self, operation: Operation, latency_hint_s: float | None = None) -> Hearing:
        """Wait for the operation's sound."""
        if operation.fault not in (Fault.NONE, Fault.NOT_SWITCHED):
            return Hearing(problem="the coil had a fault")
        return self._listener.hear(
            operation.trace.start_s,
            moving_s=operation.trace.moving_s,
            click_after_s=self._profile.contact_s if _shows_latency(operation) else None,
            hint_s=latency_hint_s,
            afresh=self.has_lost_latency,
        )

    def learn(self, operation: Operation, hearing: Hearing, *, overlapped: bool = False) -> Outcome:
        """Learn what can be trusted, and plan the next operation. `overlapped`: another click fell in the window."""
        if overlapped and hearing.j is not None:
            hearing = replace(hearing, j=None, click=None, problem="another operation fell in the window")
        direction = operation.plan.direction
        why_standard = self._why_standard(direction) if operation.plan.is_standard else None
        believed, had_retreated = self._learner.believed(), self.has_retreated(direction)
        hearing = self._watched(operation, hearing)
        baseline = self._baselines[direction]
        self._deaf = hearing.sound is None and (hearing.deaf or self._deaf)
        learned, estimate, contact_s = False, None, None
        if operation.completed and not operation.spoiled:
            if hearing.sound is not None and not self.has_baseline(direction):
                learned = self._add_to_baseline(operation, hearing)
                baseline.unheard += operation.plan.is_standard and not learned
            if not self._frozen:
                sound = None if hearing.problem else hearing.sound
                learned |= self._learner.tell(operation, Heard(self._loudness(baseline, hearing), sound, self._deaf))
                contact_s = self._learner.contact_s(operation)
            estimate = self._learner.impact_estimate(operation)
        self._replan()
        j_norm = hearing.j / statistics.median(baseline.j) if hearing.j is not None and baseline.j else None
        return Outcome(
            operation=operation,
            hearing=hearing,
            j_norm=j_norm,
            learned=learned,
            impact_estimate=estimate,
            contact_estimate_s=contact_s,
            why_standard=why_standard,
            believed=believed,
            retreated=self.has_retreated(direction) and not had_retreated,
        )

    def has_baseline(self, direction: Direction) -> bool:
        return len(self._baselines[direction].j) >= self._baseline_operations

    def method(self, direction: Direction) -> str:
        """How the next operation will move: "standard", "paper", "voltage" or "position"."""
        return self._next(direction).method

    def has_retreated(self, direction: Direction) -> bool:
        return self._learner.has_retreated(direction)

    def freeze(self, frozen: bool) -> None:
        """While frozen, the relay uses its best plans and learns nothing."""
        self._frozen = frozen
        self._replan()

    def forget_baseline(self) -> None:
        """Make the next few operations standard ones, and measure the baseline afresh from them."""
        self._baselines = {direction: _Baseline() for direction in Direction}
        self._listener.latencies_s.clear()
        self._watch = ClickWatch()
        self._replan()

    def reset_learners(self) -> None:
        self._learner = self._new_learner()
        self._other_learners: dict[str, dict[str, Any]] = {}
        self._replan()

    def reset(self) -> None:
        """Start afresh, as for a new relay. Only what guards against a jam or a weld is kept."""
        self._sequencer.expect_another_unit()
        self._baselines = {direction: _Baseline() for direction in Direction}
        self.reset_learners()
        self.forget_baseline()

    def snapshot(self) -> dict[str, Any]:
        """All that was learned, as plain JSON data."""
        return _Learned(
            baselines=self._baselines,
            latencies_s=list(self._listener.latencies_s),
            making_peaks_j=self._watch.peaks_j,
            deaf=self._deaf,
            **dict(self.marks),
            learners={**self._other_learners, self._learner_name: self._learner.state()},
        ).model_dump(mode="json")

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        """Continue from a snapshot. Raises ValueError, and changes nothing, if it is damaged."""
        learned = _Learned.model_validate(snapshot)
        if any(len(baseline.j) != len(baseline.without_background_j) for baseline in learned.baselines.values()):
            raise ValueError("a baseline's lists differ in length")
        # In format 1, `auto` gave this as a share of its own model's flux, so it is measured again.
        seated_share = None if "open_per_h" not in snapshot and "auto" in learned.learners else learned.seated_share
        learner = self._new_learner()
        learner.restore(learned.learners.pop(self._learner_name, {}))
        self._learner, self._other_learners, self._deaf = learner, learned.learners, learned.deaf
        self._baselines = {direction: learned.baselines.get(direction, _Baseline()) for direction in Direction}
        self._listener.latencies_s.clear()
        self._listener.latencies_s.extend(learned.latencies_s)
        self._watch = ClickWatch(learned.making_peaks_j)
        marks = Marks(**{name: getattr(learned, name) for name in Marks.model_fields})
        self._sequencer.restore(marks.but(seated_share=seated_share))
        self._replan()

    def _new_learner(self) -> Learner:
        return create_learner(self._learner_name, self._profile, self._drive)

    def _next(self, direction: Direction) -> Plan:
        if direction is Direction.MAKE and self.has_lost_latency and not self._frozen:
            return standard_plan(self._profile, direction)
        if direction is Direction.BREAK and self._needs_drop_out():
            return standard_plan(self._profile, direction)
        return self._plans[direction]

    def _needs_drop_out(self) -> bool:
        """Only a standard breaking shows it, and a low hold needs it."""
        return self._profile.hold_share < 1.0 and self.marks.drop_out_a is None and not self._has_tried_drop_out

    def _why_standard(self, direction: Direction) -> WhyStandard | None:
        """None if the next one would be soft, as when learning has caught up since an operation."""
        if not self._next(direction).is_standard:
            return None
        if self._learner_name == "standard":
            return WhyStandard.LEARNER
        if self._awaits_baseline(direction):
            return WhyStandard.DEAF if self._deaf else WhyStandard.BASELINE
        if not self._plans[direction].is_standard:
            return WhyStandard.LOST_CLICK if direction is Direction.MAKE else WhyStandard.BASELINE
        return WhyStandard.FROZEN if self._frozen else self._learner.why_standard(direction)

    def _watched(self, operation: Operation, hearing: Hearing) -> Hearing:
        if _shows_latency(operation):
            self._watch.note_loud_click(hearing)
        elif operation.plan.direction is Direction.MAKE and operation.completed and not operation.fallback:
            self._watch.note_soft_click(operation.plan.method, hearing)
        return self._watch.screened(hearing)

    def _add_to_baseline(self, operation: Operation, hearing: Hearing) -> bool:
        if hearing.j is None or hearing.problem or not operation.plan.is_standard or hearing.j <= hearing.background_j:
            return False
        if self.latency_s is None:  # until a making has been heard, the window may be anywhere
            return False
        baseline = self._baselines[operation.plan.direction]
        baseline.j.append(hearing.j)
        baseline.without_background_j.append(hearing.j - hearing.background_j)
        return True

    def _loudness(self, baseline: _Baseline, hearing: Hearing) -> Loudness | None:
        if hearing.j is None or hearing.problem or not baseline.j:
            return None
        standard_j = statistics.median(baseline.without_background_j)
        return Loudness((hearing.j - hearing.background_j) / standard_j, hearing.doubt_j / standard_j)

    def _awaits_baseline(self, direction: Direction) -> bool:
        in_vain = self._deaf or self._baselines[direction].unheard >= _MOST_UNHEARD
        return not self.has_baseline(direction) and (self._learner.needs_sound or not in_vain)

    def _replan(self) -> None:
        learner = self._learner
        for direction in Direction:
            if self._awaits_baseline(direction):
                self._plans[direction] = standard_plan(self._profile, direction)
            else:
                self._plans[direction] = learner.best(direction) if self._frozen else learner.ask(direction)
