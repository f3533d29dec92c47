"""The paper's path, and the flatness feedforward: the flux, current and voltage that move the armature along it."""

import math
from typing import NamedTuple

import numpy as np

from hushrelay._jit import jit, jit_inline
from hushrelay._relay.model.physics import core_reluctance, gap_reluctance, opening_torque
from hushrelay._relay.model.relay import Direction, Floats, RelayModel


class Motion(NamedTuple):
    """A path of the armature, sampled at equal steps."""

    theta_rad: Floats
    speed_rad_s: Floats
    acceleration_rad_s2: Floats


class Feedforward(NamedTuple):
    flux_wb: Floats
    flux_rate_v: Floats
    current_a: Floats

    def voltage_v(self, resistance_ohm: float) -> Floats:
        return self.flux_rate_v + resistance_ohm * self.current_a


@jit_inline
def flat_flux(
    model: RelayModel, theta_rad: float, speed_rad_s: float, acceleration_rad_s2: float, slope_per_h_rad: float
) -> float:
    """λ = sqrt(2 (Γe - c θ' - I θ'') / R'g), or 0 where the path needs a push, which a magnet cannot give."""
    pull_nm = opening_torque(model, theta_rad, speed_rad_s) - model.inertia_kgm2 * acceleration_rad_s2
    return math.sqrt(2.0 * max(pull_nm, 0.0) / slope_per_h_rad)


@jit
def feedforward(model: RelayModel, motion: Motion, step_s: float) -> Feedforward:
    """The inputs along `motion`. The flux rate is a difference quotient, since the true one is infinite at t = 0."""
    count = len(motion.theta_rad)
    flux_wb, flux_rate_v, current_a = np.empty(count), np.empty(count), np.empty(count)
    for k in range(count):
        theta_rad = motion.theta_rad[k]
        gap_per_h, slope = gap_reluctance(model, theta_rad)
        flux_wb[k] = flat_flux(model, theta_rad, motion.speed_rad_s[k], motion.acceleration_rad_s2[k], slope)
        current_a[k] = (core_reluctance(model, flux_wb[k]) + gap_per_h) * flux_wb[k]
    for k in range(count):
        before, after = max(k - 1, 0), min(k + 1, count - 1)
        flux_rate_v[k] = (flux_wb[after] - flux_wb[before]) / ((after - before) * step_s)
        current_a[k] += model.eddy_a_per_v * flux_rate_v[k]
    return Feedforward(flux_wb, flux_rate_v, current_a)


def waypoints_rad(model: RelayModel, direction: Direction) -> tuple[float, float, float]:
    """Where the armature starts, meets the contact, and stops."""
    if direction is Direction.MAKE:
        return model.theta_max_rad, model.theta_no_rad, 0.0
    return 0.0, model.theta_nc_rad, model.theta_max_rad


def two_quintics(model: RelayModel, direction: Direction, contact_s: float, final_s: float, time_s: Floats) -> Motion:
    """The path at `time_s`; it rests at its start before 0 and at its stop after `final_s`."""
    start_rad, contact_rad, stop_rad = waypoints_rad(model, direction)
    second = time_s >= contact_s
    span_s = np.where(second, final_s - contact_s, contact_s)
    rise_rad = np.where(second, stop_rad - contact_rad, contact_rad - start_rad)
    s = np.clip((time_s - second * contact_s) / span_s, 0.0, 1.0)
    return Motion(
        np.where(second, contact_rad, start_rad) + rise_rad * s**3 * (10.0 - 15.0 * s + 6.0 * s**2),
        rise_rad / span_s * 30.0 * s**2 * (1.0 - s) ** 2,
        rise_rad / span_s**2 * 60.0 * s * (1.0 - s) * (1.0 - 2.0 * s),
    )
