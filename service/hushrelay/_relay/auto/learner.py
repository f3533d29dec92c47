"""The `auto` learner: it learns the unit from its current, and lands it by position feedback while that is quieter.

estimation/ says what the unit is like, planning/ how to move it, and trust/ whether to go on believing either.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, NamedTuple

from pydantic import BaseModel, ConfigDict, Field

from hushrelay._relay.actuator.mains import MAINS_LOADS
from hushrelay._relay.actuator.operation import Operation
from hushrelay._relay.auto import tuning
from hushrelay._relay.auto.estimation import format1
from hushrelay._relay.auto.estimation.belief import Belief, StoredBelief
from hushrelay._relay.auto.estimation.binning import BinnedTrace, bin_trace, sparks_s
from hushrelay._relay.auto.estimation.contact import ContactEar
from hushrelay._relay.auto.estimation.from_model import belief_from
from hushrelay._relay.auto.estimation.knowledge import Knowledge, places_by_coil
from hushrelay._relay.auto.estimation.replay import Replayed
from hushrelay._relay.auto.estimation.spread import Disturbances, Scatter
from hushrelay._relay.auto.planning.planner import Planner
from hushrelay._relay.auto.planning.problems import Wanted
from hushrelay._relay.auto.trust.braking import Braking
from hushrelay._relay.auto.trust.proof import Proof
from hushrelay._relay.auto.trust.verdict import FALLBACK, Verdict
from hushrelay._relay.learner import Believed, Heard, Learner, WhyStandard
from hushrelay._relay.loop.laws import FLUX_LAW
from hushrelay._relay.loop.plan import Plan, standard_plan
from hushrelay._relay.loop.rig import Drive
from hushrelay._relay.model.relay import Direction, Floats, Load, Profile
from hushrelay._relay.paper.learner import PaperLearner

_ROOM_SIGMAS = 2.0  # the room gets the blame for whatever it might have caused


class Parts(NamedTuple):
    """The study's ablation switches these off one at a time."""

    fit: bool = True
    feedback: bool = True
    sound: bool = True


class _Seen(NamedTuple):
    """What the coil showed of an operation, whose trace is too large to keep."""

    start_s: float
    direction: Direction
    impact_estimate: float | None = None
    no_s: float | None = None


