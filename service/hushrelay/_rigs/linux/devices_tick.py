"""A tick by system calls: pwrite of the duty as text, and one SPI transfer by ioctl."""

from typing import Any

import numpy as np
from numba import carray

from hushrelay._jit import jit_inline
from hushrelay._relay.loop.port import PORT_NO_READING, PORT_OK, SAMPLE_APPLIED, SAMPLE_TIME
from hushrelay._rigs.clock import PACER, now_ns, wait_for_tick
from hushrelay._rigs.converters import ADC, decode_frame, jitted_pulse_steps
from hushrelay._rigs.linux.gpio import SET_VALUES
from hushrelay._rigs.native import call_c

SPI_IOC_MESSAGE_1 = 0x40206B00
TRANSFER_FORMAT = "=QQIIHBBBBBB"  # struct spi_ioc_transfer
_TEXT_BYTES = 16

_WORDS = ("ioctl", "pwrite", "spi_descriptor", "duty_descriptor", "pin_descriptor", "period_ns")
CONTEXT = np.dtype(
    [(name, np.int64) for name in _WORDS]
    + [("pacer", PACER), ("adc", ADC), ("transfer", np.uint8, 32), ("frame", np.uint8, 8)]
    + [("duty_text", np.uint8, _TEXT_BYTES), ("pin_text", np.uint8, _TEXT_BYTES)]
    + [("skew_ns", np.float64), ("line_values", np.uint64, 2)],
    align=True,
)


@jit_inline
def _write_number(board: Any, descriptor: int, text: Any, number: int) -> bool:
    first = _TEXT_BYTES - 1
    text[first] = ord("\n")
    while first == _TEXT_BYTES - 1 or number > 0:
        first -= 1
        text[first] = ord("0") + number % 10
        number //= 10
    return bool(call_c(board.pwrite, descriptor, text.ctypes.data + first, _TEXT_BYTES - first, 0) > 0)


@jit_inline
def _set_duty(board: Any, duty: float, sample: Any) -> int:
    duty_ns = jitted_pulse_steps(duty, board.period_ns, board.skew_ns)
    if not _write_number(board, board.duty_descriptor, board.duty_text, duty_ns):
        return PORT_NO_READING
    sample[SAMPLE_APPLIED] = 1e-9 * (now_ns(board.pacer) + board.period_ns // 2)
    return PORT_OK


@jit_inline
def _read_adc(board: Any, sample: Any) -> int:
    before_ns = wait_for_tick(board.pacer)
    transferred = call_c(board.ioctl, board.spi_descriptor, SPI_IOC_MESSAGE_1, board.transfer.ctypes.data, 0)
    sample[SAMPLE_TIME] = 0.5e-9 * (before_ns + now_ns(board.pacer))  # the ADC sampled somewhere inside the call
    return decode_frame(board.adc, board.frame[0], board.frame[1], sample) if transferred == 2 else PORT_NO_READING


def exchange(context: Any, duty: float, sample: Any) -> int:
    board = carray(context, 1, CONTEXT)[0]
    return _read_adc(board, sample) if _set_duty(board, duty, sample) == PORT_OK else PORT_NO_READING


def set_duty(context: Any, duty: float, sample: Any) -> int:
    return _set_duty(carray(context, 1, CONTEXT)[0], duty, sample)


def read_adc(context: Any, _unused: float, sample: Any) -> int:
    return _read_adc(carray(context, 1, CONTEXT)[0], sample)


def set_line(context: Any, level: float, _unused: Any) -> int:
    board = carray(context, 1, CONTEXT)[0]
    board.line_values[0], board.line_values[1] = int(level), 1  # struct gpio_v2_line_values: bits, and their mask
    failed = call_c(board.ioctl, board.pin_descriptor, SET_VALUES, board.line_values.ctypes.data, 0) < 0
    return PORT_NO_READING if failed else PORT_OK


def set_file(context: Any, level: float, _unused: Any) -> int:
    board = carray(context, 1, CONTEXT)[0]
    return PORT_OK if _write_number(board, board.pin_descriptor, board.pin_text, int(level)) else PORT_NO_READING
