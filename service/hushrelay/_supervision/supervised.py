"""All that the service keeps about one relay."""

import hashlib
import math
from dataclasses import dataclass, field
from typing import Any

from hushrelay._config.schema import RelayConfig
from hushrelay._control.rig import Rig
from hushrelay._model.relay import Direction, Profile
from hushrelay._supervision.learning_relay import LearningRelay, Outcome
from hushrelay._supervision.store import Stored
from hushrelay._supervision.wear import Wear

# Numbers are set aside on disk before they are used, so that they keep rising after a crash.
NUMBERS_SET_ASIDE = 200


@dataclass(eq=False)
class Supervised:
    name: str
    config: RelayConfig
    profile: Profile
    rig: Rig
    relay: LearningRelay
    on: bool = False  # as the coil's signals last showed it
    fault: tuple[str, str] | None = None  # name and explanation
    stored_on: bool = False
    training_cycles_left: int = 0
    operations: int = 0
    number: int = 0  # of the latest operation
    wear: Wear = field(default_factory=Wear)
    loudness_db: float | None = None  # of the latest making that was heard well
    sound_problem: str | None = None

    @property
    def setup(self) -> str:
        figures = (*self.profile.model, self.profile.rated_v, self.profile.contact_s, self.profile.final_s)
        return hashlib.sha256(" ".join([self.config.rig, *(f"{x:.6g}" for x in figures)]).encode()).hexdigest()[:16]

    def note(self, outcome: Outcome) -> None:
        self.wear.note(outcome, self.relay.seated_share)
        self.sound_problem = outcome.hearing.problem
        if outcome.operation.plan.direction is Direction.MAKE and outcome.j_norm and not outcome.hearing.problem:
            self.loudness_db = 10.0 * math.log10(outcome.j_norm)

    def reset(self) -> None:
        self.relay.reset()
        self.wear, self.loudness_db = Wear(), None

    def warnings(self) -> list[str]:
        found = self.wear.warnings(self.config.resistance_20c_ohm)
        return found + [
            f"does not fit its model: {direction} has retreated to the {self.relay.method(direction)} method"
            for direction in Direction
            if self.relay.has_retreated(direction)
        ]

    def snapshot(self, learned: dict[str, Any], *, final: bool) -> Stored:
        return Stored(
            setup=self.setup,
            on=self.stored_on,
            frozen=self.relay.frozen,
            operations=self.operations,
            numbered_to=self.number + (0 if final else NUMBERS_SET_ASIDE),
            wear=self.wear.model_copy(),
            learned=learned,
        )

    def restore(self, stored: Stored) -> bool:
        """Returns False if what was learned belongs to another rig or profile."""
        self.operations, self.number = stored.operations, stored.numbered_to
        if stored.setup != self.setup:
            return False
        self.relay.restore(stored.learned)
        self.relay.freeze(stored.frozen)
        self.wear, self.stored_on = stored.wear, stored.on
        return True
