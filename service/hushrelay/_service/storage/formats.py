"""A relay's stored state, and how each earlier format becomes the next. docs/state.md describes them."""

import hashlib
import math
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field

from hushrelay._relay.contact.signature import Signature
from hushrelay._relay.model.relay import Profile
from hushrelay._relay.tutor.tutor import TutorState
from hushrelay._relay.tutor.wear import Wear

FORMAT = 4
_SAME_RESISTANCE = 0.25  # a data sheet's tolerance, and a warm coil under a meter
_Count = Annotated[int, Field(ge=0)]
_SIGNATURE_IN_FORMAT_3 = {
    **{key: key for key in ("step_s", "open_per_h", "seated_share", "drop_out_a", "jammed", "unreleased", "welded")},
    "give_share": "incremental_share",
    "stroke_fall": "current_dip",
}


class Winding(BaseModel):
    """What tells another relay from a corrected figure of the same one."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True)

    rig: str
    rated_v: float
    resistance_ohm: float

    @classmethod
    def of(cls, rig: str, profile: Profile) -> Self:
        return cls(rig=rig, rated_v=profile.rated_v, resistance_ohm=profile.model.resistance_ohm)

    def may_be(self, other: Self) -> bool:
        is_alike = math.isclose(self.resistance_ohm, other.resistance_ohm, rel_tol=_SAME_RESISTANCE)
        return self.rig == other.rig and math.isclose(self.rated_v, other.rated_v, rel_tol=0.01) and is_alike


class Stored(TutorState):
    format: Literal[4] = 4
    setup: str  # `setup_of` the rig and the profile
    winding: Winding | None = None
    on: bool
    operations: _Count
    numbered_to: _Count  # no operation has had a higher number
    signature: Signature


def setup_of(rig: str, profile: Profile) -> str:
    figures = (*profile.model, profile.rated_v, profile.contact_s, profile.final_s)
    return hashlib.sha256(" ".join([rig, *(f"{x:.6g}" for x in figures)]).encode()).hexdigest()[:16]


def _from_format_1(document: dict[str, Any]) -> dict[str, Any]:
    """It has no loudness but the wear history's, which leaves out the room's background."""
    recent = Wear.model_validate(document.get("wear")).recent_making_j_norm
    loudness_db = 10.0 * math.log10(recent[-1]) if recent and recent[-1] > 0.0 else None
    learned = document["learned"]
    if "auto" in learned["learners"]:  # it gave this as a share of its own model's flux, so it is measured again
        learned = learned | {"seated_share": None}
    return document | {"loudness_db": loudness_db, "learned": learned}


def _from_format_3(document: dict[str, Any]) -> dict[str, Any]:
    """The signature was kept among what was learned. Format 2 only lacks fields, which start empty."""
    learned = dict(document["learned"])
    signature = {new: learned.pop(old) for old, new in _SIGNATURE_IN_FORMAT_3.items() if old in learned}
    signature["springs_back"] = signature.get("drop_out_a") is not None  # it has been seen to let go
    return document | {"format": 4, "learned": learned, "signature": signature}


def upgraded(document: Any, version: object) -> Stored:
    """Raises an exception if it is damaged. Each learner reads its own part, in any format."""
    if version == 1:
        document = _from_format_1(document)
    if version in (1, 2, 3):
        document = _from_format_3(document)
    return Stored.model_validate(document)
