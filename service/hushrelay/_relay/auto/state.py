"""What `auto` stores, and how it reads what earlier formats stored."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, model_validator

from hushrelay._relay.auto import tuning
from hushrelay._relay.auto.estimation import format1
from hushrelay._relay.auto.estimation.belief import Belief, StoredBelief
from hushrelay._relay.auto.estimation.contact import ContactEar
from hushrelay._relay.auto.estimation.spread import Disturbances, Scatter
from hushrelay._relay.auto.trust.trust import Trust
from hushrelay._relay.model.relay import Direction, Profile

_TRUST_BEFORE_FORMAT_4 = {"braking": "braking", "proof": "proof", "verdicts": "records"}


class StandIn(BaseModel):
    """A search by the paper's method from format 1, whose best plan serves in place of a standard operation."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    search: dict[str, Any]
    share: Annotated[float, Field(gt=0.0)]


class AutoState(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    operations: Annotated[int, Field(ge=0)] = 0  # learned from
    belief: StoredBelief | None = None
    resistances_ohm: list[Annotated[float, Field(gt=0.0)]] = []
    held_share: Annotated[float, Field(gt=0.0, le=2.0)] = 1.0
    tried: bool = False
    timed: bool = True  # the latest operation found the mains' crossings
    contact: ContactEar = Field(default_factory=ContactEar)
    trust: Trust = Field(default_factory=Trust)
    disturbances: Disturbances = Field(default_factory=Disturbances)
    scatters: dict[Direction, Scatter] = Field(default_factory=lambda: {d: Scatter() for d in Direction}, min_length=2)
    stand_ins: dict[Direction, StandIn] = {}

    @model_validator(mode="before")
    @classmethod
    def _gather_trust(cls, stored: Any) -> Any:
        trust = {new: stored[old] for old, new in _TRUST_BEFORE_FORMAT_4.items() if old in stored}
        rest = {key: value for key, value in stored.items() if key not in _TRUST_BEFORE_FORMAT_4}
        return {"trust": trust} | rest


def read_state(stored: Mapping[str, Any], profile: Profile) -> tuple[AutoState, Belief]:
    """Raises ValueError."""
    if not stored.keys() <= set(Direction):
        state = AutoState.model_validate(stored)
        belief = Belief.restored(state.belief) if state.belief else Belief(profile.rated_v)
        return state.model_copy(update={"belief": None}), belief
    model, offset_a, searches = format1.inherit(stored, profile)
    stand_ins = {direction: StandIn(search=search, share=share) for direction, (search, share) in searches.items()}
    state = AutoState(
        stand_ins=stand_ins, resistances_ohm=[model.resistance_ohm] * 8 if model else [], tried=bool(model)
    )
    for direction in stand_ins:  # the old fit failed there, so the new one first sees a few operations
        state.trust.records[direction].rest = tuning.SEARCHED_TRACES // 2
    if model is None:
        return state, Belief(profile.rated_v)
    from hushrelay._relay.auto.estimation.from_model import belief_from  # it needs scipy, which a node can do without

    return state, belief_from(model, profile, offset_a)
