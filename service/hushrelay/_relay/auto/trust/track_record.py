"""What the latest landings in one direction say of the method. Only how they land counts."""

import statistics
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from hushrelay._relay.auto import tuning

_Count = Annotated[int, Field(ge=0)]


class TrackRecord(BaseModel):
    """Whether soft landings are worth their while."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    shares: list[float] = []  # of a standard operation's loudness, in the latest soft landings
    landings: _Count = 0  # since the last retreat
    retreats: _Count = 0
    rest: _Count = 0  # operations until the next try

    def is_disappointing(self, planned_share: float) -> bool:
        """Asked now and then: are landings better than standard ones, but far from what a good model gives?"""
        expected = tuning.DISAPPOINTING + 2.0 * planned_share
        return self.landings in tuning.REVIEWS and statistics.median(self.shares or [0.0]) > expected

    @property
    def is_quiet(self) -> bool:
        return not self.rest and statistics.median(self.shares or [0.0]) < tuning.QUIET

    def note_soft(self, share: float, to_beat: float) -> None:
        self.shares = [*self.shares, share][-tuning.RECENT_LANDINGS :]
        self.landings += 1
        # A method that has failed before gets less patience.
        most_loud = 1 if self.retreats > 1 and self.landings <= tuning.RECENT_LANDINGS else tuning.MOST_LOUD
        # A contact that sticks is loud by any method, so landings are given up only if the others are poor too.
        loud = sum(each > tuning.LOUD for each in self.shares) >= most_loud and min(self.shares[-3:]) > tuning.QUIET
        full = len(self.shares) == tuning.RECENT_LANDINGS
        if loud or (full and statistics.median(self.shares) > tuning.NO_BETTER * to_beat):
            self.rest = min(tuning.FIRST_REST * tuning.REST_GROWTH ** min(self.retreats, 8), tuning.LONGEST_REST)
            self.shares, self.landings, self.retreats = [], 0, self.retreats + 1
        elif self.landings >= tuning.FORGIVEN_AFTER:
            self.retreats = 0

    def note_other(self) -> None:
        self.rest = max(self.rest - 1, 0)


class Braking(BaseModel):
    """Finds by sound whether a breaking had better be braked before NO has parted.

    Unbraked, NO parts at full speed. But the blade may then strike it again, or the armature be caught too late, and
    the current shows neither.
    """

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
