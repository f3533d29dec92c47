"""The sound of standard operations in one direction, which every other is measured against."""

import statistics
from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from hushrelay._relay.learner import Loudness
from hushrelay._relay.sound.listener import Hearing


class Baseline(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True)

    j: tuple[Annotated[float, Field(gt=0.0)], ...] = ()
    without_background_j: tuple[Annotated[float, Field(gt=0.0)], ...] = ()
    unheard: Annotated[int, Field(ge=0)] = 0  # those in which an ear that worked found no click to use

    @model_validator(mode="after")
    def _is_paired(self) -> Self:
        if len(self.j) != len(self.without_background_j):
            raise ValueError("a baseline's lists differ in length")
        return self

    def plus(self, hearing: Hearing) -> Self:
        """With one more standard operation. Until a making has shown the latency, the window may be anywhere."""
        if hearing.j is None or hearing.problem or hearing.j <= hearing.background_j or not hearing.latencies_s:
            return self.model_copy(update={"unheard": self.unheard + 1})
        own_j = (*self.without_background_j, hearing.j - hearing.background_j)
        return self.model_copy(update={"j": (*self.j, hearing.j), "without_background_j": own_j})

    def j_norm(self, hearing: Hearing) -> float | None:
        return hearing.j / statistics.median(self.j) if hearing.j is not None and self.j else None

    def loudness(self, hearing: Hearing) -> Loudness | None:
        if hearing.j is None or hearing.problem or not self.j:
            return None
        standard_j = statistics.median(self.without_background_j)
        return Loudness((hearing.j - hearing.background_j) / standard_j, hearing.doubt_j / standard_j)
