"""`auto` when things are not as they should be."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from hushrelay import DeafError, Sound
from hushrelay._relay.auto.estimation.belief import Belief
from hushrelay._relay.auto.trust.track_record import Braking
from hushrelay._relay.loop import laws
from hushrelay._relay.model.relay import REFERENCE, Direction
from hushrelay._relay.relay import Relay
from support.relays import cycle, lessons, profile_of, restart, simulated
from support.rigs import Tapped


def iron(population="cube-12v", seed=1, **changes):
    profile = replace(profile_of(population), **changes)
    rig = simulated(seed, profile, population=population)
    return rig, Relay(rig, profile, "auto")


def truths(rig, relay, count, direction=Direction.MAKE):
    found = []
    for each in [*Direction] * count:
        outcome = relay.switch(each)
        assert outcome.operation.completed
        if each is direction:
            found.append((outcome, rig.witness().truth()))
    return found


def impacts(watched, standard):
    return np.array([truth.impact_energy for _, truth in watched]) / standard[1].impact_energy


def methods(outcomes):
    return [each.operation.plan.method for each in outcomes]


def deaf(*_):
    raise DeafError("unplugged")


def test_without_a_microphone_it_is_quiet_after_one_cycle_says_how_quiet_and_stays_so_over_a_restart():
    rig, relay = iron()
    rig.listen = deaf
    standard, *soft = truths(rig, relay, 7)
    assert np.median(impacts(soft, standard)) < 0.02
    assert all(outcome.j_norm is None and outcome.learned for outcome, _ in soft)
    assert 0.2 < np.median([outcome.impact_estimate for outcome, _ in soft] / impacts(soft, standard)) < 5.0

    restarted = restart(Relay(rig, profile_of("cube-12v"), "auto"), relay)
    assert impacts(truths(rig, restarted, 1), standard)[0] < 0.02


def test_without_a_microphone_a_landing_that_no_fit_follows_counts_as_a_standard_one(monkeypatch):
    rig, relay = iron()
    rig.listen = deaf
    cycle(relay, 3)
    monkeypatch.setattr(Belief, "add", lambda *_: None)
    (making,) = cycle(relay)
    assert (methods([making]), making.impact_estimate) == (["position"], None)
    assert lessons(relay)["auto"]["trust"]["records"]["make"]["shares"][-1] == 1.0
    assert any(each.retreated for each in cycle(relay, 6))


def test_a_microphone_that_comes_later_gets_its_baseline_and_one_that_hears_nothing_is_given_up():
    rig, relay = iron()
    listen, rig.listen = rig.listen, deaf
    cycle(relay, 3)
    rig.listen = listen
    assert methods(cycle(relay, 6)) == ["position"] + ["standard"] * 3 + ["position"] * 2

    rig, relay = iron()
    rig.listen = lambda _, duration_s: Sound(np.zeros(round(48e3 * duration_s)), 48e3)
    assert methods(cycle(relay, 10)) == ["standard"] * 8 + ["position"] * 2


def test_a_retreat_is_to_standard_operations_and_lasts_longer_each_time():
    rig = simulated()
    relay = Relay(rig, REFERENCE, "auto")
    cycle(relay, 3)
    rig._gain *= 60.0  # as if every soft landing rattled
    runs = [(method, len(list(run))) for method, run in itertools.groupby(methods(cycle(relay, 26)))]
    assert [method for method, _ in runs] == ["position", "standard"] * 3
    tries, rests = ([length for _, length in runs[first::2]] for first in (0, 1))
    assert 5 >= tries[0] >= tries[1] > tries[2]  # each is a loud click, so it grows less patient
    assert rests[1] >= 2 * rests[0]
    assert any("make has gone back to standard" in each for each in relay.tutor.status.warnings)


def test_a_model_that_fits_badly_is_kept_while_it_lands_well():
    def rippled(time_s, current_a):
        return time_s, current_a * (1.0 + 0.012 * np.sin(3e4 * time_s))

    relay = Relay(Tapped(simulated(), rippled), REFERENCE, "auto")
    makings = cycle(relay, 14)[4:]
    assert set(methods(makings)) == {"position"}
    assert np.median([each.j_norm for each in makings]) < 0.1


def test_a_swapped_relay_is_learned_afresh():
    _, learned = iron(seed=1)
    cycle(learned, 6)
    rig, relay = iron(seed=2)
    standard = truths(rig, relay, 1)[0]
    signature = learned.actuator.status.signature.but(seated_share=None, open_per_h=None)
    restart(relay, learned, signature, latencies_s=[rig._latency_s])
    found = impacts(truths(rig, relay, 16), standard)
    assert found.max() < 1.5
    assert np.median(found[-5:]) < 0.02


@pytest.mark.parametrize("direction", Direction)
def test_feedback_that_throws_the_armature_back_is_given_up(direction):
    rig, relay = iron()
    cycle(relay, 5)
    if direction is Direction.BREAK:
        relay.switch(Direction.MAKE)
    plan = relay.tutor.plans[direction]
    table = plan.table.copy()
    late = np.arange(len(table)) > len(table) // 2
    table[late, laws.REF_FLUX] *= 0.2 if direction is Direction.MAKE else 3.0
    operation = relay.actuator.operate(replace(plan, table=table))
    steered_s = np.sum(np.isfinite(operation.trace.gap)) * rig.drive.tick_s
    assert operation.completed
    assert steered_s < np.sum(np.isfinite(cycle_trace(relay, direction).gap)) * rig.drive.tick_s - 0.1 * plan.table_s


def cycle_trace(relay, direction):
    """Of the next operation in that direction, which has just been taken."""
    relay.move(Direction.BREAK if direction is Direction.MAKE else Direction.MAKE)
    return relay.move(direction).trace


def test_a_release_time_is_kept():
    def release_s(limit_s):
        rig, relay = iron("slim-24v", release_limit_s=limit_s)
        watched = truths(rig, relay, 10, Direction.BREAK)
        return [truth.contact_s - outcome.operation.trace.start_s for outcome, truth in watched]

    free = release_s(None)
    standard_s = max(free[:3])
    assert np.median(free[5:]) > 1.15 * standard_s
    assert max(release_s(1.15 * standard_s)[5:]) <= 1.15 * standard_s


@pytest.mark.parametrize(
    ("late_share", "early_share", "early_tries"),
    [(0.02, 0.01, [0]), (0.2, 0.02, range(80, 100)), (0.2, 0.18, range(2, 10)), (0.2, 0.9, [1])],
)
def test_braking_before_no_has_parted_is_tried_only_if_loud_and_kept_only_if_clearly_quieter(
    late_share, early_share, early_tries
):
    braking, tried = Braking(), 0
    for _ in range(100):
        tried += braking.early
        braking.note(early_share if braking.early else late_share)
    assert tried in early_tries


@pytest.mark.parametrize("population", ["slim-24v", "cube-12v"])
@pytest.mark.parametrize("direction", Direction)
def test_an_iron_relay_that_sticks_is_reported_and_its_coil_dropped(population, direction):
    rig, relay = iron(population)
    cycle(relay, 5)
    if direction is Direction.BREAK:
        relay.switch(Direction.MAKE)
    rig._plants["armature"]["friction_nm"] = 1.0
    operation = relay.move(direction)
    assert (operation.fault.label, relay.actuator.status.energised) == ("not_switched", False)


def test_a_format_1_retreat_to_a_quiet_search_serves_until_the_new_model_has_taken_over():
    rig = simulated(1)
    old = Relay(rig, REFERENCE, "paper")
    cycle(old, 150)
    old.act("freeze")
    quiet_j_norm = np.median([each.j_norm for each in cycle(old, 5)])
    old.act("resume")
    watch = {"method": "paper", "shares": [quiet_j_norm]}
    searches = lessons(old)["paper"]
    learners = {"auto": {each: {"watch": watch, "learner": searches[each]} for each in searches}}

    relay = restart(Relay(rig, REFERENCE, "auto"), old, learners=learners)
    makings = cycle(relay, 14)
    assert methods(makings)[0] == "paper"
    assert "standard" not in methods(makings)
    assert makings[0].j_norm < 0.6
    assert np.median([each.j_norm for each in makings[-5:]]) < 0.2 * quiet_j_norm


@pytest.mark.parametrize("population", ["reference", "cube-12v"])
def test_long_stalls_do_not_pass_for_a_weld_or_a_jam(population):
    rig = simulated(1, profile_of(population), population=population)
    relay = Relay(rig, profile_of(population), "standard")
    cycle(relay, 2)
    rig._drivers["least_stall_s"], rig._drivers["most_stall_s"], rig._drivers["stall_every_s"] = 4e-3, 12e-3, 0.071
    assert all(relay.move(direction).completed for direction in [*Direction] * 40)
