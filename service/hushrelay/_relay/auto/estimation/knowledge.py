"""All that a plan is made from, and that a landing is judged by."""

import functools
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hushrelay._relay.actuator.move import PROBE_SHARE
from hushrelay._relay.auto import tuning
from hushrelay._relay.auto.estimation import parameters as p
from hushrelay._relay.auto.estimation.free_run import run_freely
from hushrelay._relay.auto.estimation.landing import Arrival, Travel, arrival_of
from hushrelay._relay.auto.estimation.parameters import Scales
from hushrelay._relay.model.relay import Floats
from hushrelay._relay.model.unit import UnitModel

_RUN_STEPS_PER_TIME = 400
_RUN_TIMES = {True: 3.0, False: 7.0}  # by whether it is a making
_LEAST_STANDARD_SPEED = 0.3  # in strokes per time scale, for a model whose standard operation hardly arrives


class Place(NamedTuple):
    """Where a contact is met, as a gap."""

    gap: float
    sigma: float


def places_by_coil(values: Floats, sigmas: Floats) -> tuple[Place, Place]:
    """NO and NC, from the kinks in the springs. If NO's kink is faint, the usual overtravel is the better guess."""
    faintness = (math.exp(values[p.LOG_RETURN]) + values[p.BLADE]) / math.exp(values[p.LOG_CONTACT])
    least = tuning.PLACE_SIGMA
    fitted = tuning.OVERCONFIDENCE * sigmas
    no_sigma = math.hypot(least, fitted[p.NO_GAP], least * faintness**2)
    nc_sigma = math.hypot(least, fitted[p.NC_GAP])
    trust = 1.0 / (1.0 + (no_sigma / tuning.USELESS_SIGMA) ** 4)
    no_gap = float(trust * values[p.NO_GAP] + (1.0 - trust) * p.PRIOR_MEAN[p.NO_GAP])
    no = Place(no_gap, min(no_sigma, tuning.MOST_NO_SIGMA))
    return no, Place(float(values[p.NC_GAP]), min(nc_sigma, tuning.MOST_NC_SIGMA))


@dataclass(frozen=True, eq=False)
class Knowledge:
    values: Floats
    scales: Scales
    no: Place
    nc: Place
    cold_ohm: float
    hot_ohm: float
    held_share: float  # of the rated voltage, before a breaking
    tried: bool  # under feedback, which shows how the iron answers a restless voltage
    _standard_travels: dict[bool, Travel] = field(default_factory=dict, init=False, repr=False)

    @functools.cached_property
    def unit(self) -> UnitModel:
        return p.unit_of(self.values, self.scales)

    def step(self, making: bool, voltage_v: float, resistance_ohm: float) -> Travel:
        """The model running freely after a step to `voltage_v`, from the probe's current or the holding one."""
        start_a = self.scales.voltage_v / resistance_ohm * (PROBE_SHARE if making else self.held_share)
        volts = np.full(round(_RUN_TIMES[making] * _RUN_STEPS_PER_TIME), voltage_v)
        return run_freely(
            self.unit, making, start_a, resistance_ohm, self.scales.time_s / _RUN_STEPS_PER_TIME, volts
        ).travel

    def standard_travel(self, making: bool) -> Travel:
        if making not in self._standard_travels:
            voltage_v = self.scales.voltage_v if making else 0.0
            self._standard_travels[making] = self.step(making, voltage_v, 0.5 * (self.cold_ohm + self.hot_ohm))
        return self._standard_travels[making]

    def landing(self, travel: Travel, making: bool) -> Arrival:
        return arrival_of(travel, making, (self.no if making else self.nc).gap, self.no.gap)

    def no_s(self, travel: Travel, making: bool) -> float | None:
        """When NO first closed, or last parted."""
        crossings = travel.crossings(self.no.gap, -1.0 if making else 1.0)
        return crossings[0 if making else -1][0] if crossings else None

    def energy_of(self, standard: Arrival) -> float:
        return max(standard.energy, (_LEAST_STANDARD_SPEED / self.scales.time_s) ** 2)

    def impact_share(self, travel: Travel, making: bool) -> float:
        """A move's impact energy over that of the model's standard operation."""
        return self.landing(travel, making).energy / self.energy_of(self.landing(self.standard_travel(making), making))
