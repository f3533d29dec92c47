"""What one unit has shown of itself, against which each operation is judged.

Units differ by more than the last part of the stroke changes these, and a data sheet gives none of them.
"""

from enum import StrEnum
from typing import Annotated, Any, NamedTuple, Self

from pydantic import BaseModel, ConfigDict, Field

from hushrelay._relay.model.physics import static_flux
from hushrelay._relay.model.relay import RelayModel

LOWERED_SHARE = 0.55  # of the rated current. Makers allow holding at this; at 0.4 some armatures lift, and click
_FOLLOWING = 0.1  # slow enough that one odd reading changes little, and fast enough for wear
_Positive = Annotated[float, Field(gt=0.0)]


class Contact(StrEnum):
    CLOSED = "closed"
    OPEN = "open"
    UNKNOWN = "unknown"


class Yardstick(NamedTuple):
    """What a model's seated armature carries at a current, and loses when that is lowered."""

    current_a: _Positive
    seated_wb: _Positive
    incremental_wb: _Positive

    @classmethod
    def of(cls, model: RelayModel, current_a: float) -> Self:
        seated_wb = static_flux(model, 0.0, current_a)
        return cls(current_a, seated_wb, seated_wb - static_flux(model, 0.0, LOWERED_SHARE * current_a))


class Signature(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True)

    step_s: Annotated[float, Field(gt=0.0, le=2.0)] | None = None  # the length of the test pulses
    open_per_h: _Positive | None = None  # the reluctance at rest. Without `step_s`, it is only rough
    seated_share: _Positive | None = None  # the holding flux, as a share of the profile's
    incremental_share: _Positive | None = None  # a seated armature's incremental flux, likewise
    yardstick: Yardstick | None = None  # of the profile that those two are shares of
    current_dip: _Positive | None = None  # in a standard making, as a share of the current's peak
    drop_out_a: _Positive | None = None
    inherited: bool = False  # the figures may be another unit's, as after a reset
    springs_back: bool = False  # a breaking has shown that it does not latch
    # Each of these stands until an operation disproves it.
    jammed: bool = False  # it failed to seat
    unreleased: bool = False  # with the coil off, it was not seen at rest
    welded: bool = False  # it was closed, and was then seen to stay short of its rest
    latches: bool = False  # it seems to hold a permanent magnet

    @property
    def faults(self) -> tuple[bool, ...]:
        return self.jammed, self.unreleased, self.welded, self.latches

    @property
    def is_own(self) -> bool:
        """This very unit has been seen seated."""
        return self.incremental_share is not None and not self.inherited

    def but(self, **changes: Any) -> Self:
        return self.model_copy(update=changes)

    def following(self, **latest: float) -> Self:
        usual = {name: getattr(self, name) or reading for name, reading in latest.items()}
        return self.but(**{name: was + _FOLLOWING * (latest[name] - was) for name, was in usual.items()})

    def for_another_unit(self) -> Self:
        """The next making may prove itself as a new relay's does. Nothing that could expose a fault is lost."""
        return self.but(inherited=True, springs_back=False, drop_out_a=None)

    def in_terms_of(self, model: RelayModel, rated_a: float) -> Self:
        """The same fluxes, as shares of this model's."""
        old = self.yardstick or Yardstick.of(model, rated_a)
        new = Yardstick.of(model, old.current_a)
        return self.but(
            seated_share=self.seated_share and self.seated_share * (old.seated_wb / new.seated_wb),
            incremental_share=self.incremental_share
            and self.incremental_share * (old.incremental_wb / new.incremental_wb),
            yardstick=Yardstick.of(model, rated_a),
        )
