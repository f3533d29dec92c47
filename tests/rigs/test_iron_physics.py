"""The iron relays against first principles, their own finite elements, and figures of real relays."""

import math

import numpy as np
import pytest
from scipy.constants import mu_0
from scipy.interpolate import CubicHermiteSpline

from hushrelay._rigs.iron import unit as units
from hushrelay._rigs.iron.magnet import field_at, read_table
from hushrelay._rigs.iron.plant import apply_voltage
from hushrelay._rigs.iron.types import BARE_TYPES, TYPES
from hushrelay._rigs.simulated.impacts import impact_energy, take_impacts
from tools.magnetics import experiments, refinement
from tools.magnetics.field import Magnet
from tools.magnetics.geometry import CLAPPERS
from tools.magnetics.tables import FINENESS

every_type = pytest.mark.parametrize("name", BARE_TYPES)


def rated_a(name):
    return TYPES[name].sheet.rated_v / TYPES[name].sheet.resistance_ohm


def test_the_generator_gives_the_shipped_table_and_a_finer_mesh_changes_it_less_and_less():
    rows = read_table("signal-5v")
    angle_rad, flux_wb, *shipped = rows[rows[:, 0] == rows[-1, 0]][1]
    coarse, middle, fine = (
        Magnet(CLAPPERS["signal-5v"], angle_rad, each).solve(flux_wb) for each in (0.5, 1, FINENESS)
    )
    assert fine[:3] == pytest.approx(shipped, rel=1e-4)
    assert 0.0 < fine.energy_j - middle.energy_j < min(0.3 * (middle.energy_j - coarse.energy_j), 0.04 * fine.energy_j)


@pytest.mark.parametrize(("name", "leakage_share"), [("slim-24v", 0.27), ("cube-12v", 0.18), ("signal-5v", 0.30)])
def test_the_open_magnet_leaks_as_documented_and_its_table_holds_between_the_rows(name, leakage_share):
    found = refinement.compare(name, refinement.OPEN, 1.0)
    assert found.leakage_share == pytest.approx(leakage_share, abs=0.015)
    assert (found.current_error, found.torque_error) == pytest.approx((0.0, 0.0), abs=0.05)


@every_type
def test_the_tables_energy_is_the_work_of_its_current(name):
    rows = read_table(name)
    for angle_rad in np.unique(rows[:, 0]):
        _, flux_wb, ampere_turns, slope, energy_j = rows[rows[:, 0] == angle_rad].T
        work_j = CubicHermiteSpline(flux_wb, ampere_turns, slope).antiderivative()(flux_wb)
        assert work_j == pytest.approx(energy_j, rel=0.003)


@every_type
def test_the_pull_across_a_narrow_gap_is_maxwells(name):
    shape, flux_wb = CLAPPERS[name], 0.3 * CLAPPERS[name].core_m2
    faces = ((shape.head_side**2, shape.lever_mm), (shape.yoke_thickness * shape.yoke_width, shape.yoke_thickness / 2))
    uniform_nm = sum(flux_wb**2 / (2.0 * mu_0 * 1e-6 * area_mm2) * 1e-3 * lever_mm for area_mm2, lever_mm in faces)
    pull_nm = field_at(units.build(units.nominal_unit(name))[0], flux_wb * TYPES[name].turns, 0.0).pull_nm
    assert 0.7 < pull_nm / uniform_nm < 1.0  # some flux leaks and fringes even now, most around a bare core


@every_type
def test_the_curves_are_smooth_and_holding_is_past_the_knee(name):
    plant = units.build(units.nominal_unit(name))[0]
    angles_rad = np.linspace(plant["armature"]["closed_rad"], plant["armature"]["open_rad"], 24)
    fluxes_wb = np.linspace(0.02, 1.0, 80) * len(plant["cells"]) / plant["cells_per_wb"]
    fields = np.array([[field_at(plant, flux_wb, angle_rad) for flux_wb in fluxes_wb] for angle_rad in angles_rad])
    _, current_a, stiffness, _, pull_nm = fields.transpose(2, 0, 1)
    assert current_a[0, -1] > 1.8 * rated_a(name)  # the table reaches past anything that the drive can do
    assert np.diff(current_a, axis=0).min() > 0.0
    assert np.diff(pull_nm, axis=0).max() < 0.0 < np.diff(pull_nm, axis=0, n=2).min()
    assert (np.diff(stiffness) / stiffness[:, 1:]).min() > -0.005
    assert np.interp(rated_a(name), current_a[0], stiffness[0]) > 5.0 * stiffness[0, 0]


