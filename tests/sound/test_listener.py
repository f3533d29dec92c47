import numpy as np
import pytest

from hushrelay import Sound
from hushrelay._relay.model.relay import REFERENCE
from hushrelay._relay.sound.cost import cost
from hushrelay._relay.sound.listener import Listener

RATE_HZ = 44100
CLICK_S = 6.5e-3


class Room:
    """Hears each (time, amplitude, decay time) of `sounds`, `latency_s` late."""

    max_latency_s = 0.6

    def __init__(self, latency_s=0.0):
        self.latency_s, self.sounds, self.random = latency_s, [], np.random.default_rng(0)

    def listen(self, start_s, duration_s):
        time_s = start_s - self.latency_s + np.arange(round(duration_s * RATE_HZ)) / RATE_HZ
        samples = 0.2 + self.random.normal(0.0, 0.002, len(time_s))
        for at_s, amplitude, decay_s in self.sounds:
            since_s = np.maximum(time_s - at_s, 0.0)
            samples += amplitude * np.sin(2e4 * since_s) * np.exp(-since_s / decay_s)
        return Sound(samples, RATE_HZ)


def test_j_is_the_integral_of_the_squared_signal_without_its_bias():
    assert cost(Sound(0.3 + 0.5 * np.sin(np.arange(4800) * np.pi / 24), 48000)) == pytest.approx(0.125 * 0.1)


@pytest.mark.parametrize("latency_s", [-0.09, 0.0, 0.02, 0.13, 0.55])
def test_a_loud_click_shows_the_latency_for_the_quiet_ones_after_it(latency_s):
    room = Room(latency_s)
    listener = Listener(room, REFERENCE)
    room.sounds = [(1.0 + CLICK_S, 0.5, 0.01), (3.0 + CLICK_S, 0.05, 0.01)]
    loud, quiet = listener.hear_at(1.0, click_after_s=CLICK_S), listener.hear_at(3.0)
    assert (loud.problem, quiet.problem) == (None, None)
    assert loud.j == pytest.approx(0.5**2 * 0.01 / 4, rel=0.02)
    assert quiet.j - quiet.background_j == pytest.approx(0.01 * loud.j, rel=0.05)


@pytest.mark.parametrize("knock_s", [-0.05, -0.01, 0.005, 0.03, 0.055])
def test_a_knock_in_or_around_the_window_spoils_it(knock_s):
    room = Room()
    listener = Listener(room, REFERENCE)
    room.sounds = [(second + CLICK_S, 0.03, 0.01) for second in range(5)] + [(4.0 + knock_s, 0.1, 0.08)]
    assert [listener.hear_at(float(second)).problem for second in range(5)] == [None] * 4 + [
        "room noise spoiled the window"
    ]


def test_a_loud_click_that_starts_before_its_window_gives_no_baseline():
    room = Room()
    listener = Listener(room, REFERENCE)
    room.sounds = [(1.0 + CLICK_S, 0.5, 0.01), (2.0 + CLICK_S, 0.5, 0.01), (3.0 + CLICK_S - 0.015, 0.5, 0.01)]
    problems = [listener.hear_at(start_s, click_after_s=CLICK_S).problem for start_s in (1.0, 2.0, 3.0)]
    assert problems == [None, None, "the click came at another time than before"]


def test_relays_that_switch_together_each_find_their_own_click():
    room = Room(0.2)
    first, second = Listener(room, REFERENCE), Listener(room, REFERENCE)
    room.sounds = [(1.0 + CLICK_S, 0.4, 0.008), (1.09 + CLICK_S, 0.5, 0.008)]
    heard = [
        first.hear_at(1.0, click_after_s=CLICK_S),
        second.hear_at(1.09, click_after_s=CLICK_S, hint_s=first.latency_s),
    ]
    assert [each.j for each in heard] == pytest.approx([0.4**2 * 0.002, 0.5**2 * 0.002], rel=0.02)


def test_a_standard_operation_that_cannot_be_heard_gives_no_baseline():
    assert (
        Listener(Room(), REFERENCE).hear_at(1.0, click_after_s=CLICK_S).problem
        == "no click stands out from the background"
    )
