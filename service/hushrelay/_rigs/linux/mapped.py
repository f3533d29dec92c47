"""A Raspberry Pi 4's SPI0 and PWM0, made ready for the jitted tick."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from hushrelay._errors import UserError
from hushrelay._relay.loop.port import compile_port
from hushrelay._relay.loop.rig import NativePort
from hushrelay._rigs.clock import set_up_pacer
from hushrelay._rigs.converters import pulse_steps
from hushrelay._rigs.heartbeat import Heartbeat
from hushrelay._rigs.linux import mapped_tick, peripherals
from hushrelay._rigs.linux import registers as r
from hushrelay._rigs.linux.kernel import claim

_OUTPUT_DELAY_S = 4e-6 + 0.5 * r.PWM_PERIOD_S  # the frame and the control law, and then the wait for a new period


class Board:
    """What the channels share: the claim on the hardware, the PWM clock, the SPI bus and heartbeat pins."""

    def __init__(self, registers: r.Registers, resource: str = "this board's SPI0 and PWM0") -> None:
        self.registers = registers
        self.closed = False
        self._claim = claim(resource)
        self._channels: set[r.Channel] = set()
        self._heartbeats: dict[int, Heartbeat] = {}

    def new_context(self) -> Any:
        context = np.zeros(1, mapped_tick.CONTEXT)
        context["hook"] = self.registers.hook
        context["spi"], context["gpio"] = self.registers.address(r.SPI), self.registers.address(r.GPIO)
        return context

    def open_channel(self, channel: r.Channel) -> None:
        if channel in self._channels:
            raise UserError(f"pi4 channel {r.CHANNELS.index(channel)} is already in use")
        self._channels.add(channel)
        try:
            peripherals.drive_low(self.registers, channel.pwm_pin)
            if len(self._channels) == 1:
                peripherals.start_shared(self.registers)
            peripherals.start_channel(self.registers, channel)
        except BaseException:
            self.close_channel(channel)
            raise

    def heartbeat(self, pin: int) -> Heartbeat:
        if pin not in self._heartbeats:
            peripherals.drive_low(self.registers, pin)
            context = self.new_context()
            context["pin_mask"] = 1 << pin
            self._heartbeats[pin] = Heartbeat(compile_port(mapped_tick.set_pin, context.ctypes.data), context)
        return self._heartbeats[pin]

    def close_channel(self, channel: r.Channel) -> None:
        if channel not in self._channels:
            return
        peripherals.stop_channel(self.registers, channel)
        self._channels.remove(channel)
        if not self._channels:
            for heartbeat in self._heartbeats.values():
                heartbeat.close()
            self._claim.close()
            self.closed = True


_board: Board | None = None


def shared_board() -> Board:
    global _board
    if _board is None or _board.closed:
        _board = Board(r.map_registers())
    return _board


class MappedLink:
    """One PWM and one chip on the SPI bus. The PWM runs at zero duty, and its pin is low once `stack` closes."""

    tick = mapped_tick
    pwm_steps = r.PWM_STEPS

    def __init__(self, board: Board, channel: r.Channel, stack: contextlib.ExitStack, skew_s: float = 0.0) -> None:
        self._registers, self._channel = board.registers, channel
        board.open_channel(channel)
        stack.callback(board.close_channel, channel)
        self.context = context = board.new_context()
        context["pwm_data"] = board.registers.address(r.PWM) + channel.data_register
        context["chip_select"] = channel.chip_select
        context["skew_steps"] = self._skew_steps = skew_s / r.PWM_PERIOD_S * r.PWM_STEPS
        set_up_pacer(context["pacer"], r.PWM_PERIOD_S, board.registers.clock_gettime)

    def port(self, function: Callable[..., int]) -> NativePort:
        return compile_port(function, self.context.ctypes.data)

    def choose_rate(self) -> tuple[float, float]:
        """Returns the tick, which is always one period of the PWM, and the output's delay."""
        return r.PWM_PERIOD_S, _OUTPUT_DELAY_S

    def hold(self, duty: float) -> None:
        self._registers.write(r.PWM, self._channel.data_register, pulse_steps(duty, r.PWM_STEPS, self._skew_steps))

    def send_word(self, word: int) -> None:
        peripherals.send_word(self._registers, self._channel.chip_select, word)

    def rest(self, duration_s: float) -> None:
        self._registers.pause(duration_s)
