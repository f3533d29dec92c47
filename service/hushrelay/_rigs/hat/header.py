"""The computer's side of the 40-pin header: what the HAT's driver needs of it, and how Linux provides that.

The PWMs and the SPI bus are the pi4 rig's registers or the spidev rig's system calls. The slow pins and the holding
PWM always go through the kernel.
"""

import contextlib
import os
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

from hushrelay._relay.loop.port import compile_port
from hushrelay._relay.loop.rig import NativePort
from hushrelay._relay.model.relay import Floats
from hushrelay._rigs.adc import read_as_codes
from hushrelay._rigs.hat import design
from hushrelay._rigs.hat.crossings import KEPT_EDGES, Detector
from hushrelay._rigs.hat.options import HeaderOptions
from hushrelay._rigs.heartbeat import Heartbeat
from hushrelay._rigs.memory import maps_registers
from hushrelay._rigs.pi4 import registers, setup
from hushrelay._rigs.pi4 import rig as pi4
from hushrelay._rigs.pi4 import tick as pi4_tick
from hushrelay._rigs.spidev import gpio, i2c, kernel
from hushrelay._rigs.spidev import tick as spidev_tick
from hushrelay._rigs.spidev.devices import Devices
from hushrelay._rigs.spidev.gate import start_heartbeat


class Ports(NamedTuple):
    """What each tick uses."""

    leg_a: NativePort  # sets a PWM, and gives the time at which that acts
    leg_b: NativePort
    adc: NativePort  # waits for the next tick, and gives the ADC's code in place of a current
    pwm_steps: int
    tick_s: float
    output_delay_s: float
    real_time: bool = True
    memory: Any = None  # the ports' contexts, kept alive here


class Header(Protocol):
    @property
    def ports(self) -> Ports: ...
    def start_heartbeat(self, deadlines_s: Floats) -> Heartbeat: ...
    def set_pin(self, pin: int, high: bool) -> None: ...
    def is_high(self, pin: int) -> bool: ...
    def write_hold(self, register: int, value: int) -> None: ...
    def write_amplifier(self, word: int) -> None: ...
    def crossings_s(self) -> Sequence[float]: ...
    def now_s(self) -> float: ...
    def rest(self, duration_s: float) -> None: ...
    def close(self) -> None: ...


def _through_registers(stack: contextlib.ExitStack) -> tuple[Ports, Callable[[int], None]]:
    board = pi4.shared_board(registers.map_registers)
    on_13, on_12 = registers.CHANNELS  # whose chip selects are the ADC's and the amplifier's
    for channel in (on_13, on_12):
        board.open_channel(channel)
        stack.callback(board.close_channel, channel)
    setup.start_sending(board.registers)
    a, b = board.channel_context(on_12), board.channel_context(on_13)
    read_as_codes(b["adc"])
    leg_a, leg_b = (compile_port(pi4_tick.set_duty, each.ctypes.data) for each in (a, b))
    adc = compile_port(pi4_tick.read_adc, b.ctypes.data)
    ports = Ports(leg_a, leg_b, adc, registers.PWM_STEPS, registers.PWM_PERIOD_S, pi4.OUTPUT_DELAY_S, memory=(a, b))
    return ports, lambda word: setup.send_word(board.registers, on_12.chip_select, word)


def _through_kernel(
    options: HeaderOptions, calls: kernel.Kernel, stack: contextlib.ExitStack
) -> tuple[Ports, Callable[[int], None]]:
    a, b = Devices(calls, options.leg_a_pwm, stack), Devices(calls, options.leg_b_pwm, stack)
    a.open_spi(options.amplifier_device, options.spi_hz)
    b.open_spi(options.device, options.spi_hz)
    read_as_codes(b.context["adc"])
    timing = b.choose_rate(options.rate_hz)
    leg_a, leg_b = (each.port(spidev_tick.set_duty) for each in (a, b))
    return Ports(leg_a, leg_b, b.port(spidev_tick.read_adc), options.pwm_steps, *timing, memory=(a, b)), a.send_word


class _LinuxHeader:
    def __init__(self, options: HeaderOptions, calls: kernel.Kernel) -> None:
        self._options, self._calls, self._ioctl = options, calls, kernel.Syscall(calls.ioctl)
        with contextlib.ExitStack() as stack:

            def line(pin: int, flags: int, kept_edges: int = 0) -> int:
                descriptor = gpio.request_line(self._ioctl, options.line_name(pin), flags, kept_edges)
                stack.callback(os.close, descriptor)
                return descriptor

            self._lines = {pin: line(pin, gpio.OUTPUT) for pin in design.OUTPUT_PINS}
            self._lines |= {pin: line(pin, gpio.INPUT) for pin in design.INPUT_PINS}
            self._detector = Detector(line(design.CROSSING_PIN, gpio.INPUT | gpio.BOTH_EDGES, KEPT_EDGES))
            self._hold = kernel.open_until_exit(options.hold_device, stack)
            mapped = maps_registers("hat", {"interface": options.interface})
            self.ports, self._send = _through_registers(stack) if mapped else _through_kernel(options, calls, stack)
            self._stack = stack.pop_all()

    def start_heartbeat(self, deadlines_s: Floats) -> Heartbeat:
        name = self._options.line_name(design.BEAT_PIN)
        return start_heartbeat(name, self._calls, self._stack, deadlines_s=deadlines_s)

    def set_pin(self, pin: int, high: bool) -> None:
        gpio.set_level(self._ioctl, self._lines[pin], high)

    def is_high(self, pin: int) -> bool:
        return gpio.is_high(self._ioctl, self._lines[pin])

    def write_hold(self, register: int, value: int) -> None:
        i2c.write(self._ioctl, self._hold, design.HOLD_ADDRESS, bytes((register, value)))

    def write_amplifier(self, word: int) -> None:
        self._send(word)

    def crossings_s(self) -> Sequence[float]:
        return self._detector.crossings_s(self.now_s())

    def now_s(self) -> float:
        return time.monotonic()

    def rest(self, duration_s: float) -> None:
        self._calls.sleep(duration_s)

    def close(self) -> None:
        self._stack.close()


def open_header(options: HeaderOptions) -> Header:
    return _LinuxHeader(options, kernel.linux())
