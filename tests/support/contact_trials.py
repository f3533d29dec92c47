"""Seeded trials of the contact's judgement: every form of relay, fault, stall, plan and history.

`results` runs them at full size for `make results`; the tests run a sample.
"""

import functools
import multiprocessing
import random
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

from hushrelay._relay.actuator.actuator import Actuator
from hushrelay._relay.loop.plan import standard_plan
from hushrelay._relay.loop.rig import RigError
from hushrelay._relay.model.relay import Direction
from hushrelay._relay.relay import Relay
from hushrelay._relay.sound.listener import Hearing
from hushrelay._rigs.hat.board import Hat
from hushrelay._rigs.hat.options import Options
from support.hat import EmulatedHatRig
from support.hat_circuit import Circuit
from support.mishaps import Breakable

HAT_FORMS = ("slim-24v", "cube-12v", "signal-5v", "power-5v", "two-pole-24v")
FORMS = (*HAT_FORMS, "reference", "rough", "rough saturating", "contactor-24v", "24v", "12v", "5v", "24v saturating")
HISTORIES = ("new", "used", "used", "learned", "learned", "reset", "restart")
MISHAPS = ("jam", "block", "weld", "stick", "supply", "supply", "drop-out")
STALLS = ("none", "none", "brief", "long")
FIRST_UNTUNED_SEED = 3_000_000  # no rule or limit has been fitted to a seed from here on. Whoever does so moves it on
NEAR_NO = 0.05  # of the stroke
_SEEDS_PER_UNITS = 1_000_000  # each million has units of its own
_UNITS, _LEARNED_UNITS, _LEARNING_CYCLES = 40, 2, 7


class Seen(NamedTuple):
    """After one operation or check."""

    on: bool | None
    is_closed: bool
    fault: str | None
    limit: str | None  # of those that docs/switching.md states, the one that holds here

    @property
    def is_wrong(self):
        return self.on is not None and self.on != self.is_closed


@functools.cache
def _learned(form, seed):
    """A relay that has learned soft plans: of the even seeds with sound, and of the odd ones without."""
    unit = Breakable(form, seed)
    relay = Relay(unit.rig, unit.profile, "auto")
    for direction in [*Direction] * _LEARNING_CYCLES:
        operation = relay.move(direction)
        relay.tutor.learn(operation, Hearing(problem="no microphone", deaf=True) if seed % 2 else relay.hear(operation))
    return relay.actuator.status.signature, relay.tutor.plans


class Trial:
    """A unit at rest with a history, drawn from a seed."""

    def __init__(self, seed, mishaps=("none",), forms=FORMS, histories=HISTORIES):
        self.chance = chance = random.Random(seed)
        form, history, self.mishap, stall = map(chance.choice, (forms, histories, mishaps, STALLS))
        unit_seed = seed // _SEEDS_PER_UNITS * _UNITS + chance.randrange(
            _LEARNED_UNITS if history == "learned" else _UNITS
        )
        self.unit = unit = Breakable(form, unit_seed, run_seed=chance.randrange(2**31))
        hold_share = chance.choice((0.3, 0.7) if self.mishap == "drop-out" else (1.0, 1.0, 0.7))
        self.profile, self.rig, self.circuit = replace(unit.profile, hold_share=hold_share), unit.rig, None
        if self.mishap == "supply" and form in HAT_FORMS and history != "learned" and chance.random() < 0.6:
            self.circuit = Circuit(unit_seed)
            self.circuit.connect(1, unit.rig)
            self.rig = EmulatedHatRig(Hat(self.circuit), Options(channel=1), self.profile)
        self.case = {"form": form, "history": history, "mishap": self.mishap, "stall": stall, "hold": hold_share}
        self.case["hat"] = self.circuit is not None
        self.actuator, self.seen, self.limit = Actuator(self.rig, self.profile), [], None
        self._plans, self._was_reset, self.is_blocked_late = {}, False, False
        if history == "learned":
            signature, self._plans = _learned(form, unit_seed)
            self.actuator.restore(signature)
        elif history != "new":
            for direction in [*Direction] * chance.choice((1, 2, 3)):
                self.operate(direction)
        self.undergo(history)
        self.seen.clear()
        if stall == "brief":
            unit.stall(0.2e-3, 0.6e-3, chance.uniform(0.01, 0.04))
        elif stall == "long":
            unit.stall(4e-3, 12e-3, chance.uniform(0.05, 0.09))

    def operate(self, direction):
        self._watch(self.actuator.operate, self._plans.get(direction) or standard_plan(self.profile, direction))

    def check(self, count=1):
        """As on a rig that runs in real time, where every held coil is checked."""
        for _ in range(count):
            if self.actuator.status.energised or self.actuator.status.tend_after_s < 10.0:
                self._watch(self.actuator.tend)

    def undergo(self, event):
        if event == "reset":
            self._plans, self._was_reset = {}, True
            self.actuator.expect_another_unit()
        elif event == "restart":
            signature, self.actuator = self.actuator.status.signature, Actuator(self.rig, self.profile)
            self.actuator.restore(signature)
            if signature.step_s or any(signature.faults):
                self._watch(self.actuator.inspect)

    def set_supply(self, share, for_s=0.2):
        self.circuit.set_supply(24.0 * share) if self.circuit else self.unit.set_supply(share)
        self.rig.rest(for_s)

    def _watch(self, use_rig, *arguments):
        try:
            use_rig(*arguments)
            while self.actuator.status.tend_after_s < 0.2:  # it lowers the hold, or makes sure of a reading
                self.actuator.tend()
        except RigError:
            self.rig.rest(0.1)
        status, unit = self.actuator.status, self.unit
        if self._was_reset and self.is_blocked_late:
            self.limit = "first closing"
        limit = "near NO" if 1e-6 < abs(unit.gap - unit.no_gap) <= NEAR_NO else self.limit
        if self.mishap == "stick" and status.on and status.signature.welded:
            limit = "stuck on its way back"
        self.seen.append(Seen(status.on, unit.is_closed, status.fault.label if status.fault else None, limit))


