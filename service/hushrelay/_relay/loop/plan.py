"""A plan: what a learner wants the loop to do in one operation."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hushrelay._relay.loop.laws import REF_CURRENT, REF_FLUX, REF_FLUX_RATE, TABLE_COLUMNS, VOLTAGE_LAW
from hushrelay._relay.model.flatness import Motion, feedforward
from hushrelay._relay.model.relay import Direction, Floats, Profile, RelayModel
from hushrelay._relay.model.unit import UnitModel

NO_TABLE: Floats = np.zeros((1, TABLE_COLUMNS))
# For the reference relay: how long the rated voltage follows a soft making, and how long a standard one takes.
SETTLE_S, STANDARD_S = 4e-3, 20e-3


class Lead(NamedTuple):
    """How long after the start of a move NO will close or part: a power law in the coil's resistance, and a delay."""

    planned_s: float
    at_ohm: float = 1.0
    power: float = 0.0
    delay_s: float = 0.0

    def time_s(self, resistance_ohm: float) -> float:
        return max(self.planned_s * (resistance_ohm / self.at_ohm) ** self.power + self.delay_s, 0.0)


class Intent(NamedTuple):
    """What `auto` meant by a plan."""

    audible: bool  # it lands hard enough for the contact's click to be placed
    planned_cost: float  # as a share of a standard operation's loudness


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    direction: Direction
    method: str  # "standard", "paper", "voltage", "position" or "custom"
    model: RelayModel  # the profile's
    law: int = VOLTAGE_LAW
    table: Floats = field(default_factory=lambda: NO_TABLE)
    table_step_s: float = 1.0
    unit: UnitModel | None = None  # what `auto` has learned, which the position law needs
    observer_rad_s: float = 0.0
    current_offset_a: float = 0.0
    voltage_offset_v: float = 0.0
    switch_ohm_per_v: float = 0.0  # how the circuit's resistance grows with the voltage
    long_probe: bool = False  # read the resistance over enough time for the mains to cancel
    release_v: float = 0.0  # until a breaking's table starts
    lead: Lead | None = None  # None if only earlier currents can tell
    intent: Intent | None = None
    parameters: Mapping[str, float] = field(default_factory=dict)  # only ever reported

    @property
    def is_standard(self) -> bool:
        return len(self.table) < 2

    @property
    def table_s(self) -> float:
        return (len(self.table) - 1) * self.table_step_s


def standard_plan(profile: Profile, direction: Direction) -> Plan:
    """A step to the rated voltage, or to 0. A held coil is read for long enough to show any hum."""
    return Plan(direction=direction, method="standard", model=profile.model, long_probe=direction is Direction.BREAK)


def tabulate(model: RelayModel, motion: Motion, step_s: float) -> Floats:
    """The loop's table for a path: its feedforward."""
    table = np.zeros((len(motion.theta_rad), TABLE_COLUMNS))
    table[:, (REF_FLUX, REF_FLUX_RATE, REF_CURRENT)] = np.column_stack(feedforward(model, motion, step_s))
    return table
