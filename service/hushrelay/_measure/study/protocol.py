"""What a study does, and the shape of its results."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hushrelay._measure.study.ambient import Room
from hushrelay._measure.study.arcs import Passage
from hushrelay._measure.study.plain import FixedDelay
from hushrelay._relay.loop.rig import RigRequest, Sound
from hushrelay._relay.loop.trace import Trace
from hushrelay._relay.model.data_sheet import first_guess
from hushrelay._relay.model.relay import REFERENCE, Direction, Profile
from hushrelay._relay.result import Outcome
from hushrelay._rigs.simulated.factory import data_sheet_of

BASELINE_OPERATIONS = 5
LEARNING_OPERATIONS = 10  # a summary judges those after them
LAST_COLD_OPERATION = 250
SERIES_SHARE = 150.0 / REFERENCE.model.resistance_ohm  # the paper's resistor, over its coil

_REALS = ("j_norm", "impact_norm", "contact_ms", "resistance_ohm", "resistance_est_ohm", "j")
_COUNTS = ("completed", "fallback", "learned", "discarded", "missed_ticks")
_UNDER_LOAD = ("timing_error_ms", "phase_error_ms", "phase_deg", "waited_ms", "peak_a", "arc_mj", "dropped")
ROW = np.dtype(
    [(name, np.float64) for name in _REALS]
    + [(name, np.int32) for name in _COUNTS]
    + [("method", "S8"), ("direction", "S5")]
    + [(name, np.float64) for name in ("bounce_ms", "parting_norm", "impact_estimate", "impact_norm_equal")]
    + [(name, np.float64) for name in (*_UNDER_LOAD, "reopened", "stuck")]
)
Rows = NDArray[np.void]


class Trial(NamedTuple):
    learner: str
    relay: int  # from 1
    repeat: int  # from 1


def file_stem(learner: str) -> str:
    """A colon is not allowed on every file system."""
    return learner.replace(":", "-")


class Example(NamedTuple):
    """What a report shows of one operation. It is plain data, since it comes back from another process."""

    trace: Trace
    sound: Sound | None
    j_norm: float | None

    @classmethod
    def of(cls, outcome: Outcome) -> "Example":
        return cls(outcome.operation.trace, outcome.hearing.sound, outcome.j_norm)


class Series(NamedTuple):
    """One direction of a trial."""

    rows: Rows
    examples: dict[int, Example]  # by operation, 0 being a standard one; only each learner's first trial keeps any
    passages: list[Passage | None]  # by operation, if the study keeps them


TrialResult = dict[Direction, Series]


@dataclass(frozen=True, kw_only=True)
class Study:
    learners: tuple[str, ...]
    relays: int
    repeats: int
    operations: int
    seed: int = 0
    directions: tuple[Direction, ...] = (Direction.MAKE,)
    rig: str = "simulated"
    options: Mapping[str, Any]
    profile: Profile = REFERENCE
    own_sheets: bool = False  # each unit's data sheet takes the place of the profile's
    room: Room | None = None
    fixed_delays: Mapping[Direction, FixedDelay] = field(default_factory=dict)
    keeps_passages: bool = False
    traces_folder: Path | None = None

    @property
    def example_operations(self) -> tuple[int, ...]:
        if self.operations > LAST_COLD_OPERATION:
            return LAST_COLD_OPERATION, LAST_COLD_OPERATION + 1
        return (self.operations,)

    def series_name(self, learner: str, direction: Direction) -> str:
        return learner if len(self.directions) == 1 else f"{learner}, {direction}"

    def trials(self) -> Iterator[Trial]:
        for learner in self.learners:
            for relay in range(1, self.relays + 1):
                for repeat in range(1, self.repeats + 1):
                    yield Trial(learner, relay, repeat)

    def request(self, trial: Trial) -> RigRequest:
        """Every learner meets the same units."""
        profile, seed = self.profile, int(np.random.SeedSequence((self.seed, trial.relay)).generate_state(1)[0])
        if self.own_sheets and (sheet := data_sheet_of(self.options["population"], self.options.get("seed", seed))):
            profile = replace(first_guess(sheet), load=profile.load, hold_share=profile.hold_share)
        name = f"relay-{trial.relay}"
        return RigRequest(name=name, profile=profile, unit_seed=seed, run_seed=trial.repeat, options=self.options)
