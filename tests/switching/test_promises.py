"""Any mix of commands and mishaps keeps the promises of docs/switching.md.

For a longer search, set PROMISE_SEEDS, and REAL_PROMISE_SEEDS for the real controller on simulated relays.
"""

import contextlib
import functools
import os
import random

import pytest

from support.simulated_unit import SimulatedUnit
from support.virtual_node import RELAYS, VirtualNode

STEPS = 60
REAL_RELAYS = {
    "heater": {"learner": "standard", "options": {"population": "rough"}},
    "lamp": {"learner": "auto"},
    "fan": {"learner": "standard", "options": {"population": "power-5v"}},
    "pump": {"learner": "standard", "options": {"population": "slim-24v"}},
    "up": {"learner": "auto", "options": {"population": "cube-12v"}},
    "down": {"learner": "paper"},
}


def steps(seed):
    """Calls on a VirtualNode. Each seed favours some relays and some kinds of step, so that rare pairs meet."""
    chance = random.Random(seed)
    pick = lambda *choices: chance.choice(choices)  # noqa: E731
    names = [*RELAYS, *chance.sample(list(RELAYS), 2) * 5]
    kinds = {
        lambda name: ("switch", name, pick(True, True, False, None)): 6,
        lambda name: ("switch", name, True, pick(0.01, 0.4, 20.0)): 2,
        lambda name: ("act", name, "train", pick(1, 3)): 3,
        lambda name: ("act", name, pick("stop", "stop", "stop", "freeze", "resume", "baseline", "reset")): 2,
        lambda name: ("flood", pick("lamp", name), pick(None, None, True, False), 2.0): 1,
        lambda name: ("set_faulty", name, pick(True, False, False)): 1.5,
        lambda name: ("set_shorted", name, pick(True, False, False)): 0.7,
        lambda name: ("set_unproved", name, pick(True, False)): 0.7,
        lambda name: ("shake", name): 2,
        lambda _: ("set_learning", pick(0.01, 0.25, 30.0)): 1,
        lambda _: ("set_disk", pick("sound", "sound", "full", "dead", "slow")): 1,
        lambda _: ("hang_rig", 14.0): 0.3,
        lambda _: ("restart", pick("stop", "kill", "power cut"), pick(0.3, 0.3, 30.0), pick(None, "sound")): 2,
        lambda _: ("wait", 13.0): 0.5,
    }
    weights = [weight * pick(0.1, 1, 1, 3) for weight in kinds.values()]
    for kind in chance.choices(list(kinds), weights, k=STEPS):
        yield kind(chance.choice(names))
        yield "wait", pick(0.0, 0.02, 0.1, 0.7, 2.5)


def take_steps(node, seed):
    with contextlib.closing(node):
        for method, *arguments in steps(seed):
            print(f"{node.clock.now_s:.3f} s: {method}{tuple(arguments)}")
            getattr(node, method)(*arguments)
            assert node.promises.broken == {}, node.moves[-8:]


@pytest.mark.parametrize("seed", range(int(os.environ.get("PROMISE_SEEDS", "40"))))
def test_every_promise_is_kept(seed):
    take_steps(VirtualNode(), seed)


@pytest.mark.parametrize("seed", range(int(os.environ.get("REAL_PROMISE_SEEDS", "4"))))
def test_every_promise_is_kept_by_the_real_controller(seed):
    relays = {name: RELAYS[name] | REAL_RELAYS[name] for name in RELAYS}
    take_steps(VirtualNode(relays, functools.partial(SimulatedUnit, seed=seed)), seed)
