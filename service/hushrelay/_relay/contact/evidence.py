"""Adds up what the coil shows in one making or one breaking, and gives it as the rules' figures."""

import math
import statistics
from collections.abc import Sequence

from hushrelay._relay.contact import readings
from hushrelay._relay.contact.readings import Holding, IncrementalFlux
from hushrelay._relay.contact.rules import MOVED, Figures
from hushrelay._relay.contact.signature import Signature
from hushrelay._relay.loop.plan import Plan
from hushrelay._relay.loop.probe import Probe
from hushrelay._relay.loop.trace import Trace
from hushrelay._relay.model.physics import inductance_h
from hushrelay._relay.model.relay import Profile, RelayModel

_ROUGH_SHARE = 0.8  # a reluctance that the test pulses have not measured may be this far out
_TRUSTED_DOUBT = 0.03  # of the holding flux
_SUPPLY_SHOWS = 1.05  # wear and temperature change the holding flux by less
_LINEAR_INDUCTANCE = 0.55  # from here on, iron is too far from saturation to shrink the current's dip


def _ratio(value: float | None, reference: float | None) -> float:
    return math.nan if value is None or not reference else value / reference


def rest_reference_per_h(profile: Profile, signature: Signature) -> float | None:
    """The reluctance that an armature at rest is expected to show."""
    if signature.open_per_h and signature.step_s:
        return signature.open_per_h
    modelled = None if profile.model_is_guess else 1.0 / inductance_h(profile.model, profile.model.theta_max_rad)
    rough_per_h = signature.open_per_h or modelled
    return rough_per_h and _ROUGH_SHARE * rough_per_h


def released(profile: Profile, signature: Signature, reluctances_per_h: Sequence[float], supply: float) -> Figures:
    """Small pulses leave the iron unsaturated, so their reluctance follows the gap on any relay."""
    shares = [_ratio(per_h, rest_reference_per_h(profile, signature)) for per_h in reluctances_per_h] or [math.nan]
    if not signature.step_s:  # a rough reference says nothing of how much is too much
        shares = [min(share, 1.0) for share in shares]
    # A moving armature can give any reading, so after an odd one it takes two that agree.
    is_steady = len(shares) >= 2 and readings.agree(*shares[-2:])
    return Figures(
        latches=signature.latches,
        supply=supply,
        readings=len(reluctances_per_h),
        rest=statistics.median(shares),
        rest_per_supply=statistics.median(shares) / supply,
        first_rest=shares[0] if len(shares) == 1 else math.nan,
        steady_rest=min(shares[-2:]) if is_steady else math.nan,
        doubted=signature.unreleased,
    )


def held(model: RelayModel, signature: Signature, incremental: IncrementalFlux | None, dip: float) -> Figures:
    """Of a coil that is on, from a step down of its voltage."""
    return Figures(
        own=signature.is_own,
        incremental=_ratio(incremental and incremental.share(model), signature.incremental_share),
        inductance=_ratio(
            incremental and incremental.inductance_h, signature.open_per_h and 1.0 / signature.open_per_h
        ),
        dip=dip,
    )


class Closing:
    """The bursts of one making, from its move on."""

    def __init__(self, model: RelayModel, plan: Plan, probe: Probe, step_s: float) -> None:
        self._model = model
        self._plan = plan
        self._probe = probe
        self._step_s = step_s
        self._traces: list[Trace] = []
        self._steady: list[Trace] = []  # the latest at one voltage
        self._dip_at_holding = 0.0
        self.is_settled = False
        self.dip = 0.0  # of the current. One that a stall has hidden is too small
        self.holding: Holding  # the least doubtful
        self.latest: Holding
        self.incremental: IncrementalFlux | None = None

    def add(self, traces: Sequence[Trace], *, is_step: bool) -> None:
        """With `is_step`, the first of them had one voltage throughout."""
        self._traces += traces
        self._steady += traces[:1] if is_step else []
        self.dip = max(self.dip, readings.read_current_dip(self._steady) if self._steady else 0.0)
        self.latest = readings.read_holding(self._model, self._probe, self._traces, self._step_s, self._plan)
        # A later stall must not cast doubt on a clean reading, as long as the armature has stayed where it was.
        if not self.is_settled or self.latest.doubt <= self.holding.doubt or self.dip > self._dip_at_holding + MOVED:
            self.holding, self._dip_at_holding = self.latest, self.dip
        self.is_settled = readings.has_settled(traces[-1], self._step_s)
        self.incremental = None

    def add_step_down(self, incremental: IncrementalFlux | None, traces: Sequence[Trace]) -> None:
        self.incremental = incremental
        self._traces += traces
        self._steady = []

    @property
    def planned_dip(self) -> float:
        """NaN after a soft plan, whose own swings of current hide it."""
        return self.dip if self._plan.is_standard else math.nan

    @property
    def is_whole(self) -> bool:
        """No stall has hidden much of it."""
        return self.holding.doubt <= _TRUSTED_DOUBT * self.holding.share

    def closure(self, open_per_h: float | None) -> float:
        if not (open_per_h and self.is_whole):
            return math.nan
        stretches = (self._traces[:1], self._traces)  # the move alone is read more finely
        return (
            min(readings.read_least_reluctance(each, self._probe, self.holding.rise_ohm) for each in stretches)
            / open_per_h
        )

    def figures(self, signature: Signature, open_per_h: float | None) -> Figures:
        """`open_per_h` is the reluctance from before the move, or else the signature's."""
        dip = self.planned_dip
        # An armature that did not start from rest has less far to go.
        whole_dip = dip if self.is_whole and not (signature.welded or signature.latches) else math.nan
        figures = held(self._model, signature.but(open_per_h=open_per_h), self.incremental, dip)
        seated_share = None if signature.inherited else signature.seated_share
        flux, doubt = (_ratio(each, seated_share) for each in (self.holding.share, self.holding.doubt))
        # A gap lowers the flux. A low supply only seems to raise it, and the incremental flux with it.
        scale = flux if flux - doubt > _SUPPLY_SHOWS else min(flux + doubt, 1.0) if seated_share else 1.0
        return figures._replace(
            most_flux=flux + doubt,
            least_flux=flux - doubt,
            incremental=figures.incremental / scale if scale > 0.0 else math.nan,
            whole_dip=whole_dip,
            stroke=_ratio(whole_dip if signature.is_own else dip, signature.current_dip),
            dip_per_inductance=_ratio(dip, min(figures.inductance, _LINEAR_INDUCTANCE)),
            closure=math.nan if signature.is_own and not whole_dip < MOVED else self.closure(open_per_h),
        )
