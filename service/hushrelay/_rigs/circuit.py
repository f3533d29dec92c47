"""The options that describe the paper's circuit, whichever board drives it."""

from pydantic import BaseModel, ConfigDict, Field


class CircuitOptions(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    supply_v: float = Field(35.0, gt=0.0, le=60.0)
    full_scale_a: float = Field(0.030, gt=0.0)
    adc_gain: float = Field(1.0, ge=0.5, le=2.0)
    adc_offset_a: float | None = None  # None: measured at start, with the coil off
    filter_delay_s: float = Field(21e-6, ge=0.0, le=1e-3)
