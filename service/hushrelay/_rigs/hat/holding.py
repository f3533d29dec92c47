"""The PWM chip that holds each coil while the computer's own PWMs are with another."""

from hushrelay._rigs.hat import design
from hushrelay._rigs.hat.header import Header

_WAKING_S = 5e-4
_TRIES = 3  # a switching load can garble one transfer
_NEARLY_FULL = 0.985  # below this, steady on would be over the coil's rating by more than a step of the PWM


def hold_steps(duty: float, skew_s: float) -> int:
    """The nearest setting whose pulses and gaps the bridge passes. `skew_s` is what the bridge adds to a pulse."""
    if duty >= _NEARLY_FULL:
        return design.HOLD_STEPS
    if duty < 0.5 * design.LEAST_HOLD_STEPS / design.HOLD_STEPS:
        return 0
    steps = round((duty - skew_s / design.HOLD_PERIOD_S) * design.HOLD_STEPS)
    return min(max(steps, design.LEAST_HOLD_STEPS), design.MOST_HOLD_STEPS)


class HoldingPwm:
    """Its methods raise OSError if the chip does not answer."""

    def __init__(self, header: Header) -> None:
        self._header = header
        self._registers: dict[int, int] = {}

    def reset(self) -> None:
        """It keeps its duties when a process dies."""
        self._registers.clear()
        self._write(design.OUTPUT_STATES, design.OFF)
        self._write(design.MODE2, design.TOTEM_POLE)
        self._write(design.MODE1, design.AWAKE)
        self._header.rest(_WAKING_S)

    def set(self, index: int, steps: int) -> None:
        state = {0: design.OFF, design.HOLD_STEPS: design.FULLY_ON}.get(steps, design.PULSED)
        if state == design.PULSED:
            self._write(design.FIRST_DUTY + index, steps)
        others = self._registers.get(design.OUTPUT_STATES, 0) & ~(0b11 << 2 * index)
        self._write(design.OUTPUT_STATES, others | state << 2 * index)

    def ping(self) -> None:
        """Duties that have not changed are not written, so a chip that has stopped answering would go unnoticed."""
        self._registers.pop(design.MODE2, None)
        self._write(design.MODE2, design.TOTEM_POLE)

    def _write(self, register: int, value: int) -> None:
        for tries_left in reversed(range(_TRIES) if self._registers.get(register) != value else ()):
            try:
                self._header.write_hold(register, value)
            except OSError as error:
                if not tries_left:
                    raise OSError(f"the holding PWM U3, on I2C: {error}") from error
            else:
                self._registers[register] = value
                return
