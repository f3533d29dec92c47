"""Keeps the model that has landed well, so that it is never traded for one that does not."""

import statistics
from typing import Annotated

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from hushrelay._relay.auto import tuning
from hushrelay._relay.auto.estimation import parameters as p
from hushrelay._relay.model.relay import Direction, Floats

_Values = Annotated[list[float], Field(min_length=p.SIZE, max_length=p.SIZE)]


class Proof(BaseModel):
    """A run is the latest few landings in one direction, and its level is their median loudness above the planned."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    proven: _Values | None = None
    on_trial: list[_Values] = []  # the model before each making of the run
    levels: dict[Direction, float] = {}  # the best that runs have lately reached
    runs: dict[Direction, list[float]] = {}

    def note(self, direction: Direction, excess: float, values: Floats) -> bool:
        """Note a landing, and the model that was believed before it. Returns whether the run has gone bad."""
        length = tuning.RUN_LENGTH[direction]
        run = self.runs[direction] = [*self.runs.get(direction, ()), excess][-length:]
        if direction is Direction.MAKE:
            self.on_trial = [*self.on_trial, values.tolist()][-length:]
        if len(run) < length:
            return False
        level = max(statistics.median(run), tuning.LEAST_PROOF)
        best = self.levels[direction] = min(self.levels.get(direction, level) * tuning.PROOF_AGEING, level)
        if level > max(tuning.WORSE_THAN_PROVEN * best, tuning.LEAST_TROUBLE):
            # A relay that has itself got worse must not be searched for ever, so each search lowers the standard.
            self.levels[direction] *= tuning.WORSE_THAN_PROVEN if self.proven is None else 1.0
            return True
        if direction is Direction.MAKE and self._is_as_good() and max(run) < tuning.WORSE_THAN_PROVEN * best:
            self.proven = self.on_trial[0]
        return False

    def recall(self) -> Floats:
        """The proven model, which must then prove itself again."""
        proven, self.proven = self.proven, None
        self.forget_runs()
        return np.array(proven)

    def forget_runs(self) -> None:
        self.on_trial, self.runs = [], {}

    def _is_as_good(self) -> bool:
        return all(
            statistics.median(run) <= tuning.AS_GOOD_AS_PROVEN * self.levels.get(direction, np.inf)
            for direction, run in self.runs.items()
        )
