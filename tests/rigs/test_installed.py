"""What an installation adds to a simulated relay, each effect seen from outside and at its stated size."""

import ctypes
import math

import numpy as np
import pytest

from hushrelay._files.profile import load_profile
from hushrelay._relay.loop.port import _CALLBACK
from hushrelay._rigs.iron import unit as units
from hushrelay._rigs.iron.magnet import field_at
from hushrelay._rigs.iron.types import HELD_OUT, INSTALLED_TYPES
from hushrelay._rigs.simulated.impacts import NC_CONTACT, NO_CONTACT
from support.commands import CHECKOUT
from support.relays import profile_of, simulated
from tools.magnetics import experiments

TUNED = [name for name in INSTALLED_TYPES if name != HELD_OUT]
RATED_DUTY = 24.0 / 35.0
# The second making's impact energy and sound, as commit c4ce3d3 gave them.
RELEASED = {
    "reference": (587.01857, 4.9994395),
    "rough": (501.87457, 5.4503414),
    "slim-24v": (926.78886, 4.403997),
    "cube-12v": (5114.6397, 7.637874),
    "signal-5v": (22174.499, 5.8978468),
}


def installed(name="power-5v", seed=0, **options):
    return simulated(seed, profile_of(name), population=name, **options)


def step(rig, share):
    """A standard operation to a share of the rated voltage. Gives its start and its truth."""
    with rig.operation():
        start_s = rig._now_s()
        rig.hold(share * RATED_DUTY)
        rig.rest(0.05)
    return start_s, rig.witness().truth()


def sample(rig, share, duration_s):
    """Times, and currents in steps of the converter."""
    port, buffer, rows = rig.native_port(), (ctypes.c_double * 3)(), []
    exchange = _CALLBACK(port.function)
    for _ in range(round(duration_s / rig.drive.tick_s)):
        exchange(port.context, share * RATED_DUTY, buffer)
        rows.append((buffer[0], buffer[1] * 4096 / rig.drive.full_scale_a))
    return np.transpose(rows)


def steady(rig, share):
    """The mean current, its amplitudes at the mains frequency and at twice that, and the noise that is left."""
    rig.hold(share * RATED_DUTY)
    rig.rest(0.25)
    time_s, steps = sample(rig, share, 0.06)
    phase_rad = np.array([rig.witness().mains.phase_rad(each) for each in time_s])
    waves = np.column_stack([np.ones_like(steps), *(f(k * phase_rad) for k in (1, 2) for f in (np.sin, np.cos))])
    fit = np.linalg.lstsq(waves, steps)[0]
    return fit[0], math.hypot(*fit[1:3]), math.hypot(*fit[3:5]), np.std(steps - waves @ fit)


def cycles(rig, count):
    """Rows of the times at which NO closed and parted."""
    return np.array([[-step(rig, share)[0] + rig.witness().switched_s() for share in (1, 0)] for _ in range(count)])


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_population_is_as_it_was(name):
    rig = installed(name)
    start_s, truth = [step(rig, share) for share in (1, 0, 1)][-1]
    assert (truth.impact_energy, np.sum(rig.listen(start_s, 0.06).samples ** 2)) == pytest.approx(RELEASED[name], 1e-5)


@pytest.mark.parametrize("name", TUNED)
def test_standard_operations_keep_to_the_data_sheet_with_every_effect(name):
    kind = INSTALLED_TYPES[name]
    assert load_profile(CHECKOUT / "config" / f"{name}.toml") == profile_of(name)
    assert abs(experiments.unexplained_energy_share(units.nominal_unit(name))) < 0.01
    for seed in range(4):
        rig = installed(name, seed)
        for _ in range(8):
            start_s, making = step(rig, 1)
            assert making.seated
            assert 0.4 < (making.contact_s - start_s) / kind.sheet.operate_s < 1.0
            first_s = {each.pole: each.time_s for each in reversed(rig._latest_impacts) if each.kind == NO_CONTACT}
            assert len(first_s) == kind.poles
            assert making.contact_s == max(first_s.values())
            start_s, breaking = step(rig, 0)
            assert breaking.released
            assert 0.15 < (breaking.contact_s - start_s) / kind.sheet.release_s < 1.0
            assert any(each.kind == NC_CONTACT for each in rig._latest_impacts) == kind.has_nc


