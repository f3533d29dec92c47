"""Learning from a microphone's stream. All runs on the simulated relay's clock, so the machine's load cannot matter."""

import numpy as np

from hushrelay._relay.model.relay import REFERENCE, Direction
from hushrelay._relay.relay import Relay
from hushrelay._relay.sound.watch import MISSING
from hushrelay._rigs.simulated.acoustics import RATE_HZ
from hushrelay._service.microphone.microphone import Microphone
from hushrelay._service.microphone.ring import Ring
from support.relays import simulated

BLOCK_S = 0.08


class SoundCard:
    """Its blocks hold what sounded `latency_s` earlier, and arrive late by up to 20 ms."""

    max_latency_s = Microphone.max_latency_s

    def __init__(self, rig):
        self.rig, self.latency_s, self.gain = rig, 0.28, 1.0
        self.ring, self.random, self.recorded_s = Ring(RATE_HZ), np.random.default_rng(0), 0.0

    def listen(self, start_s, duration_s):
        while self.recorded_s < start_s + duration_s + 0.02:
            sound = self.rig.listen(self.recorded_s - self.latency_s, BLOCK_S)
            self.recorded_s += BLOCK_S
            block = np.clip(self.gain * sound.samples, -1.0, 1.0).astype(np.float32)
            self.ring.write(block, self.recorded_s + 0.02 * self.random.random() ** 3, after_gap=False)
        return self.ring.read(start_s, duration_s, 0.0)


class Room:
    def __init__(self, learner):
        self.rig = simulated()
        self.card = SoundCard(self.rig)
        self.relay = Relay(self.rig, REFERENCE, learner, self.card)
        self.standard_energy = np.median([energy for _, energy in self.makings(3)])

    def operate(self, direction):
        self.rig.rest(1.0)  # so that nothing happens in what is already recorded
        return self.relay.switch(direction)

    def makings(self, count):
        """Each one's outcome, and the true energy of its impacts."""
        made = []
        for _ in range(count):
            made.append((self.operate(Direction.MAKE), self.rig.witness().truth().impact_energy))
            self.operate(Direction.BREAK)
        return made

    def heard_and_true(self, count, method):
        made = self.makings(count)
        assert {(outcome.operation.plan.method, outcome.hearing.problem) for outcome, _ in made} == {(method, None)}
        return np.transpose([(outcome.j_norm, energy / self.standard_energy) for outcome, energy in made])


def test_a_relay_learns_from_what_is_captured_and_leaves_out_sound_that_clips():
    room = Room("auto")
    j_norm, impact_norm = room.heard_and_true(7, "position")
    assert np.median(j_norm) < 0.05
    assert np.median(impact_norm) < 0.05  # a window that missed its click would be quiet too

    room.card.gain = 3000.0
    ((outcome, _),) = room.makings(1)
    assert (outcome.operation.completed, outcome.j_norm) == (True, None)
    assert "clip" in outcome.hearing.problem


def test_captured_loudness_follows_the_true_impacts_and_is_found_again_when_the_latency_shifts():
    room = Room("paper")
    j_norm, impact_norm = room.heard_and_true(6, "paper")
    assert 0.4 < np.median(j_norm / impact_norm) < 2.5

    room.card.latency_s += 0.08
    assert MISSING in [outcome.hearing.problem for outcome, _ in room.makings(5)]
    j_norm, impact_norm = room.heard_and_true(3, "paper")
    assert 0.4 < np.median(j_norm / impact_norm) < 2.5
