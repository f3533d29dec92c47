"""Any board's PWM and ADC: from a duty to a pulse, from a frame to a current, and sampling outside the loop."""

import math
from typing import Any

import numpy as np

from hushrelay._jit import jit, jit_inline
from hushrelay._relay.loop.port import PORT_NO_READING, PORT_OK, SAMPLE_CURRENT, SAMPLE_TIME, call_port
from hushrelay._relay.loop.rig import NativePort
from hushrelay._relay.model.relay import Floats

CODES = 4096  # an AD7476A-class ADC sends a 16-bit frame of four zeros and twelve bits
ADC = np.dtype([("amperes_per_code", np.float64), ("offset_a", np.float64), ("least_code", np.int64)], align=True)
_BAD_SAMPLES = 3  # in a row: one wild sample is no fault


def read_as_codes(adcs: Any) -> None:
    """For a caller that scales them itself. A frame of zeros is a line stuck low."""
    adcs["amperes_per_code"], adcs["offset_a"], adcs["least_code"] = 1.0, 0.0, 1


@jit_inline
def decode_frame(adc: Any, high: int, low: int, sample: Any) -> int:
    """A line stuck high sets the top nibble. One stuck low gives a code that the amplifier's offset rules out."""
    code = (high & 0xFF) << 8 | low & 0xFF
    if not adc.least_code <= code < CODES:
        return PORT_NO_READING
    sample[SAMPLE_CURRENT] = code * adc.amperes_per_code - adc.offset_a
    return PORT_OK


def pulse_steps(duty: float, period_steps: int, skew_steps: float) -> int:
    """The pulse for which a switch that lengthens pulses gives `duty`. Fully off and fully on have no edges to skew."""
    if not duty > 0.0:
        return 0
    if duty >= 1.0:
        return period_steps
    return min(max(round(duty * period_steps - skew_steps), 0), period_steps)


jitted_pulse_steps = jit_inline(pulse_steps)  # `hold` calls the plain one, so that it never waits for the compiler


@jit
def _fill(port: NativePort, duty: float, most_a: float, samples: Floats) -> int:
    bad = 0
    for row in range(len(samples)):
        if call_port(port.function, port.context, duty, samples[row]) != PORT_OK:
            samples[row, SAMPLE_CURRENT] = math.nan
        bad = 0 if abs(samples[row, SAMPLE_CURRENT]) <= most_a else bad + 1
        if bad >= _BAD_SAMPLES and duty != 0.0:
            call_port(port.function, port.context, 0.0, samples[row].copy())
            return row + 1
    return len(samples)


def sample_at(port: NativePort, duty: float, count: int, most_a: float = math.inf) -> tuple[Floats, Floats]:
    """The times and currents of `count` ticks, with NaN for an invalid frame. The duty stays afterwards.

    If a driven coil's current passes `most_a`, or cannot be read, the coil is switched off and fewer are returned.
    """
    samples = np.full((count, 3), 0.0)
    samples = samples[: _fill(port, float(duty), float(most_a), samples)]
    return samples[:, SAMPLE_TIME], samples[:, SAMPLE_CURRENT]
