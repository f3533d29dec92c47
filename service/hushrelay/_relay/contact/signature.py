"""What one unit has shown of itself, against which each operation is judged.

Units differ by more than the last part of the stroke changes these, and a data sheet gives none of them.
"""

from enum import StrEnum
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field

_Positive = Annotated[float, Field(gt=0.0)]
_FOLLOWING = 0.1  # slow enough that one odd reading changes little, and fast enough for wear


class Contact(StrEnum):
    CLOSED = "closed"
    OPEN = "open"
    UNKNOWN = "unknown"


class Signature(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True)

    step_s: Annotated[float, Field(gt=0.0, le=2.0)] | None = None  # the length of the gauge's steps
    open_per_h: _Positive | None = None  # the reluctance at rest. Without `step_s`, it is only rough
    seated_share: _Positive | None = None  # the holding flux, as a share of the profile's
    incremental_share: _Positive | None = (
        None  # the flux that a seated armature loses in a dip, as a share of the profile's
    )
    current_dip: _Positive | None = None  # of the current in a standard making, as a share of its peak
    drop_out_a: _Positive | None = None
    # Each of these stands until an operation disproves it.
    jammed: bool = False  # it failed to seat
    unreleased: bool = False  # with the coil off, it was not seen at rest
    welded: bool = False  # it was closed, and was then seen to stay short of its rest

    @property
    def has_fault(self) -> bool:
        return self.jammed or self.unreleased or self.welded

    def is_news_after(self, earlier: Self) -> bool:
        """Whether a restart must not forget the difference."""
        then, now = ((each.jammed, each.unreleased, each.welded, each.step_s is None) for each in (earlier, self))
        return now != then

    def but(self, **changes: Any) -> Self:
        return self.model_copy(update=changes)

    def following(self, **latest: float) -> Self:
        usual = {name: getattr(self, name) or reading for name, reading in latest.items()}
        return self.but(**{name: was + _FOLLOWING * (latest[name] - was) for name, was in usual.items()})

    def for_another_unit(self) -> Self:
        """The next making may prove itself as a new relay's does. Nothing that could expose a fault is lost."""
        return self if self.jammed else self.but(incremental_share=None, drop_out_a=None)
