import numpy as np
import pytest

from hushrelay import Sound
from hushrelay._relay.model.relay import REFERENCE
from hushrelay._relay.relay import Relay
from hushrelay._relay.sound.watch import MISSING
from support.relays import cycle, lessons, restart, simulated


class MovableEar:
    max_latency_s = 0.15

    def __init__(self, rig):
        self.rig, self.latency_s, self.hears_relay = rig, 0.06, True
        self.hiss, self.random = 0.001, np.random.default_rng(0)

    def listen(self, start_s, duration_s):
        sound = self.rig.listen(start_s - self.latency_s, duration_s)
        hiss = self.random.normal(0.0, self.hiss, len(sound.samples))
        return Sound(hiss + self.hears_relay * sound.samples, sound.rate_hz)


def trained(learner="paper"):
    rig = simulated(2)
    ear = MovableEar(rig)
    relay = Relay(rig, REFERENCE, learner, ear)
    assert not any(each.hearing.problem for each in cycle(relay, 12))
    return relay, ear


def standard_ones(makings):
    return [number for number, each in enumerate(makings, 1) if each.operation.plan.is_standard]


@pytest.mark.parametrize("shift_s", [-0.07, -0.025, 0.045, 0.08])
def test_lost_clicks_teach_nothing_and_one_standard_making_finds_them_again(shift_s):
    relay, ear = trained()
    before_s, learned = relay.listener.latency_s, lessons(relay)
    ear.latency_s += shift_s
    assert [each.hearing.problem for each in cycle(relay, 3)] == [MISSING] * 3
    assert lessons(relay) == learned
    makings = cycle(relay, 8)
    assert standard_ones(makings) == [1]
    assert relay.listener.latency_s == pytest.approx(before_s + shift_s, abs=0.003)
    assert all(each.learned and each.j_norm > 0.05 for each in makings[1:])


def test_a_second_shift_straight_after_the_first_is_noticed_too():
    relay, ear = trained()
    ear.latency_s += 0.08
    cycle(relay, 5)
    ear.latency_s -= 0.08
    assert standard_ones(cycle(relay, 6)) == [4]
    assert relay.listener.latency_s == pytest.approx(ear.latency_s, abs=0.005)


def test_a_relay_that_has_really_become_inaudible_costs_one_standard_making():
    relay, ear = trained("auto")
    ear.hiss = 0.007
    restart(relay, relay, making_peaks_j={"position": [1e-4] * 8})
    makings = cycle(relay, 60)
    assert standard_ones(makings) == [4]
    assert not any(each.hearing.problem for each in makings[3:])


def test_a_shift_across_a_restart_is_noticed():
    relay, ear = trained()
    restarted = restart(Relay(ear.rig, REFERENCE, "paper", ear), relay)
    ear.latency_s += 0.08
    assert cycle(restarted)[0].hearing.problem == MISSING


def test_a_microphone_that_no_longer_hears_the_relay_causes_ever_fewer_standard_makings():
    relay, ear = trained()
    ear.hears_relay = False
    makings = cycle(relay, 60)
    assert standard_ones(makings) == [4, 32]
    assert not any(each.learned for each in makings)
    ear.hears_relay = True
    assert cycle(relay)[0].learned


def test_a_frozen_relay_reports_lost_clicks_but_stays_soft():
    relay, ear = trained()
    relay.act("freeze")
    ear.latency_s += 0.08
    assert {(each.operation.plan.method, each.hearing.problem) for each in cycle(relay, 6)} == {("paper", MISSING)}


def test_a_landing_too_soft_to_hear_is_not_taken_for_a_lost_click():
    relay, _ = trained("auto")
    assert {(each.operation.plan.method, each.hearing.problem) for each in cycle(relay, 40)} == {("position", None)}
