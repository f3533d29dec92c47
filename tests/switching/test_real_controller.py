"""Particular cases with the real actuator, listener and tutor, in virtual time. Each also keeps every promise."""

import numpy as np
import pytest

from hushrelay._service.mqtt import reports
from support.relays import lessons
from support.simulated_unit import SimulatedUnit
from support.virtual_node import VirtualNode

RELAYS = {
    "lamp": {"learner": "auto", "min_interval_s": 0.0},
    "fan": {"learner": "standard", "min_interval_s": 0.0, "load": "motor"},
}


@pytest.fixture
def node():
    node = VirtualNode(RELAYS, SimulatedUnit)
    node.wait(1.0)
    yield node
    node.close()
    assert node.promises.broken == {}


def is_quiet_after_training(node):
    node.act("lamp", "train", 6)
    node.wait(10.0)
    makings = node.outcomes[-6::2]
    return np.median([each.j_norm for each in makings]) < 0.05


def test_a_soft_closing_that_a_reset_overtakes_teaches_the_fresh_learner_nothing(node):
    assert is_quiet_after_training(node)
    for delay_s in (0.002, 0.02, 0.04):
        node.switch("lamp", True)
        node.wait(delay_s)
        node.act("lamp", "reset")
        node.wait(1.0)
        assert (node.outcomes[-1].operation.plan.method, node.states[-1]) == ("position", ("lamp", True))
        assert lessons(node.relays["lamp"].parts)["auto"]["operations"] == 0
        assert node.retained["lamp"]["recent"] == []
        node.switch("lamp", False)
        node.wait(1.0)
        assert is_quiet_after_training(node)


def test_health_never_sees_a_move_half_done(node):
    rig, warnings = node.relays["fan"].parts.rig, []
    crossings = rig.mains_crossings

    def refresh_health():
        warnings.append(reports.health(node.dispatcher, {"problem": None}, [], "run")["warnings"])
        return crossings()

    rig.mains_crossings = refresh_health  # which a move asks for once it has begun
    for on in (True, False, True):
        node.switch("fan", on)
        node.wait(1.0)
    assert warnings == [[]] * 3


def test_the_last_info_after_a_stop_says_open_even_if_the_learner_is_behind(node):
    node.set_learning(30.0)
    for name in RELAYS:
        node.switch(name, True)
    node.wait(1.0)
    assert [node.retained[name]["contact"] for name in RELAYS] == ["closed"] * 2
    node.stop()
    assert [(node.retained[name]["contact"], node.retained[name]["holding_v"]) for name in RELAYS] == [
        ("open", None)
    ] * 2
