"""Simulated relays, and operating them."""

import json

from hushrelay import RigRequest
from hushrelay._relay.model.data_sheet import first_guess
from hushrelay._relay.model.relay import REFERENCE, Direction
from hushrelay._relay.tutor.tutor import TutorState
from hushrelay._rigs.catalogue import open_rig
from hushrelay._rigs.simulated.factory import data_sheet_of


def simulated(seed=0, profile=REFERENCE, **options):
    return open_rig("simulated", RigRequest(name="test", profile=profile, unit_seed=seed, options=options))


def profile_of(population):
    sheet = data_sheet_of(population)
    return first_guess(sheet) if sheet else REFERENCE


def cycle(relay, count=1):
    """The outcomes of the making operations."""
    makings = []
    for _ in range(count):
        makings.append(relay.switch(Direction.MAKE))
        relay.switch(Direction.BREAK)
    return makings


def restart(relay, earlier, signature=None, **learned):
    """`relay` goes on from `earlier`'s state, by way of JSON. The other arguments replace parts of that state."""
    state = json.loads(earlier.tutor.state().model_dump_json())
    state["learned"] |= learned
    return resume(relay, TutorState.model_validate(state), signature or earlier.actuator.status.signature)


def resume(relay, state, signature):
    relay.actuator.restore(signature)
    relay.listener.start_from(state.learned.latencies_s)
    relay.tutor.restore(state)
    return relay


def lessons(relay):
    """What each of its learners has stored."""
    return relay.tutor.state().learned.learners
