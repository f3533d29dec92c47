"""An AD7476A-class ADC: a 16-bit frame of four zeros and twelve bits."""

from typing import Any

import numpy as np

from hushrelay._jit import jit_inline
from hushrelay._relay.loop.port import PORT_NO_READING, PORT_OK, SAMPLE_CURRENT

CODES = 4096
ADC = np.dtype([("amperes_per_code", np.float64), ("offset_a", np.float64), ("least_code", np.int64)], align=True)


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
