"""Ohm's law on a coil whose current may still be settling, and may carry the mains' hum."""

import math
from typing import NamedTuple

import numpy as np

from hushrelay._relay.loop.trace import Trace

# A parabolic window of this length has its first null at 55 Hz, and passes under 7 % of 50 and 60 Hz and above.
MAINS_READING_S = 0.026
MAINS_HZ = (50.0, 60.0)
PROBE_SHARE = 2.0 / 24.0  # of the rated voltage, which leaves the armature at rest


class Probe(NamedTuple):
    """A pair for Ohm's law: the voltage across the resistance alone, and the current as sampled."""

    voltage_v: float
    current_a: float
    # Amplitudes in the current at the mains frequency and at twice it. Only a long reading shows them.
    hum_a: float | None = None
    ripple_a: float | None = None
    hum_peak_s: float | None = None  # on the rig's clock
    mains_hz: float = MAINS_HZ[0]  # the likelier one

    def resistance_ohm(self, offset_a: float, offset_v: float = 0.0) -> float:
        return (self.voltage_v + offset_v) / max(self.current_a - offset_a, 1e-12)


def _current_line(trace: Trace, rows: slice) -> tuple[float, float]:
    """Mean and slope of the current. A fitted slope weighs the samples by a parabola, so the mean does too."""
    time_s, current_a = trace.time_s[rows], trace.current_a[rows]
    centred_s = time_s - time_s.mean()
    weights = (time_s - time_s[0]) * (time_s[-1] - time_s) + 1e-30
    slope_a_per_s = (centred_s * current_a).sum() / max((centred_s**2).sum(), 1e-30)
    return float((weights * current_a).sum() / weights.sum()), float(slope_a_per_s)


def read_probe(trace: Trace, duration_s: float, coil_h: float) -> Probe:
    """Ohm's law over the final stretch, less the voltage that is still building flux in `coil_h`."""
    mean_a, slope_a_per_s = _current_line(trace, trace.last(duration_s))
    return Probe(float(trace.voltage_v[-1]) - coil_h * slope_a_per_s, mean_a)


def read_inductance(trace: Trace, rising_s: float, steady_s: float, resistance_ohm: float, expected_h: float) -> float:
    """R i + L di/dt is the same all through the last `rising_s`, where the voltage is constant, and that gives L."""
    steady = trace.last(steady_s)
    rising = slice(trace.last(rising_s).start, steady.start)
    if rising.stop - rising.start < 4:
        return expected_h
    (early_a, early_a_per_s), (late_a, late_a_per_s) = _current_line(trace, rising), _current_line(trace, steady)
    coil_h = resistance_ohm * (late_a - early_a) / ((early_a_per_s - late_a_per_s) or 1e-30)
    # Without a transient this is mere noise, but then L does not matter either.
    return min(max(coil_h, 0.1 * expected_h), 3.0 * expected_h)


class MainsMeter:
    """Finds the mains in steady currents. One reading hardly tells 50 Hz from 60, so the evidence is added up."""

    def __init__(self) -> None:
        self._log_likelihoods = np.zeros(len(MAINS_HZ))

    @property
    def mains_hz(self) -> float:
        return MAINS_HZ[int(np.argmax(self._log_likelihoods))]

    def read(self, probe: Probe, trace: Trace, time_constant_s: float | None) -> Probe:
        """Add the hum and ripple of the final stretch, by least squares beside a current that may be settling."""
        rows = trace.last(MAINS_READING_S)
        time_s, current_a = trace.time_s[rows] - trace.time_s[rows][0], trace.current_a[rows]
        slow = [np.ones_like(time_s), np.exp(-time_s / (time_constant_s or MAINS_READING_S))]
        slow += [time_s * slow[1] / time_constant_s] if time_constant_s else []
        fits, squares = [], []
        for mains_hz in MAINS_HZ:
            wave = np.exp(2j * np.pi * mains_hz * time_s)
            basis = np.array([wave.real, wave.imag, (wave**2).real, (wave**2).imag, *slow])
            fits.append(np.linalg.lstsq(basis @ basis.T, basis @ current_a)[0])
            squares.append(np.sum((current_a - fits[-1] @ basis) ** 2) + 1e-30)
        if time_constant_s is None:  # a settling current can pass for either
            self._log_likelihoods -= np.log(np.divide(squares, min(squares)))
        best = MAINS_HZ.index(self.mains_hz)
        hum_a, ripple_a = np.hypot(fits[best][0:4:2], fits[best][1:4:2]).tolist()
        peak_s = math.atan2(fits[best][1], fits[best][0]) / (math.tau * MAINS_HZ[best])
        peak_s += trace.start_s + float(trace.time_s[rows][0])
        return probe._replace(hum_peak_s=peak_s, hum_a=hum_a, ripple_a=ripple_a)
