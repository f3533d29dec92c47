"""What every learner offers. There is one for each relay."""

from collections.abc import Mapping
from dataclasses import replace
from enum import StrEnum
from typing import Any, NamedTuple, Protocol

from hushrelay._relay.actuator.operation import Operation
from hushrelay._relay.loop.plan import Plan, standard_plan
from hushrelay._relay.loop.rig import Sound
from hushrelay._relay.model.relay import Direction, Floats, Profile


class Loudness(NamedTuple):
    """An operation's sound without the room's background, as a share of a standard operation's."""

    share: float
    doubt: float


class Heard(NamedTuple):
    """What the ear gave of an operation. Both are None unless the room left the window alone."""

    loudness: Loudness | None = None
    sound: Sound | None = None
    deaf: bool = False


class WhyStandard(StrEnum):
    """Why a relay is not landed softly. Recordings hold these words."""

    LEARNER = "learner"
    BASELINE = "baseline"
    DEAF = "deaf"
    LOST_CLICK = "lost_click"
    RETREAT = "retreat"
    FROZEN = "frozen"
    NO_MODEL = "no_model"
    DOUBTFUL_MODEL = "doubtful_model"
    NO_PATH = "no_path"


class Believed(NamedTuple):
    """A learner's model of the unit, as `parameters.py` defines it."""

    scales: tuple[float, float, float, float]
    values: Floats


class Lesson(NamedTuple):
    learned: bool = False
    impact_estimate: float | None = None  # the landing as the coil shows it, over a standard one
    contact_s: float | None = None  # when NO closed or parted as the coil shows it, from the start of the move


class LearnerStatus(NamedTuple):
    needs_sound: bool = True
    why_standard: WhyStandard = WhyStandard.LEARNER  # if it asks for a standard operation, and has not retreated
    retreated: frozenset[Direction] = frozenset()  # from its own method, to a simpler one
    believed: Believed | None = None
    warnings: tuple[str, ...] = ()  # what it cannot do as asked, and why, in words for a user


class Learner(Protocol):
    def ask(self, direction: Direction, *, experiment: bool) -> Plan:
        """The plan to try next, or without `experiment` the best one. It stays the same until something is learned."""

    def tell(self, operation: Operation, heard: Heard | None) -> Lesson:
        """Learn from a completed operation. Without `heard`, as while learning is frozen, only look at it."""

    def status(self) -> LearnerStatus:
        return LearnerStatus()

    def state(self) -> dict[str, Any]:
        """All that was learned, as plain JSON data."""

    def restore(self, state: Mapping[str, Any]) -> None:
        """Continue from `state`. Raises ValueError if it is not what `state()` gives, or once gave."""


class StandardLearner(Learner):
    """Always a plain voltage step."""

    def __init__(self, profile: Profile) -> None:
        self._plans = {each: replace(standard_plan(profile, each), long_probe=False) for each in Direction}

    def ask(self, direction: Direction, *, experiment: bool) -> Plan:
        return self._plans[direction]

    def tell(self, operation: Operation, heard: Heard | None) -> Lesson:
        return Lesson()

    def state(self) -> dict[str, Any]:
        return {}

    def restore(self, state: Mapping[str, Any]) -> None:
        if any(state.values()):
            raise ValueError("the standard learner stores nothing")