@every_type
def test_energy_is_accounted_for(name):
    unit = units.draw_unit(name, np.random.default_rng(1))
    assert abs(experiments.unexplained_energy_share(unit)) < 0.01


@every_type
def test_shorter_steps_give_the_same_operation(name):
    def making(steps):
        plants, sheet = units.build(units.nominal_unit(name)), TYPES[name].sheet
        for until_s in np.linspace(0.0, sheet.operate_s, steps + 1):
            apply_voltage(plants, sheet.rated_v, until_s)
        impacts = take_impacts(plants)
        return impacts[0].time_s, plants["flux_wb"][0], impact_energy(impacts, 0.25)

    assert making(1) == pytest.approx(making(10_000), rel=0.01)


@every_type
def test_closing_doubles_the_inductance_but_solid_iron_hides_that_from_fast_signals(name):
    def ratio(hertz):
        unit = units.nominal_unit(name)
        return experiments.inductance_h(unit, hertz, closed=True) / experiments.inductance_h(unit, hertz, closed=False)

    assert 1.7 < ratio(50.0) < 3.0
    assert 0.8 < ratio(1e4) < (1.5 if name == "signal-5v" else 1.1)  # a thin core hides less


@pytest.mark.parametrize(("name", "published_h"), [("slim-24v", (4.27, 8.55)), ("signal-5v", (0.15, 0.29))])
def test_the_inductances_are_near_those_of_omrons_g2r_and_g5v_1(name, published_h):
    found_h = [experiments.inductance_h(units.nominal_unit(name), 50.0, closed=closed) for closed in (False, True)]
    assert found_h == pytest.approx(published_h, rel=0.25)


def test_the_iron_keeps_some_flux_and_its_minor_loops_close():
    unit = units.nominal_unit("cube-12v")
    plants = units.build(unit)
    plants["armature"]["friction_nm"] = 1.0

    def flux_at(share):
        apply_voltage(plants, 12.0 * share, plants["time_s"][0] + 1.0)
        return plants["flux_wb"][0]

    rising_wb, turning_wb, falling_wb, back_wb, _, remanent_wb = map(flux_at, (0.55, 0.6, 0.55, 0.6, 1.0, 0.0))
    assert back_wb == pytest.approx(turning_wb, rel=1e-6)
    assert 0.2 < (falling_wb - rising_wb) / (turning_wb - rising_wb) < 0.8
    coercive_a = field_at(plants[0], remanent_wb, plants["armature"]["angle_rad"][0]).current_a
    assert coercive_a == pytest.approx(unit.coercive_share * rated_a("cube-12v"), rel=1e-3)


@every_type
def test_units_meet_their_data_sheet_hot_or_cold_and_new_or_worn(name):
    random, kind = np.random.default_rng(0), TYPES[name]
    drawn = [units.draw_unit(name, random) for _ in range(16)]
    hot_s = [units.standard_timing(unit, units.HOT_C).operate_s for unit in drawn]
    cold_s = [units.standard_timing(unit, units.COLD_C, units.WORN_AFTER).release_s for unit in drawn]
    assert 0.55 < np.median(hot_s) / kind.sheet.operate_s < 0.8
    assert max(hot_s) < kind.sheet.operate_s
    assert max(cold_s) < kind.sheet.release_s
    for unit in drawn:
        springs = unit.mechanics.push_nm_per_rad + unit.mechanics.blade_nm_per_rad
        assert 1e3 < math.sqrt(springs / (unit.blade_share * unit.mechanics.inertia_kgm2)) / (2.0 * math.pi) < 3e3
        assert 1 / 6 < kind.overtravel_share * unit.overtravel_scale < 1 / 3


@pytest.mark.parametrize("flaw", [{"preload_nm": 3e-3}, {"push_nm_per_rad": 0.02, "blade_nm_per_rad": 0.002}])
def test_the_factory_rejects_a_unit_that_pulls_in_late_or_lets_go_late(monkeypatch, flaw):
    good = units.nominal_unit("cube-12v")
    line = iter([units.Unit(kind=good.kind, mechanics=good.mechanics._replace(**flaw)), good])
    monkeypatch.setattr(units, "draw_untested", lambda *_: next(line))
    assert units.draw_unit("cube-12v", None) is good
