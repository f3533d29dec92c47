from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

from hushrelay._bringup.identify import on_rig
from hushrelay._files.profile import load_profile, profile_text
from hushrelay._relay.model.data_sheet import DataSheet
from hushrelay._relay.relay import Relay
from hushrelay._rigs.simulated.factory import data_sheet_of
from support.other_relays import RELAYS, capture, digitised, respond
from support.relays import cycle, simulated

SHEET, TRUE = RELAYS["5 V"]


def valve():
    """No contact springs, a heavy plunger, and eddy currents of a form that the model lacks."""
    k1 = TRUE.model.k1_nm_per_rad
    model = TRUE.model._replace(k1_nm_per_rad=0.3 * k1, k2_nm_per_rad=0.0, k3_nm_per_rad=0.0, preload_nm=0.02 * k1)
    true = respond(model._replace(inertia_kgm2=2 * model.inertia_kgm2), *capture("5 V")[:2])
    slow = lfilter([0.1], [1, -0.9], true.voltage_v / model.resistance_ohm - true.current_a)
    return true._replace(current_a=digitised(true.current_a + 0.1 * slow))


@pytest.mark.parametrize("name", RELAYS)
def test_the_figures_are_those_of_the_written_profile_running_freely(identify, name):
    sheet, true = RELAYS[name][0], capture(name)
    found = identify(true[:3], "--out", "found.toml", sheet=sheet)
    profile = load_profile(Path("found.toml"))
    zero_v, zero_a = (each[true.time_s < 0].mean() for each in true[1:3])
    free = respond(profile.model, true.time_s, true.voltage_v - zero_v)
    misses = (free.current_a - true.current_a + zero_a)[true.time_s > 0] / profile.rated_a
    assert found.replay_error == pytest.approx(np.sqrt(np.mean(misses**2)), rel=0.1)
    assert (found.contact_s, found.seating_s) == pytest.approx((free.contact_s, free.seating_s), rel=0.005)
    assert profile.contact_s == pytest.approx(found.contact_s, rel=0.01)

    assert found.replay_error < 0.005
    assert found.seating_s == pytest.approx(true.seating_s, rel=0.01)
    assert found.contact_s == pytest.approx(true.contact_s, rel=0.05)
    assert found.contact_range_s[0] < true.contact_s < found.contact_range_s[1]
    assert Path("found.fit.png").read_bytes().startswith(b"\x89PNG")


def test_a_valve_is_followed_and_said_to_show_no_contact(identify):
    true = valve()
    found = identify(true[:3])
    assert found.replay_error < 0.015
    assert found.contact_s < found.seating_s == pytest.approx(true.seating_s, rel=0.05)
    assert not found.contact_seen
    assert "No contact can be seen" in found.said


def test_a_recorded_contact_is_followed(identify):
    true = capture("5 V")
    for contact_s, code in ((0.93 * true.contact_s, 0), (1.1 * true.seating_s, 2)):
        columns = (*true[:3], 3.3 * (true.time_s < contact_s))
        found = identify(columns, "--contact-channel", "4", heading="s,CH1,CH2,CH4")
        assert found.code == code
        if code == 0:
            assert found.contact_seen
            assert found.contact_s == pytest.approx(contact_s, rel=0.015)
    assert "normally open" in found.said


def test_later_cycles_judge_the_fit_and_a_release_that_bypasses_the_shunt_is_left_out(identify):
    time_s, voltage_v, current_a = capture("5 V", cycles=2)[:3]
    found = identify((time_s, voltage_v, current_a))
    assert (found.steps, found.unseen_error < 0.005) == (4, True)
    changed = np.where(time_s > 9 * SHEET.operate_s, np.interp(time_s - 3e-4, time_s, current_a), current_a)
    assert identify((time_s, voltage_v, changed)).unseen_error > 3 * found.unseen_error
    bypassed = identify((time_s, voltage_v, current_a * (voltage_v > 1)))
    assert (bypassed.steps, "2 later step(s) were left out" in bypassed.said) == (2, True)


def test_on_a_rig(identify):
    Path("true.toml").write_text(profile_text(TRUE))
    Path("exact.toml").write_text("unit_spread = 0\nangle_spread = 0\n")
    found = identify(None, "--rig", "simulated", "--option", "relay=true.toml", "--option", "population=exact.toml")
    assert (found.steps, found.unseen_error < 0.005) == (6, True)
    assert found.resistance_ohm == pytest.approx(TRUE.model.resistance_ohm, rel=0.005)
    assert found.contact_s == pytest.approx(capture("5 V").contact_s, rel=0.03)

    Path("found.toml").write_text(found.profile)
    relay = Relay(simulated(1, TRUE), load_profile(Path("found.toml")), "paper")
    assert all(each.operation.completed for each in cycle(relay, 3))


