"""Simulated relays, and operating them."""

from hushrelay import RigRequest
from hushrelay._relay.model.data_sheet import first_guess
from hushrelay._relay.model.relay import REFERENCE, Direction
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