class _StandIn(BaseModel):
    """A search by the paper's method from format 1, whose best plan serves in place of a standard operation."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    search: dict[str, Any]
    share: Annotated[float, Field(gt=0.0)]


class _State(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    operations: Annotated[int, Field(ge=0)] = 0  # learned from
    belief: StoredBelief | None = None
    resistances_ohm: list[Annotated[float, Field(gt=0.0)]] = []
    held_share: Annotated[float, Field(gt=0.0, le=2.0)] = 1.0
    tried: bool = False
    timed: bool = True  # the latest operation found the mains' crossings
    contact: ContactEar = Field(default_factory=ContactEar)
    braking: Braking = Field(default_factory=Braking)
    proof: Proof = Field(default_factory=Proof)
    disturbances: Disturbances = Field(default_factory=Disturbances)
    scatters: dict[Direction, Scatter] = Field(default_factory=lambda: {d: Scatter() for d in Direction}, min_length=2)
    verdicts: dict[Direction, Verdict] = Field(default_factory=lambda: {d: Verdict() for d in Direction}, min_length=2)
    stand_ins: dict[Direction, _StandIn] = {}


class AutoLearner(Learner):
    needs_sound = False

    def __init__(self, profile: Profile, drive: Drive, parts: Parts | None = None) -> None:
        self._profile = profile
        self._drive = drive
        self._parts = parts or Parts()
        self._planner = Planner(profile, drive)
        self._state = _State()
        self._belief = Belief(profile.rated_v) if self._parts.fit else belief_from(profile.model, profile)
        self._plain = {direction: standard_plan(profile, direction) for direction in Direction}
        self._plans: dict[Wanted, Plan] = {}
        self._reserves: dict[Direction, Plan] = {}  # the last that the planner found
        self._pathless = False
        self._latest: _Seen | None = None

    def ask(self, direction: Direction) -> Plan:
        return self._plan(direction, may_experiment=True)

    def best(self, direction: Direction) -> Plan:
        return self._plan(direction, may_experiment=False)

    def has_retreated(self, direction: Direction) -> bool:
        return self._state.verdicts[direction].rest > 0

    def why_standard(self, direction: Direction) -> WhyStandard:
        if self.has_retreated(direction):
            return WhyStandard.RETREAT
        if self._belief.values is None:
            return WhyStandard.NO_MODEL
        return WhyStandard.DOUBTFUL_MODEL if self._awaits_better_fit else WhyStandard.NO_PATH

    def warnings(self) -> list[str]:
        return [self._planner.release_warning] if self._planner.release_warning else []

    def believed(self) -> Believed | None:
        return self._belief.believed

    def tell(self, operation: Operation, heard: Heard) -> bool:
        state, recording, direction = self._state, self._recording(operation), operation.plan.direction
        heard, planned_from = heard if self._parts.sound else Heard(deaf=True), self._belief.values
        learning = self._parts.fit and not self._is_coasting
        seen = self._belief.add(recording, state.contact.heard_place) if learning else self._belief.look_at(recording)
        state.resistances_ohm = [*state.resistances_ohm, operation.holding_ohm or operation.resistance_ohm or 0.0]
        del state.resistances_ohm[: -tuning.KEPT_RESISTANCES]
        if not recording.making:
            state.held_share = min(recording.probed_v / self._profile.rated_v, 1.0)
        state.tried |= operation.plan.method == "position"
        state.timed = operation.timing.problem is None if operation.timing else state.timed
        known, alternates = self.knowledge(), self._latest is not None and self._latest.direction is not direction
        self._latest = self._seen(operation, seen, known)
        self._note_spread(operation, seen, known)
        if recording.making:
            self._listen(operation, heard, seen, known)
        trusted = self._judge(operation, heard, planned_from)
        state.operations += 1
        if not (trusted and alternates) or self._belief.is_young:
            self._plans = {}
        elif learning:  # only the next operation is planned anew; the latest's plan serves should learning fall behind
            self._plans = {key: plan for key, plan in self._plans.items() if key.direction is direction}
        return True

    def impact_estimate(self, operation: Operation) -> float | None:
        return self._looked_at(operation).impact_estimate

    def contact_s(self, operation: Operation) -> float | None:
        return self._looked_at(operation).no_s

    def state(self) -> dict[str, Any]:
        return self._state.model_copy(update={"belief": self._belief.stored()}).model_dump(mode="json")

    def restore(self, state: Mapping[str, Any]) -> None:
        if state.keys() <= set(Direction):
            model, offset_a, searches = format1.inherit(state, self._profile)
            stand_ins = {each: _StandIn(search=search, share=share) for each, (search, share) in searches.items()}
            found = _State(
                stand_ins=stand_ins, resistances_ohm=[model.resistance_ohm] * 8 if model else [], tried=bool(model)
            )
            belief = belief_from(model, self._profile, offset_a) if model else Belief(self._profile.rated_v)
            for direction in stand_ins:  # the old fit failed there, so the new one first sees a few operations
                found.verdicts[direction].rest = tuning.SEARCHED_TRACES // 2
        else:
            found = _State.model_validate(state)
            belief = Belief.restored(found.belief) if found.belief else Belief(self._profile.rated_v)
        for direction, stand_in in found.stand_ins.items():
            search = PaperLearner(self._profile, direction)
            search.restore(stand_in.search)
            self._plain[direction] = search.best()
        found.belief = None
        self._state, self._belief, self._plans, self._reserves = found, belief, {}, {}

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
        operations, verdicts = self._state.operations, self._state.verdicts.values()
        settled = operations >= tuning.SETTLED_OPERATIONS and all(each.is_quiet for each in verdicts)
        return settled and not self._belief.is_young and operations % tuning.SETTLED_EVERY >= len(Direction)

    def _recording(self, operation: Operation) -> BinnedTrace:
        assert operation.probe is not None
        return bin_trace(operation.trace, operation.probe, operation.plan, self._profile, self._drive.filter_delay_s)

    @staticmethod
    def _seen(operation: Operation, seen: Replayed | None, known: Knowledge | None) -> _Seen:
        start_s, direction = operation.trace.start_s, operation.plan.direction
        if not (seen and known):
            return _Seen(start_s, direction)
        making = direction is Direction.MAKE
        return _Seen(start_s, direction, known.impact_share(seen.travel, making), known.no_s(seen.travel, making))

    def _looked_at(self, operation: Operation) -> _Seen:
        if not self._latest or self._latest.start_s != operation.trace.start_s:  # as while frozen
            self._latest = self._seen(operation, self._belief.look_at(self._recording(operation)), self.knowledge())
        return self._latest

    def _plan(self, direction: Direction, *, may_experiment: bool) -> Plan:
        if self.has_retreated(direction) or self._awaits_better_fit:
            return self._plain[direction]
        state, load = self._state, self._profile.load
        if direction is Direction.MAKE:
            audible = may_experiment and state.contact.wants_audible_landing
            wanted = Wanted(direction, audible=audible, timed=state.timed and load in MAINS_LOADS)
        else:  # under load, nothing may slow the parting for the sake of silence
            early = state.braking.early if may_experiment else state.braking.is_early_for_good
            wanted = Wanted(direction, early=early and load is Load.NONE)
        if wanted not in self._plans:
            self._plans[wanted] = self._soft_plan(wanted) or self._plain[direction]
        plan = self._plans[wanted]
        return self._for_the_spread(plan) if plan.method == "position" else plan

    def _soft_plan(self, wanted: Wanted) -> Plan | None:
        known, direction = self.knowledge(), wanted.direction
        plan = self._planner.plan(known, wanted, self._state.scatters[direction]) if known else None
        self._pathless |= bool(known) and plan is None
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

    def _note_spread(self, operation: Operation, seen: Replayed | None, known: Knowledge | None) -> None:
        plan, state, making = operation.plan, self._state, operation.plan.direction is Direction.MAKE
        assert operation.probe is not None and self._latest is not None
        state.disturbances.note_probe(operation.probe, making, self._profile.rated_a)
        if not (seen and known):
            return
        state.disturbances.note_cycle(seen.candidate, is_step=plan.is_standard)
        if plan.method == "position":
            scatter = state.scatters[plan.direction]
            scatter.note_gaps(operation.trace, seen.travel, (known.no if making else known.nc).gap, making)
            if not making and plan.release_v == 0.0:
                state.disturbances.note_parting(operation.trace, known.standard_travel(making), known.no.gap)
            if plan.lead and self._latest.no_s and operation.resistance_ohm:
                planned_s = plan.lead.time_s(operation.resistance_ohm) - plan.lead.delay_s
                scatter.note_delay(self._latest.no_s - planned_s)

    def _listen(self, operation: Operation, heard: Heard, seen: Replayed | None, known: Knowledge | None) -> None:
        contact = self._state.contact
        contact.deaf = heard.deaf
        if operation.plan.is_standard and heard.sound:
            contact.hear_standard(heard.sound)
        elif operation.plan.method == "position" and seen and known and not operation.fallback:
            contact.note_making(heard=heard.sound is not None)
            if self._profile.load is not Load.NONE:
                contact.note_sparks(sparks_s(operation.trace), seen.travel)
            seat_s = known.landing(seen.travel, making=True).stop_s
            if heard.sound and operation.plan.parameters["audible"] and not math.isnan(seat_s):
                by_coil, _ = places_by_coil(known.values, self._belief.sigmas())
                contact.hear_soft(heard.sound, seen.travel, seat_s, by_coil)

    def _judge(self, operation: Operation, heard: Heard, planned_from: Floats | None) -> bool:
        """Returns False if the model was given up."""
        state, direction, loudness = self._state, operation.plan.direction, heard.loudness
        verdict, stand_in = state.verdicts[direction], state.stand_ins.get(direction)
        gone_bad, hopeless, self._pathless = self._pathless, False, False
        if operation.plan.method != "position":
            verdict.note_other()
        elif self._parts.fit and self._parts.feedback:  # an ablation shows its own method, however loud
            assert self._latest is not None and planned_from is not None
            share = loudness.share - _ROOM_SIGMAS * loudness.doubt if loudness else self._latest.impact_estimate or 0.0
            share, planned = FALLBACK if operation.fallback else share, operation.plan.parameters["planned_cost"]
            verdict.note_soft(share, stand_in.share if stand_in else 1.0)
            if direction is Direction.BREAK and loudness:
                state.braking.note(share)
            gone_bad |= state.proof.note(direction, share - planned, planned_from)
            hopeless = bool(verdict.rest) or verdict.is_disappointing(planned)
        if not (self._parts.fit and (gone_bad or hopeless)):
            return True
        if gone_bad and not verdict.rest and (proven := state.proof.recall()) is not None:
            self._belief.go_back_to(proven)
        elif verdict.rest or not self._belief.is_young:
            self._belief.start_over()
            state.contact = ContactEar(modes=state.contact.modes)
        return False
