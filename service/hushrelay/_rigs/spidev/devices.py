"""One sysfs PWM and one spidev device, made ready for the jitted tick."""

import contextlib
import ctypes
import os
import struct
from collections.abc import Callable

import numpy as np

from hushrelay._errors import UserError
from hushrelay._relay.loop.port import compile_port
from hushrelay._relay.loop.rig import NativePort
from hushrelay._rigs.circuit import PWM_PERIOD_S
from hushrelay._rigs.claim import claim
from hushrelay._rigs.clock import set_up_pacer
from hushrelay._rigs.duty import pulse_steps
from hushrelay._rigs.sampling import sample_at
from hushrelay._rigs.spidev import pwm, tick
from hushrelay._rigs.spidev.kernel import Kernel, Syscall, ask, open_until_exit

SPI_IOC_WR_MODE = 0x40016B01
_PWM_PERIOD_NS = round(1e9 * PWM_PERIOD_S)
_RATES_HZ = (50e3, 33e3, 25e3, 20e3, 15e3, 10e3, 5e3)
_MOST_BUSY_SHARE = 0.7


class Devices:
    def __init__(self, kernel: Kernel, pwm_name: str, stack: contextlib.ExitStack, skew_s: float = 0.0) -> None:
        """The PWM runs at zero duty, and is back at zero when `stack` closes."""
        self._kernel, self._stack = kernel, stack
        self.context = context = np.zeros(1, tick.CONTEXT)
        context["ioctl"], context["pwrite"], context["period_ns"] = kernel.ioctl, kernel.pwrite, _PWM_PERIOD_NS
        context["skew_ns"] = self._skew_ns = 1e9 * skew_s
        channel = pwm.find_channel(pwm_name)
        stack.enter_context(claim(os.path.realpath(channel)))
        context["duty_descriptor"] = self._duty = pwm.start(channel, _PWM_PERIOD_NS)
        stack.callback(os.close, self._duty)
        stack.callback(self.hold, 0.0)
        set_up_pacer(context["pacer"], 1e-9, kernel.clock_gettime)

    def open_spi(self, device: str, spi_hz: int) -> None:
        self._stack.enter_context(claim(os.path.realpath(device)))
        self.context["spi_descriptor"] = self._spi = open_until_exit(device, self._stack)
        self._spi_hz = spi_hz
        if ask(Syscall(self._kernel.ioctl), self._spi, SPI_IOC_WR_MODE, bytes(1)) is None:
            raise UserError(f"{device} is not a spidev device, or refuses SPI mode 0")
        self.context["transfer"] = np.frombuffer(self._transfer(0, self.context["frame"].ctypes.data), np.uint8)

    def _transfer(self, sent_address: int, received_address: int) -> bytes:
        return struct.pack(tick.TRANSFER_FORMAT, sent_address, received_address, 2, self._spi_hz, 0, 8, 0, 0, 0, 0, 0)

    def port(self, function: Callable[..., int]) -> NativePort:
        return compile_port(function, self.context.ctypes.data)

    def choose_rate(self, rate_hz: float | None) -> tuple[float, float]:
        """Without one, the fastest that the board's system calls allow. Returns the tick and the output's delay."""
        time_s, _ = sample_at(self.port(tick.exchange), 0.0, 500)
        busy_s = float(np.quantile(np.diff(time_s), 0.9))
        rate_hz = rate_hz or next((each for each in _RATES_HZ if busy_s * each <= _MOST_BUSY_SHARE), None)
        if rate_hz is None:
            raise UserError(f"a tick takes {1e6 * busy_s:.0f} µs on this board, too long for {_RATES_HZ[-1]:.0f} Hz")
        set_up_pacer(self.context["pacer"], 1.0 / rate_hz, self._kernel.clock_gettime)
        return 1.0 / rate_hz, 0.6 * busy_s + 0.5 * PWM_PERIOD_S

    def hold(self, duty: float) -> None:
        text = ctypes.create_string_buffer(b"%d\n" % pulse_steps(duty, _PWM_PERIOD_NS, self._skew_ns))
        if Syscall(self._kernel.pwrite)(self._duty, ctypes.addressof(text), len(text.value), 0) < 0:
            raise OSError("the PWM refuses its duty")

    def send_word(self, word: int) -> None:
        sent = ctypes.create_string_buffer(word.to_bytes(2))
        transfer = self._transfer(ctypes.addressof(sent), 0)
        if ask(Syscall(self._kernel.ioctl), self._spi, tick.SPI_IOC_MESSAGE_1, transfer) is None:
            raise OSError("the SPI bus refuses a transfer")
