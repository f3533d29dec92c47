"""What the software assumes of any board, and the options of the earlier, hand-soldered circuit."""

from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from hushrelay._files.tables import Table
from hushrelay._rigs.linux.pwm import DEFAULT_PWM, NAME_PATTERN
from hushrelay._rigs.linux.registers import CHANNELS, SPI_PINS

# Shares of the ADC's span. An amplifier may stop short of either rail, so the short-circuit trip lies inside them.
LEAST_OFFSET_SHARE, MOST_OFFSET_SHARE, LINEAR_SHARE = 0.004, 0.1, 0.9
LEAST_SUPPLY_SHARE = 0.9  # of the rated voltage: a 24 V supply may give a little less, and relays pull in by 0.8
MOST_SKEW_S = 300e-9
GATE_TIMEOUT_S = (0.05, 0.1)
_SHUNT_V = 0.3  # at full scale
_SWITCH_OHM = 20.0
_CONSOLE_PIN = 14
_MOST_MODE_0_HZ = 12_500_000  # the AD7476A's data takes up to 40 ns, and is read half a clock period after its edge
_CONSOLE_LINES = ("GPIO14", "TXD0", "TXD1")


class CircuitOptions(Table):
    supply_v: float = Field(35.0, gt=0.0, le=60.0)
    full_scale_a: float = Field(0.030, gt=0.0)
    adc_gain: float = Field(1.0, ge=0.5, le=2.0)
    adc_offset_a: float | None = None  # None: measured at start, with the coil off
    filter_delay_s: float = Field(21e-6, ge=0.0, le=1e-3)
    switch_skew_s: float = Field(0.0, ge=-MOST_SKEW_S, le=MOST_SKEW_S)  # by which the switch lengthens each pulse

    @property
    def series_ohm(self) -> float:
        """What the shunt, the switch and the current limiter add to a held coil's resistance."""
        return _SHUNT_V / self.full_scale_a + _SWITCH_OHM


class Pi4Options(CircuitOptions):
    channel: Literal[0, 1] = 0
    heartbeat_pin: int = Field(26, ge=9, le=27)  # lower ones boot with a pull-up

    @field_validator("heartbeat_pin")
    @classmethod
    def _is_free(cls, pin: int) -> int:
        if pin in SPI_PINS or any(pin == channel.pwm_pin for channel in CHANNELS):
            raise ValueError(f"GPIO{pin} is taken by the ADC or the PWM")
        if pin == _CONSOLE_PIN:
            raise ValueError(f"GPIO{pin} is the serial console's output, whose text would feed the gate")
        return pin


class KernelOptions(Table):
    """Of any rig that ticks by system calls."""

    device: str = Field("/dev/spidev0.0", pattern="^/")
    pwm_steps: int = Field(500, ge=16)
    spi_hz: int = Field(7_800_000, ge=100_000, le=20_000_000)
    rate_hz: float | None = Field(None, ge=5e3, le=100e3)  # None: the fastest that the board holds

    @property
    def clock_warning(self) -> str | None:
        if self.spi_hz < _MOST_MODE_0_HZ:
            return None
        return f"spi_hz is {self.spi_hz}, but an AD7476A's bits may come too late from {_MOST_MODE_0_HZ} on"


class SpidevOptions(KernelOptions, CircuitOptions):
    pwm: str = Field(DEFAULT_PWM, pattern=NAME_PATTERN)
    heartbeat_line: str | None = Field(None, min_length=1, max_length=31)
    heartbeat_file: str | None = Field(None, pattern="^/")

    @model_validator(mode="after")
    def _has_one_safe_heartbeat(self) -> Self:
        if self.heartbeat_line and self.heartbeat_file:
            raise ValueError("give only one of heartbeat_line and heartbeat_file")
        if self.heartbeat_line in _CONSOLE_LINES:
            raise ValueError(f"{self.heartbeat_line} is the serial console's output, whose text would feed the gate")
        return self
