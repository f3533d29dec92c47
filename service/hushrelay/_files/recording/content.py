"""What a recording holds. Only what is named here gets into one, so no setting or secret does by accident."""

from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import (
    AwareDatetime,
    BaseModel,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    TypeAdapter,
    model_validator,
)

from hushrelay._relay.loop.probe import Probe
from hushrelay._relay.loop.rig import Drive
from hushrelay._relay.model.relay import Direction, Load, Profile, RelayModel
from hushrelay._relay.tutor.steadiness import Run

MOST_OPERATIONS = 20
MOST_SAMPLE_BYTES = 20_000_000  # twenty operations of a contactor at 100 kHz
MOST_TICKS, MOST_PLAN_STEPS, MOST_SOUND_SAMPLES = 300_000, 50_000, 200_000  # of one operation; together under that
MOST_CHARACTERS = 200

# An operation's signals are stored in this order.
TRACE_SIGNALS = ("time_s", "current_a", "voltage_v", "applied_s", "flux_wb", "flux_target_wb", "gap")
PLAN_SIGNALS = ("flux_wb", "gap")
SAMPLE = np.dtype("<f4")

Samples = NDArray[np.float32]
Reason = Literal["request", "fault", "retreat"]
_Text = Annotated[str, Field(max_length=MOST_CHARACTERS)]
_Real = Annotated[float, Field(ge=-1e12, le=1e12)]
_Amount = Annotated[float, Field(ge=0.0, le=1e12)]
_Positive = Annotated[float, Field(ge=1e-12, le=1e12)]
_Count = Annotated[int, Field(ge=0, le=2**53)]
_FIGURES = TypeAdapter(dict[_Text, _Real])


def _probe(figures: object) -> Probe:
    """Stored by name, so that a probe can gain figures."""
    named = _FIGURES.validate_python(_probe_figures(figures) if isinstance(figures, Probe) else figures)
    if missing := set(Probe._fields) - named.keys() - Probe._field_defaults.keys():
        raise ValueError(f"{min(missing)} is missing")
    return Probe(**{name: named[name] for name in Probe._fields if name in named})


def _probe_figures(probe: Probe) -> dict[str, float]:
    return {name: value for name, value in probe._asdict().items() if is_storable(value)}


def is_storable(value: float | None) -> bool:
    return value is not None and abs(value) <= 1e12


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class DriveFacts(_Part):
    supply_v: _Positive
    tick_s: _Positive
    full_scale_a: _Positive
    filter_delay_s: _Amount
    output_delay_s: _Amount
    least_duty: Annotated[float, Field(ge=-1.0, le=1.0)]

    @classmethod
    def of(cls, drive: Drive) -> Self:
        return cls.model_validate(drive, from_attributes=True)


class ProfileFacts(_Part):
    rated_v: _Positive
    contact_s: _Positive
    final_s: _Positive
    contact_limit_s: _Positive
    release_limit_s: _Positive | None
    model_is_guess: bool
    load: Load
    hold_share: _Positive
    model: dict[str, _Amount]

    @classmethod
    def of(cls, profile: Profile) -> Self:
        return cls.model_validate(vars(profile) | {"model": profile.model._asdict()})

    def profile(self) -> Profile:
        return Profile(RelayModel(**self.model), **self.model_dump(exclude={"model"}))

    @model_validator(mode="after")
    def _is_a_relay(self) -> Self:
        if self.model.keys() != set(RelayModel._fields) or self.model["resistance_ohm"] < 1e-3:
            raise ValueError("the model is not a relay's")
        return self


class ModelFacts(_Part):
    scales: tuple[_Positive, _Positive, _Positive, _Positive]
    values: list[_Real] = Field(max_length=500)


class TimingFacts(_Part):
    aim_s: _Real | None
    contact_s: _Real | None
    zero_s: _Real | None
    period_s: _Positive | None
    waited_s: _Real
    problem: _Text | None


class SoundFacts(_Part):
    samples: int = Field(ge=0, le=MOST_SOUND_SAMPLES)
    rate_hz: Annotated[float, Field(ge=1.0, le=1e7)] | None
    j: _Amount | None
    j_norm: _Amount | None
    background_j: _Amount
    doubt_j: _Amount
    problem: _Text | None

    @model_validator(mode="after")
    def _has_a_rate(self) -> Self:
        if self.samples and self.rate_hz is None:
            raise ValueError("samples need a rate")
        return self


class OperationFacts(_Part):
    number: _Count
    at: AwareDatetime
    direction: Direction
    method: _Text
    why_standard: _Text | None
    fault: _Text | None
    fallback: bool
    spoiled: bool
    retreated: bool
    ticks: int = Field(ge=0, le=MOST_TICKS)
    missed_ticks: _Count
    probe: Annotated[Probe, PlainValidator(_probe), PlainSerializer(_probe_figures)] | None
    holding_ohm: _Real | None
    current_offset_a: _Real
    voltage_offset_v: _Real
    plan_steps: int = Field(ge=0, le=MOST_PLAN_STEPS)
    plan_step_s: _Positive
    parameters: dict[_Text, _Real | None] = Field(max_length=100)
    model: ModelFacts | None
    impact_estimate: _Amount | None
    timing: TimingFacts | None
    sound: SoundFacts

    @property
    def sample_counts(self) -> tuple[int, int, int]:
        return len(TRACE_SIGNALS) * self.ticks, len(PLAN_SIGNALS) * self.plan_steps, self.sound.samples


class Heading(_Part):
    release: _Text
    written: AwareDatetime
    reason: Reason
    relay: _Text
    learner: _Text
    simulated: bool
    fault: _Text | None  # the relay's, as the file was written
    drive: DriveFacts
    profile: ProfileFacts
    run: Run | None  # which reaches further back than the operations


@dataclass(frozen=True, eq=False)
class Recorded:
    """One operation. `trace` and `plan` have a row for each signal."""

    facts: OperationFacts
    trace: Samples
    plan: Samples
    sound: Samples

    @property
    def size_bytes(self) -> int:
        return self.trace.nbytes + self.plan.nbytes + self.sound.nbytes

    def signal(self, name: str) -> NDArray[np.float64]:
        return self.trace[TRACE_SIGNALS.index(name)].astype(float)


@dataclass(frozen=True, eq=False)
class RecordingFile:
    heading: Heading
    operations: list[Recorded]  # the oldest first
