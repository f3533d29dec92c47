"""The pi4 rig's options."""

from typing import Literal

from pydantic import Field, field_validator

from hushrelay._control.rig import Rig, RigRequest
from hushrelay._rigs.circuit import CircuitOptions
from hushrelay._rigs.pi4.registers import CHANNELS, SPI_PINS, map_registers, peripheral_base


class Options(CircuitOptions):
    channel: Literal[0, 1] = 0
    heartbeat_pin: int = Field(26, ge=9, le=27)  # lower ones boot with a pull-up

    @field_validator("heartbeat_pin")
    @classmethod
    def _is_free(cls, pin: int) -> int:
        if pin in SPI_PINS or any(pin == channel.pwm_pin for channel in CHANNELS):
            raise ValueError(f"GPIO{pin} is taken by the ADC or the PWM")
        return pin


def open_rig(request: RigRequest) -> Rig:
    peripheral_base()  # another board is refused before the wait for numba
    from hushrelay._rigs.pi4.rig import Pi4Rig, shared_board

    return Pi4Rig(shared_board(map_registers), Options.model_validate(request.options))
