"""Lets a user's own learner take the place of a built-in one. docs/python.md is the guide to it."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hushrelay._errors import UserError
from hushrelay._relay.actuator.operation import Operation
from hushrelay._relay.learner import Heard, Learner, Lesson
from hushrelay._relay.loop import laws
from hushrelay._relay.loop.plan import Plan, standard_plan, tabulate
from hushrelay._relay.loop.rig import Drive
from hushrelay._relay.model.flatness import Motion
from hushrelay._relay.model.relay import Direction, Floats, Profile, RelayModel
from hushrelay._relay.result import Result

_TABLE_STEP_S = 2e-5  # for the reference relay
_LONGEST = 10.0  # times the data sheet's operate time, since a command waits for it


@dataclass(frozen=True, kw_only=True)
class LearnerRequest:
    """What a learner's factory is called with."""

    profile: Profile
    drive: Drive


@dataclass(frozen=True, eq=False)
class Trajectory:
    """What one move should follow: times from 0, and one of `flux_wb`, `voltage_v` or `gap` at those times."""

    time_s: ArrayLike
    flux_wb: ArrayLike | None = field(default=None, kw_only=True)
    voltage_v: ArrayLike | None = field(default=None, kw_only=True)
    gap: ArrayLike | None = field(default=None, kw_only=True)
    model: RelayModel | None = field(default=None, kw_only=True)  # that turns `gap` into a flux, if not the profile's

    def __post_init__(self) -> None:
        given = [name for name in ("flux_wb", "voltage_v", "gap") if getattr(self, name) is not None]
        if len(given) != 1:
            raise ValueError("a trajectory needs exactly one of flux_wb, voltage_v and gap")
        time_s, values = (np.array(getattr(self, name), float) for name in ("time_s", *given))
        if time_s.ndim != 1 or time_s.shape != values.shape or len(time_s) < (4 if given == ["gap"] else 2):
            raise ValueError(
                f"time_s and {given[0]} must be lists of one length, with at least two values, or four gaps"
            )
        if not (np.isfinite([time_s, values]).all() and time_s[0] == 0.0 and (np.diff(time_s) > 0.0).all()):
            raise ValueError(f"time_s must start at 0 and rise, and neither it nor {given[0]} may hold NaN or infinity")
        object.__setattr__(self, "time_s", time_s)
        object.__setattr__(self, given[0], values)


def _plan_of(trajectory: Trajectory, profile: Profile, direction: Direction) -> Plan:
    given_s = np.asarray(trajectory.time_s, float)
    if given_s[-1] > (longest_s := _LONGEST * profile.contact_limit_s):
        raise ValueError(f"a trajectory for this relay may last {longest_s:.3g} s, not {given_s[-1]:.3g} s")
    rows = max(round(given_s[-1] / (_TABLE_STEP_S * profile.time_scale)), 1) + 1
    time_s, step_s = np.linspace(0.0, given_s[-1], rows, retstep=True)

    def sampled(values: ArrayLike) -> Floats:
        return np.interp(time_s, given_s, np.asarray(values, float))

    table, law = np.zeros((rows, laws.TABLE_COLUMNS)), laws.FLUX_LAW
    if trajectory.gap is not None:
        model = trajectory.model or profile.model
        theta_rad = model.theta_max_rad * np.asarray(trajectory.gap)
        speed_rad_s = np.gradient(theta_rad, given_s, edge_order=2)
        acceleration_rad_s2 = np.gradient(speed_rad_s, given_s, edge_order=2)
        table = tabulate(model, Motion(*map(sampled, (theta_rad, speed_rad_s, acceleration_rad_s2))), float(step_s))
    elif trajectory.flux_wb is not None:
        table[:, laws.REF_FLUX] = sampled(trajectory.flux_wb)
    elif trajectory.voltage_v is not None:
        table[:, laws.REF_FLUX_RATE], law = sampled(trajectory.voltage_v), laws.VOLTAGE_LAW
    return Plan(
        direction=direction, method="custom", model=profile.model, law=law, table=table, table_step_s=float(step_s)
    )


class CustomLearner(Learner):
    """Whatever the user's code raises comes out as a UserError that names it."""

    def __init__(self, name: str, create: Callable[[LearnerRequest], Any], profile: Profile, drive: Drive) -> None:
        self._name = name
        self._profile = profile
        self._own = self._call("its factory", lambda: create(LearnerRequest(profile=profile, drive=drive)))
        if missing := [method for method in ("ask", "tell") if not callable(getattr(self._own, method, None))]:
            raise UserError(f"learner {name} returned {type(self._own).__name__}, which has no method {missing[0]}")
        self._plans: dict[tuple[Direction, bool], Plan] = {}  # each stands until it has been tried

    def ask(self, direction: Direction, *, experiment: bool) -> Plan:
        if (direction, experiment) not in self._plans:
            self._plans[direction, experiment] = self._call("ask", lambda: self._new_plan(direction, experiment))
        return self._plans[direction, experiment]

    def tell(self, operation: Operation, heard: Heard | None) -> Lesson:
        plan = operation.plan
        if heard is None or not (plan.is_standard or plan is self._plans.get((plan.direction, True))):
            return Lesson()
        self._plans = {key: each for key, each in self._plans.items() if key[0] is not plan.direction}
        result = Result.of(operation, max(heard.loudness.share, 0.0) if heard.loudness else None, heard.sound)
        self._call("tell", lambda: self._own.tell(result))
        return Lesson(learned=True)

    def state(self) -> dict[str, Any]:
        if not hasattr(self._own, "state"):
            return {}
        return self._call("state", lambda: json.loads(json.dumps(dict(self._own.state()), allow_nan=False)))

    def restore(self, state: Mapping[str, Any]) -> None:
        self._call("restore", lambda: self._own.restore(dict(state)))

    def _new_plan(self, direction: Direction, experiment: bool) -> Plan:
        trajectory = self._own.ask(direction is Direction.MAKE, experiment)
        if trajectory is None:
            return standard_plan(self._profile, direction)
        if not isinstance(trajectory, Trajectory):
            raise TypeError(f"it gave {type(trajectory).__name__}, not a hushrelay.Trajectory or None")
        return _plan_of(trajectory, self._profile, direction)

    def _call(self, what: str, call: Callable[[], Any]) -> Any:
        try:
            return call()
        except Exception as error:
            raise UserError(f"learner {self._name} failed in {what}: {type(error).__name__}: {error}") from error
