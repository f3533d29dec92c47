"""The computer's side of the 40-pin header: what the HAT's driver needs of it, and how Linux provides that.

The PWMs and the SPI bus are reached through a Pi 4's registers or by system calls. The slow pins and the holding PWM
always go through the kernel.
"""

import contextlib
import os
import time
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from hushrelay._relay.loop.rig import NativePort
from hushrelay._relay.model.relay import Floats
from hushrelay._rigs.converters import read_as_codes
from hushrelay._rigs.hat import design
from hushrelay._rigs.hat.crossings import KEPT_EDGES, Detector
from hushrelay._rigs.hat.options import HeaderOptions
from hushrelay._rigs.heartbeat import Heartbeat
from hushrelay._rigs.kinds import HAT
from hushrelay._rigs.linux import gpio, kernel, peripherals, registers
from hushrelay._rigs.linux.devices import KernelLink, start_heartbeat
from hushrelay._rigs.linux.mapped import MappedLink, shared_board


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


def _through_registers(stack: contextlib.ExitStack) -> tuple[MappedLink, MappedLink]:
    board = shared_board()
    on_13, on_12 = (MappedLink(board, channel, stack) for channel in registers.CHANNELS)
    peripherals.start_sending(board.registers)
    return on_12, on_13


def _through_kernel(
    options: HeaderOptions, calls: kernel.Kernel, stack: contextlib.ExitStack
) -> tuple[KernelLink, KernelLink]:
    a, b = (KernelLink(calls, options, pwm, stack) for pwm in (options.leg_a_pwm, options.leg_b_pwm))
    a.open_spi(options.amplifier_device)
    b.open_spi(options.device)
    return a, b


def _ports(a: MappedLink | KernelLink, b: MappedLink | KernelLink) -> Ports:
    """Leg A's link also reaches the amplifier, and leg B's the ADC."""
    read_as_codes(b.context["adc"])
    timing = b.choose_rate()
    leg_a, leg_b = (link.port(link.tick.set_duty) for link in (a, b))
    return Ports(leg_a, leg_b, b.port(b.tick.read_adc), b.pwm_steps, *timing, memory=(a, b))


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
            mapped = HAT.maps_registers({"interface": options.interface})
            a, b = _through_registers(stack) if mapped else _through_kernel(options, calls, stack)
            self.ports, self._send = _ports(a, b), a.send_word
            self._stack = stack.pop_all()

    def start_heartbeat(self, deadlines_s: Floats) -> Heartbeat:
        name = self._options.line_name(design.BEAT_PIN)
        return start_heartbeat(name, self._calls, self._stack, deadlines_s=deadlines_s)

    def set_pin(self, pin: int, high: bool) -> None:
        gpio.set_level(self._ioctl, self._lines[pin], high)

    def is_high(self, pin: int) -> bool:
        return gpio.is_high(self._ioctl, self._lines[pin])

    def write_hold(self, register: int, value: int) -> None:
        kernel.write_i2c(self._ioctl, self._hold, design.HOLD_ADDRESS, bytes((register, value)))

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
