"""A register-level emulator of the BCM2711's GPIO, clock manager, PWM0 and SPI0, which counts misuse.

Its numbers are written out from the data sheet, rather than imported from the rig that it checks.
"""

import ctypes

import numpy as np
from numba import carray, cfunc, njit

from hushrelay._rigs.native import pointer
from support import bench_circuit
from support.bench_circuit import C_FUNCTION, adc_frame, drive, spend, state, word_sent

BASE = 0xFE000000
CLOCK, GPIO, SPI, PWM = 0x101000, 0x200000, 0x204000, 0x20C000
MISUSES = ("password", "clock_changed_while_busy", "early_fifo_read", "missing_barrier", "pin_high", "spi_setup")
_WORDS = ("clock_control", "divider", "levels", "heartbeats", "pwm_control", "pwm_status", "bus_errors_to_raise")
_SPI_WORDS = ("spi_control", "spi_divider", "sent", "received", "frame", "done_ns", "never_done", "last_block", "word")
CHIP = np.dtype(
    [(name, np.int64) for name in (*_WORDS, *_SPI_WORDS, *MISUSES)]
    + [("select", np.int64, 3), ("range", np.int64, 2), ("data", np.int64, 2)]
)
chip = np.zeros(1, CHIP)
_ADDRESS = chip.ctypes.data


@njit
def _function(c, pin):
    return c.select[pin // 10] >> 3 * (pin % 10) & 7


@njit
def _update_outputs(c):
    """Index 0 is the PWM's channel 2 on GPIO13, and index 1 its channel 1 on GPIO12."""
    for index, pin, mode_bits in ((0, 13, 0x8100), (1, 12, 0x81)):
        duty = 0.0
        if _function(c, pin) == 1 and c.levels >> pin & 1:
            duty, c.pin_high = 1.0, c.pin_high + 1
        elif _function(c, pin) == 4 and c.pwm_control & mode_bits == mode_bits and c.clock_control & 0x9F == 0x96:
            duty = min(c.data[index] / c.range[index], 1.0) if c.divider * c.range[index] == 7500 << 12 else 0.0
        drive(index, duty)


@njit
def _write_clock(c, offset, value):
    busy = c.clock_control & 0x80
    if value >> 24 != 0x5A:
        c.password += 1
    elif offset == 0xA4:
        c.clock_changed_while_busy += busy > 0
        c.divider = value & 0xFFFFFF
    elif value & 0x20:
        c.clock_control = 0
    else:
        c.clock_changed_while_busy += (busy or value & 0x10) != 0 and value & 0xF != c.clock_control & 0xF
        c.clock_control = value & 0x1F | (value & 0x10) << 3


@njit
def _write_pwm(c, offset, value):
    if offset == 0x00 and value and c.bus_errors_to_raise:
        c.bus_errors_to_raise, c.pwm_status = c.bus_errors_to_raise - 1, 0x100
    elif offset == 0x00:
        c.pwm_control = value
    elif offset == 0x04:
        c.pwm_status &= ~value
    elif offset in (0x10, 0x20):
        c.range[int(offset == 0x10)] = value
    elif offset in (0x14, 0x24):
        c.data[int(offset == 0x14)] = value


@njit
def _write_spi(c, offset, value):
    if offset == 0x08:
        c.spi_divider = value
    elif offset == 0x04:
        c.sent, c.word = c.sent + 1, (c.word << 8 | value) & 0xFFFF
        c.done_ns = max(c.done_ns, state().now_ns) + 9 * c.spi_divider * 2  # nine clocks of the 500 MHz core's
    else:
        if c.spi_control & 0x80 and c.sent == 2 and c.word and _function(c, 10) == 4:
            word_sent(c.spi_control & 3, c.word)
        if value & 0x30:
            c.sent = c.received = 0
        if value & 0x80 and not c.spi_control & 0x80:
            wired = _function(c, 9) == _function(c, 11) == _function(c, 8 - (value & 3)) == 4
            c.spi_setup += not wired or value & 0xC != 0 or c.spi_divider < 50
            c.frame = adc_frame(value & 3)
        c.spi_control = value & 0x8F


@njit
def _read(c, block, offset):
    done = c.sent == 2 and state().now_ns >= c.done_ns and not c.never_done
    if block == SPI and offset == 0x04:
        c.early_fifo_read += not done or c.received >= 2
        c.received += 1
        return c.frame >> 8 if c.received == 1 else c.frame & 0xFF
    if block == SPI:
        return c.spi_control | int(done) << 16
    if block == GPIO:
        return c.select[offset // 4]
    if block == PWM:
        return c.pwm_status if offset == 0x04 else c.pwm_control
    return c.clock_control


@cfunc(C_FUNCTION)
def _access(kind, address, value, _unused):
    c = carray(pointer(_ADDRESS), 1, CHIP)[0]
    block, offset = address - BASE & ~0xFFF, address & 0xFFF
    if kind == 2:
        c.last_block = 0
        return 0
    if block == GPIO and offset in (0x1C, 0x28) and value == 1 << 26:  # from the heartbeat's own thread
        c.heartbeats += offset == 0x1C
        return 0
    spend(180)
    previous = c.last_block
    c.missing_barrier += previous != 0 and previous != block
    c.last_block = block
    if kind == 0:
        return _read(c, block, offset)
    if block == SPI:
        _write_spi(c, offset, value)
        return 0
    if block == CLOCK:
        _write_clock(c, offset, value)
    elif block == PWM:
        _write_pwm(c, offset, value)
    elif offset < 0x0C:
        c.select[offset // 4] = value
    else:
        c.levels = c.levels | value if offset == 0x1C else c.levels & ~value
    _update_outputs(c)
    return 0


class EmulatedRegisters:
    """Starts as another program might have left it: the clock running, and the PWM pins' latches high."""

    hook, clock_gettime = _access.address, bench_circuit.clock_gettime.address
    pause = staticmethod(bench_circuit.pause)

    def __init__(self):
        chip[:] = np.zeros(1, CHIP)
        chip["clock_control"], chip["levels"], chip["bus_errors_to_raise"] = 0x91, 3 << 12, 1
        self._call = ctypes.CFUNCTYPE(ctypes.c_int32, *[ctypes.c_int64] * 4)(self.hook)

    def address(self, block):
        return BASE + block

    def read(self, block, offset):
        self._call(2, 0, 0, 0)  # the interpreter is slower than any reordering
        return self._call(0, BASE + block + offset, 0, 0)

    def write(self, block, offset, value):
        self._call(2, 0, 0, 0)
        self._call(1, BASE + block + offset, value, 0)


def misuses():
    return {name: int(chip[name][0]) for name in MISUSES if chip[name][0]}
