"""The Pi's side of each tick: write the duty, wait, and read one ADC frame."""

from typing import Any

import numpy as np
from numba import carray

from hushrelay._jit import jit_inline
from hushrelay._relay.loop.port import PORT_NO_READING, PORT_OK, SAMPLE_APPLIED, SAMPLE_TIME
from hushrelay._rigs.clock import PACER, now_ns, wait_for_tick
from hushrelay._rigs.converters import ADC, decode_frame, jitted_pulse_steps
from hushrelay._rigs.linux import registers as r
from hushrelay._rigs.native import barrier, call_c, load_word, store_word

READ, WRITE, BARRIER = range(3)
_MOST_POLLS = 500  # a frame takes about 13

_ADDRESSES = ("hook", "spi", "pwm_data", "gpio")
CONTEXT = np.dtype(
    [(name, np.int64) for name in (*_ADDRESSES, "chip_select", "pin_mask")]
    + [("skew_steps", np.float64), ("pacer", PACER), ("adc", ADC)],
    align=True,
)


@jit_inline
def _read(pi: Any, address: int) -> int:
    return int(call_c(pi.hook, READ, address, 0, 0)) if pi.hook else int(load_word(address))


@jit_inline
def _write(pi: Any, address: int, value: int) -> None:
    if pi.hook:
        call_c(pi.hook, WRITE, address, value, 0)
    else:
        store_word(address, value)


@jit_inline
def _change_peripheral(pi: Any) -> None:
    """Order is kept within one peripheral, but not across two."""
    if pi.hook:
        call_c(pi.hook, BARRIER, 0, 0, 0)
    else:
        barrier()


@jit_inline
def _set_duty(pi: Any, duty: float, sample: Any) -> int:
    _change_peripheral(pi)
    _write(pi, pi.pwm_data, jitted_pulse_steps(duty, r.PWM_STEPS, pi.skew_steps))
    _change_peripheral(pi)
    # It acts at the next period's start, and nothing tells when that is.
    sample[SAMPLE_APPLIED] = 1e-9 * now_ns(pi.pacer) + 0.5 * r.PWM_PERIOD_S
    return PORT_OK


@jit_inline
def _read_adc(pi: Any, sample: Any) -> int:
    wait_for_tick(pi.pacer)
    _write(pi, pi.spi + r.SPI_CS, r.SPI_FLUSH | r.SPI_ACTIVE | pi.chip_select)  # CS falls, and the ADC samples
    sample[SAMPLE_TIME] = 1e-9 * now_ns(pi.pacer)
    _write(pi, pi.spi + r.SPI_FIFO, 0)
    _write(pi, pi.spi + r.SPI_FIFO, 0)
    status = PORT_NO_READING
    for _ in range(_MOST_POLLS):
        if _read(pi, pi.spi + r.SPI_CS) & r.SPI_DONE:
            high = _read(pi, pi.spi + r.SPI_FIFO)
            status = decode_frame(pi.adc, high, _read(pi, pi.spi + r.SPI_FIFO), sample)
            break
    # The kernel's driver writes the read-only DONE bit too, since transfers now and then fail without it.
    _write(pi, pi.spi + r.SPI_CS, r.SPI_DONE | r.SPI_FLUSH | pi.chip_select)
    return status


def exchange(context: Any, duty: float, sample: Any) -> int:
    pi = carray(context, 1, CONTEXT)[0]
    _set_duty(pi, duty, sample)
    return _read_adc(pi, sample)


def set_duty(context: Any, duty: float, sample: Any) -> int:
    return _set_duty(carray(context, 1, CONTEXT)[0], duty, sample)


def read_adc(context: Any, _unused: float, sample: Any) -> int:
    pi = carray(context, 1, CONTEXT)[0]
    _change_peripheral(pi)
    return _read_adc(pi, sample)


def set_pin(context: Any, level: float, _unused: Any) -> int:
    """SET and CLR change only the pins named, so this is safe beside a running loop."""
    pi = carray(context, 1, CONTEXT)[0]
    _change_peripheral(pi)
    _write(pi, pi.gpio + (r.SET0 if level else r.CLR0), pi.pin_mask)
    _change_peripheral(pi)
    return PORT_OK
