"""Decides, from how it lands, whether to go on with the present model."""

from enum import Enum, auto
from typing import NamedTuple

from pydantic import BaseModel, ConfigDict, Field

from hushrelay._relay.auto.trust.proof import Proof
from hushrelay._relay.auto.trust.track_record import Braking, TrackRecord
from hushrelay._relay.learner import Loudness
from hushrelay._relay.model.relay import Direction, Floats

_ROOM_SIGMAS = 2.0  # the room gets the blame for whatever it might have caused
_FALLBACK_SHARE = 10.0
_UNEXPLAINED_SHARE = 1.0  # a landing that was not heard, and that the model cannot follow, counts as a standard one


class Advice(Enum):
    KEEP = auto()
    RECALL = auto()  # go back to the model that has proved itself
    SEARCH = auto()  # fit afresh


class SoftLanding(NamedTuple):
    loudness: Loudness | None
    impact_estimate: float | None
    fallback: bool
    planned_share: float
    planned_from: Floats  # the model's values
    to_beat: float  # the loudness of the method that would take over

    @property
    def share(self) -> float:
        """Of a standard operation's loudness."""
        if self.fallback:
            return _FALLBACK_SHARE
        if self.loudness:
            return self.loudness.share - _ROOM_SIGMAS * self.loudness.doubt
        return _UNEXPLAINED_SHARE if self.impact_estimate is None else self.impact_estimate


class Trust(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    braking: Braking = Field(default_factory=Braking)
    proof: Proof = Field(default_factory=Proof)
    records: dict[Direction, TrackRecord] = Field(
        default_factory=lambda: {direction: TrackRecord() for direction in Direction}, min_length=2
    )

    @property
    def retreated(self) -> frozenset[Direction]:
        return frozenset(direction for direction, record in self.records.items() if record.rest)

    @property
    def is_quiet(self) -> bool:
        return all(record.is_quiet for record in self.records.values())

    def note(self, direction: Direction, landing: SoftLanding | None, *, found_no_path: bool) -> Advice:
        """After each operation. `landing` is None for one that did not use the model."""
        record, has_gone_bad, is_disappointing = self.records[direction], found_no_path, False
        if landing is None:
            record.note_other()
        else:
            record.note_soft(landing.share, landing.to_beat)
            if direction is Direction.BREAK and landing.loudness:
                self.braking.note(landing.share)
            has_gone_bad |= self.proof.note(direction, landing.share - landing.planned_share, landing.planned_from)
            is_disappointing = bool(record.rest) or record.is_disappointing(landing.planned_share)
        if has_gone_bad and not record.rest:
            if self.proof.proven is not None:
                return Advice.RECALL
            self.proof.forget_runs()
        return Advice.SEARCH if has_gone_bad or is_disappointing else Advice.KEEP
