"""What `auto` does about each thing that an installation adds. How quiet it gets is measured by `make results`."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest

from hushrelay._relay.actuator.mains import NO_CROSSINGS
from hushrelay._relay.auto.estimation import parameters
from hushrelay._relay.auto.planning.planner import Planner
from hushrelay._relay.auto.trust.proof import Proof
from hushrelay._relay.model.relay import Direction, Load
from hushrelay._relay.relay import Relay
from hushrelay._service.storage.formats import upgraded
from support.commands import CHECKOUT
from support.relays import cycle, profile_of, resume, simulated

MAKE, BREAK = Direction


class Watched:
    """A relay that has made its three standard cycles."""

    def __init__(self, population="power-5v", seed=1, options=None, **changes):
        profile = replace(profile_of(population), **changes)
        self.rig = simulated(seed, profile, population=population, **(options or {}))
        self.relay, self.witness = Relay(self.rig, profile, "auto"), self.rig.witness()
        self.standard = dict(zip(Direction, self.run(3), strict=True))

    def run(self, cycles):
        """The makings and the breakings, each as its outcome, its truth and when NO moved."""
        found = [
            (self.relay.switch(direction), self.witness.truth(), self.witness.switched_s())
            for direction in [*Direction] * cycles
        ]
        assert all(outcome.operation.completed for outcome, *_ in found)
        return found[::2], found[1::2]

    def impacts(self, watched):
        standard = self.standard[watched[0][0].operation.plan.direction]
        energies = ([truth.impact_energy for _, truth, _ in each] for each in (watched, standard))
        return np.divide(next(energies), np.median(next(energies)))


def errors_ms(watched):
    return np.array(
        [1e3 * (at_s - each.operation.trace.start_s - each.operation.timing.aim_s) for each, _, at_s in watched]
    )


@pytest.mark.parametrize("population", ["power-5v", "two-pole-24v", "contactor-24v"])
def test_an_installed_relay_lands_softly_and_is_heard_however_slow(population):
    unit = Watched(population)
    for watched in unit.run(9):
        assert {outcome.operation.plan.method for outcome, *_ in watched[2:]} == {"position"}
        assert np.median(unit.impacts(watched[2:])) < 0.1
        assert [outcome.hearing.problem for outcome, *_ in watched] == [None] * 9


@pytest.mark.parametrize(
    ("effect", "key", "least"),
    [("load", "load_field_share", 1e-3), ("supply", "ripple_share", 5e-4), ("neighbour", "stray_field_share", 4e-3)],
)
def test_a_disturbance_is_measured_apart_from_the_relay(effect, key, least):
    disturbed, bare = (
        Watched("cube-12v", options={"effects": each}).run(8)[0][-1][0].operation for each in (effect, "none")
    )
    assert disturbed.plan.parameters[key] > max(least, 1.5 * bare.plan.parameters[key])
    assert not bare.plan.long_probe
    assert disturbed.plan.long_probe == (effect != "neighbour")


def test_a_contact_that_sticks_is_released_and_caught_and_not_learned():
    unit = Watched()
    unit.run(6)
    unit.witness.stick(0.3)
    _, stuck = unit.run(3)
    plain = Relay(unit.rig, profile_of("power-5v"), "standard")
    cycle(plain)
    assert np.median([truth.impact_energy for _, truth, _ in stuck]) < 0.2 * unit.witness.truth().impact_energy
    unit.witness.stick(0.0)
    assert all(unit.impacts(watched).max() < 0.1 for watched in unit.run(2))


def test_a_few_loud_landings_lead_back_to_the_model_that_landed_well():
    unit = Watched("cube-12v")
    unit.run(10)
    belief = unit.relay.tutor._learner._belief
    wrong = belief.values.copy()
    wrong[parameters.LOG_BEND] -= 0.6
    wrong[parameters.LOG_CONTACT] -= 1.0
    belief.go_back_to(wrong)
    impacts = unit.impacts(unit.run(9)[0])
    assert impacts[:3].max() > 0.1
    assert impacts[-4:].max() < 0.03


def test_a_proof_is_recalled_by_a_loud_run_but_not_by_one_click_nor_for_ever():
    proof, good, bad = Proof(), np.zeros(parameters.SIZE), np.ones(parameters.SIZE)
    assert not any(proof.note(MAKE, share, good) for share in (0.01, 0.01, 0.01, 0.9, 0.01, 0.01))
    recalled = [proof.recall() for _ in range(60) if proof.note(MAKE, 0.5, bad)]
    assert np.array_equal(recalled[0], good)
    assert 2 <= len(recalled) <= 4


def test_a_planner_that_finds_no_path_costs_no_loud_click(monkeypatch):
    unit = Watched("cube-12v")
    unit.run(5)
    monkeypatch.setattr(Planner, "plan", lambda *_: None)
    assert all(unit.impacts(watched).max() < 0.1 for watched in unit.run(4))


def test_a_relay_that_was_quiet_in_state_2_is_quiet_on_its_first_operations():
    unit = Watched("slim-24v", seed=0)
    stored = upgraded(json.loads((CHECKOUT / "tests/data/state-format-2.json").read_text()), 2)
    resume(unit.relay, stored, stored.signature)
    makings, breakings = unit.run(3)
    assert unit.impacts(makings).max() < 0.02
    assert unit.impacts(breakings).max() < 0.2
    with pytest.raises(ValueError, match="not 49"):
        parameters.upgraded([0.0] * 49)


@pytest.mark.parametrize(("load", "mains_hz", "phase_deg"), [(Load.LED, 50, 0.0), (Load.TRANSFORMER, 60, 90.0)])
def test_no_closes_at_the_phase_for_its_load_after_at_most_a_period(load, mains_hz, phase_deg):
    unit = Watched(options={"mains_hz": mains_hz}, load=load)
    unit.run(5)
    makings, breakings = unit.run(8)
    assert np.median(np.abs(errors_ms(makings))) < 0.3
    phases_deg = np.degrees([unit.witness.mains.phase_rad(at_s) for *_, at_s in makings]) - phase_deg
    assert np.median(np.abs((phases_deg + 90.0) % 180.0 - 90.0)) < 8.0
    assert set(np.sign(np.cos(np.radians(phases_deg)))) == {-1.0, 1.0}
    assert np.median(unit.impacts(makings)) < 0.1
    assert max(each.operation.timing.waited_s for each, *_ in makings + breakings) <= 1.01 / mains_hz


def test_a_standard_operation_is_timed_too():
    profile = replace(profile_of("power-5v"), load=Load.LED)
    rig = simulated(1, profile, population="power-5v")
    relay, watched = Relay(rig, profile, "standard"), []
    for direction in [*Direction] * 12:
        watched.append((relay.switch(direction), None, rig.witness().switched_s()))
    assert np.median(np.abs(errors_ms(watched[8::2]))) < 0.7


def test_without_crossings_it_says_so_and_crosses_no_briskly():
    timed, untimed = (Watched(options={"crossings": each}, load=Load.LED) for each in (True, False))
    slow, brisk = (unit.run(5)[0] for unit in (timed, untimed))
    assert {each.operation.timing for each, *_ in brisk} == {(None, None, None, 0.0, NO_CROSSINGS)}
    assert 2.0 * np.median(timed.impacts(slow)) < np.median(untimed.impacts(brisk)) < 0.5


def test_a_reversing_drive_parts_a_direct_current_fast_and_lands_softly():
    unit = Watched(options={"reversing": True}, load=Load.DC)
    _, breakings = unit.run(8)
    speeds = [np.median([truth.parting_speed for _, truth, _ in each]) for each in (breakings, unit.standard[BREAK])]
    assert speeds[0] > 2.0 * speeds[1]
    assert np.median(unit.impacts(breakings[3:])) < 0.1
    assert min(each.operation.trace.voltage_v.min() for each, *_ in unit.standard[BREAK]) == 0.0


@pytest.mark.parametrize("reversing", [False, True])
def test_a_short_release_time_is_met_by_reversing_or_else_given_up_with_a_warning(reversing):
    unit = Watched("slim-24v", options={"reversing": reversing}, release_limit_s=9e-3)
    _, breakings = unit.run(8)
    release_s = np.median([truth.contact_s - each.operation.trace.start_s for each, truth, _ in breakings[3:]])
    assert (release_s < 9e-3) == reversing
    assert any("cannot reverse" in each for each in unit.relay.tutor.status.warnings) != reversing
    assert np.median(unit.impacts(breakings[3:])) < 0.3


def test_two_poles_are_timed_by_the_last_to_touch_which_the_load_s_spark_shows():
    def has_uneven_poles(seed):
        """More so than half of all units. Even ones are timed well without the spark."""
        return simulated(seed, profile_of("two-pole-24v"), population="two-pole-24v")._unit.pole_lead_share > 0.05

    for seed in itertools.islice(filter(has_uneven_poles, itertools.count()), 3):
        unit = Watched("two-pole-24v", seed=seed, load=Load.LED)
        unit.run(9)
        assert abs(np.median(errors_ms(unit.run(6)[0]))) < 0.5, seed
