"""The `auto` learner: it learns the unit from its current, and lands it by position feedback while that is quieter.

estimation/ says what the unit is like, planning/ how to move it, and trust/ whether to go on believing either.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from hushrelay._relay.actuator.mains import MAINS_LOADS
from hushrelay._relay.actuator.operation import Operation
from hushrelay._relay.auto import tuning
from hushrelay._relay.auto.estimation.belief import Belief
from hushrelay._relay.auto.estimation.binning import BinnedTrace, bin_trace
from hushrelay._relay.auto.estimation.contact import ContactEar
from hushrelay._relay.auto.estimation.knowledge import Knowledge, places_by_coil
from hushrelay._relay.auto.estimation.replay import Replayed
from hushrelay._relay.auto.planning.planner import Planner
from hushrelay._relay.auto.planning.problems import Wanted
from hushrelay._relay.auto.state import AutoState, read_state
from hushrelay._relay.auto.trust.trust import Advice, SoftLanding
from hushrelay._relay.learner import Heard, Learner, LearnerStatus, Lesson, WhyStandard
from hushrelay._relay.loop.laws import FLUX_LAW
from hushrelay._relay.loop.plan import Plan, standard_plan
from hushrelay._relay.loop.rig import Drive
from hushrelay._relay.model.relay import Direction, Load, Profile
from hushrelay._relay.paper.learner import PaperSearch


class Parts(NamedTuple):
    """The study's ablation switches these off one at a time."""

    fit: bool = True
    feedback: bool = True
    sound: bool = True


