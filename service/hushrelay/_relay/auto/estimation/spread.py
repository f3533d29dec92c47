"""What differs from one operation of a unit to the next, as exponentially weighted means and mean squares."""

import math
import statistics
from typing import Annotated

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from hushrelay._relay.auto import tuning
from hushrelay._relay.auto.estimation import parameters as p
from hushrelay._relay.auto.estimation import replay
from hushrelay._relay.auto.estimation.landing import Travel
from hushrelay._relay.loop.probe import Probe
from hushrelay._relay.loop.trace import Trace

_NEAR = 0.04  # the stretch of the gap over which the observer's error is taken
_KEPT_DELAYS = 9

_Size = Annotated[float, Field(ge=0.0)]


def _blended(rms: float, latest: float) -> float:
    return math.sqrt(tuning.SPREAD_FORGETTING * rms**2 + (1.0 - tuning.SPREAD_FORGETTING) * latest**2)


class Scatter(BaseModel):
    """Of one direction: how far the loop's observer was from the gap that the fit found afterwards."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    at_contact: _Size = 0.0
    at_stop: _Size = 0.0
    delays_s: list[float] = []  # of NO, after the moment that the plan expected

    @property
    def delay_s(self) -> float:
        return statistics.median(self.delays_s or [0.0])

    def note_gaps(self, trace: Trace, travel: Travel, contact_gap: float, making: bool) -> None:
        errors = np.interp(travel.time_s, trace.time_s, trace.gap) - travel.gap

        def error_at(gap: float) -> float:
            near = errors[(np.abs(travel.gap - gap) < _NEAR) & np.isfinite(errors)]
            return min(abs(float(np.median(near))), 2.0 * _NEAR) if len(near) else 0.0

        self.at_contact = _blended(self.at_contact, error_at(contact_gap))
        self.at_stop = _blended(self.at_stop, error_at(1.2 * _NEAR if making else 1.0 - 1.2 * _NEAR))

    def note_delay(self, delay_s: float) -> None:
        self.delays_s = [*self.delays_s, delay_s][-_KEPT_DELAYS:]


class Disturbances(BaseModel):
    """Root mean squares. The currents are shares of the rated one, and the friction is a share of the pull."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    hum: _Size = 0.0  # at the mains frequency, in the probe at rest
    load_field: _Size = 0.0  # likewise while held, where the load's current adds to it
    ripple: _Size = 0.0  # at twice that frequency, while held
    stray_field: _Size = 0.0
    friction: _Size = 0.0
    sticking: _Size = 0.0  # the root of the share of breakings in which NO stuck
    long_probe: bool = False

    def note_probe(self, probe: Probe, making: bool, rated_a: float) -> None:
        if probe.hum_a is None or probe.ripple_a is None:
            return
        if making:
            self.hum = _blended(self.hum, probe.hum_a / rated_a)
        else:
            self.load_field = _blended(self.load_field, probe.hum_a / rated_a)
            self.ripple = _blended(self.ripple, probe.ripple_a / rated_a)
            latest = max(probe.hum_a, 0.5 * probe.ripple_a) / rated_a
            self.long_probe = max(latest, self.load_field) > tuning.LEAST_HUM

    def note_parting(self, trace: Trace, usual: Travel, no_gap: float) -> None:
        """A contact that sticks holds the armature until the flux is far lower than usual."""
        clear_gap = no_gap + tuning.TORN_LOOSE_GAP
        if (before := trace.gap < clear_gap).any():
            usual_wb = usual.flux_wb[np.argmax(usual.gap > clear_gap)]
            stuck = trace.flux_wb[before].min() < tuning.STUCK_FLUX_SHARE * usual_wb
            self.sticking = _blended(self.sticking, float(stuck))

    def note_cycle(self, candidate: np.ndarray, *, is_step: bool) -> None:
        self.stray_field = _blended(self.stray_field, float(candidate[replay.STRAY]))
        self.friction = _blended(self.friction, float(candidate[p.FRICTION_PER_PULL]))
        self.long_probe |= not is_step and abs(float(candidate[replay.LOG_RESISTANCE])) > tuning.STRAY_RESISTANCE
