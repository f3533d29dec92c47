"""Finds by sound whether a breaking had better be braked before NO has parted.

Unbraked, NO parts at full speed. But the blade may then strike it again, or the armature be caught too late, and
the current shows neither.
"""

import statistics
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from hushrelay._relay.auto import tuning


class Braking(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    early: bool = False
    shares: list[float] = []  # the latest loudnesses with this choice
    breakings: Annotated[int, Field(ge=0)] = 0  # with this choice
    other_share: float | None = None  # the median with the other one, if that was tried lately

    @property
    def is_early_for_good(self) -> bool:
        return self.early and len(self.shares) >= tuning.BRAKE_FIRST_TRIES

    def note(self, share: float) -> None:
        self.shares, self.breakings = [*self.shares, share][-tuning.RECENT_LANDINGS :], self.breakings + 1
        if not self.early and self.breakings % tuning.BRAKE_FIRST_FORGOTTEN_AFTER == 0:
            self.other_share = None
        if self._is_time_to_change():
            self.early, self.other_share = not self.early, statistics.median(self.shares)
            self.shares, self.breakings = [], 0

    def _is_time_to_change(self) -> bool:
        median, other = statistics.median(self.shares), self.other_share
        if not self.early:
            promising = other is None or other < tuning.CLEARLY_QUIETER**2 * median
            return self.breakings >= tuning.BRAKE_FIRST_REVIEW and median > tuning.BRAKE_FIRST_WORTH_A_TRY and promising
        return median > (other or 0.0) * (
            tuning.CLEARLY_QUIETER if len(self.shares) >= tuning.BRAKE_FIRST_TRIES else tuning.CLEARLY_LOUDER
        )
