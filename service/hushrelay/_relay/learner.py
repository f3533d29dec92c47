"""What every learner offers. There is one for each relay."""

from collections.abc import Callable, Mapping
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


class Learner(Protocol):
    needs_sound: bool = True

    def ask(self, direction: Direction) -> Plan:
        """The plan to try next. It stays the same until `tell` has learned something."""

    def best(self, direction: Direction) -> Plan:
        """The best plan known, without any experiment in it."""

    def tell(self, operation: Operation, heard: Heard) -> bool:
        """Learn from a completed operation. Returns whether anything was learned."""

    def impact_estimate(self, operation: Operation) -> float | None:
        """A completed operation's impacts as the coil shows them, as a share of a standard operation's."""
        return None

    def contact_s(self, operation: Operation) -> float | None:
        """When NO closed or parted in the operation that was last told, from the start of its move."""
        return None

    def has_retreated(self, direction: Direction) -> bool:
        """From its own method, to a simpler one."""
        return False

    def why_standard(self, direction: Direction) -> WhyStandard:
        """Given that it asks for a standard operation."""
        return WhyStandard.LEARNER

    def warnings(self) -> list[str]:
        """What it cannot do as asked, and why, in words for a user."""
        return []

    def believed(self) -> Believed | None:
        return None

    def state(self) -> dict[str, Any]:
        """All that was learned, as plain JSON data."""

    def restore(self, state: Mapping[str, Any]) -> None:
        """Continue from `state`. Raises ValueError if it is not what `state()` gives, or once gave."""


class Search(Protocol):
    """A learner for one direction, by loudness alone."""

    def ask(self) -> Plan: ...
    def best(self) -> Plan: ...
    def tell(self, operation: Operation, loudness: Loudness | None) -> bool: ...
    def state(self) -> dict[str, Any]: ...
    def restore(self, state: Mapping[str, Any]) -> None: ...


class EachDirection(Learner):
    """Two searches that know nothing of each other."""

    def __init__(self, create: Callable[[Direction], Search]) -> None:
        self._searches = {direction: create(direction) for direction in Direction}

    def ask(self, direction: Direction) -> Plan:
        return self._searches[direction].ask()

    def best(self, direction: Direction) -> Plan:
        return self._searches[direction].best()

    def tell(self, operation: Operation, heard: Heard) -> bool:
        return self._searches[operation.plan.direction].tell(operation, heard.loudness)

    def state(self) -> dict[str, Any]:
        return {direction.value: search.state() for direction, search in self._searches.items()}

    def restore(self, state: Mapping[str, Any]) -> None:
        for direction, own in state.items():
            self._searches[Direction(direction)].restore(own)


class AlwaysStandard:
    """Always a plain voltage step."""

    def __init__(self, profile: Profile, direction: Direction) -> None:
        self._plan = replace(standard_plan(profile, direction), long_probe=False)

    def ask(self) -> Plan:
        return self._plan

    def best(self) -> Plan:
        return self._plan

    def tell(self, operation: Operation, loudness: Loudness | None) -> bool:
        return False

    def state(self) -> dict[str, Any]:
        return {}

    def restore(self, state: Mapping[str, Any]) -> None:
        if state:
            raise ValueError("the standard learner stores nothing")
