from dataclasses import replace

import numpy as np
import pytest

from hushrelay import DeafError
from hushrelay._relay.actuator.actuator import Actuator
from hushrelay._relay.learner import Loudness
from hushrelay._relay.model.relay import REFERENCE, Direction
from hushrelay._relay.paper.learner import PaperSearch
from hushrelay._relay.relay import Relay
from hushrelay._relay.tutor.catalogue import LEARNERS
from support.relays import cycle, lessons, restart, simulated
from support.rigs import Tapped


def median_j_norm(makings):
    return np.median([each.j_norm for each in makings])


def methods(makings):
    return [each.operation.plan.method for each in makings]


def test_a_new_relay_gives_its_baseline_and_is_then_quiet_on_samples_and_sound_alone():
    makings = cycle(Relay(Tapped(simulated(1)), REFERENCE, "auto"), 8)
    assert methods(makings) == ["standard"] * 3 + ["position"] * 5
    assert median_j_norm(makings[3:]) < 0.02


@pytest.mark.parametrize("learner", LEARNERS)
def test_a_restored_relay_carries_on_with_the_same_plans(learner):
    first, twin = (Relay(simulated(2), REFERENCE, learner) for _ in range(2))
    for each in (first, twin):
        cycle(each, 15)
    second = restart(Relay(twin.rig, REFERENCE, learner), twin)
    assert second.tutor.state() == first.tutor.state()
    if learner == "auto":  # its search for a path starts from the last one, which is not stored
        wanted, found = ([each.j_norm for each in cycle(relay, 2)] for relay in (first, second))
        assert found == pytest.approx(wanted, rel=0.2)
    else:
        assert all(np.array_equal(second.tutor.plans[each].table, first.tutor.plans[each].table) for each in Direction)


def test_no_baseline_is_taken_before_a_making_has_shown_the_latency():
    relay = Relay(simulated(), REFERENCE, "standard", baseline_operations=1)
    relay.move(Direction.MAKE)
    assert not relay.switch(Direction.BREAK).learned
    cycle(relay)
    assert relay.tutor.has_baseline(Direction.BREAK)


def test_trying_another_learner_loses_nothing():
    auto, paper = (Relay(simulated(), REFERENCE, name) for name in ("auto", "paper"))
    cycle(auto, 5)
    restart(paper, auto)
    assert methods(cycle(paper)) == ["paper"]
    assert lessons(paper)["auto"] == lessons(auto)["auto"]


@pytest.mark.parametrize("learner", ["paper", "auto"])
def test_a_frozen_relay_switches_but_learns_nothing(learner):
    relay = Relay(simulated(), REFERENCE, learner)
    cycle(relay, 6)
    learned = lessons(relay)
    relay.act("freeze")
    assert all(each.operation.completed and not each.learned for each in cycle(relay, 3))
    assert lessons(relay) == learned


def test_the_paper_learner_pauses_while_it_is_deaf():
    def deaf(*_):
        raise DeafError("unplugged")

    rig = simulated()
    relay = Relay(rig, REFERENCE, "paper")
    cycle(relay, 6)
    learned, rig.listen = lessons(relay), deaf
    makings = cycle(relay, 3)
    assert all(each.operation.completed and not each.learned for each in makings)
    assert (makings[-1].j_norm, makings[-1].hearing.problem) == (None, "unplugged")
    assert lessons(relay) == learned


def test_a_silent_failure_costs_the_paper_learner_more_than_a_loud_success():
    learner = PaperSearch(REFERENCE, Direction.MAKE)
    operation = Actuator(simulated(), REFERENCE).operate(learner.ask())
    learner.tell(replace(operation, fallback=True), Loudness(0.0, 0.0))
    assert not learner.tell(operation, Loudness(0.0, 0.0))  # that plan has had its evaluation
    learner.tell(replace(operation, plan=learner.ask()), Loudness(1.5, 0.0))
    failed, loud = learner.state()["costs"][:2]
    assert failed > loud


def test_auto_follows_drift_without_a_loud_operation():
    rig = simulated(7)
    relay, new = Relay(rig, REFERENCE, "auto"), rig._unit.model
    cycle(relay, 5)
    makings = []
    for worn in np.linspace(0.0, 1.0, 60):
        model = new._replace(
            k3_nm_per_rad=new.k3_nm_per_rad * (1 - 0.1 * worn), gap_per_h=new.gap_per_h * (1 + 0.02 * worn)
        )
        rig._unit, rig._plants["gap_per_h"] = rig._unit._replace(model=model), model.gap_per_h
        rig.witness().set_series_resistance(300.0 * worn)
        makings += cycle(relay)
    assert max(each.j_norm for each in makings) < 0.05
    assert median_j_norm(makings[-10:]) < 0.015