@pytest.mark.parametrize("population", ["slim-24v", "cube-12v"])
def test_contact_is_found_on_iron_that_the_model_does_not_describe(identify, monkeypatch, population):
    true_s, cut = [], on_rig._step

    def witnessed(trace, making, rig, *more):
        if making:
            true_s.append(rig.witness().truth().contact_s - trace.start_s)
        return cut(trace, making, rig, *more)

    monkeypatch.setattr(on_rig, "_step", witnessed)
    options = ("--option", f"population={population}", "--option", "seed=40")
    found = identify(None, "--rig", "simulated", *options, sheet=data_sheet_of(population))
    assert found.contact_s == pytest.approx(true_s[0], rel=0.05)


def spiked(values, *heights):
    values = values.copy()
    values[100 : 100 + len(heights)] += np.array(heights) * values.max()
    return values


@pytest.mark.parametrize("make", [lambda: capture("5 V"), valve], ids=["relay", "valve"])
def test_rounding_the_origin_and_spikes_move_nothing(identify, make):
    t, u, i = make()[:3]
    clean = identify((t, u, i))
    for found in (
        identify((t, u, i), digits="%.2e"),
        identify((t + 3600.0, u, i), digits="%.4f"),
        identify((t, spiked(u, 1.0, 0.5), spiked(i, -0.4, -0.4))),
        identify((t, u, spiked(i, 2.0, -1.0, 0.5))),
        identify((t[100:], -u[100:] + u[:100].mean(), -i[100:] + i[:100].mean())),
    ):
        assert found.code == 0, found.said
        assert found.replay_error < 0.015
        for figure in ("contact_s", "seating_s", "resistance_ohm"):
            assert getattr(found, figure) == pytest.approx(getattr(clean, figure), rel=0.02)


def test_the_data_sheets_operate_time_is_kept_and_passing_it_is_said(identify):
    found = identify(capture("5 V")[:3], sheet=DataSheet(5.0, 70.0, 2e-3))
    assert "later than the data sheet's operate time of 2.00 ms" in found.said
    assert "contact_limit_s = 0.002\n" in found.profile
    assert "later than" not in identify(capture("5 V")[:3]).said


def rise(t, time_constant_s=1.2e-3):
    return -np.expm1(-np.maximum(t, 0) / time_constant_s) / 14


def notch(t, at_s, depth):
    return 1 - depth * np.exp(-np.abs(t - at_s) / 3e-4)


REFUSED = {
    "the current's unit": lambda t, u, i: (t, u, 1e3 * i),
    "the probe's factor": lambda t, u, i: (t, u / 10, i),
    "check the time's unit": lambda t, u, i: (1e3 * t, u, i),
    "lasts only": lambda t, u, i: (1e-3 * t, u, i),
    "a profile holds 1 to": lambda t, u, i: (0.25 * t, u, i),
    "too slow": lambda t, u, i: (t[::8], u[::8], i[::8]),
    "no clean step": lambda t, u, i: (t[300:], u[300:], i[300:]),
    "not the supply or the switch": lambda t, u, i: (t, 5 - u, i),
    "the coil is connected": lambda t, u, i: (t, u, i[:100][np.arange(len(t)) % 100]),
    "one acquisition": lambda t, u, i: (t[60:], u[60:], i[:-60]),
    "still changing": lambda t, u, i: (t[:290], u[:290], i[:290]),
    "too noisy": lambda t, u, i: (t, u, i + np.random.default_rng(0).normal(0, 0.004, len(t))),
    "clipped": lambda t, u, i: (t, u, np.minimum(i, 0.85 * i.max())),
    "a resistor's": lambda t, u, i: (t, u, u / 70),
    "no dip": lambda t, u, i: (t, u, spiked(digitised(rise(t)), -0.1, -0.1, -0.05)),
    "a motor": lambda t, u, i: (t, u, 3 * rise(t) - 2 * rise(t, 3e-3)),
    "no gap has closed": lambda t, u, i: (t, u, rise(t) * notch(t, 3.5e-3, 0.3)),
    "the best model misses it": lambda t, u, i: (t, u, rise(t) * notch(t, 2e-3, 0.5) * notch(t, 4e-3, 0.3)),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_cannot_be_fitted_is_refused_with_its_cause_and_no_profile(identify, cause):
    found = identify(REFUSED[cause](*capture("5 V")[:3]), "--out", "found.toml")
    assert (found.code, Path("found.toml").exists()) == (2, False)
    assert cause in found.said


def test_no_profile_is_overwritten_or_lost(identify):
    assert "already exists" in identify(capture("5 V")[:3], "--out", "scope.csv").said
    found = identify(capture("5 V")[:3], "--out", "missing/found.toml")
    assert (found.code, "[model]" in found.profile) == (2, True)
