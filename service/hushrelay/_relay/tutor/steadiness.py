"""Judges a relay by its recent operations, since people hear the loudest click and not the last one.

Levels are in dB against a standard operation in the same direction. What disturbed one is named from `auto`'s figures.
"""

import math
import statistics
from collections import Counter
from collections.abc import Mapping
from typing import Annotated, NamedTuple

from pydantic import BaseModel, ConfigDict, Field

from hushrelay._relay.learner import WhyStandard
from hushrelay._relay.model.relay import Direction
from hushrelay._relay.result import Outcome

QUIET_DB = -10.0
FEWEST_JUDGED = 6  # in one direction, before a run can be called steady or unsteady
MOST_KEPT = 60
NOUNS = {Direction.MAKE: "closing", Direction.BREAK: "opening"}
STARTING = (WhyStandard.BASELINE, WhyStandard.NO_MODEL, WhyStandard.DOUBTFUL_MODEL)

_MOST_JUDGED = 20  # in one direction: long enough to outlast a lucky streak
_FIRST_TRIES = 2  # soft landings after a start, which are expected to miss
_LOUD_DB = -7.0  # a fifth of a plain click's energy
_STANDS_OUT_DB = 6.0  # over the quietest quarter: twice the sound pressure
_LEAST_DB, _MOST_DB = -60.0, 120.0


def level_db(share: float) -> float:
    return min(max(10.0 * math.log10(share), _LEAST_DB), _MOST_DB) if share > 0.0 else _LEAST_DB


def in_decibels(level: float) -> str:
    return f"{round(level):+d} dB".replace("+0 ", "0 ")


class Landing(NamedTuple):
    operation: int
    direction: Direction
    level_db: float
    heard: bool  # or else estimated from the coil
    starting: bool = False  # a standard operation that learning begins with
    cause: str | None = None  # what disturbed it, in words


class Steadiness(NamedTuple):
    """One direction's recent operations."""

    direction: Direction
    operations: int
    typical_db: float  # the median
    loud_db: float  # one in ten is this loud, or louder
    estimated: bool  # from the coil, since too few were heard
    unsteady: bool  # loud clicks come among much quieter ones
    cause: str | None  # of the loud ones

    @property
    def quiet(self) -> bool:
        return self.typical_db <= QUIET_DB and self.loud_db <= _LOUD_DB

    @property
    def figures(self) -> dict[str, object]:
        """As JSON."""
        return {name: value for name, value in self._asdict().items() if name != "direction"}

    @property
    def words(self) -> str:
        """Such as "the last 20 closings were typically -18 dB, and -4 dB at the loud end"."""
        noun, source = NOUNS[self.direction], " by the coil's estimate" * self.estimated
        if self.operations == 1:
            return f"the last {noun} was {in_decibels(self.typical_db)}{source}"
        levels = f"typically {in_decibels(self.typical_db)}{source}, and {in_decibels(self.loud_db)} at the loud end"
        return f"the last {self.operations} {noun}s were {levels}"


