"""The paper's learner, and its voltage-feedforward comparison: Nelder-Mead over the feedforward's parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hushrelay._relay.actuator.operation import Operation
from hushrelay._relay.learner import Heard, Learner, Lesson, Loudness
from hushrelay._relay.loop.laws import FLUX_LAW, REF_ACCELERATION, REF_GAP, REF_SPEED, VOLTAGE_LAW
from hushrelay._relay.loop.plan import Plan, tabulate
from hushrelay._relay.model.flatness import Motion, two_quintics
from hushrelay._relay.model.relay import Direction, Floats, Profile
from hushrelay._relay.paper.nelder_mead import NelderMead, SearchState

_FLUX_PARAMETERS = (
    "inertia_kgm2",
    "k1_nm_per_rad",
    "k2_nm_per_rad",
    "k3_nm_per_rad",
    "damping_nms_per_rad",
    "gap_slope_per_h_rad",
    "kappa1_per_rad",
    "kappa2_rad",
)
_VOLTAGE_PARAMETERS = (*_FLUX_PARAMETERS, "core_per_h", "saturation_wb", "gap_per_h")
_FALLBACK_PENALTY = 2.0  # a relay that does not move is silent, and must not look good
_TABLE_STEP_S = 2e-5
_UNLOADING_S = 4e-3  # before a breaking path, for the flux to fall from holding to where the path starts


def _paper_path(profile: Profile, direction: Direction) -> tuple[Motion, float]:
    step_s = _TABLE_STEP_S * profile.time_scale
    first_s = 0.0 if direction is Direction.MAKE else -_UNLOADING_S * profile.time_scale
    time_s = first_s + step_s * np.arange(round((profile.final_s - first_s) / step_s) + 1)
    return two_quintics(profile.model, direction, profile.contact_s, profile.final_s, time_s), step_s


def path_of(plan: Plan) -> tuple[Motion, float]:
    """The path of a plan for position feedback, after the same wait as the paper's if it is a breaking."""
    waiting = 0 if plan.direction is Direction.MAKE else round(_UNLOADING_S / plan.table_step_s)
    rows = np.pad(plan.table[:, (REF_GAP, REF_SPEED, REF_ACCELERATION)], ((waiting, 0), (0, 0)))
    return Motion(*np.ascontiguousarray(plan.model.theta_max_rad * rows.T)), plan.table_step_s


class PaperSearch:
    """For one direction: searches the logarithms of the parameters, relative to the profile's."""

    def __init__(
        self,
        profile: Profile,
        direction: Direction,
        *,
        by_voltage: bool = False,
        path: tuple[Motion, float] | None = None,
    ) -> None:
        """`path`, a motion and its time step, replaces the paper's two quintics."""
        self._profile = profile
        self._direction = direction
        self._by_voltage = by_voltage
        self._names = _VOLTAGE_PARAMETERS if by_voltage else _FLUX_PARAMETERS
        self._motion, self._step_s = path or _paper_path(profile, direction)
        self._search = NelderMead(len(self._names))
        self._trial = self._plan(self._search.ask())

    def ask(self) -> Plan:
        return self._trial

    def best(self) -> Plan:
        return self._plan(self._search.best())

    def tell(self, operation: Operation, loudness: Loudness | None) -> bool:
        if operation.plan is not self._trial or (loudness is None and not operation.fallback):
            return False
        share = max(loudness.share, 0.0) if loudness else 1.0
        self._search.tell(share + _FALLBACK_PENALTY * operation.fallback)
        self._trial = self._plan(self._search.ask())
        return True

    def state(self) -> dict[str, Any]:
        return self._search.state.model_dump(mode="json")

    def restore(self, state: Mapping[str, Any]) -> None:
        search = SearchState.model_validate(state)
        if len(search.trial) != len(self._names):
            raise ValueError(f"expected a search over {len(self._names)} parameters")
        self._search.state = search
        self._trial = self._plan(self._search.ask())

    def _plan(self, logs: Floats) -> Plan:
        nominal = self._profile.model
        values = {
            name: getattr(nominal, name) * float(np.exp(log)) for name, log in zip(self._names, logs, strict=True)
        }
        return Plan(
            direction=self._direction,
            method="voltage" if self._by_voltage else "paper",
            model=nominal,
            law=VOLTAGE_LAW if self._by_voltage else FLUX_LAW,
            table=tabulate(nominal._replace(**values), self._motion, self._step_s),
            table_step_s=self._step_s,
            parameters=values,
        )


class PaperLearner(Learner):
    """Two searches that know nothing of each other."""

    def __init__(self, searches: Mapping[Direction, PaperSearch]) -> None:
        self._searches = searches

    def ask(self, direction: Direction, *, experiment: bool) -> Plan:
        search = self._searches[direction]
        return search.ask() if experiment else search.best()

    def tell(self, operation: Operation, heard: Heard | None) -> Lesson:
        return Lesson(heard is not None and self._searches[operation.plan.direction].tell(operation, heard.loudness))

    def state(self) -> dict[str, Any]:
        return {direction.value: search.state() for direction, search in self._searches.items()}

    def restore(self, state: Mapping[str, Any]) -> None:
        for direction, own in state.items():
            self._searches[Direction(direction)].restore(own)
