"""Finds by sound where the NO contact is met, which the current shows only as a faint kink in the springs.

The coil tells when the armature seated, and where it was before. The gap between the contact's click and the
seat's then tells where it was at the first.

Under load, a spark in the coil's current tells it too. That is the better witness, since of several poles sound shows
the first to touch, and the load waits for the last.
"""

import math
import statistics
from typing import Annotated

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from hushrelay._relay.auto import tuning
from hushrelay._relay.auto.estimation.knowledge import Place
from hushrelay._relay.auto.estimation.landing import Travel
from hushrelay._relay.loop.rig import Sound
from hushrelay._relay.model.relay import Floats
from hushrelay._relay.sound.onsets import find_pair, modes_of

_SIGMA_PER_MAD = 1.5  # of a normal distribution

_Count = Annotated[int, Field(ge=0)]
_Positive = Annotated[float, Field(gt=0.0)]


def _place_of(votes: list[float]) -> Place | None:
    if len(votes) < tuning.LEAST_PLACE_VOTES:
        return None
    middle = statistics.median(votes)
    least, most = tuning.HEARD_SIGMAS
    scatter = _SIGMA_PER_MAD * statistics.median(abs(vote - middle) for vote in votes)
    sigma = math.hypot(least, scatter) * (tuning.PLACE_VOTES / len(votes)) ** 0.5
    return Place(middle, sigma) if sigma < most else None


class ContactEar(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    modes: list[tuple[_Positive, _Positive]] = []
    votes: list[Annotated[float, Field(ge=0.0, le=1.0)]] = []
    spark_votes: list[Annotated[float, Field(ge=0.0, le=1.0)]] = []
    makings_heard: _Count = 0
    since_vote: _Count = 0
    deaf: bool = False  # in the latest making

    @property
    def wants_audible_landing(self) -> bool:
        if self.deaf or not self.modes:
            return False
        searching = len(self.votes) < tuning.PLACE_VOTES and self.makings_heard < tuning.FIRST_LISTENS
        return searching or self.makings_heard % tuning.LISTEN_EVERY == 0

    @property
    def heard_place(self) -> Place | None:
        return _place_of(self.votes)

    @property
    def sparked_place(self) -> Place | None:
        return _place_of(self.spark_votes)

    def note_sparks(self, sparks_s: Floats, travel: Travel) -> None:
        """Of a soft making. Later sparks are its bounces."""
        gaps = np.interp(sparks_s, travel.time_s, travel.gap)
        gaps = gaps[(gaps > tuning.LEAST_OVERTRAVEL) & (gaps < tuning.MOST_OVERTRAVEL)]
        self.spark_votes = [*self.spark_votes, *gaps[:1].tolist()][-tuning.PLACE_VOTES :]

    def hear_standard(self, sound: Sound) -> None:
        self.modes = modes_of(sound) or self.modes

    def note_making(self, *, heard: bool) -> None:
        self.makings_heard += heard
        self.since_vote += 1
        if self.since_vote > tuning.FORGET_VOTES_AFTER:
            self.votes = []

    def hear_soft(self, sound: Sound, travel: Travel, seat_s: float, by_coil: Place) -> None:
        reach = tuning.SEARCHED_SIGMAS * by_coil.sigma
        far, near = (
            travel.crossings(gap, -1.0)
            for gap in (by_coil.gap + reach, max(by_coil.gap - reach, tuning.LEAST_OVERTRAVEL))
        )
        if not (far and near and seat_s > near[0][0]):
            return
        pair = find_pair(sound, self.modes, seat_s - near[0][0], seat_s - far[0][0])
        if pair and pair.clarity >= tuning.LEAST_CLARITY:
            heard_gap = float(np.interp(seat_s - pair.gap_s, travel.time_s, travel.gap))
            self.votes = [*self.votes, heard_gap][-tuning.PLACE_VOTES :]
            self.since_vote = 0
