"""Against the values of an independent implementation of the paper's bare model, and against first principles."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from hushrelay._relay.model.flatness import Motion, feedforward, two_quintics, waypoints_rad
from hushrelay._relay.model.physics import core_reluctance, gap_reluctance, spring_torque, static_flux
from hushrelay._relay.model.relay import REFERENCE, Direction
from hushrelay._rigs.simulated import plant
from hushrelay._rigs.simulated.impacts import take_impacts

BARE = REFERENCE.model
RICH = BARE._replace(preload_nm=4e-4, friction_nm=5e-5, eddy_a_per_v=4e-5)


def at_rest(model=BARE):
    plants = np.zeros(1, plant.PLANT)
    plant.set_up_plant(plants, model, np.random.default_rng(0))
    return plants


def history(model, voltage_v, time_s):
    plants, rows = at_rest(model), []
    for volts, until_s in zip(np.broadcast_to(voltage_v, time_s.shape), time_s, strict=True):
        plant.apply_voltage(plants, float(volts), until_s)
        rows.append([plants[name][0] for name in ("theta_rad", "speed_rad_s", "flux_wb")])
    return *np.array(rows).T, take_impacts(plants)


def gap(theta):
    return 0.023 + 5.6 * theta / (1.0 + 4.0 * theta * np.log(0.5 / np.maximum(theta, 1e-15)))


def spring(theta):
    return np.interp(theta, [0.0, 0.013, 0.036, 0.05], [0.01955, 0.01279, 0.00336, 0.0])


def test_a_24_volt_step():
    *_, flux_wb, (contact, seat, *bounces) = history(BARE, 24.0, np.array([0.05]))
    assert (contact.kind, seat.kind) == (plant.NO_CONTACT, plant.SEAT)
    assert (contact.time_s, seat.time_s) == pytest.approx((6.47e-3, 7.38e-3), abs=3e-5)
    assert (contact.speed_rad_s, seat.speed_rad_s, flux_wb[0]) == pytest.approx((9.75, 23.6, 0.1216), rel=0.01)
    assert bounces[0].speed_rad_s == pytest.approx(0.3 * seat.speed_rad_s, rel=0.15)  # the flux rises meanwhile
    assert len(bounces) < 8  # resting on the stop is no stream of impacts


def test_static_operate_and_release_voltages():
    ramp_v = np.linspace(0.0, 18.0, 1801)
    voltage_v = np.concatenate((ramp_v, ramp_v[::-1]))
    theta_rad, *_ = history(BARE, voltage_v, 0.02 * np.arange(1, len(voltage_v) + 1))
    assert voltage_v[np.flatnonzero(theta_rad == 0.0)[[0, -1]]] == pytest.approx((15.06, 7.24), rel=0.01)


def test_the_flux_reference_for_making():
    time_s = 1e-3 * np.array([1, 3, 5, 6.5, 7, 8])
    flux_wb = feedforward(BARE, two_quintics(BARE, Direction.MAKE, 6.5e-3, 8e-3, time_s), 1.0).flux_wb
    assert flux_wb == pytest.approx([0.019602, 0.050811, 0.075252, 0.078400, 0.086102, 0.083559], abs=1e-6)


@pytest.mark.parametrize("model", [BARE, RICH])
def test_the_plant_agrees_with_an_independent_integrator(model):
    def rates(_time_s, state):
        theta, speed, flux = state
        slope = (gap(theta + 1e-7) - gap(theta - 1e-7)) / 2e-7
        torque = spring(theta) + model.preload_nm + model.friction_nm - 0.5 * slope * flux**2 - 2.1e-5 * speed
        lifted = theta < 0.05 or torque < 0.0
        current = (0.015 / (1.0 - flux / 0.14) + gap(theta)) * flux
        return speed, lifted * torque / 6.2e-8, (30.0 - 1440.0 * current) / (1.0 + 1440.0 * model.eddy_a_per_v)

    time_s = np.linspace(1e-4, 4.6e-3, 46)
    expected = solve_ivp(rates, (0.0, 5e-3), (0.05, 0.0, 0.0), "DOP853", time_s, rtol=1e-8, atol=1e-11).y
    assert expected[1].max() <= 0.0  # so friction keeps one sign
    found = history(model, 30.0, time_s)
    for values, truth, tolerance in zip(found, expected, (2e-5, 0.05, 1e-5), strict=False):
        assert values == pytest.approx(truth, abs=tolerance)


def test_energy_is_accounted_for():
    step_s = 2e-6
    theta, speed, flux, impacts = history(RICH, 24.0, step_s * np.arange(1, 8000))
    rate_v = np.diff(flux, prepend=0.0) / step_s
    into_field = np.sum((24.0 - rate_v) / 1440.0 * rate_v) * step_s  # what the resistance does not burn
    share, angles = flux[-1] / 0.14, np.linspace(0.0, 0.05, 5001)
    stored = 0.5 * gap(theta[-1]) * flux[-1] ** 2 - 0.015 * 0.14**2 * (share + math.log(1.0 - share))
    stored += np.trapezoid(spring(angles) + RICH.preload_nm, angles)
    lost = np.sum(4e-5 * rate_v**2 + 2.1e-5 * speed**2 + 5e-5 * np.abs(speed)) * step_s
    knocks = sum(0.5 * 6.2e-8 * (1 - 0.3**2) * each.speed_rad_s**2 for each in impacts if each.kind == plant.SEAT)
    assert into_field - stored - lost == pytest.approx(knocks, rel=0.01)


@pytest.mark.parametrize("direction", Direction)
def test_the_path_rests_at_its_three_waypoints(direction):
    motion = two_quintics(BARE, direction, 6.5e-3, 8e-3, np.array([0.0, 6.5e-3 - 1e-12, 6.5e-3, 8e-3]))
    start, contact, stop = waypoints_rad(BARE, direction)
    assert motion.theta_rad == pytest.approx([start, contact, contact, stop])
    assert np.abs([motion.speed_rad_s, motion.acceleration_rad_s2]).max() < 1e-3


def test_the_voltage_feedforward_moves_the_plant_along_the_path():
    time_s = 1e-6 * np.arange(6500)
    motion = two_quintics(BARE, Direction.MAKE, 6.5e-3, 8e-3, time_s)
    inputs = feedforward(BARE, motion, 1e-6)
    theta_rad, *_ = history(BARE, inputs.voltage_v(BARE.resistance_ohm), time_s + 1e-6)
    assert theta_rad == pytest.approx(motion.theta_rad, abs=3e-4)


@given(st.floats(1e-5, 0.06))
def test_the_gap_slope_is_the_derivative_of_the_gap(theta_rad):
    expected = (gap(theta_rad), (gap(theta_rad + 1e-9) - gap(theta_rad - 1e-9)) / 2e-9)
    assert gap_reluctance(BARE, theta_rad) == pytest.approx(expected, rel=1e-5)
    assert spring_torque(BARE, min(theta_rad, 0.05)) == pytest.approx(spring(theta_rad), abs=1e-12)


@given(st.floats(0.0, 0.05), st.floats(0.0, 0.03))
def test_static_flux_inverts_the_magnetic_circuit(theta_rad, current_a):
    flux_wb = static_flux(BARE, theta_rad, current_a)
    assert (core_reluctance(BARE, flux_wb) + gap(theta_rad)) * flux_wb == pytest.approx(current_a, abs=1e-9)


@given(st.floats(-0.01, 0.06), st.floats(-100.0, 100.0), st.floats(-1e7, 1e7))
def test_the_feedforward_is_finite_for_any_motion(theta_rad, speed_rad_s, acceleration_rad_s2):
    motion = Motion(np.array([theta_rad, 0.0]), np.full(2, speed_rad_s), np.full(2, acceleration_rad_s2))
    assert np.isfinite(feedforward(BARE, motion, 1e-5)).all()