def test_the_power_relay_saturates_with_its_armature_open():
    plant = units.build(units.nominal_unit("power-5v"))[0]
    fluxes_wb = np.linspace(0.0, len(plant["cells"]) / plant["cells_per_wb"], 200)
    seated_wb, halfway_wb, open_wb = (
        np.interp(5.0 / 70.0, [field_at(plant, flux_wb, angle_rad).current_a for flux_wb in fluxes_wb], fluxes_wb)
        for angle_rad in np.linspace(plant["armature"]["closed_rad"], plant["armature"]["open_rad"], 3)
    )
    assert 0.87 < open_wb / seated_wb < 0.92
    assert 0.95 < halfway_wb / seated_wb < 0.98


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_hum_ripple_and_the_load_follow_the_mains(mains_hz):
    bare, sensor, supply, load = (
        steady(installed(effects=effects, mains_hz=mains_hz), 1) for effects in ("none", "sensor", "supply", "load")
    )
    assert max(bare[1:3]) < 0.1
    assert 1.0 < sensor[1] < 2.1
    assert sensor[3] == pytest.approx(3.0, abs=0.15)
    assert abs(sensor[0] - bare[0]) == pytest.approx(3.0, abs=0.2)  # the bow, near the middle of the range
    assert 0.002 < supply[2] / supply[0] < 0.0031
    assert 0.007 < 1.0 - supply[0] / bare[0] < 0.03  # sag, the switch and drift
    assert 0.001 < load[1] / load[0] < 0.02
    assert steady(installed(effects="load"), 0.1)[1] < 0.1  # none flows while NO is open


@pytest.mark.parametrize(("effect", "most"), [("friction", 0.15), ("places", 0.05), ("neighbour", 0.08)])
def test_an_effect_changes_each_operation_by_another_amount(effect, most):
    changes = cycles(installed(effects=effect), 12)[:, 0] / cycles(installed(effects="none"), 12)[:, 0] - 1.0
    assert np.ptp(changes) > 0.005
    assert np.abs(changes).max() < most


def test_one_opening_in_seven_sticks_and_a_touch_sparks():
    delays_s = cycles(installed(effects="load"), 140)[:, 1] - cycles(installed(effects="none"), 140)[:, 1]
    assert 10 <= np.count_nonzero(delays_s > 5e-4) <= 30
    rig = installed(effects="load")
    with rig.operation():
        time_s, steps = sample(rig, 1, 0.012)
    off = np.abs(steps[3:-3] - np.median(np.lib.stride_tricks.sliding_window_view(steps, 7), axis=1))
    assert 1 <= np.count_nonzero(off > 30) <= 3
    assert off.max() < 430
    assert time_s[3 + off.argmax()] == pytest.approx(rig.witness().switched_s(), abs=1e-4)


def test_a_reversing_drive_releases_sooner_and_reads_negative_currents():
    def release_s(rig, share):
        step(rig, 1)
        with rig.operation():
            start_s, steps = rig._now_s(), sample(rig, share, 0.003)[1]
            rig.hold(0.0)
        return rig.witness().switched_s() - start_s, steps.min()

    assert release_s(installed(), -1) == release_s(installed(), 0)
    (fast_s, least), (slow_s, _) = (release_s(installed(reversing=True), share) for share in (-1.4, 0))
    assert fast_s < 0.5 * slow_s
    assert least < -50


def test_the_detector_jitters_misses_and_invents_crossings_of_a_wandering_wave():
    rig, edges_s = installed(mains_hz=60), set()
    for _ in range(300):
        rig.rest(0.2)
        found = rig.mains_crossings()
        assert list(found) == sorted(found) == list(rig.mains_crossings())
        assert found[-1] < rig._now_s()
        edges_s |= {each for each in found if each > 0.0}
    mains = rig.witness().mains
    errors_s = np.array([math.remainder(mains.phase_rad(each), math.pi) for each in edges_s]) / (math.tau * 60)
    true = np.abs(errors_s) < 3e-4
    assert 0.96 < true.sum() / (60 * 120) < 0.99
    assert 0.005 < np.mean(~true) < 0.015
    assert 35e-6 < errors_s[true].std() < 55e-6
    assert 0.03 < np.ptp([mains.frequency_hz(time_s) for time_s in range(130)]) <= 0.2
    assert installed(crossings=False).mains_crossings() == ()


def test_the_contacts_weight_changes_the_score_and_the_sound_alike():
    def making(weight):
        rig = installed(contact_weight=weight)
        start_s, truth = step(rig, 1)
        return truth.impact_energy, rig.witness().impact_energy(1.0), rig.listen(start_s, 0.06).samples

    usual, equal = making(0.25), making(1.0)
    assert usual[0] < usual[1] == equal[0]
    assert not np.allclose(usual[2], equal[2], atol=0.01)


def test_a_witness_can_weld_and_shake_it():
    rig = installed("two-pole-24v")
    witness = rig.witness()
    assert step(rig, 1)[1].seated
    witness.weld()
    step(rig, 0)
    assert witness.pose() == (False, False, True)  # it has fallen back through its overtravel
    witness.weld(False)
    step(rig, 1)
    step(rig, 0.4)
    assert witness.pose().seated
    witness.shock(3.0)
    rig.rest(0.1)
    assert not witness.pose().no_is_closed
