import time

import numpy as np
import pytest
from scipy import signal

from hushrelay._errors import UserError
from hushrelay._relay.model.relay import REFERENCE, Direction
from hushrelay._relay.relay import Relay
from hushrelay._rigs.simulated import plant
from hushrelay._rigs.simulated.factory import load_population
from hushrelay._rigs.simulated.population import POPULATIONS, draw_unit
from support.relays import cycle, simulated


@pytest.mark.parametrize(("name", "spread", "angle_spread"), [("reference", 0.10, 0.03), ("rough", 0.15, 0.05)])
def test_units_fill_their_stated_spread(name, spread, angle_spread):
    random = np.random.default_rng(0)
    models = np.array([draw_unit(POPULATIONS[name], REFERENCE, random).model for _ in range(1000)])
    for index, field in enumerate(REFERENCE.model._fields[:15]):
        shares, limit = models[:, index] / REFERENCE.model[index] - 1.0, angle_spread if "theta" in field else spread
        assert (shares.min(), shares.max()) == pytest.approx((-limit, limit), rel=0.03), field
    coercive_a = (5e-5, 2e-4) if name == "rough" else (0.0, 0.0)
    for values, ends in zip(models.T[15:], [(2e-4, 6e-4), (2e-5, 8e-5), (2e-5, 6e-5), coercive_a], strict=False):
        assert (values.min(), values.max()) == pytest.approx(ends, rel=0.03)


def test_loudness_varies_by_a_tenth_over_a_floor_of_half_a_percent():
    units = [cycle(Relay(simulated(seed), REFERENCE, "standard"), 30) for seed in range(12)]
    j, background_j = np.array([[(each.hearing.j, each.hearing.background_j) for each in unit] for unit in units]).T
    assert 0.085 < np.median(j.std(axis=0) / j.mean(axis=0)) < 0.15  # the rings of a bounce interfere, too
    assert np.median(background_j / j) == pytest.approx(0.005, rel=0.1)


def test_the_sensor_is_a_16_khz_fourth_order_bessel_filter():
    plants = np.zeros(1, plant.PLANT)
    plant.set_up_plant(plants, REFERENCE.model._replace(eddy_a_per_v=6e-5), np.random.default_rng(0))
    time_s, sensed_a, true_a = 1e-6 * np.arange(1, 200), [], []
    for until_s in time_s:
        before_wb = plants["flux_wb"][0]
        plant.apply_voltage(plants, 24.0, until_s)
        sensed_a.append((plants["residue"] * plants["mode"]).sum().real)
        true_a.append((24.0 - (plants["flux_wb"][0] - before_wb) / 1e-6) / 1440.0)
    bessel = signal.bessel(4, 2 * np.pi * 16e3 * 1e-6, analog=True, norm="mag")
    _, expected_a, _ = signal.lsim(bessel, [*true_a, 0.0], np.arange(200.0), interp=False)
    assert sensed_a == pytest.approx(expected_a[1:], abs=2e-6)


def test_a_rough_unit_stalls_and_keeps_some_flux():
    rig = simulated(1, population="rough")
    (making,) = cycle(Relay(rig, REFERENCE, "standard"))
    steps_s = np.diff(making.operation.trace.time_s)
    assert 4 <= np.sum(steps_s > 1.9e-5) <= 6
    assert steps_s.max() <= 6.01e-5
    rig.rest(1.0)
    assert rig._plants["flux_wb"][0] > 2e-5


def test_a_paced_rig_runs_on_the_monotonic_clock():

    relay, before_s = Relay(simulated(paced=True), REFERENCE, "standard"), time.monotonic()
    trace = relay.move(Direction.MAKE).trace
    assert before_s < trace.start_s < trace.start_s + 0.02 <= time.monotonic()


def test_a_population_file_changes_only_what_it_names(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text('base = "rough"\nunit_spread = 0.2\n')
    assert load_population(str(path)) == POPULATIONS["rough"].model_copy(update={"unit_spread": 0.2})
    path.write_text("unit_sprad = 0.2\n")
    with pytest.raises(UserError, match="unit_sprad: unknown key"):
        load_population(str(path))


def test_the_witness_tells_how_the_contacts_arrived_and_parted():
    rig, truths = simulated(), []
    for duty in (24.0 / 35.0, 0.0):
        with rig.operation():
            rig.hold(duty)
            rig.rest(0.05)
        truths.append(rig.witness().truth())
    making, breaking = truths
    assert (making.bounce_s, making.parting_speed) == (0.0, None)  # this plant's contact has no mass of its own
    plants = rig._plants.copy()
    plant.apply_voltage(plants, 24.0, rig._now_s() + 0.3)
    while plants["theta_rad"][0] <= plants["theta_no_rad"][0]:
        plant.apply_voltage(plants, 0.0, plants["time_s"][0] + 1e-5)
    assert breaking.parting_speed == pytest.approx(plants["speed_rad_s"][0], rel=0.05)
    with rig.operation():  # a making that falls back to NC before it succeeds
        for duty, duration_s in ((1.0, 3.3e-3), (0.0, 0.03), (1.0, 0.03)):
            late_s = rig._now_s()
            rig.hold(duty)
            rig.rest(duration_s)
    assert rig._latest_impacts[0].kind == plant.NC_CONTACT
    assert rig.witness().truth().contact_s > late_s
