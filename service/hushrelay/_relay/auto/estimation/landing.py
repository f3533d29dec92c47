"""How a move went, as far as the coil tells: when the contact and the stop were met, and how fast."""

import math
from typing import NamedTuple

import numpy as np

from hushrelay._relay.model.relay import Floats

CONTACT_WEIGHT = 0.25  # of a contact's click, against the armature's at the same speed. It is a guess

_OFF_THE_STOP = 0.002  # nearer than this, an armature only trembles on its stop


class Travel(NamedTuple):
    """An armature's move."""

    time_s: Floats
    gap: Floats
    speed_per_s: Floats
    flux_wb: Floats

    def crossings(self, place: float, heading: float) -> list[tuple[float, float]]:
        """The time and speed of each pass through a place, in the direction of `heading`."""
        past = heading * (self.gap - place)
        rows = np.flatnonzero((past[:-1] < 0.0) & (past[1:] >= 0.0))
        speeds = np.maximum(np.abs(self.speed_per_s[rows]), np.abs(self.speed_per_s[rows + 1]))
        step_s = self.time_s[rows + 1] - self.time_s[rows]
        times_s = self.time_s[rows] + np.minimum(-past[rows] / np.maximum(speeds, 1e-9), step_s)
        return list(zip(times_s.tolist(), speeds.tolist(), strict=True))


class Arrival(NamedTuple):
    """Speeds are in strokes per second. A time is NaN if the place was never reached."""

    contact_s: float
    contact_speed: float
    stop_s: float
    stop_speed: float
    parting_speed: float  # through NO, in a breaking

    @property
    def energy(self) -> float:
        return CONTACT_WEIGHT * self.contact_speed**2 + self.stop_speed**2


def arrival_of(travel: Travel, making: bool, contact_gap: float, no_gap: float) -> Arrival:
    heading = -1.0 if making else 1.0
    contacts = travel.crossings(contact_gap, heading)
    stops = travel.crossings(_OFF_THE_STOP if making else 1.0 - _OFF_THE_STOP, heading)
    partings = [] if making else travel.crossings(no_gap, heading)
    return Arrival(
        contact_s=contacts[0][0] if contacts else math.nan,
        contact_speed=math.hypot(*(speed for _, speed in contacts)),
        stop_s=stops[0][0] if stops else math.nan,
        stop_speed=math.hypot(*(speed for _, speed in stops)),
        parting_speed=partings[0][1] if partings else 0.0,
    )
