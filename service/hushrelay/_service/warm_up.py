"""Compiles, or loads from the cache, all jitted code before a real coil depends on it."""

from collections.abc import Iterable

from hushrelay._plugins import is_factory_name
from hushrelay._relay.loop.rig import RigRequest
from hushrelay._relay.model.relay import REFERENCE, Direction
from hushrelay._relay.relay import Relay
from hushrelay._rigs.catalogue import open_rig


def warm_up(learners: Iterable[str]) -> None:
    """Operate a scratch simulated relay, first in the standard way and then by each learner's method."""
    for learner in {"paper" if is_factory_name(each) else each for each in learners}:  # a user's needs no more
        rig = open_rig("simulated", RigRequest(name="warm-up", profile=REFERENCE))
        relay = Relay(rig, REFERENCE, learner, baseline_operations=1)
        for direction in [*Direction] * 2:
            relay.switch(direction)
