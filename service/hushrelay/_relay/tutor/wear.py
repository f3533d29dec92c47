"""What a relay's operations say about its age and health."""

import statistics
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from hushrelay._relay.model.relay import Direction
from hushrelay._relay.result import Outcome

_COPPER_PER_K = 0.00393
_HOT_C = 110.0
_RECENT = 20
_OFTEN = 3
_LOUDER_FACTOR = 5.0
_AUDIBLE_SHARE = 0.1
_FLUX_DRIFT = 0.04
_RELEASES = 10
_STUCK_SHARE = 0.85  # of the usual flux; a contact that takes half its springs' force to tear loose gives about this
_OFTEN_STUCK = 5  # a loaded contact sticks now and then all its life

_Positive = Annotated[float, Field(gt=0.0)]


class Wear(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    first_resistance_ohm: _Positive | None = None
    resistance_ohm: _Positive | None = None
    first_seated_share: _Positive | None = None
    seated_share: _Positive | None = None
    recent_fallbacks: list[bool] = []
    recent_making_j_norm: list[float] = []
    quietest_j_norm: float | None = None  # the lowest that the recent median has been
    first_releases_wb: dict[str, list[_Positive]] = {}  # by method: the flux when the armature was halfway back
    recent_sticking: list[bool] = []

    def note(self, outcome: Outcome) -> None:
        operation, hearing = outcome.operation, outcome.hearing
        self.recent_fallbacks = [*self.recent_fallbacks, operation.fallback][-_RECENT:]
        self.resistance_ohm = operation.holding_ohm or self.resistance_ohm
        self.first_resistance_ohm = self.first_resistance_ohm or self.resistance_ohm
        self.seated_share = operation.seated_share
        self.first_seated_share = self.first_seated_share or operation.seated_share
        if operation.release:
            self._note_release(operation.plan.method, operation.release.halfway_wb)
        if operation.plan.direction is Direction.MAKE and outcome.j_norm and hearing.j and not hearing.problem:
            own = outcome.j_norm * max(1.0 - hearing.background_j / hearing.j, 0.0)  # a noisier room is no wear
            self.recent_making_j_norm = [*self.recent_making_j_norm, own][-_RECENT:]
            if len(self.recent_making_j_norm) == _RECENT:
                median = statistics.median(self.recent_making_j_norm)
                self.quietest_j_norm = median if self.quietest_j_norm is None else min(median, self.quietest_j_norm)

    def _note_release(self, method: str, halfway_wb: float) -> None:
        """A contact that sticks holds the armature until the magnet has let go further than usual."""
        first_wb = self.first_releases_wb.get(method, [])
        if len(first_wb) < _RELEASES:
            self.first_releases_wb = self.first_releases_wb | {method: [*first_wb, halfway_wb]}
        else:
            has_stuck = halfway_wb < _STUCK_SHARE * statistics.median(first_wb)
            self.recent_sticking = [*self.recent_sticking, has_stuck][-_RELEASES:]

    def warnings(self) -> list[str]:
        found = []
        if (fallbacks := sum(self.recent_fallbacks)) >= _OFTEN:
            found.append(f"falls back often: {fallbacks} of the last {len(self.recent_fallbacks)} operations")
        if (stuck := sum(self.recent_sticking)) >= _OFTEN_STUCK:
            found.append(f"has contacts that stuck in {stuck} of its last {_RELEASES} openings: they may soon weld")
        if self.quietest_j_norm is not None and self.recent_making_j_norm:
            median = statistics.median(self.recent_making_j_norm)
            if median > max(_LOUDER_FACTOR * self.quietest_j_norm, _AUDIBLE_SHARE):
                found.append("drifting: it has become much louder than it was")
        if self.seated_share and self.first_seated_share:
            drift = self.seated_share / self.first_seated_share - 1.0
            if abs(drift) > _FLUX_DRIFT:
                found.append(f"drifting: its holding flux has changed by {drift:+.0%}")
        return found


def coil_temperature_c(resistance_ohm: float | None, resistance_20c_ohm: float | None) -> float | None:
    """A data sheet's resistance is good to a tenth, which is 25 K, so it takes this coil's own."""
    if resistance_ohm is None or resistance_20c_ohm is None:
        return None
    return 20.0 + (resistance_ohm / resistance_20c_ohm - 1.0) / _COPPER_PER_K


def heat_warnings(resistance_ohm: float | None, resistance_20c_ohm: float | None, first_ohm: float | None) -> list[str]:
    temperature_c = coil_temperature_c(resistance_ohm, resistance_20c_ohm or first_ohm)
    if temperature_c is None or temperature_c <= _HOT_C:
        return []
    if resistance_20c_ohm:
        return [f"the coil is hot: {temperature_c:.0f} °C"]
    return [f"the coil is hot: {temperature_c - 20.0:.0f} K warmer than in its first operation"]
