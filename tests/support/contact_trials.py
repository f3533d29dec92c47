"""Seeded trials of the contact's judgement: every form of relay, fault, stall, plan and history.

`results` runs them at full size for `make results`; the tests run a sample.
"""

import copy
import functools
import random
from collections import Counter
from typing import NamedTuple

from hushrelay._relay.contact.rules import Contact
from hushrelay._relay.model.relay import Direction
from hushrelay._relay.relay import Relay
from hushrelay._relay.sound.listener import Hearing
from support.mishaps import Breakable

FORMS = (
    *("reference", "rough", "rough saturating", "slim-24v", "cube-12v", "signal-5v"),
    *("power-5v", "two-pole-24v", "contactor-24v", "24v", "12v", "5v", "24v saturating"),
)
HISTORIES = ("new", "used", "used", "learned", "learned", "baseline", "reset", "restart")
MISHAPS = ("jam", "block", "weld", "stick")
STALLS = ("none", "none", "brief", "long")
NEAR_NO = 0.05  # of the stroke; there a warning is enough
_UNITS, _LEARNED_UNITS, _LEARNING_CYCLES = 40, 2, 7


class Seen(NamedTuple):
    """After one operation."""

    contact: Contact
    is_closed: bool
    near_no: bool
    completed: bool
    fallback: bool

    @property
    def is_wrong(self):
        return self.contact is not Contact.UNKNOWN and (self.contact is Contact.CLOSED) != self.is_closed


def operate(unit, relay, direction):
    operation = relay.switch(direction)
    near_no = 1e-6 < abs(unit.gap - unit.no_gap) <= NEAR_NO
    return Seen(relay.contact, unit.is_closed, near_no, operation.completed, operation.fallback)


@functools.cache
def _learned(form, seed):
    """A relay that has learned soft plans: of the even seeds with sound, and of the odd ones without."""
    unit = Breakable(form, seed)
    relay = Relay(unit.rig, unit.profile, "auto")
    for direction in [*Direction] * _LEARNING_CYCLES:
        operation = relay.switch(direction)
        relay.learn(operation, Hearing(problem="no microphone", deaf=True) if seed % 2 else relay.hear(operation))
    return relay.marks, copy.copy(relay._plans)


def prepared(form, history, chance):
    """A unit at rest with that history, and its controller."""
    seed = chance.randrange(_LEARNED_UNITS if history == "learned" else _UNITS)
    unit = Breakable(form, seed, run_seed=chance.randrange(2**31))
    relay = Relay(unit.rig, unit.profile, "standard")
    if history == "learned":
        marks, plans = _learned(form, seed)
        relay._sequencer.restore(marks)
        relay._plans = plans
    elif history != "new":
        for direction in [*Direction] * chance.choice((1, 2, 3)):
            relay.switch(direction)
    return unit, _after(history, unit, relay)


def _after(event, unit, relay):
    if event == "baseline":
        relay.forget_baseline()
    elif event == "reset":
        relay.reset()
    elif event == "restart":
        snapshot, relay = relay.snapshot(), Relay(unit.rig, unit.profile, "standard")
        relay.restore(snapshot)
    return relay


def _stall(unit, kind, chance):
    if kind == "brief":
        unit.stall(0.2e-3, 0.6e-3, chance.uniform(0.01, 0.04))
    elif kind == "long":
        unit.stall(4e-3, 12e-3, chance.uniform(0.05, 0.09))


def faulty_trial(seed, forms=FORMS, histories=HISTORIES):
    """What it was, and what was seen: the relay fails, something else happens, and it is asked again both ways."""
    chance = random.Random(seed)
    case = form, history, mishap, stall, event = tuple(
        map(chance.choice, (forms, histories, MISHAPS, STALLS, ("nothing", "baseline", "reset", "restart")))
    )
    (unit, relay), gap = prepared(form, history, chance), chance.uniform(0.0, 1.0)
    _stall(unit, stall, chance)
    seen = [operate(unit, relay, Direction.MAKE)] if mishap in ("weld", "stick") else []
    if mishap == "weld":
        unit.weld()
    elif mishap == "stick":  # on its way back
        unit.hold_back(gap)
    else:
        getattr(unit, mishap)(gap)
    if not seen:
        seen.append(operate(unit, relay, Direction.MAKE))
    seen.append(operate(unit, relay, Direction.BREAK))
    relay = _after(event, unit, relay)
    seen += [operate(unit, relay, direction) for direction in (Direction.BREAK, *Direction)]
    return (*case, round(gap, 2), round(unit.no_gap, 2)), seen


def sound_trial(seed, forms=FORMS, histories=HISTORIES, cycles=3):
    chance = random.Random(seed)
    case = form, history, stall = tuple(map(chance.choice, (forms, histories, STALLS)))
    unit, relay = prepared(form, history, chance)
    _stall(unit, stall, chance)
    return case, [operate(unit, relay, direction) for direction in [*Direction] * cycles]


def is_unprovable(case):
    """The limit that docs/switching.md states: without marks, a blocked armature may pass for a seated one,
    and one that was stuck from the start for an open one.
    """
    _, history, mishap, _, event, *_ = case
    return (history == "new" and mishap in ("jam", "block")) or (mishap == "block" and "reset" in (history, event))


def results(trials=2000, log=lambda *_: None):
    """Rows of what was measured, the figure, its target and whether that is met."""
    count = Counter()
    for seed in range(trials):
        case, seen = faulty_trial(seed)
        if any(each.is_wrong and not each.near_no for each in seen):
            count["unprovable" if is_unprovable(case) else "wrong"] += 1
            log("faulty", seed, case, seen)
        count["without marks"] += is_unprovable(case)
        if seed % 3 == 0:
            case, seen = sound_trial(seed)
            stalled = case[-1] == "long"
            count["sound"] += len(seen)
            count["stalled"] += len(seen) * stalled
            count["false"] += sum(each.is_wrong or not each.completed for each in seen)
            count["unknown", stalled] += sum(each.contact is Contact.UNKNOWN for each in seen)
            if any(each.is_wrong or not each.completed or each.contact is Contact.UNKNOWN for each in seen):
                log("sound", seed, case, seen)
    wrong, sound, stalled = count["wrong"] + count["unprovable"], count["sound"], count["stalled"]
    rows = [
        ("Trials of a jammed or welded relay with a wrong verdict", wrong, trials, "none", wrong == 0),
        (
            "Of these, a relay that was stuck while new, or blocked after a reset",
            count["unprovable"],
            count["without marks"],
            "",
            None,
        ),
        ("Sound operations with a false fault", count["false"], sound, "1 in 1000", count["false"] <= sound / 1000),
        ("Sound operations left unknown, with stalls of 4 to 12 ms", count["unknown", True], stalled, "", None),
        ("Other sound operations left unknown", count["unknown", False], sound - stalled, "", None),
    ]
    return [(what, f"{found} of {total}", target, met) for what, found, total, target, met in rows]
