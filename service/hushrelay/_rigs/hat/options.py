"""The hat rig's options."""

from typing import Literal

from pydantic import Field, field_validator

from hushrelay._rigs.circuit import MOST_SKEW_S, KernelOptions
from hushrelay._rigs.hat import design
from hushrelay._rigs.linux.pwm import NAME_PATTERN

LINE_PINS = (*design.OUTPUT_PINS, design.BEAT_PIN, *design.INPUT_PINS, design.CROSSING_PIN)


class HeaderOptions(KernelOptions):
    """How the computer reaches the board, which is the same for all its relays."""

    interface: Literal["auto", "registers", "kernel"] = "auto"
    amplifier_device: str = Field("/dev/spidev0.1", pattern="^/")
    hold_device: str = Field(design.HOLD_DEVICE, pattern="^/")
    leg_a_pwm: str = Field(design.DEFAULT_PWMS["leg_a_pwm"], pattern=NAME_PATTERN)
    leg_b_pwm: str = Field(design.DEFAULT_PWMS["leg_b_pwm"], pattern=NAME_PATTERN)
    lines: dict[str, str] = Field({})

    @field_validator("lines")
    @classmethod
    def _are_the_board_s(cls, lines: dict[str, str]) -> dict[str, str]:
        known = [f"GPIO{pin}" for pin in sorted(LINE_PINS)]
        if unknown := [name for name in lines if name.upper() not in known]:
            raise ValueError(f"the board has no line {unknown[0]}; it has {', '.join(known)}")
        return {name.upper(): own for name, own in lines.items()}

    def line_name(self, pin: int) -> str:
        return self.lines.get(f"GPIO{pin}", f"GPIO{pin}")


class Options(HeaderOptions):
    channel: int = Field(1, ge=1, le=design.CHANNELS)
    switch_skew_s: float = Field(0.0, ge=-MOST_SKEW_S, le=MOST_SKEW_S)  # by which leg A lengthens each pulse
    leg_mismatch_s: float = Field(0.0, ge=-MOST_SKEW_S, le=MOST_SKEW_S)  # by which that is more than leg B does

    @property
    def header(self) -> HeaderOptions:
        return HeaderOptions.model_validate(self.model_dump(include=set(HeaderOptions.model_fields)))