def _obstruct(trial, gap):
    is_new, unit = trial.case["history"] == "new", trial.unit
    getattr(unit, trial.mishap)(gap)
    trial.is_blocked_late = trial.mishap == "block" and gap < 0.4
    if is_new and (unit.is_closed or (trial.mishap == "block" and gap < 0.6)):
        trial.limit = "first closing"
    trial.operate(Direction.MAKE)


def _hold_closed(trial, gap):
    trial.operate(Direction.MAKE)
    trial.unit.weld() if trial.mishap == "weld" else trial.unit.hold_back(gap)


def _disturb_supply(trial, _gap):
    """It sags, rises or fails, before the closing or during the hold, perhaps after an outage and with a weld."""
    chance = trial.chance
    share = chance.choice((0.0, chance.uniform(0.3, 0.8), chance.uniform(0.8, 0.98), chance.uniform(1.02, 1.1)))
    when, welds = chance.choice(("before", "held", "outage")), chance.random() < 0.25
    trial.case |= {"supply": round(share, 2), "when": when, "weld": welds}
    if when == "before":
        trial.limit = "first closing" if trial.case["history"] in ("new", "reset") and not trial.circuit else None
        trial.set_supply(share)
    trial.operate(Direction.MAKE)
    trial.check(chance.choice((0, 1)))
    if welds and trial.unit.is_closed:
        trial.unit.weld()
        trial.limit = "high supply" if share > 1.05 and not trial.circuit else trial.limit
    if when == "outage":
        trial.set_supply(0.0)
    trial.set_supply(share)
    trial.check(chance.choice((0, 1, 2)))
    if chance.random() < 0.3:
        trial.set_supply(1.0)
        trial.check()


def _shake_out(trial, gap):
    """It may then stick at rest, or be blocked on its way back in."""
    trial.operate(Direction.MAKE)
    trial.check(trial.chance.choice((0, 2)))
    if trial.actuator.status.holding_v == trial.profile.rated_v:  # an unproved closing is not held low
        return
    trial.unit.shake()
    trial.case["then"] = then = trial.chance.choice(("nothing", "jam", "block"))
    if then != "nothing":
        getattr(trial.unit, then)(1.0 if then == "jam" else gap)
    trial.limit = "shaken and blocked" if (then, trial.case["form"]) == ("block", "signal-5v") else None
    trial.check(2)


_MISHAPS = {"jam": _obstruct, "block": _obstruct, "weld": _hold_closed, "stick": _hold_closed}
_MISHAPS |= {"supply": _disturb_supply, "drop-out": _shake_out}


def faulty_trial(seed, **choices):
    """The relay fails, something else happens, and it is asked again both ways."""
    trial = Trial(seed, **{"mishaps": MISHAPS} | choices)
    gap, event = trial.chance.uniform(0.0, 1.0), trial.chance.choice(("nothing", "reset", "restart"))
    trial.case |= {"gap": round(gap, 2), "NO": round(trial.unit.no_gap, 2), "event": event}
    _MISHAPS[trial.mishap](trial, gap)
    trial.operate(Direction.BREAK)
    trial.check()
    trial.undergo(event)
    for direction in (Direction.BREAK, *Direction):
        trial.operate(direction)
    return trial.case, trial.seen


def sound_trial(seed, cycles=3, **choices):
    trial = Trial(seed, **choices)
    for direction in [*Direction] * cycles:
        trial.operate(direction)
    return trial.case, trial.seen


def _counted(seed):
    count, (case, seen) = Counter(), faulty_trial(seed)
    limits = {each.limit for each in seen if each.is_wrong}
    count.update(["wrong"] if None in limits else limits)
    failed = [("faulty", seed, case, seen)] if None in limits else []
    case, seen = sound_trial(seed, cycles=2)
    stalled, false = case["stall"] == "long", sum(each.is_wrong or each.fault is not None for each in seen)
    count.update({"sound": len(seen), "stalled": len(seen) * stalled, "false": false})
    count["unknown", stalled] += sum(each.on is None for each in seen)
    return count, failed + [("sound", seed, case, seen)] * any(each.on is None or each.fault for each in seen)


def results(trials=2000, first_seed=FIRST_UNTUNED_SEED, log=lambda *_: None):
    """Rows of what was measured, the figure, its target and whether that is met."""
    count = Counter()
    with multiprocessing.get_context("fork").Pool() as pool:
        for counted, failures in pool.imap_unordered(_counted, range(first_seed, first_seed + trials), 10):
            count.update(counted)
            for failure in failures:
                log(*failure)
    sound, stalled = count["sound"], count["stalled"]
    rows = [
        (
            "Trials of a fault with a wrong ON or OFF, outside the limits",
            count["wrong"],
            trials,
            "none",
            not count["wrong"],
        ),
        *(
            (f'Within the limit "{limit}"', count[limit], trials, "", None)
            for limit in ("first closing", "near NO", "stuck on its way back", "high supply", "shaken and blocked")
        ),
        ("Sound operations with a false fault", count["false"], sound, "1 in 2000", count["false"] <= sound / 2000),
        ("Sound operations left unknown, with stalls of 4 to 12 ms", count["unknown", True], stalled, "", None),
        ("Other sound operations left unknown", count["unknown", False], sound - stalled, "", None),
    ]
    return [(what, f"{found} of {total}", target, met) for what, found, total, target, met in rows]
