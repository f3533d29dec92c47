"""Sampling the current at one duty, outside the control loop."""

import math

import numpy as np

from hushrelay._jit import jit
from hushrelay._relay.loop.port import PORT_OK, SAMPLE_CURRENT, SAMPLE_TIME, call_port
from hushrelay._relay.loop.rig import NativePort
from hushrelay._relay.model.relay import Floats

_BAD_SAMPLES = 3  # in a row: one wild sample is no fault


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