class AutoLearner(Learner):
    def __init__(self, profile: Profile, drive: Drive, parts: Parts | None = None) -> None:
        self._profile = profile
        self._drive = drive
        self._parts = parts or Parts()
        self._planner = Planner(profile, drive)
        self._state = AutoState()
        self._belief = Belief(profile.rated_v)
        if not self._parts.fit:
            from hushrelay._relay.auto.estimation.from_model import belief_from  # it needs scipy

            self._belief = belief_from(profile.model, profile)
        self._plain = {direction: standard_plan(profile, direction) for direction in Direction}
        self._plans: dict[Wanted, Plan] = {}
        self._reserves: dict[Direction, Plan] = {}  # the last that the planner found
        self._found_no_path = False
        self._last_direction: Direction | None = None

    def ask(self, direction: Direction, *, experiment: bool) -> Plan:
        state, load = self._state, self._profile.load
        if direction in state.trust.retreated or self._awaits_better_fit:
            return self._plain[direction]
        if direction is Direction.MAKE:
            audible = experiment and state.contact.wants_audible_landing
            wanted = Wanted(direction, audible=audible, timed=state.timed and load in MAINS_LOADS)
        else:  # under load, nothing may slow the parting for the sake of silence
            early = state.trust.braking.early if experiment else state.trust.braking.is_early_for_good
            wanted = Wanted(direction, early=early and load is Load.NONE)
        if wanted not in self._plans:
            self._plans[wanted] = self._soft_plan(wanted) or self._plain[direction]
        plan = self._plans[wanted]
        return self._for_the_spread(plan) if plan.intent else plan

    def tell(self, operation: Operation, heard: Heard | None) -> Lesson:
        assert operation.probe is not None
        state, plan, direction = self._state, operation.plan, operation.plan.direction
        binned = bin_trace(operation.trace, operation.probe, plan, self._profile, self._drive.filter_delay_s)
        if heard is None:
            return _lesson(self._belief.look_at(binned), self.knowledge(), making=binned.making)
        heard = heard if self._parts.sound else Heard(deaf=True)
        planned_from = self._belief.values
        fitting = self._parts.fit and not self._is_coasting
        seen = self._belief.add(binned, state.contact.heard_place) if fitting else self._belief.look_at(binned)
        self._note_conditions(operation, binned.probed_v)
        known = self.knowledge()
        lesson = _lesson(seen, known, making=binned.making)._replace(learned=True)
        self._note_spread(operation, seen, known, lesson.contact_s)
        if binned.making:
            self._listen(operation, binned, heard, seen, known)

        landing = None
        # An ablation shows its own method, however loud.
        if plan.intent and planned_from is not None and self._parts.fit and self._parts.feedback:
            to_beat = state.stand_ins[direction].share if direction in state.stand_ins else 1.0
            outcome = (heard.loudness, lesson.impact_estimate, operation.fallback)
            landing = SoftLanding(*outcome, plan.intent.planned_cost, planned_from, to_beat)
        advice = state.trust.note(direction, landing, found_no_path=self._found_no_path and self._parts.fit)
        self._follow(advice, direction, has_fitted=fitting)
        return lesson

    def status(self) -> LearnerStatus:
        why = WhyStandard.DOUBTFUL_MODEL if self._awaits_better_fit else WhyStandard.NO_PATH
        return LearnerStatus(
            needs_sound=False,
            why_standard=WhyStandard.NO_MODEL if self._belief.values is None else why,
            retreated=self._state.trust.retreated,
            believed=self._belief.believed,
            warnings=(self._planner.release_warning,) if self._planner.release_warning else (),
        )

    def state(self) -> dict[str, Any]:
        return self._state.model_copy(update={"belief": self._belief.stored()}).model_dump(mode="json")

    def restore(self, state: Mapping[str, Any]) -> None:
        found, belief = read_state(state, self._profile)
        for direction, stand_in in found.stand_ins.items():
            search = PaperSearch(self._profile, direction)
            search.restore(stand_in.search)
            self._plain[direction] = search.best()
        self._state, self._belief = found, belief
        self._plans, self._reserves = {}, {}

    def knowledge(self) -> Knowledge | None:
        """None until the unit has been seen to make and to break."""
        state, values, scales = self._state, self._belief.values, self._belief.scales
        if values is None or scales is None:
            return None
        no, nc = places_by_coil(values, self._belief.sigmas())
        ohms = state.resistances_ohm or [self._profile.model.resistance_ohm]
        margin = 1.0 + tuning.WARMING / (1.0 + len(ohms))
        no = state.contact.sparked_place or state.contact.heard_place or no
        return Knowledge(values, scales, no, nc, min(ohms) / margin, max(ohms) * margin, state.held_share, state.tried)

    @property
    def _awaits_better_fit(self) -> bool:
        return self._belief.is_doubtful and not self._state.tried

    @property
    def _is_coasting(self) -> bool:
        """A settled model changes so slowly that most cycles need no fit and no new plans."""
        operations = self._state.operations
        settled = operations >= tuning.SETTLED_OPERATIONS and self._state.trust.is_quiet
        return settled and not self._belief.is_young and operations % tuning.SETTLED_EVERY >= len(Direction)

    def _soft_plan(self, wanted: Wanted) -> Plan | None:
        known, direction = self.knowledge(), wanted.direction
        plan = self._planner.plan(known, wanted, self._state.scatters[direction]) if known else None
        self._found_no_path |= bool(known) and plan is None
        if plan is not None:
            self._reserves[direction] = plan if self._parts.feedback else replace(plan, law=FLUX_LAW)
        return self._reserves.get(direction)

    def _for_the_spread(self, plan: Plan) -> Plan:
        """Gives a plan the probe and the lead that the latest operations call for."""
        found, delay_s = self._state.disturbances, self._state.scatters[plan.direction].delay_s
        shares = {f"{name}_share": value for name, value in found.model_dump(exclude={"long_probe"}).items()}
        return replace(
            plan,
            long_probe=found.long_probe,
            lead=plan.lead and plan.lead._replace(delay_s=delay_s),
            parameters={**plan.parameters, **shares, "contact_delay_s": delay_s},
        )

    def _note_conditions(self, operation: Operation, probed_v: float) -> None:
        state = self._state
        state.operations += 1
        state.resistances_ohm = [*state.resistances_ohm, operation.holding_ohm or operation.resistance_ohm or 0.0]
        del state.resistances_ohm[: -tuning.KEPT_RESISTANCES]
        if operation.plan.direction is Direction.BREAK:
            state.held_share = min(probed_v / self._profile.rated_v, 1.0)
        state.tried |= operation.plan.intent is not None
        state.timed = operation.timing.problem is None if operation.timing else state.timed

    def _note_spread(
        self, operation: Operation, seen: Replayed | None, known: Knowledge | None, no_s: float | None
    ) -> None:
        plan, state, making = operation.plan, self._state, operation.plan.direction is Direction.MAKE
        assert operation.probe is not None
        state.disturbances.note_probe(operation.probe, making, self._profile.rated_a)
        if not (seen and known):
            return
        state.disturbances.note_cycle(seen.candidate, is_step=plan.is_standard)
        if plan.intent:
            scatter = state.scatters[plan.direction]
            scatter.note_gaps(operation.trace, seen.travel, (known.no if making else known.nc).gap, making)
            if not making and plan.release_v == 0.0:
                state.disturbances.note_parting(operation.trace, known.standard_travel(making), known.no.gap)
            if plan.lead and no_s and operation.resistance_ohm:
                planned_s = plan.lead.time_s(operation.resistance_ohm) - plan.lead.delay_s
                scatter.note_delay(no_s - planned_s)

    def _listen(
        self, operation: Operation, binned: BinnedTrace, heard: Heard, seen: Replayed | None, known: Knowledge | None
    ) -> None:
        contact = self._state.contact
        contact.deaf = heard.deaf
        if operation.plan.is_standard and heard.sound:
            contact.hear_standard(heard.sound)
        elif operation.plan.intent and seen and known and not operation.fallback:
            contact.note_making(heard=heard.sound is not None)
            if self._profile.load is not Load.NONE:
                contact.note_sparks(binned.sparks_s, seen.travel)
            seat_s = known.landing(seen.travel, making=True).stop_s
            if heard.sound and operation.plan.intent.audible and not math.isnan(seat_s):
                by_coil, _ = places_by_coil(known.values, self._belief.sigmas())
                contact.hear_soft(heard.sound, seen.travel, seat_s, by_coil)

    def _follow(self, advice: Advice, direction: Direction, *, has_fitted: bool) -> None:
        """Change the model if so advised, and drop the plans that are out of date."""
        state = self._state
        if advice is Advice.RECALL:
            self._belief.go_back_to(state.trust.proof.recall())
        elif advice is Advice.SEARCH and (direction in state.trust.retreated or not self._belief.is_young):
            self._belief.start_over()
            state.contact = ContactEar(modes=state.contact.modes)
        if advice is not Advice.KEEP or self._last_direction in (None, direction) or self._belief.is_young:
            self._plans = {}
        elif has_fitted:  # the latest operation's plan stays, and serves should learning fall behind
            self._plans = {key: plan for key, plan in self._plans.items() if key.direction is direction}
        self._found_no_path = False
        self._last_direction = direction


def _lesson(seen: Replayed | None, known: Knowledge | None, *, making: bool) -> Lesson:
    if not (seen and known):
        return Lesson()
    return Lesson(False, known.impact_share(seen.travel, making), known.no_s(seen.travel, making))
