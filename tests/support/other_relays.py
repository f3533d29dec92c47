"""Relays that are not the reference one scaled, and a plain integrator that shares no code with the product's."""

import functools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hushrelay._relay.model.data_sheet import DataSheet, scaled_reference


def _relay(sheet, time_scale, flux, force, inertia):
    profile = scaled_reference(sheet.rated_v, sheet.resistance_ohm, time_scale, flux=flux, force=force)
    model = profile.model._replace(
        inertia_kgm2=inertia * profile.model.inertia_kgm2,
        preload_nm=0.04 * profile.stroke_torque_nm,
        eddy_a_per_v=0.05 / sheet.resistance_ohm,
    )
    return sheet, replace(profile, model=model)


RELAYS = {
    "5 V": _relay(DataSheet(5.0, 70.0, 5e-3), time_scale=0.6, flux=0.10, force=0.8, inertia=1.8),
    "12 V": _relay(DataSheet(12.0, 160.0, 15e-3), time_scale=1.6, flux=1.0, force=0.65, inertia=0.7),
}


class Response(NamedTuple):
    time_s: np.ndarray
    voltage_v: np.ndarray
    current_a: np.ndarray
    contact_s: float
    seating_s: float


def _gap(m, theta):
    theta = max(theta, 1e-12)
    return m.gap_per_h + m.gap_slope_per_h_rad * theta / (1 + m.kappa1_per_rad * theta * math.log(m.kappa2_rad / theta))


def respond(m, time_s, voltage_v, substeps=8):
    """The paper's model from rest, by Euler's rule. Each voltage is centred on its sample."""
    theta, speed, flux, magnetised = m.theta_max_rad, 0.0, 0.0, 0.0
    currents, contact_s, seating_s, step_s = [], None, None, (time_s[1] - time_s[0]) / substeps
    for now_s, volts in zip(time_s.tolist(), voltage_v.tolist(), strict=True):
        before = flux
        for k in range(substeps):
            gap = _gap(m, theta)
            amps = (m.core_per_h / (1 - abs(flux) / m.saturation_wb) + gap) * flux + m.coercive_a * magnetised
            change = step_s * (volts - m.resistance_ohm * amps) / (1 + m.resistance_ohm * m.eddy_a_per_v)
            flux += change
            magnetised += (math.copysign(1, change) - magnetised) * abs(change) / (abs(change) + m.reversal_wb + 1e-30)
            torque = m.preload_nm + m.k1_nm_per_rad * (m.theta_max_rad - theta)
            torque += m.k2_nm_per_rad * max(m.theta_nc_rad - max(theta, m.theta_no_rad), 0)
            torque += m.k3_nm_per_rad * max(m.theta_no_rad - theta, 0)
            torque -= 0.5 * flux**2 * (_gap(m, theta + 1e-7) - gap) / 1e-7
            torque -= m.damping_nms_per_rad * speed + math.copysign(m.friction_nm, speed or torque)
            speed += step_s * torque / m.inertia_kgm2
            theta += step_s * speed
            at_s = now_s + (k + 1 - substeps / 2) * step_s
            contact_s = contact_s or (at_s if theta < m.theta_no_rad else None)
            seating_s = seating_s or (at_s if theta < 0 else None)
            if not 0 <= theta <= m.theta_max_rad:
                theta, speed = min(max(theta, 0.0), m.theta_max_rad), -0.3 * speed
        currents.append((volts - (flux - before) / (substeps * step_s)) / m.resistance_ohm)
    return Response(time_s, voltage_v, np.array(currents), contact_s, seating_s)


def digitised(values, seed=0):
    """As an 8-bit oscilloscope with a zero error records them."""
    code = np.abs(values).max() / 200
    return code * np.round(values / code + np.random.default_rng(seed).normal(1.3, 0.5, len(values)))


@functools.cache
def capture(name, cycles=0):
    """One making, or whole cycles with a freewheel diode of no drop. The edge is at 0."""
    sheet, profile = RELAYS[name]
    time_s = sheet.operate_s / 200 * (np.arange(-100, 2000 * cycles or 800) + 0.5)
    on = (time_s > 0) & (time_s % (10 * sheet.operate_s) < 4 * sheet.operate_s)
    true = respond(profile.model, time_s, sheet.rated_v * on)
    return true._replace(voltage_v=digitised(true.voltage_v, 1), current_a=digitised(true.current_a))
