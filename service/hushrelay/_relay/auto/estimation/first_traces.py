"""The traces of a young belief as they are stored, so that its joint fit goes on after a restart."""

import base64
from collections.abc import Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from hushrelay._relay.auto import tuning
from hushrelay._relay.auto.estimation.binning import ENERGY, BinnedTrace
from hushrelay._relay.auto.estimation.replay import CYCLE_SIGMAS
from hushrelay._relay.model.relay import Floats

_COLUMNS = ENERGY + 1
_STORED_FLOAT = "<f8"  # the fit magnifies the rounding of single precision as much as the loss of the traces
_MOST_BINS = 12_000  # in all, or 1.2 MB. Only an operate time that is given far too short leads to so many

_Positive = Annotated[float, Field(gt=0.0)]
_Cycle = Annotated[list[float], Field(min_length=len(CYCLE_SIGMAS), max_length=len(CYCLE_SIGMAS))]


class _StoredTrace(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    bins: str  # row by row, in base64
    making: bool
    is_step: bool
    probed_v: _Positive
    probed_a: float
    hum_a: tuple[float, float]
    mains_hz: _Positive
    may_hold_hum: bool
    leaves_after: Annotated[int, Field(ge=1)]
    arrived_by: Annotated[int, Field(ge=0)]
    sparks_s: list[float]
    weight: Annotated[float, Field(gt=0.0, le=1.0)]

    @classmethod
    def of(cls, trace: BinnedTrace) -> Self:
        bins = base64.b64encode(trace.bins.astype(_STORED_FLOAT).tobytes()).decode()
        hum_a = (trace.hum_a.real, trace.hum_a.imag)
        packed: dict[str, Any] = {"bins": bins, "hum_a": hum_a, "sparks_s": trace.sparks_s.tolist()}
        return cls.model_construct(**trace._asdict() | packed)

    def trace(self) -> BinnedTrace:
        bins = np.frombuffer(base64.b64decode(self.bins, validate=True), _STORED_FLOAT).reshape(-1, _COLUMNS)
        hum_a, sparks_s = complex(*self.hum_a), np.array(self.sparks_s)
        return BinnedTrace(**dict(self))._replace(bins=bins.astype(float), hum_a=hum_a, sparks_s=sparks_s)

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        bins = self.trace().bins
        if not (np.isfinite(bins).all() and self.arrived_by < len(bins)):
            raise ValueError("a first trace is incomplete")
        return self


class FirstTraces(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    traces: list[_StoredTrace] = Field(max_length=tuning.FIRST_TRACES)
    cycles: list[_Cycle] | None  # what the latest fit found of each one's disturbances

    @classmethod
    def of(cls, traces: Sequence[BinnedTrace], cycles: Floats | None) -> Self | None:
        """None if they would make a state file too large."""
        if sum(len(each.bins) for each in traces) > _MOST_BINS:
            return None
        stored = [_StoredTrace.of(each) for each in traces]
        return cls.model_construct(traces=stored, cycles=None if cycles is None else cycles.tolist())

    def unpacked(self) -> tuple[list[BinnedTrace], Floats | None]:
        return [each.trace() for each in self.traces], None if self.cycles is None else np.array(self.cycles)
