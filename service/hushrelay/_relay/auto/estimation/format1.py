"""Reads what `auto` stored in state format 1: for each direction, a fit of the paper's model, or a retreat from it."""

import statistics
from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, TypeAdapter

from hushrelay._relay.model.relay import Direction, Profile, RelayModel

# The fit's unit for each of RelayModel's fields and then the sensor's offset: its spread over units and over cycles.
_SPREADS = np.hypot(
    (0.12, 0.12, 0.12, 0.12, 0.2, 1e-4, 0.04, 0.04, 1e-5, *[0.12] * 6, 0.025, 0.004, 0.05, 0.008, 0.25, 0.002),
    (*[0.01] * 5, 0.0, 0.0, 0.0, 6e-4, 0.0, 0.0, 0.01, *[0.0] * 9),
)
_LINEAR = slice(15, 19)  # preload, friction, eddy and coercive current, which may be 0; the others are logarithms
_QUIET = 0.9


class _Old(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class _Watch(_Old):
    method: Literal["position", "paper", "standard"] = "position"
    shares: list[float] = []


class _Direction(_Old):
    watch: _Watch
    learner: dict[str, Any]


class _Fit(_Old):
    mean: list[Annotated[float, Field(ge=-8.0, le=8.0)]] = Field(min_length=22, max_length=22)
    traces: int


class _Position(_Old):
    belief: _Fit
    resistance_ohm: Annotated[float, Field(gt=0.0)]


class Inherited(NamedTuple):
    model: RelayModel | None  # fitted to this unit
    offset_a: float
    searches: dict[Direction, tuple[dict[str, Any], float]]  # the paper's, where it was quiet, and its loudness


def _model(position: _Position, profile: Profile) -> tuple[RelayModel, float]:
    model, torque_nm = profile.model, profile.stroke_torque_nm
    centre = model._replace(
        preload_nm=model.preload_nm or 0.02 * torque_nm, reversal_wb=model.reversal_wb or 0.02 * model.saturation_wb
    )
    *shifts, offset = np.array(position.belief.mean[:-1]) * _SPREADS
    values = np.array(centre) * np.exp(shifts)
    sizes = np.array((torque_nm, torque_nm, 1.0 / model.resistance_ohm, profile.rated_a))
    values[_LINEAR] = centre[_LINEAR] + shifts[_LINEAR] * sizes
    fitted = RelayModel(*values.tolist())._replace(resistance_ohm=position.resistance_ohm)
    return fitted._replace(preload_nm=max(fitted.preload_nm, 1e-3 * torque_nm)), float(offset) * profile.rated_a


def inherit(state: Mapping[str, Any], profile: Profile) -> Inherited:
    directions = TypeAdapter(dict[Direction, _Direction]).validate_python(state)
    fits, searches = [], {}
    for direction in filter(directions.__contains__, Direction):  # making's fit first, since it has seen more
        watch, learner = directions[direction].watch, directions[direction].learner
        if watch.method == "position" and (position := _Position.model_validate(learner)).belief.traces:
            fits.append(_model(position, profile))
        elif watch.method == "paper" and watch.shares and (share := statistics.median(watch.shares)) < _QUIET:
            searches[direction] = (learner, max(share, 0.01))
    model, offset_a = fits[0] if fits else (None, 0.0)
    return Inherited(model, offset_a, searches)
