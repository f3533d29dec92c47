"""What a maker would measure on an iron relay, with an ideal source and no controller."""

import math

import numpy as np

from hushrelay._rigs.iron.magnet import field_at
from hushrelay._rigs.iron.plant import apply_voltage
from hushrelay._rigs.iron.unit import Unit, build
from hushrelay._rigs.simulated.impacts import NC_CONTACT, NO_CONTACT, take_impacts

_SIGNAL_SHARE = 0.02  # of the rated voltage
_PERIODS, _STEPS_PER_PERIOD = 10, 64
_ENERGY_STEP_S = 4e-6


def inductance_h(unit: Unit, frequency_hz: float, *, closed: bool) -> float:
    """As a bridge reads it in its series mode, with a small signal and the armature clamped."""
    plants, step_s = build(unit), 1.0 / (frequency_hz * _STEPS_PER_PERIOD)
    armature = plants["armature"]
    armature["angle_rad"], armature["friction_nm"] = armature["closed_rad" if closed else "open_rad"], 1.0
    phasors = np.exp(2j * math.pi * (np.arange(_PERIODS * _STEPS_PER_PERIOD) + 0.5) / _STEPS_PER_PERIOD)
    voltage_v, flux_wb = _SIGNAL_SHARE * unit.kind.sheet.rated_v * phasors.real, [0.0]
    for step, volts in enumerate(voltage_v, 1):
        apply_voltage(plants, volts, step * step_s)
        flux_wb.append(plants["flux_wb"][0])
    current_a = (voltage_v - np.diff(flux_wb) / step_s) / plants["resistance_ohm"][0]
    last = slice(-_STEPS_PER_PERIOD, None)
    impedance_ohm = np.vdot(phasors[last], voltage_v[last]) / np.vdot(phasors[last], current_a[last])
    return float(impedance_ohm.imag) / (2.0 * math.pi * frequency_hz)


def _bending_j(plant: np.void) -> float:
    blades = (plant["blade"], plant["second_blade"])[: plant["poles"]]
    bends_rad = [max(blade["angle_rad"] - plant["armature"]["angle_rad"], 0.0) for blade in blades]
    return float(0.5 * plant["push_nm_per_rad"] * np.sum(np.square(bends_rad)))


def unexplained_energy_share(unit: Unit) -> float:
    """What a standard making takes in but neither stores nor loses, as a share of what its impacts destroy."""
    plants, sheet = build(unit), unit.kind.sheet
    plant, rows, bent_j = plants[0], [], _bending_j(plants[0])
    bodies = (plant["armature"], plant["blade"], plant["second_blade"])[: 1 + plant["poles"]]
    for step in range(round(1.2 * sheet.operate_s / _ENERGY_STEP_S)):
        apply_voltage(plants, sheet.rated_v, step * _ENERGY_STEP_S)
        iron_a = plant["strain_a_per_wb"] @ plant["strain_wb"] + plant["eddy_a"].sum()
        rows.append((plant["flux_wb"], plant["current_a"], iron_a, *(body["speed_rad_s"] for body in bodies)))
    flux_wb, current_a, iron_a, *speeds_rad_s = np.array(rows).T

    rate_v = sheet.rated_v - plant["resistance_ohm"] * current_a
    left_j = np.trapezoid(rate_v * current_a, dx=_ENERGY_STEP_S)  # what the copper does not burn
    left_j -= np.trapezoid(iron_a + plant["skin_a_per_v"] * rate_v, flux_wb)
    left_j -= field_at(plant, flux_wb[-1], bodies[0]["angle_rad"]).energy_j
    left_j -= _bending_j(plant) - bent_j
    for body, speed_rad_s in zip(bodies, speeds_rad_s, strict=True):
        bend_rad = body["open_rad"] - body["angle_rad"]
        left_j -= (body["preload_nm"] + 0.5 * body["spring_nm_per_rad"] * bend_rad) * bend_rad
        left_j -= 0.5 * body["inertia_kgm2"] * speed_rad_s[-1] ** 2
        rubbing_w = body["damping_nms_per_rad"] * speed_rad_s**2 + body["friction_nm"] * abs(speed_rad_s)
        left_j -= np.trapezoid(rubbing_w, dx=_ENERGY_STEP_S)
    knocks_j = 0.0
    for impact in take_impacts(plants):
        body = bodies[(impact.kind in (NO_CONTACT, NC_CONTACT)) + impact.pole]
        knocks_j += 0.5 * body["inertia_kgm2"] * (1.0 - body["restitution"] ** 2) * impact.speed_rad_s**2
    return float(left_j / knocks_j - 1.0)
