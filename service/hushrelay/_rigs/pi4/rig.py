"""The pi4 rig: up to two relays on one board."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hushrelay._errors import UserError
from hushrelay._relay.loop.port import compile_port
from hushrelay._relay.loop.rig import Drive
from hushrelay._rigs.board import BoardRig
from hushrelay._rigs.claim import claim
from hushrelay._rigs.clock import set_up_pacer
from hushrelay._rigs.duty import pulse_steps
from hushrelay._rigs.heartbeat import Heartbeat
from hushrelay._rigs.pi4 import registers as r
from hushrelay._rigs.pi4 import setup, tick
from hushrelay._rigs.pi4.options import Options

OUTPUT_DELAY_S = 4e-6 + 0.5 * r.PWM_PERIOD_S  # the frame and the control law, and then the wait for a new period


class Board:
    """What the channels share: the claim on the hardware, the PWM clock, the SPI bus and heartbeat pins."""

    def __init__(self, registers: r.Registers, resource: str = "this board's SPI0 and PWM0") -> None:
        self.registers = registers
        self.closed = False
        self._claim = claim(resource)
        self._channels: set[r.Channel] = set()
        self._heartbeats: dict[int, Heartbeat] = {}

    def _new_context(self) -> Any:
        context = np.zeros(1, tick.CONTEXT)
        context["hook"] = self.registers.hook
        context["spi"], context["gpio"] = self.registers.address(r.SPI), self.registers.address(r.GPIO)
        return context

    def channel_context(self, channel: r.Channel) -> Any:
        context = self._new_context()
        context["pwm_data"] = self.registers.address(r.PWM) + channel.data_register
        context["chip_select"] = channel.chip_select
        set_up_pacer(context["pacer"], r.PWM_PERIOD_S, self.registers.clock_gettime)
        return context

    def open_channel(self, channel: r.Channel) -> None:
        if channel in self._channels:
            raise UserError(f"pi4 channel {r.CHANNELS.index(channel)} is already in use")
        self._channels.add(channel)
        try:
            setup.drive_low(self.registers, channel.pwm_pin)
            if len(self._channels) == 1:
                setup.start_shared(self.registers)
            setup.start_channel(self.registers, channel)
        except BaseException:
            self.close_channel(channel)
            raise

    def heartbeat(self, pin: int) -> Heartbeat:
        if pin not in self._heartbeats:
            setup.drive_low(self.registers, pin)
            context = self._new_context()
            context["pin_mask"] = 1 << pin
            self._heartbeats[pin] = Heartbeat(compile_port(tick.set_pin, context.ctypes.data), context)
        return self._heartbeats[pin]

    def close_channel(self, channel: r.Channel) -> None:
        if channel not in self._channels:
            return
        setup.stop_channel(self.registers, channel)
        self._channels.remove(channel)
        if not self._channels:
            for heartbeat in self._heartbeats.values():
                heartbeat.close()
            self._claim.close()
            self.closed = True


_board: Board | None = None


def shared_board(map_registers: Callable[[], r.Registers]) -> Board:
    global _board
    if _board is None or _board.closed:
        _board = Board(map_registers())
    return _board


class Pi4Rig(BoardRig):
    def __init__(self, board: Board, options: Options) -> None:
        self._board = board
        self._channel = r.CHANNELS[options.channel]
        board.open_channel(self._channel)
        try:
            self._context = context = board.channel_context(self._channel)
            context["skew_steps"] = self._skew_steps = options.switch_skew_s / r.PWM_PERIOD_S * r.PWM_STEPS
            self._port = compile_port(tick.exchange, context.ctypes.data)
            self._heartbeat = board.heartbeat(options.heartbeat_pin)
            range_a = self._calibrate_adc(context["adc"], options)
        except BaseException:
            self.close()
            raise
        self.drive = Drive(
            supply_v=options.supply_v,
            tick_s=r.PWM_PERIOD_S,
            duty_steps=r.PWM_STEPS,
            full_scale_a=range_a,
            filter_delay_s=options.filter_delay_s,
            output_delay_s=OUTPUT_DELAY_S,
        )

    def hold(self, duty: float) -> None:
        steps = pulse_steps(duty, r.PWM_STEPS, self._skew_steps)
        self._board.registers.write(r.PWM, self._channel.data_register, steps)

    def rest(self, duration_s: float) -> None:
        self._board.registers.pause(duration_s)

    def close(self) -> None:
        self._board.close_channel(self._channel)
