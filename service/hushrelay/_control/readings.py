"""What a trace says about the coil: its resistance, and whether the armature is open or seated."""

from typing import NamedTuple

import numpy as np

from hushrelay._control.coil import Trace
from hushrelay._model.physics import inductance_h, static_flux
from hushrelay._model.relay import RelayModel


class Probe(NamedTuple):
    """A pair for Ohm's law: the voltage across the resistance alone, and the current as sampled."""

    voltage_v: float
    current_a: float

    def resistance_ohm(self, offset_a: float) -> float:
        return self.voltage_v / max(self.current_a - offset_a, 1e-12)


def _current_line(trace: Trace, duration_s: float) -> tuple[float, float]:
    """Mean and slope of the current over the final stretch."""
    rows = trace.last(duration_s)
    time_s, current_a = trace.time_s[rows], trace.current_a[rows]
    centred_s = time_s - time_s.mean()
    return float(current_a.mean()), float((centred_s * current_a).sum() / max((centred_s**2).sum(), 1e-30))


def read_probe(trace: Trace, duration_s: float, coil_h: float) -> Probe:
    """Ohm's law over the final stretch, less the voltage that is still building flux in `coil_h`."""
    mean_a, slope_a_per_s = _current_line(trace, duration_s)
    return Probe(float(trace.voltage_v[-1]) - coil_h * slope_a_per_s, mean_a)


def seated_flux_share(model: RelayModel, flux_wb: float, current_a: float) -> float:
    """The flux, as a share of what a seated armature would carry at this current."""
    return flux_wb / max(static_flux(model, 0.0, current_a), 1e-12)


def is_seated(model: RelayModel, flux_wb: float, current_a: float, usual_share: float | None) -> bool:
    """Whether this current holds more flux than an open gap allows.

    Units differ by more than the last part of the stroke changes the flux, so an unknown one need only be nearer
    seated than open. One whose `usual_share` is known must be past the point where its contact closes.
    """
    share = seated_flux_share(model, flux_wb, current_a)
    if usual_share is None:
        open_share = seated_flux_share(model, static_flux(model, model.theta_max_rad, current_a), current_a)
        return share >= 0.5 * (1.0 + open_share)
    return share >= usual_share * seated_flux_share(model, static_flux(model, model.theta_no_rad, current_a), current_a)


def is_released(model: RelayModel, pulse: Trace) -> bool:
    """Whether a small test pulse met the low inductance of an open gap."""
    rows = pulse.last(0.7 * pulse.duration_s)  # past the eddy current's step and the turn of the hysteresis loop
    flux_wb = pulse.flux_wb[rows] - pulse.flux_wb[rows].mean()
    reluctance_per_h = float(np.sum(flux_wb * pulse.current_a[rows]) / max(np.sum(flux_wb**2), 1e-30))
    return reluctance_per_h * inductance_h(model, 0.5 * (model.theta_no_rad + model.theta_nc_rad)) >= 1.0