class Run(BaseModel):
    """A relay's latest landings, the oldest first."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    landings: Annotated[list[Landing], Field(max_length=MOST_KEPT)] = []

    def note(self, number: int, outcome: Outcome) -> None:
        operation, hearing = outcome.operation, outcome.hearing
        if not operation.completed or (operation.spoiled and operation.plan.is_standard):  # perhaps nothing moved
            return
        room_share = hearing.background_j / hearing.j if hearing.j else 0.0
        heard = None if hearing.problem else outcome.j_norm
        plan, estimate = operation.plan, outcome.impact_estimate
        self.add(
            number, plan.direction, heard, room_share, estimate, outcome.why_standard, disturbances(plan.parameters)
        )

    def add(
        self,
        number: int,
        direction: Direction,
        heard: float | None,
        room_share: float = 0.0,
        estimate: float | None = None,
        why_standard: str | None = None,
        cause: str | None = None,
    ) -> None:
        """`heard` and `estimate` are shares of a standard operation, and `room_share` is the room's part of `heard`."""
        if heard is not None and room_share > 0.5 and level_db(heard) > QUIET_DB:
            heard = None
        share, starting = estimate if heard is None else heard, why_standard in STARTING
        if starting and share is None:  # it still marks the start, and is what the levels are measured against
            share = 1.0
        if share is not None and math.isfinite(share):
            landing = Landing(number, direction, round(level_db(share), 1), heard is not None, starting, cause)
            self.landings = [*self.landings, landing][-MOST_KEPT:]

    def steadiness(self, direction: Direction) -> Steadiness | None:
        """None until there has been a landing since learning began."""
        own = [each for each in self.landings if each.direction is direction]
        if starts := [at for at, each in enumerate(own) if each.starting]:
            own = own[starts[-1] + 1 :]
            own = own[_FIRST_TRIES:] or own
        own = own[-_MOST_JUDGED:]
        if not own:
            return None
        heard = 2 * sum(each.heard for each in own) >= len(own)  # the two scales differ, so they are never mixed
        own = [each for each in own if each.heard == heard]
        levels = sorted(each.level_db for each in own)
        tenth, quarter = (len(levels) - 1) // 10, (len(levels) - 1) // 4
        loud = [each for each in own if each.level_db > max(_LOUD_DB, levels[quarter] + _STANDS_OUT_DB)]
        causes = Counter(each.cause for each in loud if each.cause).most_common(1)
        return Steadiness(
            direction=direction,
            operations=len(levels),
            typical_db=round(statistics.median(levels), 1),
            loud_db=levels[-1 - tenth],
            estimated=not heard,
            unsteady=len(levels) >= FEWEST_JUDGED and len(loud) >= 2,  # one alone may be a knock in the room
            cause=causes[0][0] if causes else None,
        )

    def both_ways(self) -> list[Steadiness]:
        return [each for each in map(self.steadiness, Direction) if each]

    def warnings(self) -> list[str]:
        """Each follows the relay's name. They hold no figures, so that a log tells of each only once."""
        return [
            f"is unsteady: some {NOUNS[each.direction]}s are much louder than the rest"
            + (f", and its traces show {each.cause}" if each.cause else "")
            for each in self.both_ways()
            if each.unsteady
        ]


class _Disturbance(NamedTuple):
    key: str
    least_share: float  # above what simulated relays show without it, since each figure picks up a little of the others
    remedy: str


_MOST_NAMED = 2
_DISTURBANCES = {
    "mains hum in the sensor": _Disturbance(
        "hum_share", 0.0003, "Twist the coil's wires together, and keep them and the board away from mains wiring."
    ),
    "ripple on the supply": _Disturbance("ripple_share", 0.001, "Use a regulated supply that feeds nothing else."),
    "the field of the load's current": _Disturbance(
        "load_field_share", 0.0015, "Lead the load's wires away from the relay, side by side."
    ),
    "a neighbour's magnetic field": _Disturbance(
        "stray_field_share", 0.007, "Move the relay a finger's width from other relays, transformers and magnets."
    ),
    "friction in the armature's bearing": _Disturbance("friction_share", 0.03, "Try another relay of the same type."),
    "a contact that sticks": _Disturbance(
        "sticking_share", 0.1, "Tell the service the relay's load, or use a relay with a higher rating."
    ),
}


def disturbances(parameters: Mapping[str, float | None]) -> str | None:
    """The plainest ones, in words that follow "its traces show"."""
    shares = {each.key: parameters.get(each.key) or 0.0 for each in _DISTURBANCES.values()}
    shares["load_field_share"] -= shares["hum_share"]  # which it includes
    plainness = {words: shares[each.key] / each.least_share for words, each in _DISTURBANCES.items()}
    plainest = sorted(plainness, key=plainness.__getitem__)[-_MOST_NAMED:]
    return " and ".join(words for words in _DISTURBANCES if words in plainest and plainness[words] >= 1.0) or None


def remedies(named: str) -> str:
    """For what `disturbances` has named."""
    return " ".join(each.remedy for words, each in _DISTURBANCES.items() if words in named)
