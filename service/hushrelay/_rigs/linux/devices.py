"""Any Linux board's sysfs PWM, spidev device and heartbeat pin, made ready for the jitted tick."""

import contextlib
import ctypes
import os
import struct
from collections.abc import Callable

import numpy as np

from hushrelay._errors import UserError
from hushrelay._relay.loop.port import compile_port
from hushrelay._relay.loop.rig import NativePort
from hushrelay._relay.model.relay import Floats
from hushrelay._rigs.circuit import KernelOptions
from hushrelay._rigs.clock import set_up_pacer
from hushrelay._rigs.converters import pulse_steps, sample_at
from hushrelay._rigs.heartbeat import Heartbeat
from hushrelay._rigs.linux import devices_tick, gpio, pwm
from hushrelay._rigs.linux.kernel import Kernel, Syscall, ask, claim, open_until_exit
from hushrelay._rigs.linux.registers import PWM_PERIOD_S

SPI_IOC_WR_MODE = 0x40016B01
_PWM_PERIOD_NS = round(1e9 * PWM_PERIOD_S)
_RATES_HZ = (50e3, 33e3, 25e3, 20e3, 15e3, 10e3, 5e3)
_MOST_BUSY_SHARE = 0.7


class KernelLink:
    """One PWM and one chip on the SPI bus. The PWM runs at zero duty, and is back at zero when `stack` closes."""

    tick = devices_tick

    def __init__(
        self, kernel: Kernel, options: KernelOptions, pwm_name: str, stack: contextlib.ExitStack, skew_s: float = 0.0
    ) -> None:
        self._kernel, self._options, self._stack = kernel, options, stack
        self.pwm_steps = options.pwm_steps
        self.context = context = np.zeros(1, devices_tick.CONTEXT)
        context["ioctl"], context["pwrite"], context["period_ns"] = kernel.ioctl, kernel.pwrite, _PWM_PERIOD_NS
        context["skew_ns"] = self._skew_ns = 1e9 * skew_s
        channel = pwm.find_channel(pwm_name)
        stack.enter_context(claim(os.path.realpath(channel)))
        context["duty_descriptor"] = self._duty = pwm.start(channel, _PWM_PERIOD_NS)
        stack.callback(os.close, self._duty)
        stack.callback(self.hold, 0.0)
        set_up_pacer(context["pacer"], 1e-9, kernel.clock_gettime)

    def open_spi(self, device: str) -> None:
        self._stack.enter_context(claim(os.path.realpath(device)))
        self.context["spi_descriptor"] = self._spi = open_until_exit(device, self._stack)
        if ask(Syscall(self._kernel.ioctl), self._spi, SPI_IOC_WR_MODE, bytes(1)) is None:
            raise UserError(f"{device} is not a spidev device, or refuses SPI mode 0")
        self.context["transfer"] = np.frombuffer(self._transfer(0, self.context["frame"].ctypes.data), np.uint8)

    def _transfer(self, sent_address: int, received_address: int) -> bytes:
        return struct.pack(
            devices_tick.TRANSFER_FORMAT, sent_address, received_address, 2, self._options.spi_hz, 0, 8, 0, 0, 0, 0, 0
        )

    def port(self, function: Callable[..., int]) -> NativePort:
        return compile_port(function, self.context.ctypes.data)

    def choose_rate(self) -> tuple[float, float]:
        """The options', or else the fastest that the system calls allow. Returns the tick and the output's delay."""
        time_s, _ = sample_at(self.port(devices_tick.exchange), 0.0, 500)
        busy_s = float(np.quantile(np.diff(time_s), 0.9))
        fastest_hz = next((each for each in _RATES_HZ if busy_s * each <= _MOST_BUSY_SHARE), None)
        rate_hz = self._options.rate_hz or fastest_hz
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
        if ask(Syscall(self._kernel.ioctl), self._spi, devices_tick.SPI_IOC_MESSAGE_1, transfer) is None:
            raise OSError("the SPI bus refuses a transfer")

    def rest(self, duration_s: float) -> None:
        self._kernel.sleep(duration_s)


def start_heartbeat(
    pin: str, kernel: Kernel, stack: contextlib.ExitStack, *, is_line: bool = True, deadlines_s: Floats | None = None
) -> Heartbeat:
    """On a GPIO line of that name, or else a file. It stops when `stack` closes."""
    context = np.zeros(1, devices_tick.CONTEXT)
    context["ioctl"], context["pwrite"] = kernel.ioctl, kernel.pwrite
    if is_line:
        context["pin_descriptor"] = descriptor = gpio.request_line(Syscall(kernel.ioctl), pin)
        stack.callback(os.close, descriptor)
    else:
        context["pin_descriptor"] = open_until_exit(pin, stack)
    port = compile_port(devices_tick.set_line if is_line else devices_tick.set_file, context.ctypes.data)
    heartbeat = Heartbeat(port, context, deadlines_s)
    stack.callback(heartbeat.close)
    return heartbeat
